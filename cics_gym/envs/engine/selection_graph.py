"""Memoisation of any constraint in a transition table that a kernel can follow, filled in as play reaches selections.

The constraint's own Python methods decide every entry, so no constraint is written a second time.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats
from cics_gym.model.offline.optimiser import Selection
from cics_gym.problems.source import Source

FORBIDDEN, UNEXPLORED = -1, -2


class Links(NamedTuple):
    follow: Array  # (nodes, n): the node after accepting each alternative
    stop_cost: Floats  # per node


class SelectionGraph:
    """A selection graph has a node for each selection reached so far. Node `t` is template `t`'s empty selection."""

    def __init__(self, source: Source, n: int) -> None:
        self._source = source
        self.nodes: list[tuple[int, Selection]] = []
        self._numbers: dict[tuple[int, Selection], int] = {}
        self.links = Links(np.empty((len(source.templates), n), np.int32), np.empty(len(source.templates)))
        for template in range(len(source.templates)):
            self.node(template, frozenset())

    def node(self, template: int, selection: Selection) -> int:
        if (template, selection) in self._numbers:
            return self._numbers[template, selection]
        number, (constraint, positions, _) = len(self.nodes), self._source.templates[template]
        if number == len(self.links.stop_cost):
            self.links = Links(*[np.concatenate([table, table]) for table in self.links])
        self.links.follow[number] = FORBIDDEN
        if constraint.quota_groups(selection, len(positions)) is None:
            self.links.follow[number, constraint.candidates(selection, len(positions))] = UNEXPLORED
        self.links.stop_cost[number] = constraint.stop_cost(selection, len(positions), self._source.objective)
        self._numbers[template, selection] = number
        self.nodes.append((template, selection))
        return number

    def explore(self, node: int, i: int) -> None:
        template, selection = self.nodes[node]
        successor = self.node(template, selection | {i})
        self.links.follow[node, i] = successor
