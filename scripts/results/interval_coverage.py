"""Measure by simulation how often the 95% intervals of a suite's score, and of a ratio of scores, hold the truth.

    python scripts/results/interval_coverage.py [TRIALS]

A published learner stands for a population. Each trial draws instances from its test sets, and for each seed a factor
on the gaps of each ID, with the spread that its published seeds have. The factors of one seed are either independent
across the IDs, or the same draw for all. The ratio is to a second such agent on the same instances.
"""

import itertools
import sys

import numpy as np

from cics_gym.benchmark.reports.sources import learned_rows
from cics_gym.benchmark.reports.statistics import Interval, Sample, sample_of
from cics_gym.benchmark.reports.suite_scores import ratio_of, resampled_scores, shifted_geometric_mean
from cics_gym.benchmark.suites import SUITES


def population(name):
    """Give, for each ID, the published gaps with every seed scaled to their common mean, and the seeds' spread."""
    rows, found = [row for row in learned_rows() if row.policy == name], []
    for env_id in SUITES["core"].ids:
        gaps = sample_of([row for row in rows if row.task == env_id]).gaps
        by_seed = gaps.mean(axis=1, keepdims=True)
        found.append((gaps * gaps.mean() / by_seed, np.log(by_seed).std(ddof=1)))
    return found


def true_score(tasks):
    return shifted_geometric_mean(np.array([gaps.mean() for gaps, _ in tasks]))


def drawn_agent(tasks, instances, seeds, is_shared, rng):
    samples, shared = [], rng.standard_normal((seeds, 1))
    for (gaps, spread), columns in zip(tasks, instances, strict=True):
        factors = np.exp(spread * (shared if is_shared else rng.standard_normal((seeds, 1))) - spread**2 / 2)
        drawn = factors * gaps[rng.integers(len(gaps), size=(seeds, len(columns))), columns]
        numbers = np.arange(len(columns))
        samples.append(Sample(list(range(seeds)), list(numbers), drawn, np.zeros_like(drawn), numbers))
    return samples


def coverage(ours, theirs, seeds, is_shared, trials):
    """Return how often the score's interval holds the truth, and how often the ratio's does."""
    rng, hits = np.random.default_rng(0), []
    for _ in range(trials):
        instances = [rng.integers(gaps.shape[1], size=gaps.shape[1]) for gaps, _ in ours]
        one, other = (drawn_agent(tasks, instances, seeds, is_shared, rng) for tasks in (ours, theirs))
        score, ratio = Interval.of(resampled_scores(one, seed=0)), ratio_of(one, other)
        truth = true_score(ours)
        hits.append((score.low <= truth <= score.high, ratio.low <= truth / true_score(theirs) <= ratio.high))
    return np.mean(hits, axis=0)


if __name__ == "__main__":
    trials, known = int(sys.argv[1]) if sys.argv[1:] else 1000, {x: population(x) for x in ("dqn", "ppo-stock")}
    for name, seeds, is_shared in itertools.product(known, (3, 5), (False, True)):
        score, ratio = coverage(known[name], known["dqn"], seeds, is_shared, trials)
        kind = "shared by the IDs" if is_shared else "independent"
        print(f"like {name}, {seeds} seeds, {kind}: score {score:.1%}, ratio to one like dqn {ratio:.1%}", flush=True)
