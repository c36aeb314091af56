"""`cics-gym benchmark`."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cics_gym import fields
from cics_gym.benchmark.suites import SUITES, SuiteTask
from cics_gym.cli.arguments import (
    env_options,
    executor_options,
    hinting_with,
    plays_cases,
    replay_flags,
    resolve_cases,
    resolve_target,
    seeds_option,
    suite_option,
    suite_tasks,
)
from cics_gym.cli.output import complain, json_flag, print_json, print_tables, progress, say
from cics_gym.errors import CICSError
from cics_gym.tracks import TRACKS, least_track

if TYPE_CHECKING:
    from cics_gym.benchmark.jobs import Entry, Task
    from cics_gym.benchmark.policy_specs import PolicySpec

# Below this many rows, starting processes takes longer than the work.
SMALL = 100
IMPORT_PATH = re.compile(r"[\w.]+:[\w.]+(\(.*\))?")


@click.command("benchmark")
@click.argument("targets", nargs=-1, metavar="ID_OR_FILE...")
@suite_option
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="NAME",
    help="A policy from `cics-gym list`. By default, all that suit.",
)
@click.option(
    "--agent",
    "agents",
    multiple=True,
    metavar="[NAME=]AGENT",
    help="A checkpoint, a folder of `train --suite`, module:attribute, or module:function({id},{seed}) that returns "
    "a policy. {id} and {seed} stand for each ID and seed.",
)
@click.option(
    "--track",
    "tracks",
    multiple=True,
    metavar="[NAME=]TRACK",
    help=f"The help that your own policies had: {', '.join(TRACKS)}.",
)
@click.option(
    "--steps", multiple=True, metavar="[NAME=]STEPS", help="On a suite, how long your own policies trained on each ID."
)
@seeds_option
@click.option("--split", type=click.Choice(["test", "validation", "train"]), default="test", show_default=True)
@click.option(
    "--instances", type=click.IntRange(1), help="Use only the first few instances of each set, or a sample of cases."
)
@click.option("--episodes", type=click.IntRange(2), help="Per sampled row. By default, as many as its interval needs.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default="runs/results.jsonl", show_default=True)
@click.option("--fresh", is_flag=True, help="Recompute rows that the results file already has.")
@click.option("--time-limit", type=click.FloatRange(0), default=60.0, show_default=True, help="Seconds for each OPT.")
@click.option(
    "--policy-time-limit",
    type=click.FloatRange(0, min_open=True, max=1e6),
    help="Seconds for each policy on each instance. By default 600 for your own code, and no limit for ours.",
)
@replay_flags
@executor_options
@env_options
@json_flag
def command(targets: tuple[str, ...], out: Path, as_json: bool, **settings: Any) -> None:
    """Compare policies with OPT or the bound on held-out instances, or replay recorded cases. Run it again to resume.

    \b
    Example:
      cics-gym benchmark CICS-PBPI-v0 CICS-PBPI-Hard-v0 --agent mine=runs/agent/seed-0/best.zip
      cics-gym benchmark prices.csv --wide --cost 0.5 --replay
      cics-gym benchmark --suite core --agent mine=runs/dqn --seeds 0,1,2
    """
    wanted, suite = suite_tasks(targets, settings), settings["suite"]
    if settings["steps"] and not suite:
        raise CICSError("steps: is stated for a --suite")
    with progress("Preparing"):
        from cics_gym.benchmark.lines import told_apart, warn_of_repeats
        from cics_gym.benchmark.recorded.summaries import summarise_cases
        from cics_gym.benchmark.recorded.tables import case_records, case_summary_tables
        from cics_gym.benchmark.reports.statistics import summarise
        from cics_gym.benchmark.reports.suite_scores import score_suite
        from cics_gym.benchmark.reports.suite_tables import suite_records, suite_tables
        from cics_gym.benchmark.reports.tables import flat_records, summary_tables
        from cics_gym.benchmark.runner import Benchmark
        from cics_gym.benchmark.workers.executors import available_cores, make_executor

        agents = {target: _agents(target, settings) for target in dict.fromkeys(each.env_id for each in wanted)}
        replayed = {plays_cases(target, settings) for target in agents}
        if len(replayed) > 1:
            raise CICSError("recorded cases and instances are scored differently; run them apart, into the same --out")
        tasks_of = _case_tasks if all(replayed) else _instance_tasks
        tasks = [task for each in wanted for task in tasks_of(each, agents[each.env_id], settings)]
        options = {name: settings[name] for name in ("time_limit", "fresh", "policy_time_limit")}
        benchmark = Benchmark(tasks, out, **options)
    workers = settings["workers"] or (available_cores() if benchmark.size > SMALL else 1)
    with (
        closing(make_executor(workers, settings["scheduler"], isolated=benchmark.needs_isolation)) as executor,
        progress("Benchmarking", benchmark.size) as advance,
    ):
        rows = benchmark.run(executor, advance)
    for (task, policy), error in {(row.task, row.policy): row.error for row in reversed(rows) if row.error}.items():
        complain(f"warning: {policy} failed on {task}: {error}")
    if benchmark.dropped:
        complain(f"note: {out} had {benchmark.dropped} rows of a policy or task that has since changed; they are gone")
    for (task, policy), note in benchmark.notes.items():
        complain(f"note: {policy} on {task} was sampled in {note}")
    for policy, calls in benchmark.calls.items():
        has_failed = any(row.error for row in rows if row.policy == policy)
        complain(f"note: {policy} was called {calls:,} times" + ", not counting the instances that failed" * has_failed)
    warn_of_repeats(rows := told_apart(rows, across_tasks=bool(suite), warning=True))
    if suite:
        entries = score_suite(rows, suite, settings["split"])
        if as_json:
            return print_json(suite_records(entries, suite))
        print_tables(suite_tables(entries, suite, settings["split"]))
        report = f"`cics-gym report --suite {suite} {out}` adds the published results, and ranks yours among them"
        return say(f"Brackets hold 95% intervals. {report}.")
    summaries = summarise(row for row in rows if not row.is_of_cases)
    on_cases = summarise_cases(row for row in rows if row.is_of_cases)
    if as_json:
        print_json(flat_records(summaries, []) + case_records(on_cases))
        return
    print_tables(summary_tables(summaries, brief=True) + case_summary_tables(on_cases))
    reused = f", {benchmark.reused} of them from an earlier run" if benchmark.reused else ""
    say(f"Brackets hold 95% intervals. {out} has the {len(rows)} rows{reused}; `cics-gym report` says more.")


def _agents(target: str, settings: dict[str, Any]) -> list["Entry"]:
    from cics_gym.identity import ID_FIELD, SEED_FIELD, without_id_and_seed

    entries, seeds, env_id = list["Entry"](), settings["seeds"], target.removeprefix("cics_gym:")
    for given in settings["agents"]:
        name, _, path = ("", "", given) if Path(given).exists() else given.rpartition("=")
        name = name or path
        if Path(path).is_dir() and settings["suite"]:
            path = str(Path(path, ID_FIELD, f"seed-{SEED_FIELD}", "best.zip"))
        general = without_id_and_seed(path, env_id, seeds), dict(settings["options"]).get("observation", "raw")
        for own in [[seed] for seed in seeds] if SEED_FIELD in path else [seeds]:
            entries.append(
                (_spec(name, path.replace(ID_FIELD, env_id).replace(SEED_FIELD, str(own[0])), *general), own)
            )
    return entries


def _spec(name: str, path: str, general_path: str, observation: str) -> "PolicySpec":
    from cics_gym.benchmark.policy_specs import imported

    if IMPORT_PATH.fullmatch(path) and not Path(path).exists():
        return imported(name, path, f"{general_path} {observation}")

    from cics_gym.agents.trained import checkpoint_spec

    return checkpoint_spec(name, Path(path), general_path)


def _stated_for_own(entries: Sequence["Entry"], stated: Sequence[str], field: str) -> dict[str, str]:
    """Read flags of the form [NAME=]VALUE. They are for the user's own code, since checkpoints know their training."""
    own, found = dict.fromkeys(each.name for each, _ in entries if each.is_own_code), dict[str, str]()
    if stated and not own:
        raise CICSError(
            f"{field}: is for imported and registered policies, and there is none; a checkpoint knows its own"
        )
    for name, _, value in sorted(each.rpartition("=") for each in stated):
        found |= dict.fromkeys([fields.choice(name, field, own)] if name else own, value)
    return found


