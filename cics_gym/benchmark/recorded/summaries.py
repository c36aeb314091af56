"""What rows of recorded cases say about each policy, with intervals over the cases and the training seeds."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from cics_gym.benchmark.lines import seeds_by_policy, told_apart
from cics_gym.benchmark.recorded.case_task import PAIRED_WITH
from cics_gym.benchmark.reports.statistics import Interval
from cics_gym.benchmark.results import BASELINE_TRACK, Row
from cics_gym.errors import CICSError
from cics_gym.evaluation.backtests.figures import half_width
from cics_gym.identity import OURS
from cics_gym.theory.estimate import share_text

# A figure is one run's result and its standard error over the cases.
_Figure = Sequence[float]


class CaseSummary(NamedTuple):
    task: str
    policy: str
    track: str
    objective: str
    cases: int
    seeds: int
    paid: Interval | None
    saving: Interval | None  # as a share
    against: str
    promised: float | None
    hindsight: float | None
    evaluation: str
    is_ours: bool = False


def _interval(runs: Sequence[_Figure], cases: int) -> Interval:
    """Combine runs. All met the same cases, so that error does not shrink with more runs. Their spread adds to it."""
    values, errors = zip(*runs, strict=True)
    between = half_width(stdev(values) / math.sqrt(len(runs)), len(runs)) if len(runs) > 1 else 0.0
    mean, half = fmean(values), math.hypot(half_width(fmean(errors), cases), between)
    return Interval(mean, mean - half, mean + half)


def _runs(rows: Sequence[Row]) -> list[Row]:
    """Keep one row per run. One model that was scored under several seeds counts once."""
    firsts = {group[0] for group in seeds_by_policy(rows)}
    return [row for row in rows if row.track == BASELINE_TRACK or row.seed in firsts]


def _by_task(rows: Iterable[Row]) -> dict[str, dict[str, list[Row]]]:
    tasks: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    hindsights: dict[str, float] = {}
    for row in told_apart(rows):
        task = row.task if row.split == "test" else f"{row.task} ({row.split})"
        if not math.isclose(hindsights.setdefault(task, row.hindsight or 0.0), row.hindsight or 0.0):
            raise CICSError(f"results: the rows of {task} have two hindsight costs, so they are from different cases")
        tasks[task][row.policy].append(row)
    return {task: {name: _runs(own) for name, own in policies.items()} for task, policies in tasks.items()}


def _saving(row: Row, against: str) -> _Figure | None:
    return (row.savings or {}).get(against)


def _summary(task: str, runs: Sequence[Row], against: str) -> CaseSummary:
    first = runs[0]
    paid = [(row.value, row.stderr or 0.0) for row in runs if row.value is not None]
    savings = [saving for row in runs if (saving := _saving(row, against))]
    illegal = fmean(row.illegal or 0.0 for row in runs)
    sampled = "sampled" + f", {share_text(illegal)} end illegally" * (illegal > 0)
    evaluation = "failed" if len(paid) < len(runs) else sampled
    figures = [_interval(each, first.episodes) if len(each) == len(runs) else None for each in (paid, savings)]
    about = (task, first.policy, first.track, first.objective, first.episodes, len(runs))
    notes = first.promised, first.hindsight, evaluation, first.code == OURS
    return CaseSummary(*about, figures[0], figures[1], against, *notes)


def _mean_saving(title: str, per_task: Sequence[Sequence[Row]], against: str) -> CaseSummary | None:
    """Average one policy's savings over tasks, which count as fixed. It needs one on each, with one code and seeds."""
    seeds, runs = {row.seed for row in per_task[0]}, []
    if any({row.seed for row in own} != seeds or own[0].code != per_task[0][0].code for own in per_task):
        return None
    for seed in seeds:
        savings = [saving for own in per_task for row in own if row.seed == seed and (saving := _saving(row, against))]
        if len(savings) < len(per_task):
            return None
        shares, errors = zip(*savings, strict=True)
        runs.append((fmean(shares), math.hypot(*errors) / len(errors)))
    first, sizes = per_task[0][0], [own[0].episodes for own in per_task]
    about = (title, first.policy, first.track, first.objective, sum(sizes), len(runs))
    return CaseSummary(*about, None, _interval(runs, min(sizes)), against, None, None, "sampled", first.code == OURS)


def summarise_cases(rows: Iterable[Row], against: str = "index") -> list[CaseSummary]:
    """Summarise each task, best first. Tasks that differ only in `dataset` also get their mean saving, at the end."""
    tasks, summaries = _by_task(rows), list[CaseSummary]()
    if tasks and against not in PAIRED_WITH:
        raise CICSError(f"against: rows of recorded cases are paired only with {', '.join(PAIRED_WITH)}")
    alike: dict[str, list[dict[str, list[Row]]]] = defaultdict(list)
    for task, policies in tasks.items():
        summaries += sorted([_summary(task, runs, against) for runs in policies.values()], key=_rank)
        alike[" ".join(word for word in task.split(" ") if not word.startswith("dataset="))].append(policies)
    for name, group in alike.items():
        if len(group) > 1:
            title = f"{name}, mean of {len(group)} data sets"
            shared = [policy for policy in group[0] if all(policy in each for each in group)]
            means = [_mean_saving(title, [each[policy] for each in group], against) for policy in shared]
            summaries += sorted(filter(None, means), key=_rank)
    return summaries


def _rank(summary: CaseSummary) -> tuple[float, str]:
    if summary.paid:
        return summary.paid.value * (1 if summary.objective == "min" else -1), summary.policy
    return -summary.saving.value if summary.saving else math.inf, summary.policy
