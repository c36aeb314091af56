"""Floating-point tolerances: when two computed numbers count as equal, and how far float64 can be trusted.

Rounding grows with the size of a number, but decisions turn on the differences between numbers. So a tolerance is
relative to the size only up to a `reach` that the instance's own differences set. Past the reach it is absolute,
until it meets the last digits that float64 holds.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cics_gym.errors import warn
from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.compiler import inline
from cics_gym.theory.tables import Tables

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
    """Return `share` of `size` up to `reach`, but never less than so many `roundings` of a number of that size."""
    return max(share * min(size, reach), roundings * EPSILON * size)


@inline
def weighted_size(value: float, prob: float) -> float:
    """Return the size that a value counts for in a sum, which is its full size unless it is rare."""
    return abs(value) * min(1.0, prob / RARE)


class Scales(NamedTuple):
    """Scales are the magnitudes that a set of values and costs implies."""

    reach: float  # the size up to which tolerances are relative; inf if nothing tells the values apart
    limit: float  # the size of a result past which rounding blurs their differences
    largest: float  # the largest cost or finite absolute value


def _spreads(ordered: list[float], paid: list[float]) -> tuple[float, float]:
    """Return the usual spread of the sorted values, and the spread that the sorted positive costs suggest."""
    # Sums such as 0.1 + 0.2 and 0.3 are one value.
    gaps = [high - low for low, high in pairwise(ordered) if high - low > 4 * EPSILON * abs(high)]
    gaps.sort()
    # Every gap counts as the median one, so that outliers do not widen the spread.
    usual_spread = len(gaps) * gaps[(len(gaps) - 1) // 2] if gaps else math.inf
    return usual_spread, COSTS_PER_SPREAD * paid[(len(paid) - 1) // 2] if paid else math.inf


def reach_of(values: Iterable[float], costs: Iterable[float]) -> float:
    """Compute the reach in plain Python, which for the few numbers of most instances is quicker than NumPy."""
    return HEADROOM * min(_spreads(sorted(filter(math.isfinite, values)), sorted(filter(None, costs))))


def scales_of(values: Iterable[float], costs: Iterable[float]) -> Scales:
    ordered, paid = sorted(filter(math.isfinite, values)) or [0.0], sorted(filter(None, costs))
    usual_spread, by_costs = _spreads(ordered, paid)
    whole_spread = ordered[-1] - ordered[0] or math.inf
    largest = max(-ordered[0], ordered[-1], *paid[-1:])
    return Scales(HEADROOM * min(usual_spread, by_costs), MAX_SPREADS * min(whole_spread, by_costs), largest)


def table_scales(tables: Tables) -> Scales:
    return scales_of(tables.value.tolist(), tables.cost.tolist())


def own_reaches(tables: Tables) -> Floats:
    """Compute each MDP's reach from its own numbers alone, so that its surrogates are the same in any instance."""
    values, costs = tables.value.tolist(), tables.cost.tolist()
    states, actions = tables.first_state.tolist(), tables.first_action[tables.first_state].tolist()
    spans = zip(pairwise(states), pairwise(actions), strict=True)
    return np.array([reach_of(values[a:b], costs[c:d]) for (a, b), (c, d) in spans])


def warn_past_limit(size: float, limit: float) -> None:
    """Warn if results of this `size` are finite and beyond `limit`."""
    if limit < size < np.inf:
        warn(
            f"results are about {size:.3g}, far more than the costs or the spread of the values, so differences "
            f"below about {8 * EPSILON * size:.1g} are lost to rounding, even in figures marked exact; "
            "subtract what the values have in common"
        )
