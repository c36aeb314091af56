"""One score per policy on a suite: the shifted geometric mean of its mean gaps on the IDs.

Gaps run from 0.001% to 50%, so a plain mean would measure only the worst ID. The interval resamples the instances
within each ID, which is a stratified bootstrap, and adds the seeds' error on the logarithmic scale. A seed is taken as
one draw across all the IDs, since its runs may be alike, as when one network plays several of them.
"""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.benchmark.lines import told_apart
from cics_gym.benchmark.reports import statistics
from cics_gym.benchmark.reports.statistics import LEAST_SEEDS, NO_GAP, Interval, Sample, gap_intervals, sample_of
from cics_gym.benchmark.results import BASELINE_TRACK, UNSTATED_TRACK, Row
from cics_gym.benchmark.suites import SUITES, Suite, SuiteTask
from cics_gym.identity import OURS
from cics_gym.kernels.arrays import Floats
from cics_gym.problems.frozen import frozen_ids
from cics_gym.tracks import TRACKS

# Without this shift, one ID that is solved exactly would make the score 0.
SHIFT = 1e-4
PARTIAL = "has only some instances of"


class SuiteEntry(NamedTuple):
    policy: str
    track: str
    steps: int | None  # the most on any ID and seed
    seeds: int  # the fewest on any ID
    score: Interval | None
    gaps: dict[str, Interval]  # by task, where it has a result and did not fail
    evaluation: str  # what is not exact about it, or why it has no score
    apart: str  # why it does not compete, or nothing
    partial: list[str]  # the tasks whose gap is over only some of the instances
    is_ours: bool
    samples: list[Sample]
    shifts: dict[str, Interval | None]  # the score on the tasks of each shift
    rank: int | None = None  # among those that compete on its track

    @property
    def lacks_seeds(self) -> bool:
        return self.track != BASELINE_TRACK and self.seeds < LEAST_SEEDS


def shifted_geometric_mean(gaps: Floats) -> Floats:
    """Average over the first axis. A gap below 0 can only be the error of a sample, and counts as 0."""
    return np.exp(np.log(np.maximum(gaps, 0.0) + SHIFT).mean(axis=0)) - SHIFT


def resampled_scores(samples: Sequence[Sample], seed: int, stream: int = 0) -> Floats:
    """Give the score of one sample per ID, and then that of each resample.

    Calls with one `seed` resample the same instances. Those with another `stream` draw their other errors apart.
    """
    rng, means = np.random.default_rng([seed, 1, stream]), []
    all_counts = _instance_counts(seed, tuple(each.families.max() + 1 for each in samples), statistics.RESAMPLES)
    for sample, counts in zip(samples, all_counts, strict=True):
        weights, noise = counts[:, sample.families], np.append(0.0, statistics.sampling_noise(sample, rng))
        means.append(weights @ sample.gaps.mean(axis=0) / weights.sum(axis=1) + noise)
    scores = shifted_geometric_mean(np.array(means))
    if all(each.covers_seeds for each in samples):
        draws = statistics.student_draws(min(len(each.seeds) for each in samples), rng)
        scores[1:] = (scores[1:] + SHIFT) * np.exp(_error_of_seeds(samples) * draws) - SHIFT
    return np.maximum(scores, 0.0)


@functools.lru_cache(maxsize=2)
def _instance_counts(seed: int, sizes: tuple[int, ...], _resamples: int) -> list[Floats]:
    rng = np.random.default_rng(seed)
    return [statistics.resampled_counts(rng, size) for size in sizes]


def _error_of_seeds(samples: Sequence[Sample]) -> float:
    """Return the standard error that the seeds bring to the logarithm of the shifted score, by the delta method."""
    effects: dict[int, float] = defaultdict(float)
    for sample in samples:
        by_seed, count = sample.gaps.mean(axis=1), len(sample.seeds)
        relative = (by_seed - by_seed.mean()) / (max(by_seed.mean(), 0.0) + SHIFT)
        for seed, effect in zip(sample.seeds, relative / math.sqrt(count * (count - 1)), strict=True):
            effects[seed] += effect / len(samples)
    return math.hypot(*effects.values())


def ratio_of(ours: Sequence[Sample], theirs: Sequence[Sample], seed: int = 0) -> Interval | None:
    """Divide one score by another, with an interval that is paired on instances. A score of 0 divides nothing."""
    above, below = resampled_scores(ours, seed), resampled_scores(theirs, seed, stream=1)
    return Interval.of(above / np.maximum(below, NO_GAP**2)) if Interval.of(below).low > NO_GAP else None


