"""Sorting inside kernels."""

from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.compiler import inline


@inline
def sort_prefix(values: Floats, count: int) -> None:
    """Shell-sort the first `count` values, since the built-in sort allocates and takes a second to compile."""
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, count):
            moved, j = values[i], i
            while j >= gap and values[j - gap] > moved:
                values[j] = values[j - gap]
                j -= gap
            values[j] = moved
        gap //= 3
