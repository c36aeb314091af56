"""Statistics of gaps, with 95% intervals over instances and training seeds.

Instances are resampled, in a percentile bootstrap. Those named "subset/parent/variant" are relatives if they share a
parent, and are resampled together, which makes this a cluster bootstrap.

Seeds are too few to resample: with three, the interval would be far too narrow. So each resample is moved by the seeds'
standard error times a draw of Student's t. With fewer than `LEAST_SEEDS`, an interval covers the instances only.
"""

import functools
import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cics_gym.benchmark.lines import one_seed_per_policy, told_apart
from cics_gym.benchmark.results import BASELINE_TRACK, Row, read_results
from cics_gym.errors import CICSError
from cics_gym.identity import OURS
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.theory.estimate import share_text

RESAMPLES = 2_000
LEAST_SEEDS = 3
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

    def at_least(self, floor: float) -> "Interval":
        """Raise the lower end to a value that the truth cannot be below, but never past the figure itself."""
        return self._replace(low=max(self.low, min(floor, self.value)))


class Sample(NamedTuple):
    """A sample holds the gaps of one policy on one task. A gap is NaN where the policy failed or OPT is 0."""

    seeds: list[int]
    instances: list[int]
    gaps: Floats  # (seeds, instances)
    errors: Floats  # the standard errors of sampled gaps
    families: Ints  # per instance, which set of relatives it is in
    is_trained: bool = True  # if not, its seeds are just a baseline's coins

    @property
    def covers_seeds(self) -> bool:
        return self.is_trained and len(self.seeds) >= LEAST_SEEDS

    def on(self, columns: Ints) -> "Sample":
        """Keep only these of its instances."""
        families = np.unique(self.families[columns], return_inverse=True)[1]
        instances = [self.instances[at] for at in columns]
        return Sample(self.seeds, instances, self.gaps[:, columns], self.errors[:, columns], families, self.is_trained)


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
    is_ours: bool = False  # whether it is a policy of this package, and not the user's


class Comparison(NamedTuple):
    task: str
    policy: str
    against: str
    difference: Interval  # of mean gaps; below 0, `policy` is the better
    better: float  # shares of the instances
    worse: float
    paired: int  # instances on which both have a gap
    yardstick: str = "OPT"
    is_ours: bool = False
    lacks_seeds: bool = False  # whether either of the two is an agent with too few seeds


def _parts(row: Row) -> list[str]:
    parts = (row.name or "").split("/")
    return parts if len(parts) == 3 else []


def grouped(rows: Iterable[Row], subsets: bool = False) -> dict[str, dict[str, list[Row]]]:
    """Group rows by task and agent. With `subsets`, each named subset of a task is a task as well."""
    groups: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    optima: dict[tuple[str, str, int], float] = {}
    for row in told_apart(rows):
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
    families = np.unique([parents[at] for at in instances], return_inverse=True)[1]
    return Sample(seeds, instances, gaps, errors, families, any(row.track != BASELINE_TRACK for row in rows))


def resampled_counts(rng: np.random.Generator, size: int) -> Floats:
    """Count how often each of `size` items is drawn in each resample. The first row is the sample itself."""
    return np.vstack([np.ones(size), rng.multinomial(size, np.full(size, 1 / size), RESAMPLES)])


def sampling_noise(sample: Sample, rng: np.random.Generator) -> Floats:
    """Draw the error that sampled gaps bring to their mean, once for each resample.

    Resampling takes in some of it too, but little where there are few instances, so it is added in full.
    """
    counted = ~np.isnan(sample.gaps)
    spread = math.sqrt(np.square(sample.errors[counted]).sum()) / counted.sum()
    return spread * rng.standard_normal(RESAMPLES) if spread else np.zeros(RESAMPLES)


def student_draws(seeds: int, rng: np.random.Generator) -> Floats:
    """Draw Student's t for a mean over this many seeds, once for each resample."""
    return rng.permutation(_student_quantiles(seeds - 1, RESAMPLES))


