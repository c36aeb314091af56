"""The coupling behind second-order stochastic dominance."""

import numpy as np

from cics_gym.errors import NotApplicableError
from cics_gym.model.distribution import Distribution
from cics_gym.theory.dominance import curve_is_below
from cics_gym.theory.tables import Floats

SLIVER = 1e-13


def dominance_coupling(x: Distribution, z: Distribution) -> dict[float, Distribution]:
    """For each value of `z`, a distribution whose mean is at most that value; mixed by `z`, they give `x`.

    One exists exactly when `E[min(y, X)] <= E[min(y, Z)]` for every `y`.
    """
    if not curve_is_below(x, z, tolerance=1e-9):
        raise NotApplicableError("there is no coupling, because E[min(y, x)] is above E[min(y, z)] for some y")
    values, left = np.array(x.values), np.array(x.probs)
    coupling = {}
    for value, mass in zip(z.values, z.probs, strict=True):
        taken = left.copy() if value == z.values[-1] else _shadow(values, left, value, mass)
        left = left - taken
        taken[taken < SLIVER * mass] = 0
        if not taken.any():  # rounding has left nothing for a value that almost never occurs
            taken[max(0, int(np.searchsorted(values, value, "right")) - 1)] = 1
        coupling[value] = Distribution.of_weights(x.values, taken.tolist())
    return coupling


def _shadow(values: Floats, left: Floats, value: float, mass: float) -> Floats:
    """The highest run of `mass` out of `left` whose mean is at most `value`.

    Taking the highest keeps the low values for later, so what is left can always be coupled.
    """
    finite = np.isfinite(values)
    ends = np.cumsum(left * finite)
    starts = ends - left * finite

    def run(start: float) -> Floats:
        return np.clip(np.minimum(ends, start + mass) - np.maximum(starts, start), 0, left)

    # The run's mean is linear in its start between these points.
    points = np.unique(np.clip(np.concatenate([starts, ends - mass]), 0, max(0.0, ends[-1] - mass)))
    excess = np.maximum.accumulate([run(point)[finite] @ (values[finite] - value) for point in points])
    after = int(np.searchsorted(excess, 0.0, "right"))
    if after in (0, len(points)):
        return run(points[max(0, after - 1)])
    return run(float(np.interp(0.0, excess[after - 1 : after + 1], points[after - 1 : after + 1])))
