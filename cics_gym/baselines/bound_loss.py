"""A policy's loss against the bound, from episodes that are paired with the offline optimum. Everything is a cost."""

import math
from dataclasses import replace

import numpy as np

from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import Game, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.intervals import mean_of, student_factor, unseen_mistake
from cics_gym.theory.pairing import Trails, paired_surrogates
from cics_gym.theory.sampled_bound import NODES_PER_DRAW, limited, optimiser_for


def paired_losses(analysis: Analysis, trails: Trails, seed: int, start: State | None = None) -> Floats:
    """One per episode. Their mean is the policy's expected cost less the bound."""
    game = analysis.game
    start = start or game.start
    charged, drawn = paired_surrogates(analysis.tables, analysis.surrogates, analysis.table_states(start), trails, seed)
    accepted = game.selection(start)
    # The same limit as for the bound's own draws, so that both have the same mean even where it is met.
    with limited(optimiser_for(game), math.inf, None if analysis.potential.exact else NODES_PER_DRAW) as optimiser:
        return charged - np.array([optimiser.solve(costs, accepted).lower for costs in drawn])


def loss_of(game: Game, losses: Floats) -> Estimate:
    """Their mean, with a standard error that allows for a small sample."""
    mean = mean_of(losses, unseen_mistake(game))
    return replace(mean, stderr=mean.stderr * student_factor(len(losses)))


def above_bound(bound: Estimate, loss: Estimate) -> Estimate:
    """The cost, from a bound and a loss that were sampled independently."""
    return replace(loss, value=bound.value + loss.value, stderr=math.hypot(bound.stderr, loss.stderr))
