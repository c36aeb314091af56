"""Uncapacitated facility location by Benders decomposition, which needs no column per facility and client.

The program has a 0/1 column for each facility, and a real one for each client's distance. A Benders cut says that a
client pays at least some radius, less what each open facility within that radius saves. One radius per facility is
enough to make this exact, and only the few cuts that a solution violates are ever added.
"""

import math

import numpy as np

from cics_gym.kernels.arrays import Floats
from cics_gym.model.incidence import Incidence
from cics_gym.model.offline.highs import HIGHS_TOLERANCE, INTEGRALITY_TOLERANCE, Inequality, Program
from cics_gym.model.offline.optimiser import Best, Optimiser, Selection, proven_best


class FacilityOptimiser(Optimiser):
    def __init__(self, incidence: Incidence) -> None:
        super().__init__()
        self._distances = incidence.distance_matrix()
        self._n, self._clients = len(self._distances), np.arange(incidence.nodes)
        self._total_distance = self._distances.sum(axis=1)
        # Every client pays its least distance whatever is chosen, so the program sees only the detours beyond it.
        least = self._distances.min(axis=0)
        self._unavoidable, self._detours = float(least.sum()), (self._distances - least).T
        self._nearest = np.argsort(self._detours, axis=1, kind="stable")
        self._build(float(self._detours.max()))

    def _build(self, longest: float) -> None:
        """Build the program, with detours capped at `longest` and measured in that unit."""
        self._unit = longest or 1.0
        self._radii = np.minimum(np.take_along_axis(self._detours, self._nearest, axis=1) / self._unit, 1.0)
        self._has_cut = np.zeros(self._radii.shape, np.bool_)
        some_open = Inequality(np.arange(self._n), np.ones(self._n), 1.0)
        self._program = Program(self, self._n, len(self._clients), [some_open], self._violated)

    def _violated(self, solution: Floats) -> list[Inequality]:
        shares, clients = solution[self._nearest], self._clients
        # The radius within which a whole facility is open gives the strongest cut.
        place = (np.cumsum(shares, axis=1) > 1 - INTEGRALITY_TOLERANCE).argmax(axis=1)
        radius = self._radii[clients, place]
        savings = np.maximum(radius[:, None] - self._radii, 0.0)
        owed = radius - (savings * shares).sum(axis=1)
        broken = (owed > solution[self._n :] + HIGHS_TOLERANCE) & ~self._has_cut[clients, place]
        rows = []
        for client in np.flatnonzero(broken).tolist():
            self._has_cut[client, place[client]], within = True, savings[client] > 0
            columns = np.append(self._nearest[client, within], self._n + client)
            rows.append(Inequality(columns, np.append(savings[client, within], 1.0), radius[client]))
        return rows

    def solve(self, costs: Floats, accepted: Selection = frozenset()) -> Best:
        prices = np.maximum(costs, 0.0)
        prices[list(accepted)] = 0.0
        if prices.min() == math.inf:
            return self._priced([0], costs, accepted)
        # Something must be opened, so the least price is paid in any case. Past the longest detours, it is all paid.
        fallback = int(np.argmin(prices + self._total_distance))
        if prices.min() >= self._total_distance.max() - self._unavoidable > 0:
            return self._priced([fallback], costs, accepted)
        upper = self._upper_bound(prices, fallback)
        opened, lower = set((self._detours + prices).argmin(axis=1).tolist()), None
        if upper > 0:  # or else each client has a free facility that is its nearest
            self._fit_unit(upper)
            scaled = np.append(np.minimum(prices, 2 * upper), np.full(len(self._clients), self._unit))
            chosen, lower = self._program.minimise(scaled)
            opened = {fallback} if chosen is None else set(np.flatnonzero(chosen).tolist())
        negatives = [i for i in np.flatnonzero(costs < 0).tolist() if i not in accepted]
        best = self._priced(sorted(opened.union(negatives) - accepted), costs, accepted)
        if lower is None:
            return best
        return best._replace(lower=min(best.cost, max(lower, 0.0) + self._unavoidable + float(costs[negatives].sum())))

    def _upper_bound(self, prices: Floats, fallback: int) -> float:
        """Bound the best selection's prices and detours from above, by those of one facility or of one per client."""
        apart = float((self._detours + prices).min(axis=1).sum())
        return min(apart, prices[fallback] + self._total_distance[fallback] - self._unavoidable)

    def _fit_unit(self, upper: float) -> None:
        """Cap the detours at what can matter, since a huge distance that means "out of reach" would drown the rest."""
        too_short = self._unit < 2 * upper and self._unit < self._detours.max()
        if too_short or self._unit > 100 * upper:
            self._build(min(10 * upper, float(self._detours.max())))

    def _priced(self, additions: list[int], costs: Floats, accepted: Selection) -> Best:
        return proven_best(additions, costs, float(self._distances[[*accepted, *additions]].min(axis=0).sum()))
