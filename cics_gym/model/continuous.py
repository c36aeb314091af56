"""Discretising a continuous law, by Gauss-Legendre quadrature of its quantile function over normal scores."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cics_gym.errors import CICSError
from cics_gym.model import fields

# Bins divide the normal scores up to the first, and the outer two go on to the second, which is a chance of 1e-12.
BINNED_SCORES, FARTHEST_SCORE = 3.8, 7.0
# An index's error grows with its normal score, so the spacing narrows a little outwards. At 1 it would be even.
SPACING_POWER = 0.85
LONGEST_PANEL, NODES = 0.5, 6
# A tail is too heavy if the last panel still has this share of the mean distance from the median.
MOST_AT_THE_END = 1e-3


def conditional_means(law: Any, points: int) -> tuple[list[float], list[float]]:
    """Return each bin's mean and its probability."""
    inverse = getattr(law, "ppf", None) or getattr(law, "inv_cdf", None)
    if not callable(inverse):
        raise CICSError(f"law: expected an object with a ppf method, got {type(law).__name__}")
    try:
        median = inverse(0.5)
    except TypeError:
        raise CICSError("law: its ppf must take only a level; give the law its parameters, as in gamma(2)") from None
    even = np.linspace(-1, 1, points + 1)[1:-1]
    inner = (BINNED_SCORES * np.sign(even) * np.abs(even) ** SPACING_POWER).tolist()
    bins = [_nodes(inverse, *ends) for ends in itertools.pairwise([-FARTHEST_SCORE, *inner, FARTHEST_SCORE])]
    values, weights = np.hstack(bins)
    distances = weights * np.abs(values - median)
    if max(distances[:NODES].sum(), distances[-NODES:].sum()) > MOST_AT_THE_END * distances.sum():
        raise CICSError("law: has a tail so heavy that its mean is infinite or out of reach; truncate it")
    return [float(np.average(own, weights=mass)) for own, mass in bins], [
        float(mass.sum() / weights.sum()) for _, mass in bins
    ]


def _nodes(inverse: Callable[[float], float], low: float, high: float) -> Any:
    """Return a row of the law's values between these two normal scores, and a row of their weights."""
    offsets, shares = np.polynomial.legendre.leggauss(NODES)
    edges, width = np.linspace(low, high, math.ceil((high - low) / LONGEST_PANEL) + 1, retstep=True)
    scores = (edges[:-1, None] + width * (offsets + 1) / 2).ravel()
    levels = [math.erfc(-score / math.sqrt(2)) / 2 for score in scores]
    values = [fields.finite(inverse(level), f"law: ppf({level:g})") for level in levels]
    return np.array([values, width * np.resize(shares, len(scores)) * np.exp(-(scores**2) / 2)])
