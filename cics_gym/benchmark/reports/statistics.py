"""Statistics of gaps, with percentile bootstrap intervals that resample both seeds and instances.

Instances named "subset/parent/variant" are relatives if they share a parent, and are resampled together, which
makes this a cluster bootstrap.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.benchmark.results import BASELINE_TRACK, Row, read_results
from cics_gym.benchmark.seeds import one_seed_per_policy
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.theory.estimate import share_text

RESAMPLES = 2_000
NO_GAP = 1e-9


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    @classmethod
    def of(cls, figures: Floats, noise: Floats | float = 0.0) -> "Interval":
        """Make an interval from the sample's own figure, which comes first, and those of its resamples."""
        low, high = np.nanquantile(figures[1:] + noise, [0.025, 0.975])
        return cls(float(figures[0]), float(low), float(high))


class Sample(NamedTuple):
    """A sample holds the gaps of one policy on one task. A gap is NaN where the policy failed or OPT is 0."""

    seeds: list[int]
    instances: list[int]
    gaps: Floats  # (seeds, instances)
    errors: Floats  # the standard errors of sampled gaps
    families: Ints  # per instance, which set of relatives it is in


class Summary(NamedTuple):
    task: str
    policy: str
    track: str
    objective: str
    instances: int
    seeds: int
    value: float | None  # the mean cost or utility
    mean: Interval | None
    iqm: Interval | None
    worst: Interval | None
    evaluation: str
    yardstick: str = "OPT"  # or "bound", if some gaps are to the surrogate bound


class Comparison(NamedTuple):
    task: str
    policy: str
    against: str
    difference: Interval  # of mean gaps; below 0, `policy` is the better
    better: float  # shares of the instances
    worse: float
    paired: int  # instances on which both have a gap
    yardstick: str = "OPT"


def _parts(row: Row) -> list[str]:
    parts = (row.name or "").split("/")
    return parts if len(parts) == 3 else []


def grouped(rows: Iterable[Row], subsets: bool = False) -> dict[str, dict[str, list[Row]]]:
    """Group rows by task and policy. With `subsets`, each named subset of a task is a task as well."""
    groups: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    optima: dict[tuple[str, str, int], float] = {}
    for row in rows:
        if row.opt is not None and row.opt_method == "exact":
            first = optima.setdefault((row.task, row.split, row.instance), row.opt)
            if not math.isclose(first, row.opt, rel_tol=NO_GAP):
                raise CICSError(
                    f"results: instance {row.instance} of {row.task} has an OPT of {first:.10g} in some rows and "
                    f"{row.opt:.10g} in others, so they are from different problems"
                )
        task = row.task if row.split == "test" else f"{row.task} ({row.split})"
        groups[task][row.policy].append(row)
        if subsets and _parts(row):
            groups[f"{task}, {_parts(row)[0]}"][row.policy].append(row)
    return {task: {name: _distinct(own) for name, own in policies.items()} for task, policies in groups.items()}


def _distinct(rows: list[Row]) -> list[Row]:
    """Merge the seeds of an agent that are not separate training runs. A baseline's seeds are just its coins."""
    return rows if rows[0].track == BASELINE_TRACK else one_seed_per_policy(rows)


def sample_of(rows: Sequence[Row]) -> Sample:
    seeds, instances = sorted({row.seed for row in rows}), sorted({row.instance for row in rows})
    run, column = ({key: at for at, key in enumerate(keys)} for keys in (seeds, instances))
    gaps, errors = np.full((2, len(seeds), len(instances)), np.nan)
    parents = {row.instance: "/".join(_parts(row)[:2]) or str(row.instance) for row in rows}
    for row in rows:
        if row.gap is not None and row.opt:
            error = row.stderr if row.loss_stderr is None else row.loss_stderr
            gaps[run[row.seed], column[row.instance]] = row.gap if abs(row.gap) > NO_GAP else 0.0
            errors[run[row.seed], column[row.instance]] = (error or 0.0) / abs(row.opt)
    return Sample(seeds, instances, gaps, errors, np.unique([parents[at] for at in instances], return_inverse=True)[1])


def _counts(rng: np.random.Generator, size: int) -> Floats:
    """Count how often each of `size` items is drawn in each resample. The first row is the sample itself."""
    return np.vstack([np.ones(size), rng.multinomial(size, np.full(size, 1 / size), RESAMPLES)])


