"""`score`: a policy's mean gap on an ID, or its score on a suite, as `benchmark` gives it but in this process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.benchmark.instance_task import InstanceTask, Scoring, together
from cics_gym.benchmark.jobs import OPT
from cics_gym.benchmark.reports.statistics import Interval, evaluation_text, gap_intervals, sample_of, yardstick_of
from cics_gym.benchmark.reports.suite_scores import resampled_scores
from cics_gym.benchmark.reports.tables import interval_text
from cics_gym.benchmark.results import Row
from cics_gym.benchmark.runner import MANY_INSTANCES
from cics_gym.benchmark.suites import SUITES, SuiteTask
from cics_gym.envs.engine.arrays import engine_tables
from cics_gym.envs.observations.layout import observation_kind
from cics_gym.errors import CICSError
from cics_gym.evaluation.outside.adapter import resolved
from cics_gym.evaluation.text_policy import TextPlayer
from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.tiers import compiling_at_once
from cics_gym.model.instance import Instance
from cics_gym.pickling import public
from cics_gym.problems.catalogue import CATALOGUE, plays_recorded_cases, task_name
from cics_gym.problems.frozen import FrozenSet
from cics_gym.problems.instance_sets import instance_set, make_problem

SOLVE_SECONDS = 60.0
# By task and split, these are the instances that were last scored, and the rows of those whose OPT is known.
_SETS: dict[tuple[str, str], tuple[Sequence[Instance], dict[int, Row]]] = {}


@public
@dataclass(frozen=True, eq=False)
class Score:
    """A score, from `score`, says how far a policy is from the optimum. Its figures are shares, not percentages.

    Attributes:
        value: The mean gap on an ID. On a suite it is the shifted geometric mean of those.
        interval: The ends of its 95% interval, which covers the choice of instances and not that of training seeds.
        exact: Whether every value and every optimum behind it is exact.
        partial: Whether some instances of the split were left out. It is then not the figure that tables publish.
        gaps: The mean gap on each ID. On the suite "transfer", the ID is followed by its options.
        instance_gaps: For each ID, the gap on each instance in order. It is NaN where the optimum is 0.
        inexact: The number of instances whose value or optimum is not exact.
        table: What `print` shows.
    """

    value: float
    interval: tuple[float, float]
    exact: bool
    partial: bool
    gaps: dict[str, float]
    instance_gaps: dict[str, Floats]
    inexact: int
    table: str

    def __repr__(self) -> str:
        return self.table


def score(
    policy: Any, target: str, split: str = "validation", instances: int | None = None, env: Any = None, **options: Any
) -> Score:
    """Compute a policy's mean gap to the optimum on an environment ID, or its score on a suite.

    The figures are those of `cics-gym benchmark`. No file is written, and optima are kept for later calls.

    Args:
        policy: Anything that `evaluate` takes. For a suite it may also be a mapping from each ID to a policy.
        target: An environment ID, or the name of a suite such as "core".
        split: "validation", "test" or "train". Keep the test split for the end.
        instances: Use only this many of each ID's instances, from the first.
        env: As for `evaluate`. For a suite it may also be a mapping from each ID to an environment.
        options: The ID's own, as in `gym.make`, such as `n` or `observation`. On the suite "blind", `scramble` is
            the key that the policy was trained under, which is 0 by default.

    Returns:
        A `Score`, which prints as a table.

    Raises:
        CICSError: The target is unknown, a mapping lacks an ID, or `evaluate` would refuse the policy on an instance.

    Examples:
        >>> import cics_gym as cg
        >>> found = cg.score("commit", "CICS-PBPI-v0", instances=5)
        >>> found.exact, 0 < found.value < 0.05
        (True, True)
    """
    target = fields.choice(fields.text(target, "target").removeprefix("cics_gym:"), "target", [*SUITES, *CATALOGUE])
    suite = SUITES.get(target)
    tasks, count = (suite.tasks, suite.instances) if suite else ((SuiteTask(target),), None)
    is_scrambled = bool(suite and suite.is_scrambled)
    if suite and (changed := options.keys() - {"scramble" if is_scrambled else "observation"}):
        raise CICSError(f"{min(changed)}: a suite's IDs keep their defaults")
    if is_scrambled and options.get("scramble") is None:
        options["scramble"] = 0
    asked = None if instances is None else fields.integer(instances, "instances", least=1)
    plays = [(task, _chosen(policy, task.env_id, "policy"), _chosen(env, task.env_id, "env")) for task in tasks]
    most = min(filter(None, (asked, count)), default=None)
    rows, sizes = zip(*[_rows(*play, split, most, dict(options)) for play in plays], strict=True)
    sizes, ids = tuple(min(size, count or size) for size in sizes), [task.problem for task in tasks]
    samples, lines = list(map(sample_of, rows)), [(f"{target} ({split})", "gap %", "instances", "evaluation")]
    means = [gap_intervals(sample, 0)[0] for sample in samples]
    for own, mean, size in zip(rows, means, sizes, strict=True):
        lines.append((own[0].task, interval_text(mean), f"{len(own)} of {size}", evaluation_text(own)))
    whole = Interval.of(resampled_scores(samples, 0)) if suite else means[0]
    partial, every_row = sum(map(len, rows)) < sum(sizes), [row for own in rows for row in own]
    if suite:
        lines.append(
            ("partial score" if partial else "score", interval_text(whole), "", f"to {yardstick_of(every_row)}")
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    inexact = sum((row.method, row.opt_method) != ("exact", "exact") for row in every_row)
    gaps = {each: mean.value for each, mean in zip(ids, means, strict=True)}
    instance_gaps = {each: sample.gaps[0] for each, sample in zip(ids, samples, strict=True)}
    return Score(whole.value, (whole.low, whole.high), not inexact, partial, gaps, instance_gaps, inexact, table)


def _chosen(given: Any, env_id: str, field: str) -> Any:
    if isinstance(given, Mapping) and env_id not in given:
        raise CICSError(f"{field}: has no entry for {env_id}")
    return given[env_id] if isinstance(given, Mapping) else given


def _rows(
    wanted: SuiteTask, policy: Any, env: Any, split: str, count: int | None, options: Any
) -> tuple[list[Row], int]:
    """Score the policy on one ID, and give its rows and the size of the whole split."""
    env_id, options = wanted.env_id, options | wanted.options
    if plays_recorded_cases(env_id):
        raise CICSError(f"target: {env_id} plays recorded cases, which have no optimum; use cics_gym.backtest")
    observation = observation_kind(options.pop("observation", "raw"), key := options.pop("scramble", None))
    name, held_out = task_name(env_id, options), instance_set(env_id, split, **options)
    known = _SETS.get((name, split))
    if known is None or not (isinstance(held_out, FrozenSet) or list(held_out) == list(known[0])):
        known = _SETS[name, split] = held_out, {}
    (held_out, optima), adapted = known, resolved(policy, env)
    has_own_layout = adapted.env is not None or isinstance(policy, str) or hasattr(policy, "layout_on")
    reads_task = key is not None or not has_own_layout
    with compiling_at_once(len(held_out[:count]) >= MANY_INSTANCES):
        layout = engine_tables(make_problem(env_id, **options).source, observation)[1] if reads_task else None
        task = InstanceTask(name, split, (), dict(enumerate(held_out[:count])), len(held_out), layout, is_local=True)
        for number in sorted(task.numbers - optima.keys()):
            optima[number] = task.row(number, OPT, 0, task.work(number, OPT, None, SOLVE_SECONDS)(OPT, [0])[0], None)
        spec = OPT._replace(name="", needs_layout=True, is_text=isinstance(adapted.policy, TextPlayer))
        works: list[Scoring] = [task.work(x, spec, optima[x], None) for x in task.numbers]  # type: ignore[misc]
        found = [x or work.of(adapted, [0]) for work, x in zip(works, together(adapted, works, [0]), strict=True)]
    rows = [task.row(number, spec, 0, own, optima[number]) for number, (own,) in enumerate(found)]
    if all(row.gap is None for row in rows):
        raise CICSError(f"target: every optimum of {name} is 0, so there is no gap; use cics_gym.evaluate")
    return rows, len(held_out)
