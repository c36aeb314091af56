"""Matchings in a graph."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from cics_gym.fields import Label
from cics_gym.model.constraints.base import Constraint, incidence_columns, read_edges, renumber
from cics_gym.model.features import Columns
from cics_gym.model.incidence import MATCHING, Incidence
from cics_gym.model.offline.optimiser import MAX_SELECTIONS, Selection
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class Matching(Constraint):
    """Alternative `i` is the edge `edges[i]`. Select edges that share no vertex; never a loop.

    It is for the objective "max" only, and is not a matroid.

    Args:
        edges: A pair of vertices for each alternative. A vertex is a whole number or a text.
    """

    type = "matching"
    textbook_problem = "matching"
    objectives = ("max",)
    listed = "edges"
    edges: Sequence[Sequence[Label]]

    def __post_init__(self) -> None:
        self._set(edges=read_edges(self.edges))

    def candidates(self, selection: Selection, n: int) -> list[int]:
        used = {vertex for i in selection for vertex in self.edges[i]}
        return [i for i, (u, v) in enumerate(self.edges) if u != v and u not in used and v not in used]

    def stop_cost(self, selection: Selection, n: int, objective: str) -> float:
        return 0.0

    def can_finish(self, selection: Selection, pool: Collection[int], n: int, objective: str) -> bool:
        return True

    def goal_text(self, n: int, objective: str) -> str:
        return "a matching"

    def incidence(self) -> Incidence:
        return Incidence.of(MATCHING, renumber(self.edges))

    def ties(self) -> Sequence[Sequence[Label]]:
        return self.edges

    def least_selections(self, n: int) -> int:
        """Count the matchings by dynamic programming over the edges, and stop once they are too many to list."""
        edges = sorted(sorted(edge) for edge in renumber(self.edges) if edge[0] != edge[1])
        # The matchings so far are counted by the bit mask of their vertices that later edges may still need.
        counts = Counter({0: 1})
        for low, high in edges:
            ends, before, counts = 1 << low | 1 << high, counts, Counter()
            for used, count in before.items():
                counts[used >> low << low] += count
                if not used & ends:
                    counts[used >> low << low | ends] += count
            if counts.total() > MAX_SELECTIONS:
                break
        return counts.total()

    def features(self, n: int) -> Columns:
        return incidence_columns("vertex", self.edges)
