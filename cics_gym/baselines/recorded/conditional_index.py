"""Weitzman's rule with kernel weighting: a training case counts by its nearness to what has been seen.

Gergatsouli and Tzamos ("Weitzman's Rule for Pandora's Box with Correlations") condition on the values exactly. Few
recorded cases match exactly, so here a case's weight falls with its distance in ranks, and their guarantee is lost.
"""

import numpy as np

from cics_gym.baselines.recorded.marginals import marginals_of
from cics_gym.baselines.recorded.rule import CaseRule, Seen
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import kernel
from cics_gym.model.cases import Cases

# The Gaussian kernel's bandwidth in ranks is this, divided by the fifth root of the number of cases.
# It did best on the validation cases of Cascade, as scripts/results/replay_settings.py shows.
BANDWIDTH = 0.2
# A decision takes time in proportion to the cases that are weighed, so an evenly spaced sample stands for more.
MOST_WEIGHED = 2_000
# Ranks are rounded to this many steps, so that episodes share decisions and weights come from a table.
RANK_STEPS = 64
UNOPENED = -1


@kernel
def _weighted_indices(
    states: Ints,
    steps: Ints,
    nearness: Floats,
    order: Ints,
    rising: Floats,
    costs: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """Fill `out` with each closed alternative's index. `steps`, `order` and `rising` are (n, cases)."""
    n, count = steps.shape
    for row in range(len(states)):
        for case in range(count):
            weights[case] = 1.0
        total = float(count)
        for i in range(n):
            if states[row, i] != UNOPENED:
                # Dividing by the total so far keeps a long product from underflowing.
                factor, total = 1 / total, 0.0
                for case in range(count):
                    weights[case] *= factor * nearness[RANK_STEPS + states[row, i] - steps[i, case]]
                    total += weights[case]
        for i in range(n):
            if states[row, i] == UNOPENED:
                spent, mass = costs[i] * total, 0.0
                for at in range(count):
                    if rising[i, at] * mass > spent:
                        break
                    spent += weights[order[i, at]] * rising[i, at]
                    mass += weights[order[i, at]]
                out[row, i] = spent / mass


class ConditionalIndex(CaseRule):
    def __init__(self, train: Cases, bandwidth: float = BANDWIDTH) -> None:
        super().__init__(train)
        self._marginals, self._costs = marginals_of(train), train.costs.copy()
        weighed = np.linspace(0, len(train) - 1, min(len(train), MOST_WEIGHED)).round().astype(np.int64)
        values = train.sign * train.values[weighed]
        self._steps = self._rank_steps(values).T.copy()
        self._order = np.argsort(values.T.copy(), axis=1, kind="stable")
        self._rising = np.sort(values.T.copy(), axis=1)
        distances = np.arange(-RANK_STEPS, RANK_STEPS + 1) / RANK_STEPS / (bandwidth * len(values) ** -0.2)
        self._nearness = np.maximum(np.exp(-(distances**2) / 2), 1e-100)

    def _rank_steps(self, values: Floats) -> Ints:
        return np.nan_to_num(np.round(self._marginals.ranks(values) * RANK_STEPS), nan=UNOPENED).astype(np.int64)

    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        states, which = np.unique(self._rank_steps(seen.values), axis=0, return_inverse=True)
        indices, weights = np.zeros(states.shape), np.empty(self._steps.shape[1])
        _weighted_indices(states, self._steps, self._nearness, self._order, self._rising, self._costs, weights, indices)
        return self.by_least(np.where(seen.opened, seen.values, indices[which.ravel()]), seen)
