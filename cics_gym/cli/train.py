"""`cics-gym train`."""

import dataclasses
import math
import re
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cics_gym.benchmark.suites import SUITES
from cics_gym.cli.arguments import (
    env_options,
    executor_options,
    find_file,
    hinting_with,
    is_env_id,
    plays_cases,
    replay_flags,
    resolve_cases,
    resolve_target,
    seeds_option,
    suite_option,
    suite_tasks,
)
from cics_gym.cli.output import json_flag, print_json, progress, say
from cics_gym.errors import CICSError

if TYPE_CHECKING:
    from cics_gym.agents.recipe import Recipe

GAP_FIELDS = ("validation_gap", "validation_stderr", "validation_sampled", "validation_bracketed")
REPORTED = ("seed", "track", "steps", *GAP_FIELDS)
REPORTED_ON_CASES = ("seed", "track", "steps", "validation_saving", "validation_stderr")


@click.command("train")
@click.argument("target", required=False, metavar="ID_FILE_OR_RECIPE")
@suite_option
@click.option("--steps", type=click.IntRange(1), help="In all. By default the recipe's, or 300,000.")
@click.option("--recipe", metavar="RECIPE", help="For an ID, file or suite: take all other settings from this.")
@click.option("--imitate", is_flag=True, help="For an ID or file: imitate OPT, or fitted on cases, in place of PPO.")
@replay_flags
@seeds_option
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="A folder; by default runs/NAME.")
@click.option("--tensorboard", is_flag=True, help="Also log to TensorBoard.")
@executor_options
@env_options
@json_flag
def command(target: str | None, seeds: list[int], out: Path | None, as_json: bool, **settings: Any) -> None:
    """Train agents on an environment, or by a TOML recipe. Run it again to resume.

    \b
    Example:
      cics-gym train CICS-PBOI-v0 --recipe model-assisted --seeds 0,1,2
      cics-gym train agents/pbpi-v1.toml
      cics-gym train --suite core --recipe dqn --seeds 0,1,2
    """
    targets, suite = [each.env_id for each in suite_tasks([target] if target else [], settings)], settings["suite"]
    if suite:
        if not SUITES[suite].recipe:
            raise CICSError(f"suite: {suite} has no training of its own; give it the agents of `train --suite core`")
        settings["recipe"] = settings["recipe"] or (None if settings["imitate"] else SUITES[suite].recipe)
    with progress("Preparing"):
        from cics_gym.agents.training import train, train_job
        from cics_gym.benchmark.workers.executors import available_cores, make_executor
        from cics_gym.benchmark.workers.orders import Crash

        recipes = [_recipe(each, settings) for each in targets]
        fitting = math.inf if settings["scheduler"] or len(recipes) * len(seeds) == 1 else _runs_that_fit(recipes)
    is_scrambled, shares_ids = (SUITES[suite].is_scrambled, SUITES[suite].tasks[0].mark) if suite else (False, "")
    out = out or Path("runs", suite if shares_ids else "", re.sub(r"[^\w.-]+", "-", recipes[0].name).strip("."))
    runs = {
        out / (each if suite else "") / f"seed-{seed}": (
            dataclasses.replace(recipe, scramble=seed) if is_scrambled else recipe,
            seed,
        )
        for seed in seeds
        for each, recipe in zip(targets, recipes, strict=True)
    }
    jobs = [(recipe, folder.absolute(), seed, settings["tensorboard"]) for folder, (recipe, seed) in runs.items()]
    if len(jobs) == 1 and not settings["scheduler"]:
        recipe, folder, seed, tensorboard = jobs[0]
        with progress("Training", recipe.steps) as advance:
            results = {folder: train(recipe, folder, seed=seed, tensorboard=tensorboard, report=advance).training}
    else:
        workers, results = int(min(len(jobs), settings["workers"] or min(available_cores(), fitting))), {}
        with (
            closing(make_executor(workers, settings["scheduler"])) as executor,
            progress("Training runs" if suite else "Training seeds", len(jobs)) as advance,
        ):
            for (_, folder, _, _), result in executor.run(train_job, jobs):
                results[folder] = result
                advance(len(results))
    records: list[dict[str, Any]] = []
    for folder, (_, seed) in runs.items():
        if isinstance(result := results[folder.absolute()], Crash):
            raise CICSError(f"{folder if suite else f'seed {seed}'}: {result}")
        names = REPORTED_ON_CASES if "validation_saving" in result else REPORTED
        records.append({name: result.get(name) for name in names} | {"checkpoint": str(folder / "best.zip")})
    if as_json:
        print_json(records)
        return
    for each in records:
        say(f"{each['checkpoint']}: validation {_figure_text(each)} at {each['steps']:,} steps ({each['track']})")
    if suite:
        return say(f"Score it: cics-gym benchmark --suite {suite} --agent {out} --seeds {','.join(map(str, seeds))}")
    command = "cics-gym benchmark" + " --replay" * settings["replay"] + " --ordered" * settings["ordered"]
    say(f"Compare it with the baselines by passing it to `{command}` as --agent.")


