"""Scrambled observations, whose columns have a meaning that can only be learned.

The columns `x` that describe an alternative and its state go through one invertible map, the same for every block:
`z = x - 0.3`, then twice `z = squash(2 z Q + b)`, and last `z / divisor + 0.25`. `Q` is orthogonal, and
`squash(u) = u / sqrt(1 + |u|)`. The key alone sets each `Q` and `b`. Only operations that IEEE 754 rounds exactly are
used, in a fixed order, so every platform gets the same bits. The map is frozen: published results rest on it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from cics_gym.envs.observations.layout import LIMIT, STATUS, Layout
from cics_gym.kernels.arrays import Array, Floats
from cics_gym.kernels.compiler import allocating_kernel
from cics_gym.problems.draws import Draws

LAYERS, CENTRE, GAIN, LARGEST_SHIFT, OFFSET = 2, 0.3, 2.0, 0.875, 0.25
FIRST_COLUMN = len(STATUS)


class Scramble(NamedTuple):
    rotations: Floats  # (layers, columns, columns)
    shifts: Floats  # (layers, columns)
    divisor: float


def _rotation(size: int, draws: Draws) -> Floats:
    """Multiply rotations of random pairs of columns, often enough that each output depends on each input."""
    matrix = np.eye(size)
    for _ in range(3 * size.bit_length() + 3):
        order = draws.shuffled(range(size))
        for one, other in zip(order[::2], order[1::2], strict=False):
            tangent = 2 * draws.unit() - 1  # of half the angle
            cosine, sine = (each / (1 + tangent * tangent) for each in (1 - tangent * tangent, 2 * tangent))
            matrix[one], matrix[other] = (
                cosine * matrix[one] + sine * matrix[other],
                cosine * matrix[other] - sine * matrix[one],
            )
    return matrix


@functools.lru_cache(maxsize=16)
def scramble_of(key: int, columns: int) -> Scramble:
    draws = Draws(f"scramble/{key}")
    rotations = np.array([_rotation(columns, draws) for _ in range(LAYERS)])
    shifts = np.array([[LARGEST_SHIFT * (2 * draws.unit() - 1) for _ in range(columns)] for _ in range(LAYERS)])
    # A squashed number's square is less than the number's size, so no output of the second layer is larger than this.
    largest = math.sqrt(GAIN * math.sqrt((GAIN * (LIMIT + CENTRE) + LARGEST_SHIFT) * columns) + LARGEST_SHIFT)
    return Scramble(rotations, shifts, max(4.0, math.ceil(largest / (LIMIT - OFFSET))))


@allocating_kernel
def _update(scramble: Scramble, blocks: Array, last: Array, shown: Array) -> None:
    """Bring `shown` up to date with `blocks`. It is that of `last` so far, so only what has changed is scrambled."""
    size = scramble.shifts.shape[1]
    inputs, sums = np.empty(size), np.empty(size)
    for row in range(len(blocks)):
        has_changed, is_padding = False, True
        for column in range(blocks.shape[1]):
            number = blocks[row, column]
            is_padding &= number == 0
            if FIRST_COLUMN <= column < FIRST_COLUMN + size:
                has_changed |= number != last[row, column]
                last[row, column] = number
            else:
                shown[row, column] = number
        if not has_changed and not is_padding:
            continue
        for column in range(size):
            inputs[column] = np.float64(blocks[row, FIRST_COLUMN + column]) - CENTRE
        for layer in range(LAYERS):
            for target in range(size):
                sums[target] = scramble.shifts[layer, target]
            for column in range(size):
                amount, weights = GAIN * inputs[column], scramble.rotations[layer, column]
                for target in range(size):
                    sums[target] += amount * weights[target]
            for column in range(size):
                inputs[column] = sums[column] / math.sqrt(1 + abs(sums[column]))
        for column in range(size):
            shown[row, FIRST_COLUMN + column] = 0.0 if is_padding else inputs[column] / scramble.divisor + OFFSET
        if is_padding:
            last[row, FIRST_COLUMN] = np.nan


class Scrambler:
    """A scrambler remembers its last batch, since a step changes few of its blocks. Blocks that only pad stay 0."""

    def __init__(self, layout: Layout) -> None:
        assert layout.scramble is not None
        self._scramble = scramble_of(layout.scramble, len(layout.state) + len(layout.parameters))
        self._last = self._shown = np.empty((0, len(layout.columns)), np.float32)

    def __call__(self, observations: Array) -> Array:
        """Scramble observations or blocks. The next call overwrites the result."""
        blocks = observations.reshape(-1, self._last.shape[1])
        if blocks.shape != self._last.shape:
            self._last, self._shown = np.full_like(blocks, np.nan), np.empty_like(blocks)
        _update(self._scramble, blocks, self._last, self._shown)
        return self._shown.reshape(observations.shape)
