"""Second-order stochastic dominance between two cost distributions, tested through their integrated quantiles.

`E[min(y, X)] <= E[min(y, Z)]` for all `y` exactly when `∫ Q_X <= ∫ Q_Z` from 0 to every level, where `Q` is the
quantile function. Both integrals are piecewise linear, so it is enough to look at the levels where either distribution
steps. That makes every factor here exact.
"""

import math
from collections.abc import Iterator
from itertools import accumulate

from cics_gym.model.distribution import Distribution
from cics_gym.theory.precision import RARE, tolerance, weighted_size

SAME_LEVEL = 1e-11


def aligned(x: Distribution, z: Distribution) -> Iterator[tuple[float, int, int]]:
    """Cut the levels from 0 to 1 into slices on which both quantiles are constant.

    Yield each slice's mass and its atom of `x` and of `z`. Steps that differ only by rounding
    count as one, or they would leave a sliver that pairs the wrong atoms.
    """
    # Mass is summed from the nearer end, which keeps the probability of a rare value accurate.
    heads_x, heads_z = (list(accumulate(law.probs)) for law in (x, z))
    tails_x, tails_z = ([0.0, *accumulate(law.probs[::-1])][::-1] for law in (x, z))
    i = j = 0
    passed = 0.0
    while (step := min(heads_x[i], heads_z[j])) < RARE:
        if step > passed:
            yield step - passed, i, j
        passed = step
        i += heads_x[i] <= step * (1 + SAME_LEVEL)
        j += heads_z[j] <= step * (1 + SAME_LEVEL)
    left = 1.0 - passed
    while i < len(x) and j < len(z):
        step = max(tails_x[i + 1], tails_z[j + 1])
        if left > step:
            yield left - step, i, j
        left = step
        i += tails_x[i + 1] >= step * (1 - SAME_LEVEL)
        j += tails_z[j + 1] >= step * (1 - SAME_LEVEL)


def integrated(x: Distribution, z: Distribution) -> Iterator[tuple[float, float]]:
    """Yield both integrated quantiles at the end of each slice."""
    area_x = area_z = 0.0
    for mass, i, j in aligned(x, z):
        area_x += mass * x.values[i]
        area_z += mass * z.values[j]
        yield area_x, area_z


def curve_is_below(
    x: Distribution, z: Distribution, share: float = 1e-13, reach: float = math.inf, roundings: float = 1.0
) -> bool:
    """Say whether `E[min(y, X)] <= E[min(y, Z)]` for every `y`, up to the `tolerance` that the other arguments give."""
    lowest = x if x.values[0] <= z.values[0] else z
    floor = weighted_size(lowest.values[0], lowest.probs[0])
    excess = area_z = 0.0
    for mass, i, j in aligned(x, z):
        if z.values[j] == math.inf:
            break
        # Values are subtracted before they are summed, so that what they have in common adds no rounding.
        excess += mass * (x.values[i] - z.values[j])
        area_z += mass * z.values[j]
        if excess > 0 and excess > tolerance(share, max(abs(area_z), floor), reach, roundings):
            return False
    return True