@functools.cache
def _student_quantiles(degrees: int, count: int) -> Floats:
    """Its tails are heavy, so evenly spaced quantiles give a far steadier interval than as many plain draws."""
    sizes = np.sort(np.abs(np.random.default_rng(0).standard_t(degrees, 200 * count)))[200::400]
    return np.concatenate([-sizes, sizes])


def seed_noise(sample: Sample, rng: np.random.Generator, statistic: Callable[[Floats], Any] = np.mean) -> Floats:
    """Draw the error that its few seeds bring to a statistic of the gaps, once for each resample."""
    shared = sample.gaps[:, ~np.isnan(sample.gaps).any(axis=0)]
    if not sample.covers_seeds or not shared.size:
        return np.zeros(RESAMPLES)
    stderr = np.std([statistic(gaps) for gaps in shared], ddof=1) / math.sqrt(len(shared))
    return stderr * student_draws(len(shared), rng)


def _interquartile_means(ascending: Floats, weights: Floats) -> Floats:
    return 2 * np.diff(np.clip(np.cumsum(weights, axis=-1), 0.25, 0.75), prepend=0.25, axis=-1) @ ascending


def gap_intervals(sample: Sample, seed: int) -> tuple[Interval, Interval, Interval]:
    """Return intervals for the mean gap, the interquartile mean and the worst gap."""
    rng, present = np.random.default_rng(seed), ~np.isnan(sample.gaps)
    order = np.argsort(sample.gaps[present])
    gaps, columns = sample.gaps[present][order], np.nonzero(present)[1][order]
    # An instance counts once however many seeds it has.
    counts = resampled_counts(rng, sample.families.max() + 1)
    weights = counts[:, sample.families[columns]] / present.sum(axis=0)[columns]
    totals = weights.sum(axis=1, keepdims=True)
    weights /= np.where(totals > 0, totals, np.nan)  # a resample may hold only instances whose OPT is 0

    def interquartile_mean(own: Floats) -> Floats:
        return _interquartile_means(np.sort(own), np.full(len(own), 1 / len(own)))

    noise = sampling_noise(sample, rng)
    mean = Interval.of(weights @ gaps, noise + seed_noise(sample, rng))
    middle = Interval.of(_interquartile_means(gaps, weights), noise + seed_noise(sample, rng, interquartile_mean))
    worst = Interval.of(np.where(weights > 0, gaps, gaps[0]).max(axis=1), noise)
    return (mean.at_least(0.0), middle.at_least(0.0), worst) if sample.covers_seeds else (mean, middle, worst)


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
            notes = evaluation_text(own, size), yardstick_of(own), own[0].code == OURS
            found.append(Summary(*about, value, mean, iqm, worst, *notes))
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
            pair = ours.on(left[both]), theirs.on(right[both])
            differences = pair[0].gaps.mean(axis=0) - pair[1].gaps.mean(axis=0)
            weights = resampled_counts(rng, pair[0].families.max() + 1)[:, pair[0].families]
            noise = sum(sampling_noise(each, rng) + seed_noise(each, rng) for each in pair)
            better, worse = (float(np.mean(sign * differences > NO_GAP)) for sign in (-1, 1))
            figures = Interval.of(weights @ differences / weights.sum(axis=1), noise), better, worse, len(differences)
            lacks_seeds = any(each.is_trained and not each.covers_seeds for each in pair)
            notes = yardstick_of(policies[policy]), policies[policy][0].code == OURS, lacks_seeds
            found.append(Comparison(task, policy, against, *figures, *notes))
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
            out unless it has a result for everything, with the same seeds. Agents that share a name on a task, and not
            their code, get a label each.

    Raises:
        CICSError: No policy is left, or rows disagree about an instance's optimum.
    """
    rows = read_results(results) if isinstance(results, str | os.PathLike) else list(results)
    if not (rows := told_apart((row for row in rows if not row.is_of_cases), warning=True)):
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
