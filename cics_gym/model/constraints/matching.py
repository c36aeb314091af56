"""Matchings in a graph."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from cics_gym.model.constraints.base import Constraint, Selection, incidence, read_edges
from cics_gym.model.features import Columns
from cics_gym.model.fields import Label


@dataclass(frozen=True)
class Matching(Constraint):
    """Alternative `i` is the edge `edges[i]`. Select edges that share no vertex; never a loop."""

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

    def features(self, n: int) -> Columns:
        return incidence("vertex", self.edges)
