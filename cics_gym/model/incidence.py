"""A constraint's incidence matrix in compressed sparse rows, which kernels and integer programs can read.

The rows are alternatives, and the columns are the constraint's nodes: its vertices, elements or clients.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints

GRAPHIC, MATCHING, COVER, FACILITY = range(4)


class Incidence(NamedTuple):
    """Alternative `i` has the entries from `first[i]` up to `first[i + 1]`.

    An edge has two entries, even if it is a loop. A set's entries are in rising order of element, and a facility has
    one for each client, nearest first.
    """

    kind: int
    nodes: int  # how many there are
    first: Ints
    node: Ints  # per entry
    distance: Floats  # per entry; 0 unless it leads to a client

    @classmethod
    def of(cls, kind: int, rows: Sequence[Sequence[int]], distances: Floats | None = None) -> "Incidence":
        node = np.array([each for row in rows for each in row], np.int64)
        first = np.array([0, *accumulate(map(len, rows))], np.int64)
        distance = np.zeros(len(node)) if distances is None else distances.ravel()
        return cls(kind, int(node.max(initial=-1)) + 1, first, node, distance)

    @property
    def owner(self) -> Ints:
        """Return the alternative that each entry belongs to."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def rows(self) -> list[list[int]]:
        return [each.tolist() for each in np.split(self.node, self.first[1:-1])]

    def distance_matrix(self) -> Floats:
        """Return the distances as a dense matrix of shape (alternatives, nodes)."""
        matrix = np.zeros((len(self.first) - 1, self.nodes))
        matrix[self.owner, self.node] = self.distance
        return matrix
