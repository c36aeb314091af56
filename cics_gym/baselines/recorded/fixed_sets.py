"""Rules that always open the same alternatives, and take the best of them."""

import itertools
from collections.abc import Sequence

import numpy as np

from cics_gym.baselines.recorded.rule import CaseRule, Seen
from cics_gym.kernels.arrays import Ints
from cics_gym.model.cases import Cases

# Up to this many alternatives, every set is tried. Beyond it, greedy forward selection grows a set while that helps.
MOST_TRIED_IN_FULL = 8


def training_cost(train: Cases, members: Sequence[int]) -> float:
    """Return the mean cost of opening these alternatives and accepting the `k` with the best values."""
    columns = sorted(members)
    values = train.sign * train.values[:, columns]
    best = values.argmin(axis=1)[:, None] if train.k == 1 else values.argsort(axis=1, kind="stable")[:, : train.k]
    paid = np.take_along_axis(train.sign * train.payments[:, columns], best, axis=1)
    if train.objective == "max":
        paid = paid * (np.take_along_axis(values, best, axis=1) < 0)
    return float(train.costs[columns].sum() + paid.sum(axis=1).mean())


class BestSingle(CaseRule):
    """This rule opens the one alternative that did best in training, or the `k` that did best each on its own."""

    def __init__(self, train: Cases) -> None:
        super().__init__(train)
        self.members = sorted(self._choose(train))
        self._is_member = np.isin(np.arange(train.n), self.members)

    def _choose(self, train: Cases) -> Sequence[int]:
        return sorted(range(train.n), key=lambda i: training_cost(train, [i]))[: train.k]

    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        closed = np.where(self._is_member, -np.inf, np.inf)
        return self.by_least(np.where(seen.opened, seen.values, closed), seen)


class BestFixedSet(BestSingle):
    """This rule opens the set that did best in training."""

    def _choose(self, train: Cases) -> Sequence[int]:
        everyone = range(train.n)
        if train.n <= MOST_TRIED_IN_FULL:
            sets = [each for size in range(train.k, train.n + 1) for each in itertools.combinations(everyone, size)]
            return min(sets, key=lambda members: training_cost(train, members))
        members = list(super()._choose(train))
        least = training_cost(train, members)
        while others := [i for i in everyone if i not in members]:
            cost, added = min((training_cost(train, [*members, i]), i) for i in others)
            if cost >= least:
                break
            members, least = [*members, added], cost
        return members