def _noise(gaps: Floats, errors: Floats, rng: np.random.Generator) -> Floats:
    """Draw the sampling error of the mean of some gaps, once for each resample.

    Resampling takes in some of it too, but little where there are few instances, so it is added in full.
    """
    counted = ~np.isnan(gaps)
    spread = math.sqrt(np.square(errors[counted]).sum()) / counted.sum()
    return spread * rng.standard_normal(RESAMPLES) if spread else np.zeros(RESAMPLES)


def resampled_means(sample: Sample, rng: np.random.Generator) -> Floats:
    """Give the mean of a sample that lacks no gap, and then the mean of each resample of its seeds and instances."""
    seeds, instances = _counts(rng, len(sample.seeds)), _counts(rng, sample.families.max() + 1)[:, sample.families]
    means = (seeds @ sample.gaps * instances).sum(axis=1) / (len(sample.seeds) * instances.sum(axis=1))
    return means + np.append(0.0, _noise(sample.gaps, sample.errors, rng))


def gap_intervals(sample: Sample, seed: int) -> tuple[Interval, Interval, Interval]:
    """Return intervals for the mean gap, the interquartile mean and the worst gap."""
    rng = np.random.default_rng(seed)
    runs, columns = np.nonzero(~np.isnan(sample.gaps))
    order = np.argsort(sample.gaps[runs, columns])
    runs, columns = runs[order], columns[order]
    gaps = sample.gaps[runs, columns]
    # An instance counts once however many seeds it has. If none of them is drawn, they all stand in.
    seeds, present = _counts(rng, len(sample.seeds)), ~np.isnan(sample.gaps)
    drawn = (seeds @ present)[:, columns]
    weights = np.where(drawn > 0, seeds[:, runs] / np.maximum(drawn, 1), 1 / present.sum(axis=0)[columns])
    weights *= _counts(rng, sample.families.max() + 1)[:, sample.families[columns]]
    weights = weights[weights.any(axis=1)]
    weights /= weights.sum(axis=1, keepdims=True)
    middle = np.diff(np.clip(np.cumsum(weights, axis=1), 0.25, 0.75), prepend=0.25, axis=1)
    noise, worst = _noise(sample.gaps, sample.errors, rng), np.where(weights > 0, gaps, -np.inf).max(axis=1)
    return Interval.of(weights @ gaps, noise), Interval.of(2 * middle @ gaps, noise), Interval.of(worst, noise)


def evaluation_text(rows: Sequence[Row], size: int = 0) -> str:
    """Say what is not exact or not whole about these rows, on a task of `size` instances."""
    counts = Counter("failed" if row.error else row.method for row in rows if row.method != "exact")
    counts["against a bracket"] = sum(row.opt_method == "bracket" and row.method != "bracket" for row in rows)
    counts["the sampled bound, not OPT"] = counts.pop("bound", 0)
    counts["against the bound"] = sum(row.opt_method == "bound" and row.method != "bound" for row in rows)
    counts["without OPT"] = sum(row.opt is None and not row.error for row in rows)
    notes = [str(kind) if count == len(rows) else f"{count} {kind}" for kind, count in counts.items() if count]
    notes = notes or ["exact"]
    if 0 < counts["failed"] < len(rows):
        notes.append(f"so no mean of the {len(rows)}")
    if (covered := len({row.instance for row in rows})) < size:
        notes.insert(0, f"only {covered} instances")
    if size and len({row.seed for row in rows}) * len({row.instance for row in rows}) > len(rows):
        notes.append("some instances lack some seeds")
    if illegal := sum(row.illegal or 0.0 for row in rows) / len(rows):
        notes.append(f"{share_text(illegal)} end illegally")
    if losses := [row.loss for row in rows if row.opt == 0 and row.loss is not None]:
        notes.append(f"{len(losses)} with OPT 0 lose {np.mean(losses):.4g}")
    return ", ".join(notes)


def yardstick_of(rows: Iterable[Row]) -> str:
    return "bound" if any(row.opt_method == "bound" for row in rows) else "OPT"


def _has_failed(rows: Sequence[Row]) -> bool:
    """Say whether a policy failed on any instance. The others are seldom typical, so it then gets no mean."""
    return any(row.error for row in rows)


def _mean_value(rows: Sequence[Row]) -> float | None:
    values = defaultdict(list)
    for row in rows:
        if row.value is not None:
            values[row.instance].append(row.value)
    return float(np.mean([sum(each) / len(each) for each in values.values()])) if values else None


