"""Comparing two cost distributions through their quantiles.

`E[min(y, X)] <= E[min(y, Z)]` for all `y` exactly when `∫ Q_X <= ∫ Q_Z` from 0 to every level, where
`Q` is the quantile function. Both integrals are piecewise linear, so it is enough to look at the
levels where either distribution steps. That makes every factor here exact.
"""

import math
from collections.abc import Iterator
from itertools import accumulate

from cics_gym.model.distribution import Distribution

SAME_LEVEL = 1e-11


def aligned(x: Distribution, z: Distribution) -> Iterator[tuple[float, int, int]]:
    """Cut the levels from 0 to 1 into slices on which both quantiles are constant.

    Yields each slice's mass and its atom of `x` and of `z`. Steps that differ only by rounding
    count as one, or they would leave a sliver that pairs the wrong atoms.
    """
    # Mass from the top, which keeps a rare, huge value's probability accurate.
    tails_x, tails_z = ([0.0, *accumulate(law.probs[::-1])][::-1] for law in (x, z))
    i = j = 0
    left = 1.0
    while i < len(x) and j < len(z):
        step = max(tails_x[i + 1], tails_z[j + 1])
        if left > step:
            yield left - step, i, j
        left = step
        i += tails_x[i + 1] >= step * (1 - SAME_LEVEL)
        j += tails_z[j + 1] >= step * (1 - SAME_LEVEL)


def integrated(x: Distribution, z: Distribution) -> Iterator[tuple[float, float]]:
    """Both integrated quantiles at the end of each slice."""
    area_x = area_z = 0.0
    for mass, i, j in aligned(x, z):
        area_x += mass * x.values[i]
        area_z += mass * z.values[j]
        yield area_x, area_z


def curve_is_below(x: Distribution, z: Distribution, tolerance: float = 1e-13) -> bool:
    """Whether `E[min(y, X)] <= E[min(y, Z)]` for every `y`, up to a relative tolerance."""
    floor = abs(min(x.values[0], z.values[0]))
    return all(a <= b or a - b <= tolerance * max(abs(b), floor) < math.inf for a, b in integrated(x, z))
