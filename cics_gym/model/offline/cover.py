"""Weighted set cover as a 0/1 integer program, in which each element is in at least one chosen set.

The rules let a set be accepted only while it covers something new. That costs nothing for sets of positive cost, but
sets of negative cost are all wanted, and those that are chosen must have an order in which each is new.
"""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from cics_gym.kernels.arrays import Array, Floats
from cics_gym.model.incidence import Incidence
from cics_gym.model.offline.highs import Inequality, Outcome, Program
from cics_gym.model.offline.optimiser import Best, Optimiser, Selection, proven_best


class CoverOptimiser(Optimiser):
    def __init__(self, incidence: Incidence) -> None:
        super().__init__()
        self._sets = [frozenset(row) for row in incidence.rows()]
        self._holder = incidence.owner[np.argsort(incidence.node, kind="stable")]
        self._first_holder = np.searchsorted(np.sort(incidence.node), np.arange(incidence.nodes))
        self._holders = np.split(self._holder, self._first_holder[1:]) if incidence.nodes else []
        self._rows = [Inequality(holders, np.ones(len(holders)), 1.0) for holders in self._holders]
        self._program = Program(self, len(self._sets), 0, self._rows)

    def solve(self, costs: Floats, accepted: Selection = frozenset()) -> Best:
        covered = frozenset[int]().union(*[self._sets[i] for i in accepted])
        if len(covered) == len(self._holders):
            return proven_best([], costs)
        prices = np.maximum(costs, 0.0)
        prices[list(accepted)] = 0.0
        negatives = [i for i in np.flatnonzero(costs < 0).tolist() if self._sets[i] - covered]
        # The cheapest set for each element makes a cover, so no set that is dearer than all of those can matter.
        upper = float(np.minimum.reduceat(prices[self._holder], self._first_holder).sum())
        prices, gains = np.minimum(prices, 2 * upper or 1.0), float(costs[negatives].sum())
        if upper == math.inf:
            chosen, lower, negatives = None, None, []
        elif len(self._acceptable(negatives, covered)) == len(negatives):
            chosen, lower = self._program.minimise(prices)
            lower = None if lower is None else gains + max(lower, 0.0)
        else:
            prices[negatives] = costs[negatives]
            chosen, lower = self._with_ordered_negatives(prices, negatives, covered)
            lower = None if lower is None else max(lower, gains)
            negatives = [] if chosen is None else [i for i in negatives if chosen[i]]
        best = proven_best(self._completed(self._acceptable(negatives, covered), chosen, costs, covered), costs)
        return best if lower is None else best._replace(lower=min(best.cost, lower))

    def _acceptable(self, members: Iterable[int], covered: frozenset[int]) -> list[int]:
        """Return all of `members` in an order in which each covers something new, or fewer if there is no such order.

        A set that has an element to itself can always come last.
        """
        fresh = {i: self._sets[i] - covered for i in members}
        holders, last_first = Counter(element for elements in fresh.values() for element in elements), []
        while lasts := [i for i, elements in fresh.items() if any(holders[element] == 1 for element in elements)]:
            for i in lasts:
                holders.subtract(fresh.pop(i))
            last_first += lasts
        return last_first[::-1]

    def _completed(self, order: list[int], chosen: Array | None, costs: Floats, covered: frozenset[int]) -> list[int]:
        """Extend `order` by the chosen sets that the cover needs, cheapest first. Without a choice, any set may do."""
        missing = set(range(len(self._holders))).difference(covered, *[self._sets[i] for i in order])
        others = np.arange(len(costs)) if chosen is None else np.flatnonzero(chosen)
        for i in others[np.argsort(costs[others], kind="stable")].tolist():
            if not missing.isdisjoint(self._sets[i]):
                missing -= self._sets[i]
                order.append(i)
        return order

    def _with_ordered_negatives(self, prices: Floats, negatives: list[int], covered: frozenset[int]) -> Outcome:
        """Solve with Miller-Tucker-Zemlin constraints, which put the chosen sets of negative cost in an order.

        Each such set claims an element, and comes before every other such set that has the element.
        """
        n, count = len(prices), len(negatives)
        claims = [(i, element) for i in negatives for element in sorted(self._sets[i] - covered)]
        claim = {pair: n + at for at, pair in enumerate(claims)}
        turn = {i: n + len(claims) + at for at, i in enumerate(negatives)}
        rows = list(self._rows)
        for i in negatives:
            own = [claim[i, element] for element in self._sets[i] - covered]
            rows.append(Inequality([i, *own], [-1, *[1] * len(own)], 0))
        for element in {element for _, element in claims}:
            rivals = [i for i in self._holders[element].tolist() if i in turn]
            rows.append(Inequality([claim[i, element] for i in rivals], [-1] * len(rivals), -1))
            rows += [
                Inequality([turn[later], turn[i], claim[i, element], later], [1, -1, -count, -count], 1 - 2 * count)
                for i in rivals
                for later in rivals
                if later != i
            ]
        program = Program(self, n + len(claims), count, rows)
        chosen, lower = program.minimise(np.append(prices, np.zeros(len(claims) + count)), quick=False)
        return Outcome(None if chosen is None else chosen[:n], lower)