def score_ratios(entries: Sequence[SuiteEntry], against: str, seed: int = 0) -> dict[str, Interval]:
    """Give each other policy's score over that of `against`, where both have one."""
    scored = {each.policy: each.samples for each in entries if each.score}
    if (theirs := scored.pop(against, None)) is None:
        return {}
    return {policy: ratio for policy, ours in scored.items() if (ratio := ratio_of(ours, theirs, seed))}


def score_suite(rows: Iterable[Row], name: str, split: str = "test", seed: int = 0) -> list[SuiteEntry]:
    """Score every agent that has rows on the suite, best first."""
    suite, by_policy = SUITES[name], dict[str, dict[str, list[Row]]]()
    names = set(suite.names)
    rows = told_apart((row for row in rows if row.task in names and row.split == split), across_tasks=True)
    for policies in statistics.grouped(rows).values():
        for policy, own in policies.items():
            by_policy.setdefault(policy, {})[own[0].task] = own
    entries = [_entry(policy, own, suite, split, seed) for policy, own in by_policy.items() if policy != "opt"]
    entries.sort(key=lambda each: (each.score.value if each.score else np.inf, each.policy))
    places = Counter[str]()
    for at, each in enumerate(entries):
        if each.score and not each.apart and each.track != BASELINE_TRACK:
            places[each.track] += 1
            entries[at] = each._replace(rank=places[each.track])
    return entries


def _flaw(rows: Sequence[Row], task: SuiteTask, suite: Suite, split: str) -> str | None:
    """Say why these rows are not a whole result on the ID."""
    if not rows:
        return "lacks"
    if any(row.gap is None for row in rows):
        return "failed on"
    size = suite.instances or frozen_ids()[task.env_id].get(split, {}).get("instances", 0)
    is_whole = len(rows) == size * len({row.seed for row in rows}) and {row.instance for row in rows} == {*range(size)}
    return None if is_whole else PARTIAL


def _entry(policy: str, by_id: Mapping[str, Sequence[Row]], suite: Suite, split: str, seed: int) -> SuiteEntry:
    rows = [row for own in by_id.values() for row in own]
    tasks = {task.name: task for task in suite.tasks}
    flaws = {name: flaw for name, task in tasks.items() if (flaw := _flaw(by_id.get(name, ()), task, suite, split))}
    samples = {name: sample_of(by_id[name]) for name in tasks if flaws.get(name) in (None, PARTIAL)}

    def score_on(names: Sequence[str]) -> Interval | None:
        is_whole = flaws.keys().isdisjoint(names)
        return Interval.of(resampled_scores([samples[name] for name in names], seed)) if is_whole else None

    if flaws:
        kinds = {kind: [tasks[each].short_name for each in flaws if flaws[each] == kind] for kind in flaws.values()}
        named = {kind: "every ID" if len(names) == len(tasks) else ", ".join(names) for kind, names in kinds.items()}
        evaluation = "no score: it " + "; ".join(f"{kind} {names}" for kind, names in named.items())
    else:
        evaluation = statistics.evaluation_text(rows)
    track = " and ".join(dict.fromkeys(row.track for row in rows))
    steps = None if any(row.steps is None for row in rows) else max(row.steps or 0 for row in rows)
    seeds = min(len({row.seed for row in own}) for own in by_id.values())
    return SuiteEntry(
        policy,
        track,
        steps,
        seeds,
        score=score_on(list(tasks)),
        gaps={env_id: gap_intervals(sample, seed)[0] for env_id, sample in samples.items()},
        evaluation=evaluation,
        apart=_why_apart(track, steps, seeds, suite),
        partial=[env_id for env_id in samples if env_id in flaws],
        is_ours=rows[0].code == OURS,
        samples=list(samples.values()),
        shifts={shift: score_on([task.name for task in own]) for shift, own in suite.by_shift.items() if shift},
    )


def _why_apart(track: str, steps: int | None, seeds: int, suite: Suite) -> str:
    if track == BASELINE_TRACK:
        return ""
    if track == UNSTATED_TRACK:
        return "track not stated"
    if track not in TRACKS:
        return "several tracks"
    if suite.budget is not None and (steps is None or steps > suite.budget):
        return "steps not stated" if steps is None else "over the budget"
    return f"fewer than {LEAST_SEEDS} seeds" if seeds < LEAST_SEEDS else ""
