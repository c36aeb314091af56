"""Compare settings of `fitted` and `conditional-index`. No test case is played.

    python scripts/results/replay_settings.py [--coverage]

Each figure is the saving against `index` in percent. On Cascade it is the mean over the data sets' validation cases.
LearnerChoice has too few of those, so it is cross-validated on its training cases.

With --coverage it prints instead how often the 95% intervals of `backtest` cover the truth, on simulated cases.
"""

import itertools
import sys
from functools import partial

import numpy as np

import cics_gym as cg
from cics_gym.baselines.recorded.conditional_index import ConditionalIndex
from cics_gym.baselines.recorded.fitted import FittedRule
from cics_gym.baselines.recorded.independent import WeitzmanRule
from cics_gym.baselines.recorded.rule import play_cases
from cics_gym.evaluation.backtests.figures import UNSOUND_INTERVAL, half_width
from cics_gym.problems.instance_sets import data_sets_of

BIN_COUNTS = ((1, 4), (1, 3, 9), (1, 2, 4, 8, 16))
SHRINKAGES = (10, 30, 100)
BANDWIDTHS = (0.1, 0.2, 0.4, 0.8)
# Each entry is a rule, the number of cases, and the other arguments of `coverage`.
TRIED = [
    *[("best-single", count, {}) for count in (30, 300)],
    ("best-single", 300, {"n": 20}),
    *[("best-single", 300, {"lead": lead}) for lead in (0.12, 1)],
    *[(rule, 100, {}) for rule in ("best-fixed-set", "index", "conditional-index", "fitted")],
    *[
        ("best-single", count, {"autocorrelation": each, "held_out": held_out})
        for held_out in (False, True)
        for count, each in ((300, 0), (300, 0.5), (300, 0.9), (300, 0.98), (3000, 0.8))
    ],
]


def saving(fit, pairs):
    def paid(each):
        return sum(play_cases(each(train), train, played, 0).costs.sum() for train, played in pairs)

    return 100 * (1 - paid(fit) / paid(WeitzmanRule))


def on_cascade(fit):
    data_sets = data_sets_of("CICS-Cascade-v0", dataset="all")
    return np.mean([saving(fit, [(each.train, each.validation)]) for each in data_sets])


def simulated(rng, count, n, lead, autocorrelation):
    """Simulate cases. Each column is a stationary AR(1) series of variance 1, and the first is cheaper by `lead`."""
    values = rng.normal(size=(count, n))
    for t in range(1, count) if autocorrelation else ():
        values[t] = autocorrelation * values[t - 1] + (1 - autocorrelation**2) ** 0.5 * values[t]
    return cg.Cases(5 + values - lead * (np.arange(n) == 0), 0.3, ordered=autocorrelation is not None)


def coverage(rule, count, trials, n=4, lead=0, autocorrelation=None, held_out=False):
    """Say for each trial whether the interval covers what the rule pays on new cases, and whether it is marked."""
    rng, found = np.random.default_rng(0), []
    for _ in range(trials):
        cases = simulated(rng, count, n, lead, autocorrelation)
        train, _, test = cases.split() if held_out else (cases, None, None)
        estimate = cg.backtest(rule, train, test)
        if rule == "best-single":
            truth = 5.3 - lead * (train.values.mean(axis=0).argmin() == 0)
        else:
            truth = cg.backtest(rule, train, simulated(rng, 30 * count, n, lead, None)).value
        covers = abs(estimate.value - truth) < half_width(estimate.stderr, estimate.episodes)
        found.append((covers, UNSOUND_INTERVAL in estimate.note))
    return np.transpose(found)


def print_coverage():
    for rule, count, settings in TRIED:
        covers, marked = coverage(rule, count, 500 if rule == "best-single" else 200, **settings)
        shares = f"covers {covers.mean():.1%}, marked {marked.mean():.1%}, either {(covers | marked).mean():.1%}"
        print(f"{rule}, {count} cases, {settings}: {shares}", flush=True)


def print_settings():
    for bin_counts, shrinkage in itertools.product(BIN_COUNTS, SHRINKAGES):
        found = on_cascade(partial(FittedRule, bin_counts=bin_counts, shrinkage=shrinkage))
        print(f"fitted, bins {bin_counts}, shrinkage {shrinkage}: Cascade {found:.2f}")
    learners = cg.case_set("CICS-LearnerChoice-v0", "train")
    folds = [pair for seed in range(4) for pair in learners.folds(seed)]
    for bandwidth in BANDWIDTHS:
        fit = partial(ConditionalIndex, bandwidth=bandwidth)
        found = f"Cascade {on_cascade(fit):.2f}, LearnerChoice {saving(fit, folds):.2f}"
        print(f"conditional-index, bandwidth {bandwidth}: {found}")


if __name__ == "__main__":
    print_coverage() if "--coverage" in sys.argv else print_settings()
