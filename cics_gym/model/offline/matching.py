"""Weighted matching as a 0/1 integer program, in which each vertex is in at most one chosen edge."""

import numpy as np

from cics_gym.kernels.arrays import Floats
from cics_gym.model.incidence import Incidence
from cics_gym.model.offline.highs import Inequality, Program
from cics_gym.model.offline.optimiser import Best, Optimiser, Selection, proven_best


class MatchingOptimiser(Optimiser):
    def __init__(self, incidence: Incidence) -> None:
        super().__init__()
        self._ends, self._vertices = incidence.node.reshape(-1, 2), incidence.nodes
        self._is_loop = self._ends[:, 0] == self._ends[:, 1]
        edges_at: list[list[int]] = [[] for _ in range(incidence.nodes)]
        for i in np.flatnonzero(~self._is_loop).tolist():
            for vertex in self._ends[i]:
                edges_at[vertex].append(i)
        rows = [Inequality(edges, [-1.0] * len(edges), -1.0) for edges in edges_at if edges]
        self._program = Program(self, len(self._ends), 0, rows)

    def solve(self, costs: Floats, accepted: Selection = frozenset()) -> Best:
        used = np.zeros(self._vertices, np.bool_)
        used[self._ends[list(accepted)]] = True
        gains = (costs < 0) & ~self._is_loop & ~used[self._ends].any(axis=1)
        if not gains.any():
            return proven_best([], costs)
        chosen, lower = self._program.minimise(np.where(gains, costs, -costs[gains].min()))
        best = proven_best([] if chosen is None else np.flatnonzero(chosen & gains).tolist(), costs)
        return best if lower is None else best._replace(lower=min(best.cost, max(lower, float(costs[gains].sum()))))
