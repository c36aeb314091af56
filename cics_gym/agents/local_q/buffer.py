"""A replay buffer of what single alternatives did. Costs are minus the scaled rewards."""

from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array

# A table keeps at most this many transitions, and this many numbers in their blocks.
MOST_TRANSITIONS, MOST_NUMBERS = 2_000_000, 100_000_000


class Inspections(NamedTuple):
    blocks: Array
    slots: Array
    costs: Array
    next_blocks: Array
    next_legal: Array  # the alternative's part of the next mask


class Accepts(NamedTuple):
    blocks: Array
    costs: Array


class _Ring:
    def __init__(self) -> None:
        self._columns: list[Array] = []
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, len(self._columns[0])) if self._columns else 0

    def add(self, columns: tuple[Array, ...]) -> None:
        capacity = min(MOST_TRANSITIONS, MOST_NUMBERS // columns[0].shape[1])
        self._columns = self._columns or [np.empty((capacity, *each.shape[1:]), each.dtype) for each in columns]
        rows = (self._added + np.arange(len(columns[0]))) % capacity
        for kept, new in zip(self._columns, columns, strict=True):
            kept[rows] = new
        self._added += len(rows)

    def sample(self, count: int | None, rng: np.random.Generator) -> list[Array]:
        """Draw this many transitions, or give all that there are."""
        rows = np.arange(len(self)) if count is None or not len(self) else rng.integers(len(self), size=count)
        return [each[rows] for each in self._columns]


class LocalBuffer:
    def __init__(self) -> None:
        self.inspections, self.accepts = _Ring(), _Ring()
