"""The empirical marginal distribution of each alternative's training values, as costs."""

import numpy as np

from cics_gym.kernels.arrays import Floats
from cics_gym.model.cases import Cases


class Marginals:
    def __init__(self, train: Cases) -> None:
        self.rising = np.sort(train.sign * train.values.T, axis=1)  # (n, cases)
        # Weitzman's index is the least cost per success of opening and then taking only the j best values.
        spent = len(train) * train.costs[:, None] + np.cumsum(self.rising, axis=1)
        least = (spent / np.arange(1, len(train) + 1)).min(axis=1)
        # A free box's index is its best value exactly, which the rounding of a long sum could miss.
        self.indices = np.where(train.costs > 0, least, self.rising[:, 0])

    def ranks(self, values: Floats) -> Floats:
        """Return the share of training values that beat each of the (episodes, n) values, with ties counting half."""
        ranks = np.full(values.shape, np.nan)
        for i, rising in enumerate(self.rising):
            known = ~np.isnan(values[:, i])
            below, up_to = (np.searchsorted(rising, values[known, i], side) for side in ("left", "right"))
            ranks[known, i] = (below + up_to) / (2 * len(rising))
        return ranks


def marginals_of(train: Cases) -> Marginals:
    return train.fitted(Marginals, Marginals)
