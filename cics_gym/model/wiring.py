"""A constraint as flat arrays: each alternative is wired to some things, which are vertices, elements or clients."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints

# The kinds of wiring.
GRAPHIC, MATCHING, COVER, FACILITY = range(4)


class Wiring(NamedTuple):
    """Alternative `i` has the wires from `first[i]` up to `first[i + 1]`.

    An edge has two wires, even if it is a loop. A set's wires are in rising order of element, and a facility has one
    to each client, nearest first.
    """

    kind: int
    things: int  # how many there are
    first: Ints
    thing: Ints  # per wire
    distance: Floats  # per wire; 0 unless it leads to a client

    @classmethod
    def of(cls, kind: int, rows: Sequence[Sequence[int]], distances: Floats | None = None) -> "Wiring":
        thing = np.array([each for row in rows for each in row], np.int64)
        first = np.array([0, *accumulate(map(len, rows))], np.int64)
        distance = np.zeros(len(thing)) if distances is None else distances.ravel()
        return cls(kind, int(thing.max(initial=-1)) + 1, first, thing, distance)

    @property
    def owner(self) -> Ints:
        """Per wire, its alternative."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def rows(self) -> list[list[int]]:
        return [each.tolist() for each in np.split(self.thing, self.first[1:-1])]

    def distance_matrix(self) -> Floats:
        """(alternatives, things)."""
        matrix = np.zeros((len(self.first) - 1, self.things))
        matrix[self.owner, self.thing] = self.distance
        return matrix
