"""The supermartingale coupling that, by Strassen's theorem, lies behind second-order stochastic dominance."""

import math
from bisect import bisect_right
from decimal import Context, Decimal, localcontext

import numpy as np

from cics_gym.errors import NotApplicableError
from cics_gym.model.distribution import Distribution
from cics_gym.theory.local.dominance import curve_is_below
from cics_gym.theory.precision import scales_of

SLIVER = 1e-13
# Masses are subtracted again and again, and in floats a rare value would vanish beside a likely one.
DIGITS = 150
# These tolerances are generous, because the two distributions are usually themselves computed.
SAME_CURVE, CURVE_ROUNDINGS = 1e-9, 16.0


def dominance_coupling(x: Distribution, z: Distribution) -> dict[float, Distribution]:
    """Couple two distributions so that, given any draw of the second, the first is no greater on average.

    Such a coupling exists exactly when `E[min(y, X)] <= E[min(y, Z)]` for every `y`, which is second-order stochastic
    dominance.

    Args:
        x: The distribution of `X`.
        z: The distribution of `Z`.

    Returns:
        For each value of `z`, a distribution whose mean is at most that value. Mixed by the probabilities of `z`, they
            give `x`.

    Raises:
        NotApplicableError: There is no such coupling.
    """
    reach = scales_of([*x.values, *z.values], []).reach
    if not curve_is_below(x, z, SAME_CURVE, reach, CURVE_ROUNDINGS):
        raise NotApplicableError("there is no coupling, because E[min(y, x)] is above E[min(y, z)] for some y")
    return couple(x, z)


def couple(x: Distribution, z: Distribution) -> dict[float, Distribution]:
    """Compute the `dominance_coupling` of a pair that is known to have one."""
    coupling = {}
    with localcontext(Context(prec=DIGITS)):
        finite, left = [Decimal(value) for value in x.values if value < math.inf], _masses(x)
        for value, mass in zip(z.values, _masses(z), strict=True):
            shares = left if value == z.values[-1] else _shadow(finite, left, Decimal(value), mass)
            left = [had - share for had, share in zip(left, shares, strict=True)]
            taken = np.array(shares, np.float64)
            taken[taken < SLIVER * np.minimum(float(mass), x.probs)] = 0
            if not taken.any():  # rounding has left nothing for a value that almost never occurs
                taken[max(0, bisect_right(x.values, value) - 1)] = 1
            coupling[value] = Distribution.of_weights(x.values, taken.tolist())
    return coupling


def _masses(law: Distribution) -> list[Decimal]:
    total = sum(map(Decimal, law.probs))
    return [Decimal(prob) / total for prob in law.probs]


def _shadow(finite: list[Decimal], left: list[Decimal], value: Decimal, mass: Decimal) -> list[Decimal]:
    """Take from `left` the highest run of `mass` whose mean is at most `value`, among the `finite` values.

    Taking the highest keeps the low values for later, so what is left can always be coupled. The run starts at the
    bottom, and slides up for as long as its mean allows.
    """
    taken, allowance = [Decimal(0)] * len(left), Decimal(0)
    for atom, worth in enumerate(finite):
        taken[atom] = min(left[atom], mass)
        mass -= taken[atom]
        allowance += taken[atom] * (value - worth)
    untaken = [had - share for had, share in zip(left, taken, strict=True)]
    low = high = 0
    while allowance > 0 and high < len(finite):
        if high == low or untaken[high] <= 0:
            high += 1
        elif taken[low] <= 0:
            low += 1
        else:
            rise, movable = finite[high] - finite[low], min(taken[low], untaken[high])
            moved = min(movable, allowance / rise)
            taken[low], taken[high], untaken[high] = taken[low] - moved, taken[high] + moved, untaken[high] - moved
            allowance -= movable * rise
    return taken
