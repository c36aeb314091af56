"""Compare settings of `fitted` and `conditional-index`. No test case is played.

    python scripts/replay_settings.py

Each figure is the saving against `index` in percent. On Cascade it is the mean over the data sets' validation cases.
LearnerChoice has too few of those, so it is cross-validated on its training cases.
"""

import itertools
from functools import partial

import numpy as np

import cics_gym as cg
from cics_gym.baselines.recorded.conditional_index import ConditionalIndex
from cics_gym.baselines.recorded.fitted import FittedRule
from cics_gym.baselines.recorded.independent import WeitzmanRule
from cics_gym.baselines.recorded.rule import play_cases
from cics_gym.problems.instance_sets import data_sets_of

BIN_COUNTS = ((1, 4), (1, 3, 9), (1, 2, 4, 8, 16))
SHRINKAGES = (10, 30, 100)
BANDWIDTHS = (0.1, 0.2, 0.4, 0.8)


def saving(fit, pairs):
    def paid(each):
        return sum(play_cases(each(train), train, played, 0).costs.sum() for train, played in pairs)

    return 100 * (1 - paid(fit) / paid(WeitzmanRule))


def on_cascade(fit):
    data_sets = data_sets_of("CICS-Cascade-v0", dataset="all")
    return np.mean([saving(fit, [(each.train, each.validation)]) for each in data_sets])


if __name__ == "__main__":
    for bin_counts, shrinkage in itertools.product(BIN_COUNTS, SHRINKAGES):
        found = on_cascade(partial(FittedRule, bin_counts=bin_counts, shrinkage=shrinkage))
        print(f"fitted, bins {bin_counts}, shrinkage {shrinkage}: Cascade {found:.2f}")
    learners = cg.case_set("CICS-LearnerChoice-v0", "train")
    folds = [pair for seed in range(4) for pair in learners.folds(seed)]
    for bandwidth in BANDWIDTHS:
        fit = partial(ConditionalIndex, bandwidth=bandwidth)
        found = f"Cascade {on_cascade(fit):.2f}, LearnerChoice {saving(fit, folds):.2f}"
        print(f"conditional-index, bandwidth {bandwidth}: {found}")