def _runs_that_fit(recipes: list["Recipe"]) -> float:
    """Refuse a run that cannot fit in memory before any starts, and say how many can go on at once."""
    from cics_gym.envs.replay.engine import layout_of
    from cics_gym.storage import memory_size

    return memory_size() / max(each.bytes_needed(layout_of(each.problem(), each.shown)) for each in recipes)


def _figure_text(record: dict[str, Any]) -> str:
    from cics_gym.benchmark.reports.tables import percent

    if "validation_saving" in record:
        saving, stderr = record["validation_saving"], record["validation_stderr"]
        return f"saving against index {percent(saving)}% ± {percent(stderr)}% (sampled)"
    gap, stderr, sampled, bracketed = (record[name] for name in GAP_FIELDS)
    if sampled is None:
        return f"gap {percent(gap)}% (progress.csv says whether it was sampled)"
    notes = [f"sampled on {sampled} instance{'s' * (sampled > 1)}"] * bool(sampled)
    notes += [f"against a lower bound on {bracketed}"] * bool(bracketed)
    return f"gap {percent(gap)}%{f' ± {percent(stderr)}%' * bool(sampled)} ({', '.join(notes) or 'exact'})"


def _recipe(target: str, settings: dict[str, Any]) -> "Recipe":
    from cics_gym.agents.recipe import Environment, Recipe, load_recipe

    options = dict(settings["options"])
    if is_env_id(target) or (find_file(target).is_file() and not target.endswith(".toml")):
        shown = {name: options.pop(name) for name in ("observation", "scramble", "reward") if name in options}
        if plays_cases(target, settings):
            env_id, options = resolve_cases(target, options, settings["ordered"])
            with hinting_with(target):  # it is read here first, so that what is wrong with it is said in flags
                Environment(env_id, options).problem()
        else:
            env_id, options = resolve_target(target, options)
        if "instance" in options:
            options["instance"] = options["instance"] if env_id == target else options["instance"].to_dict()
        if settings["recipe"] and settings["imitate"]:
            raise CICSError("--imitate does not go with --recipe, which says itself how to train")
        base: dict[str, Any] = {"imitation" if settings["imitate"] else "ppo": {"steps": 300_000}}
        name = "imitation" if settings["suite"] else Path(target).stem
        if settings["recipe"]:
            base = load_recipe(settings["recipe"]).to_dict()
            name = base["name"] if settings["suite"] else f"{name}-{base['name']}"
        recipe = Recipe.from_fields({**base, "name": name, "envs": [{"id": env_id, "options": options}], **shown})
    elif settings["replay"] or settings["ordered"]:
        raise CICSError(f"{target}: is not a table, which --replay and --ordered need")
    elif options or settings["imitate"] or settings["recipe"]:
        raise CICSError("--set, --imitate and --recipe go with an ID or an instance file, and not with a recipe")
    else:
        recipe = load_recipe(target)
    steps = settings["steps"] or (settings["suite"] and SUITES[settings["suite"]].steps)
    recipe = recipe.with_steps(steps) if steps else recipe
    return recipe.in_whole_rollouts() if settings["suite"] else recipe
