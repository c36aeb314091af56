"""Arguments that several commands share."""

import functools
import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import click

from cics_gym.benchmark.suites import SUITES, SuiteTask
from cics_gym.cli.output import complain, say
from cics_gym.cli.table_flags import table_flags
from cics_gym.errors import CICSError, CICSWarning
from cics_gym.model.cases import Cases
from cics_gym.model.instance import OBJECTIVES, Instance
from cics_gym.problems.catalogue import CATALOGUE, plays_recorded_cases
from cics_gym.reading.files.hints import counted, flag_of, hinting_for
from cics_gym.reading.files.table_options import TABLE_OPTIONS
from cics_gym.storage import example_files

MAX_SEED = 40_000
PROBLEM_FLAGS = ("objective", "k", *TABLE_OPTIONS)


def _read_options(context: click.Context, parameter: click.Parameter, pairs: Sequence[str]) -> dict[str, Any]:
    options = {}
    for pair in pairs:
        name, equals, raw = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"expected NAME=VALUE, got {pair!r}")
        try:
            options[name] = json.loads(raw)
        except (ValueError, RecursionError):
            options[name] = raw
    return options


def problem_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give the command an argument for each name in PROBLEM_FLAGS."""
    command = table_flags(command)
    explained = "How many to select. For a table, 1 by default."
    command = click.option("-k", "--k", type=click.IntRange(0), help=explained)(command)
    explained = "Least cost or most utility. For a table, min by default."
    return click.option("--objective", type=click.Choice(OBJECTIVES), help=explained)(command)


def env_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give the command one dict, `options`, from --set and the problem flags."""

    @problem_flags
    @click.option(
        "--set",
        "options",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_read_options,
        help="A keyword argument of the environment, such as n=12. May be repeated.",
    )
    @functools.wraps(command)
    def merged(options: dict[str, Any], **settings: Any) -> Any:
        for name in PROBLEM_FLAGS:
            if (given := settings.pop(name)) is not None and options.setdefault(name, given) != given:
                raise CICSError(f"{name}: {flag_of(name)} and --set disagree")
        return command(options=options, **settings)

    return merged


def _read_seeds(context: click.Context, parameter: click.Parameter, given: str) -> list[int]:
    seeds = [part.strip() for part in given.split(",")]
    if not all(seed.isdecimal() and int(seed) <= MAX_SEED for seed in seeds):
        raise click.BadParameter(f"expected whole numbers up to {MAX_SEED} such as 0,1,2, got {given!r}")
    return list(dict.fromkeys(map(int, seeds)))


seeds_option = click.option(
    "--seeds", "--seed", "seeds", default="0", show_default=True, metavar="0,1,2", callback=_read_seeds
)


suite_option = click.option("--suite", type=click.Choice(list(SUITES)), help="All the IDs of a standard suite.")


def suite_tasks(targets: Sequence[str], settings: Mapping[str, Any]) -> Sequence[SuiteTask]:
    """Give the tasks of --suite, or else one for each target that was named."""
    if bool(targets) == bool(settings["suite"]):
        raise CICSError("name either IDs and files, or a --suite" if targets else "name an ID, a file or a --suite")
    if targets:
        return list(map(SuiteTask, dict.fromkeys(targets)))
    if changed := [name for name in settings["options"] if name not in ("observation", "reward")]:
        raise CICSError(f"{changed[0]}: a suite plays each ID with its default options")
    return SUITES[settings["suite"]].tasks


ordered_flag = click.option(
    "--ordered", is_flag=True, help="The cases are a time series: split them in the file's order, and not at random."
)


def replay_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    explained = "Replay the table's recorded cases, in place of drawing its alternatives independently."
    return click.option("--replay", is_flag=True, help=explained)(ordered_flag(command))


def executor_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")(command)
    return click.option("--workers", type=click.IntRange(1), help="Local processes. By default, one per core.")(command)


def find_file(given: str) -> Path:
    """Find a path, or else a shipped example: `peeking-gap` and `envs/peeking-gap.json` work from anywhere."""
    if not Path(given).exists():
        for example in example_files():
            if given in (example.stem, example.name, f"envs/{example.name}"):
                return example
    return Path(given)


def _problem_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: settings[name] for name in PROBLEM_FLAGS if settings.get(name) is not None}


def load_cases(given: str, settings: Mapping[str, Any]) -> Cases:
    """Load as cases a table that `load_instance` has read, and whose warnings it has given."""
    with warnings.catch_warnings(), hinting_for([*click.get_current_context().command_path.split(), given]):
        warnings.simplefilter("ignore", CICSWarning)
        cases = Cases.load(find_file(given), ordered=bool(settings["ordered"]), **_problem_options(settings))
    if cases.dropped:
        complain(f"note: the replay leaves out {counted(cases.dropped, 'case')} with a missing value")
    if settings.get("mean_cost") is not None:
        complain(
            "note: the replay charges mean costs; with --case-cost in place of --mean-cost, each case pays its own"
        )
    return cases


def load_instance(given: str, settings: Mapping[str, Any]) -> Instance:
    """Load a file by the problem flags among `settings`, and say how a table was read."""
    options = _problem_options(settings)
    context = click.get_current_context()
    kept = [word for name in ("objective", "k") if name in options for word in (f"--{name}", str(options[name]))]
    with hinting_for([*context.command_path.split(), given, *kept]):
        instance = Instance.load(find_file(given), **options)
        lines = instance.reading.lines() if instance.reading else ()
    tell = complain if context.params.get("as_json") else say
    for line in lines:
        tell(line)
    return instance


def is_env_id(target: str) -> bool:
    is_known = target.removeprefix("cics_gym:") in CATALOGUE
    return (is_known or target.upper().removeprefix("CICS_GYM:").startswith("CICS-")) and not Path(target).exists()


def plays_cases(target: str, settings: Mapping[str, Any]) -> bool:
    """Say whether the target is an ID of recorded cases, or a file with --replay."""
    env_id = target.removeprefix("cics_gym:")
    plays = plays_recorded_cases(env_id) if is_env_id(target) else settings.get("replay", False)
    for flag in ("replay", "ordered"):
        if settings.get(flag) and not plays:
            raise CICSError(f"{flag}: is for a table of recorded cases, given with --replay")
    return plays


def resolve_cases(target: str, options: Mapping[str, Any], ordered: bool) -> tuple[str, dict[str, Any]]:
    """Turn an ID of recorded cases or a table into an environment ID and its options."""
    options = {**options, "ordered": True} if ordered else dict(options)
    if is_env_id(target):
        return target, options
    if "cases" in options:
        raise CICSError("cases: is set by the file that was given")
    return "CICS-Replay-v0", {**options, "cases": str(find_file(target))}


def hinting_with(target: str) -> AbstractContextManager[None]:
    """Return a context in which hints about a table of cases are flags of the running command."""
    return hinting_for([*click.get_current_context().command_path.split(), target, "--replay"])


def resolve_target(target: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Turn an ID or a file into an environment ID and its options."""
    if is_env_id(target):
        return target, options
    if "instance" in options:
        raise CICSError("instance: is set by the file that was given")
    others = {name: value for name, value in options.items() if name not in PROBLEM_FLAGS}
    return "CICS-v0", {**others, "instance": load_instance(target, options)}