def _with_tracks(entries: Sequence["Entry"], stated: Sequence[str], observation: str) -> list["Entry"]:
    tracks = {name: fields.choice(x, "track", TRACKS) for name, x in _stated_for_own(entries, stated, "track").items()}
    entries = [(each._replace(track=tracks.get(each.name, each.track)), seeds) for each, seeds in entries]
    for track in {each.track for each, _ in entries if each.needs_layout} & TRACKS.keys():
        if least_track(track, observation) != track:
            raise CICSError(f"track: a policy that reads observation={observation} is not {track}")
    return entries


def _with_steps(entries: Sequence["Entry"], stated: Sequence[str], on_suite: bool) -> list["Entry"]:
    """State each policy's steps on a suite only, so that releases which know no steps can still read other rows."""
    given = {name: fields.integer(each, "steps") for name, each in _stated_for_own(entries, stated, "steps").items()}
    return [(x._replace(steps=given.get(x.name, x.steps) if on_suite else None), seeds) for x, seeds in entries]


def _entries(
    names: Iterable[str], agents: Sequence["Entry"], observation: str, settings: dict[str, Any]
) -> list["Entry"]:
    from cics_gym.benchmark.policy_specs import named_spec

    named = [(named_spec(name), settings["seeds"]) for name in dict.fromkeys(names)]
    entries = _with_tracks([*named, *agents], settings["tracks"], observation)
    entries = _with_steps(entries, settings["steps"], bool(settings["suite"]))
    uses = Counter([(each.name, seed) for each, seeds in entries for seed in seeds])
    if (repeated := uses.most_common(1)[0])[1] > 1:
        raise CICSError(f"agent: two policies are named {repeated[0][0]!r}")
    return entries


