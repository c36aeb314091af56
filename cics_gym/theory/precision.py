"""When two computed numbers count as equal, and how far float64 can be trusted.

Rounding grows with the size of a number, but decisions turn on the differences between numbers. So a
tolerance is a share of the size only up to a `reach` that the instance's own differences set. Past the
reach it stops growing, until it meets the last digits that float64 holds.
"""

import numpy as np

from cics_gym.errors import warn
from cics_gym.theory.compiler import allocating_kernel, inline, kernel
from cics_gym.theory.tables import Floats

EPSILON = 2.0**-52
# Plain arithmetic may lose this factor, three digits of sixteen, before more careful arithmetic takes over.
HEADROOM = 1024.0
# A smaller chance is summed from its own end of the distribution, since `1 - chance` would round it away.
RARE = 1 / HEADROOM
# Costs are usually a small share of the values, so they set the spread only where they are smaller still.
COSTS_PER_SPREAD = 100.0
# Past this many spreads from 0, rounding can hide about a hundredth of the spread.
MAX_SPREADS = 1e13


@inline
def tolerance(share: float, size: float, reach: float, roundings: float = 1.0) -> float:
    """`share` of `size` up to `reach`, but never less than so many `roundings` of a number of that size."""
    return max(share * min(size, reach), roundings * EPSILON * size)


@inline
def weighted_size(value: float, prob: float) -> float:
    """How large a value counts as in a sum: in full, unless it is rare."""
    return abs(value) * min(1.0, prob / RARE)


@allocating_kernel
def reach_of(values: Floats, costs: Floats) -> float:
    """The size up to which numbers are ordinary beside these values and costs; inf if nothing tells them apart."""
    return HEADROOM * min(_usual_spread(values), _spread_by_costs(costs))


@allocating_kernel
def limit_of(values: Floats, costs: Floats) -> float:
    """The size of a result past which rounding blurs what tells these values and costs apart."""
    finite = values[np.isfinite(values)]
    spread = finite.max() - finite.min() if len(finite) else 0.0
    return MAX_SPREADS * min(spread if spread > 0 else np.inf, _spread_by_costs(costs))


def warn_past_limit(size: float, limit: float) -> None:
    """`size` is that of the results."""
    if limit < size < np.inf:
        warn(
            f"results are about {size:.3g}, far more than the costs or the spread of the values, so differences "
            f"below about {8 * EPSILON * size:.1g} are lost to rounding, even in figures marked exact; "
            "subtract what the values have in common"
        )


@kernel
def magnitude(values: Floats, costs: Floats) -> float:
    """The largest cost or finite absolute value."""
    largest = 0.0
    for numbers in (values, costs):
        for number in numbers:
            if np.isfinite(number):
                largest = max(largest, abs(number))
    return largest


@allocating_kernel
def _usual_spread(values: Floats) -> float:
    """The range that the values would have if every gap were the median one, so that outliers do not widen it."""
    ordered = np.sort(values[np.isfinite(values)])
    gaps, count = np.empty(len(ordered)), 0
    for j in range(1, len(ordered)):
        gap = ordered[j] - ordered[j - 1]
        # Sums such as 0.1 + 0.2 and 0.3 are one value.
        if gap > 4 * EPSILON * abs(ordered[j]):
            gaps[count] = gap
            count += 1
    return count * _lower_median(gaps[:count]) if count else np.inf


@allocating_kernel
def _spread_by_costs(costs: Floats) -> float:
    paid = costs[costs > 0]
    return COSTS_PER_SPREAD * _lower_median(paid) if len(paid) else np.inf


@allocating_kernel
def _lower_median(numbers: Floats) -> float:
    return np.sort(numbers)[(len(numbers) - 1) // 2]
