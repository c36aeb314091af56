"""The graphic matroid, whose greedy algorithm is Kruskal's. Union-find tells whether an edge would close a cycle."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cics_gym.fields import Label
from cics_gym.model.constraints.base import incidence_columns, read_edges, renumber
from cics_gym.model.constraints.matroid import Matroid
from cics_gym.model.features import Columns
from cics_gym.model.incidence import GRAPHIC, Incidence
from cics_gym.model.offline.optimiser import Selection
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class Graphic(Matroid):
    """Alternative `i` is the edge `edges[i]`. Select a spanning forest; in maximisation, any forest.

    This is the graphic matroid.

    Args:
        edges: A pair of vertices for each alternative. A vertex is a whole number or a text.
    """

    type = "graphic"
    listed = "edges"
    edges: Sequence[Sequence[Label]]

    def __post_init__(self) -> None:
        self._set(edges=read_edges(self.edges))

    def greedy(self, order: Iterable[int]) -> list[int]:
        forest = UnionFind()
        return [i for i in order if forest.join(*self.edges[i])]

    def candidates(self, selection: Selection, n: int) -> list[int]:
        forest = UnionFind()
        for i in selection:
            forest.join(*self.edges[i])
        return [i for i, (u, v) in enumerate(self.edges) if forest.root(u) != forest.root(v)]

    def goal_text(self, n: int, objective: str) -> str:
        return "a spanning tree" if objective == "min" else "a forest"

    def incidence(self) -> Incidence:
        return Incidence.of(GRAPHIC, renumber(self.edges))

    def ties(self) -> Sequence[Sequence[Label]]:
        return self.edges

    def features(self, n: int) -> Columns:
        return incidence_columns("vertex", self.edges)


class UnionFind:
    """A union-find structure keeps disjoint sets of vertices as trees, which path halving keeps shallow."""

    def __init__(self) -> None:
        self._parent: dict[Label, Label] = {}

    def root(self, vertex: Label) -> Label:
        parent = self._parent
        while vertex in parent:
            parent[vertex] = parent.get(parent[vertex], parent[vertex])
            vertex = parent[vertex]
        return vertex

    def join(self, u: Label, v: Label) -> bool:
        u, v = self.root(u), self.root(v)
        if u != v:
            self._parent[u] = v
        return u != v
