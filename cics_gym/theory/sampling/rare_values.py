"""An allowance for values so rare that a sample may have missed them, and so extreme that this matters."""

import math

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.model.game import Game
from cics_gym.model.offline.optimiser import Optimiser, Selection
from cics_gym.theory.tables import Atoms, quantiles

# Likelier values than this show in a sample's own spread, even a small one's.
RARE_SHARE = 0.01
# For this many alternatives, a solve finds out whether a bad value could be avoided. The others count in full.
MOST_CHECKED = 20


def rare_stderr(
    game: Game, optimiser: Optimiser | None, atoms: Atoms, states: Ints, accepted: Selection, draws: int
) -> float:
    """Return the standard error that rare values add to the mean of `draws`. `states` has one entry per alternative."""
    playing, share = game.candidates(accepted), min(1 / draws, RARE_SHARE)
    laws = {i: slice(atoms.begin[states[i]], atoms.end[states[i]]) for i in playing}
    if all(min(atoms.prob[law.start], atoms.prob[law.stop - 1]) >= share for law in laws.values()):
        return 0.0
    best, middle, worst = quantiles(atoms, states, np.tile([share, 0.5, 1 - share], (game.n, 1))).T

    def mean_square(i: int, excess: Floats) -> float:
        return float(atoms.prob[laws[i]] @ np.square(np.maximum(excess, 0.0)))

    def harm(i: int, most: float) -> float:
        return mean_square(i, np.minimum(atoms.value[laws[i]], most) - worst[i]) if worst[i] < most else 0.0

    gains = [mean_square(i, best[i] - atoms.value[laws[i]]) for i in playing if best[i] < math.inf]
    # An infinite value is never taken, so the most that it can do is to leave the selection to others.
    ceiling = 0.0 if game.sign < 0 else game.forfeit()
    harms = {i: found for i in playing if (found := harm(i, ceiling))}
    if optimiser:
        for i in sorted(harms, key=harms.__getitem__)[-MOST_CHECKED:]:
            harms[i] = harm(i, min(ceiling, _leaving_weight(optimiser, middle, accepted, i)))
    return math.sqrt((sum(gains) + sum(harms.values())) / draws)


def _leaving_weight(optimiser: Optimiser, costs: Floats, accepted: Selection, i: int) -> float:
    """Return the cost of alternative `i` above which the best selection does without it."""
    costs = costs.copy()
    costs[i] = 0.0
    with_it, costs[i] = optimiser.solve(costs, accepted).lower, math.inf
    return optimiser.solve(costs, accepted).cost - with_it if with_it < math.inf else math.inf
