"""Standard errors that hold up when a policy's losses are rare.

A good policy scores the same in nearly every episode, and loses in a few. A sample that has missed those few looks
certain and is wrong. So the error allows for one unseen mistake, and a sample grows until no single episode, seen or
unseen, has much say in its variance.
"""

import math
import statistics

import numpy as np

from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import Game
from cics_gym.theory.estimate import Estimate

LEAST_EPISODES, MOST_EPISODES = 60, 2_000
# Sampling errors average out over a set, so its instances share one allowance of episodes.
SHARED_EPISODES, LEAST_SHARE = 4_000, 20
# A sample is large enough once the relative variance of its estimated variance is below this.
STEADY = 0.06


def shared_episodes(size: int) -> int:
    """Return enough episodes per instance for the mean over a set of this size, though not for one's own interval."""
    return min(MOST_EPISODES, max(LEAST_SHARE, SHARED_EPISODES // size))


def unseen_mistake(game: Game) -> float:
    """Return the size of a typical mistake, taken as half of what a typical inspection costs."""
    costs = [action.cost for mdp in game.mdps for actions in mdp.actions for action in actions if action.cost]
    return statistics.median(costs) / 2 if costs else 0.0


def mean_of(scores: Floats, mistake: float) -> Estimate:
    plain = Estimate.of_samples(scores)
    return Estimate(plain.value, math.hypot(plain.stderr, mistake / len(scores)), "sampled", episodes=len(scores))


def student_factor(samples: int) -> float:
    """Approximate Student's t quantile over 1.96, so that a few samples' widened error still makes a 95% interval."""
    return 1 + 1.21 / (samples - 1) + 1.9 / (samples - 1) ** 2


def is_enough(scores: Floats, mistake: float) -> bool:
    deviations = np.abs(scores - scores.mean())
    if not (largest := max(deviations.max(), mistake)):
        return False
    squares = np.square(deviations / largest)  # scaled, so that no power overflows
    return bool(np.square(squares).sum() + (mistake / largest) ** 4 < STEADY * squares.sum() ** 2)