def _case_tasks(wanted: SuiteTask, agents: Sequence["Entry"], settings: dict[str, Any]) -> list["Task"]:
    """Make a task of each data set."""
    from cics_gym.baselines.recorded.names import suitable_rules
    from cics_gym.baselines.registry import Author
    from cics_gym.benchmark.recorded.case_task import CaseTask
    from cics_gym.envs.observations.layout import OBSERVATIONS
    from cics_gym.evaluation.backtests.backtest import payments_of
    from cics_gym.evaluation.backtests.figures import UNSOUND_INTERVAL, Dependence, interval_holds
    from cics_gym.problems.catalogue import task_name
    from cics_gym.problems.instance_sets import data_sets_of

    if settings["episodes"]:
        raise CICSError("episodes: each recorded case is played once; --instances plays a sample of them")
    target, options, split, tasks = wanted.env_id, dict(settings["options"]), settings["split"], list["Task"]()
    if "scramble" in options:
        raise CICSError("scramble: hides an alternative's model, and recorded cases show none")
    observation = fields.choice(options.pop("observation", "raw"), "observation", OBSERVATIONS)
    label = task_name(target, options | ({"ordered": True} if settings["ordered"] else {}))
    env_id, options = resolve_cases(target, options, settings["ordered"])
    with hinting_with(target):
        data_sets = data_sets_of(env_id, **options)
    for data_set in data_sets:
        train, whole = data_set.train, data_set.part(split)
        if len(played := whole.sample(settings["instances"])) < 2:
            raise CICSError(f"{target}: an interval needs at least 2 {split} cases, and there is 1")
        name = (train.name or label) + f", sample of {len(played)} cases" * (len(played) < len(whole))
        # A row has no field for a note, so the warning goes in its task's name, which every report shows.
        may_be_alike = played.ordered or played.groups is not None
        if may_be_alike and not interval_holds(payments_of("index", train, played).costs, train, Dependence.of(played)):
            complain(f"warning: {name}: {UNSOUND_INTERVAL}")
            name += ", intervals do not hold"
        names = settings["policies"] or suitable_rules(train, (Author.CASE_BASELINE, Author.SHIPPED_AGENT, Author.USER))
        tasks.append(CaseTask(name, split, _entries(names, agents, observation, settings), train, played, observation))
    return tasks


def _instance_tasks(wanted: SuiteTask, agents: Sequence["Entry"], settings: dict[str, Any]) -> list["Task"]:
    from cics_gym.baselines.policies import suitable_policies
    from cics_gym.benchmark.instance_task import InstanceTask
    from cics_gym.benchmark.jobs import OPT
    from cics_gym.envs.observations.encoding import Encoding
    from cics_gym.envs.observations.layout import OBSERVATIONS, observation_kind
    from cics_gym.problems.instance_sets import instance_set, make_problem

    options, suite = {**dict(settings["options"]), **wanted.options}, SUITES.get(settings["suite"])
    observation = fields.choice(options.pop("observation", "raw"), "observation", OBSERVATIONS)
    label, key = wanted._replace(options=dict(options)).name, options.pop("scramble", None)
    env_id, options = resolve_target(wanted.env_id, options)
    held_out = instance_set(env_id, settings["split"], **options)
    usual = (() if agents else ("commit", "index")) if settings["suite"] else suitable_policies(held_out[0])
    names = settings["policies"] or usual
    # OPT is always scored, apart from the others. It is listed here so that no agent can take its name.
    _, *entries = _entries([OPT.name, *names], agents, observation, settings)
    instances = dict(enumerate(held_out[: suite and suite.instances][: settings["instances"]]))

    def task(own: Sequence["Entry"], key: int | None) -> "Task":
        shown, reads_task = observation_kind(observation, key), any(each.needs_layout for each, _ in own)
        layout = (
            Encoding(make_problem(env_id, **options).source, shown).layout if reads_task or key is not None else None
        )
        return InstanceTask(label, settings["split"], own, instances, len(held_out), layout, settings["episodes"])

    if not (suite and suite.is_scrambled):
        return [task(entries, key)]
    return [task([(each, [seed]) for each, seeds in entries if seed in seeds], seed) for seed in settings["seeds"]]