def summarise(rows: Iterable[Row], seed: int = 0, subsets: bool = False) -> list[Summary]:
    """Summarise each task's policies, best first. Those with only some of the instances come last."""
    summaries = []
    for task, policies in grouped(rows, subsets).items():
        found, size = [], len({row.instance for own in policies.values() for row in own})
        for policy, own in policies.items():
            sample, whole = sample_of(own), not _has_failed(own)
            scored = whole and not np.isnan(sample.gaps).all()
            mean, iqm, worst = gap_intervals(sample, seed) if scored else (None, None, None)
            track = " and ".join(dict.fromkeys(row.track for row in own))
            about = (task, policy, track, own[0].objective, len(sample.instances), len(sample.seeds))
            value = _mean_value(own) if whole else None
            found.append(Summary(*about, value, mean, iqm, worst, evaluation_text(own, size), yardstick_of(own)))
        summaries += sorted(
            found, key=lambda s: (s.instances < size, s.mean.value if s.mean else np.inf, s.policy != "opt", s.policy)
        )
    return summaries


def compare(rows: Iterable[Row], against: str, seed: int = 0, subsets: bool = False) -> list[Comparison]:
    """Compare each policy with one other, paired on the instances where both have a gap for every seed."""
    comparisons = []
    for task, policies in grouped(rows, subsets).items():
        if against not in policies or _has_failed(policies[against]):
            continue
        theirs, found = sample_of(policies[against]), []
        for policy in policies.keys() - {against}:
            ours, rng = sample_of(policies[policy]), np.random.default_rng(seed)
            _, left, right = np.intersect1d(ours.instances, theirs.instances, return_indices=True)
            both = ~np.isnan(ours.gaps[:, left].sum(axis=0) + theirs.gaps[:, right].sum(axis=0))
            if not both.any() or _has_failed(policies[policy]):
                continue
            paired_gaps = ours.gaps[:, left[both]], theirs.gaps[:, right[both]]
            one, other = (_counts(rng, len(gaps)) @ gaps / len(gaps) for gaps in paired_gaps)
            families = np.unique(ours.families[left[both]], return_inverse=True)[1]
            weights, differences = _counts(rng, families.max() + 1)[:, families], one - other
            means = (weights * differences).sum(axis=1) / weights.sum(axis=1)
            better, worse = (float(np.mean(sign * differences[0] > NO_GAP)) for sign in (-1, 1))
            shared = ((ours, left[both]), (theirs, right[both]))
            noise = np.add(*[_noise(each.gaps[:, columns], each.errors[:, columns], rng) for each, columns in shared])
            figures = Interval.of(means, noise), better, worse, int(both.sum())
            found.append(Comparison(task, policy, against, *figures, yardstick_of(policies[policy])))
        comparisons += sorted(found, key=lambda each: (each.difference.value, each.policy))
    return comparisons


def score_matrices(results: str | os.PathLike[str] | Iterable[Row], *, per_instance: bool = False) -> dict[str, Floats]:
    """Arrange benchmark results as the score arrays that the library rliable takes.

    A score is `1 - gap`, where the gap is the loss against the optimum as a share of its absolute value, so 1 is
    optimal. Recorded cases, and instances whose optimum is 0, have no gap and are left out.

    Args:
        results: The path of a results file, or rows from `read_results`.
        per_instance: Whether each instance has a column of its own. By default a column is the mean over one task.

    Returns:
        By policy, an array of shape (runs, tasks). A run is a seed, and tasks come in sorted order. A policy is left
            out unless it has a result for everything, with the same seeds.

    Raises:
        CICSError: No policy is left, or rows disagree about an instance's optimum.
    """
    rows = read_results(results) if isinstance(results, str | os.PathLike) else list(results)
    if not (rows := [row for row in rows if not row.is_of_cases]):
        raise CICSError("scores: are 1 - gap to OPT, and there is no row with one; recorded cases have no OPT")
    tasks = [policies for _, policies in sorted(grouped(row for row in rows if row.opt != 0).items())]
    matrices = {}
    for policy in dict.fromkeys(row.policy for row in rows):
        samples = [sample_of(policies[policy]) for policies in tasks if policy in policies]
        sizes = [len({row.instance for own in policies.values() for row in own}) for policies in tasks]
        if [len(each.instances) for each in samples] == sizes and len({tuple(each.seeds) for each in samples}) == 1:
            columns = [each.gaps if per_instance else each.gaps.mean(axis=1, keepdims=True) for each in samples]
            scores = 1 - np.hstack(columns)
            if not np.isnan(scores).any():
                matrices[policy] = scores
    if not matrices:
        raise CICSError("scores: no policy has a result for every task and instance")
    return matrices
