"""Discretising a continuous law, by Gauss-Legendre quadrature of its quantile function over normal scores."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from cics_gym import fields
from cics_gym.errors import CICSError, warn

# Up to this many bins divide the normal scores up to the second number. More reach further, but not past the third.
USUAL_POINTS, BINNED_SCORES, MOST_BINNED = 50, 3.8, 7.5
# The outer two bins go on to this score, which is a chance of 1e-12, or as much further as the bins reach.
FARTHEST_SCORE = 7.0
# Past this score a level rounds to 1, so only a law's `isf` can give its values.
LAST_LEVEL = 8.0
# An index's error grows with its normal score, so the spacing narrows a little outwards. At 1 it would be even.
SPACING_POWER = 0.85
LONGEST_PANEL, NODES = 0.5, 6
# A tail is too heavy if the last panel still has this share of the mean distance from the median.
MOST_AT_THE_END = 1e-3

Quantile = Callable[[float], float]
Bins = tuple[list[float], list[float], tuple[float, float] | None]


class BinMeans(tuple[float, ...]):
    """These are the values of a discretised law. `edges` are the inner ends of its two outer bins."""

    edges: tuple[float, float]


def warn_if_in_outer_bin(edges: tuple[float, float], index: float, sign: float) -> None:
    """`index` is a cost. A bin shows only its mean, so an index inside the one at the best end may be far off."""
    if index < min(sign * edge for edge in edges):
        warn("a box's index falls in the last bin of from_continuous, so it may be far off; give that more points")


def conditional_means(law: Any, points: int) -> Bins:
    """Return each bin's mean and its probability, and the inner ends of the outer bins if there are bins between."""
    inverse = getattr(law, "ppf", None) or getattr(law, "inv_cdf", None)
    if not callable(inverse):
        raise CICSError(f"law: expected an object with a ppf method, got {type(law).__name__}")
    try:
        median = inverse(0.5)
    except TypeError:
        raise CICSError("law: its ppf must take only a level; give the law its parameters, as in gamma(2)") from None
    reach = BINNED_SCORES * math.sqrt(points / USUAL_POINTS)
    # Many laws break down far out, such as those whose `isf` is only ppf(1 - level). They get a shorter reach.
    if points > USUAL_POINTS:
        if upper := getattr(law, "isf", None):
            with suppress(CICSError), np.errstate(all="ignore"):
                return _binned(inverse, upper, median, points, min(reach, MOST_BINNED))
        with suppress(CICSError), np.errstate(all="ignore"):
            return _binned(inverse, None, median, points, min(reach, LAST_LEVEL - 1))
    return _binned(inverse, None, median, points, BINNED_SCORES)


def _binned(inverse: Quantile, upper: Quantile | None, median: float, points: int, reach: float) -> Bins:
    """Divide the normal scores up to `reach`. The upper tail comes from `upper`, which is an `isf`, if there is one."""
    farthest = min(FARTHEST_SCORE + (reach - BINNED_SCORES), math.inf if upper else LAST_LEVEL)

    def value_at(score: float) -> float:
        if upper and score > BINNED_SCORES:
            return fields.finite(upper(level := math.erfc(score / math.sqrt(2)) / 2), f"law: isf({level:g})")
        return fields.finite(inverse(level := math.erfc(-score / math.sqrt(2)) / 2), f"law: ppf({level:g})")

    even = np.linspace(-1, 1, points + 1)[1:-1]
    inner = (reach * np.sign(even) * np.abs(even) ** SPACING_POWER).tolist()
    bins = [_nodes(value_at, *ends) for ends in itertools.pairwise([-farthest, *inner, farthest])]
    values, weights = np.hstack(bins)
    distances = weights * np.abs(values - median)
    if max(distances[:NODES].sum(), distances[-NODES:].sum()) > MOST_AT_THE_END * distances.sum():
        raise CICSError("law: has a tail so heavy that its mean is infinite or out of reach; truncate it")
    means = [float(np.average(own, weights=mass)) for own, mass in bins]
    edges = (value_at(inner[0]), value_at(inner[-1])) if len(inner) > 1 else None
    return means, [float(mass.sum() / weights.sum()) for _, mass in bins], edges


def _nodes(value_at: Callable[[float], float], low: float, high: float) -> Any:
    """Return a row of the law's values between these two normal scores, and a row of their weights."""
    offsets, shares = np.polynomial.legendre.leggauss(NODES)
    edges, width = np.linspace(low, high, math.ceil((high - low) / LONGEST_PANEL) + 1, retstep=True)
    scores = (edges[:-1, None] + width * (offsets + 1) / 2).ravel()
    values = list(map(value_at, scores))
    return np.array([values, width * np.resize(shares, len(scores)) * np.exp(-(scores**2) / 2)])
