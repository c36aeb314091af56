"""A policy's loss against the bound, with the offline optimum as a control variate. Everything here is a cost."""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.sampled_bound import NODES_PER_DRAW, limited, optimiser_for
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.control_variate import paired_surrogates
from cics_gym.theory.sampling.intervals import mean_of, student_factor, unseen_mistake
from cics_gym.theory.sampling.rare_values import rare_stderr
from cics_gym.theory.sampling.trajectories import Trajectories


def paired_losses(analysis: Analysis, played: Trajectories, seed: int, start: State | None = None) -> Floats:
    """Return one loss per episode. Their mean estimates the policy's expected cost less the bound."""
    game = analysis.game
    start = start or game.start
    charged, drawn = paired_surrogates(analysis.tables, analysis.surrogates, analysis.table_states(start), played, seed)
    accepted = game.selection(start)
    # The limit is that of the bound's own draws, so that both have the same mean even where it is met.
    with limited(optimiser_for(game), math.inf, None if analysis.potential.exact else NODES_PER_DRAW) as optimiser:
        return charged - np.array([optimiser.solve(costs, accepted).lower for costs in drawn])


def mean_of_episodes(analysis: Analysis, scores: Floats, start: State | None = None) -> Estimate:
    """Return the mean, with a standard error that allows for a small sample and for rare values that it missed."""
    game, start = analysis.game, start or analysis.game.start
    mean, states = mean_of(scores, unseen_mistake(game)), analysis.table_states(start)
    with limited(game.optimiser, math.inf, NODES_PER_DRAW) if game.optimiser else nullcontext() as optimiser:
        rare = rare_stderr(game, optimiser, analysis.surrogates.atoms, states, game.selection(start), len(scores))
    return replace(mean, stderr=math.hypot(mean.stderr * student_factor(len(scores)), rare))


def above_bound(bound: Estimate, loss: Estimate) -> Estimate:
    """Return the cost, from a bound and a loss that were sampled independently."""
    return replace(loss, value=bound.value + loss.value, stderr=math.hypot(bound.stderr, loss.stderr))
