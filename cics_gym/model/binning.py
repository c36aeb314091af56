"""Quantile binning, which coarsens a distribution for families whose states grow quickly with the number of values."""

import math

from cics_gym.model.distribution import Distribution


def in_quantile_bins(law: Distribution, bins: int) -> Distribution:
    """Merge neighbouring values into at most `bins` bins that are about equally likely, each at its mean.

    The mean is kept, and no value is split between two bins. Infinity stays a value of its own, beside the bins.
    """
    atoms = [(value, prob) for value, prob in zip(law.values, law.probs, strict=True) if value < math.inf]
    if len(atoms) <= bins:
        return law
    total, below = math.fsum(prob for _, prob in atoms), 0.0
    members: dict[int, list[tuple[float, float]]] = {}
    for value, prob in atoms:
        middle = (below + prob / 2) / total
        members.setdefault(min(int(middle * bins), bins - 1), []).append((value, prob))
        below += prob
    masses = [math.fsum(prob for _, prob in each) for each in members.values()]
    means = [
        math.fsum(value * (prob / mass) for value, prob in each)
        for each, mass in zip(members.values(), masses, strict=True)
    ]
    return Distribution.of_weights([*means, *law.values[len(atoms) :]], [*masses, *law.probs[len(atoms) :]])
