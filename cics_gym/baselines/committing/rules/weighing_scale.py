"""One-Sided Halving: weigh against a threshold, and halve it for as long as the value is below."""

import math
from bisect import bisect_right

from cics_gym.model.families.weighing_scale import WeighingScale
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.local_game import LocalGame
from cics_gym.theory.local.water_filling import water_level


def halving(local: LocalGame, high: float | None = None, low: float | None = None) -> Commitment:
    """Commit to thresholds that halve from `high` down to `low`.

    By default `low` is the index `g` and `high` is the lesser of the median and the `h` that solves
    `E[(X - h)+] = cost`; and there is no weighing if `g` is above the mean or the median.
    """
    scale = local.alternative
    assert isinstance(scale, WeighingScale)
    law, median = scale.distribution, scale.distribution.quantile(0.5)
    index = water_level(law, scale.cost)
    if high is None:
        backup = -water_level(-law, scale.cost) if law.mean < math.inf else math.inf
        worthwhile = low is not None or index <= min(law.mean, median)
        high = min(median, backup) if worthwhile else -math.inf
    low = index if low is None else low

    # Measured from the floor, halving must reach the least value even if that is negative.
    values = [value - local.floor for value in law.values]
    threshold, last, cuts = high - local.floor, len(values) - 1, {}
    if threshold == math.inf and last > 0:
        threshold = values[last - 1] if values[last] == math.inf else values[last]
    while last > 0 and threshold >= max(low - local.floor, values[0]):
        # A threshold that cannot split what is left is skipped, free of charge.
        if (cut := bisect_right(values, threshold) - 1) < last:
            cuts[0, last, False], last = f"weigh-{cut}", cut
        threshold /= 2
    return Commitment.of_choice(local, local.named_choice(lambda state: cuts.get(local.mdp.keys[state], "settle")))
