"""Proven bounds on OPT for when the exact search is cut short. Everything here is a cost."""

import math
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.committing.best_commit import best_commit_policy
from cics_gym.baselines.committing.committing_rules import commit_jointly
from cics_gym.baselines.committing.joint_commitment import JointCommitment
from cics_gym.baselines.heuristics.frugal import frugal_algorithm, has_frugal_algorithm
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.baselines.heuristics.non_adaptive import NonAdaptivePolicy, any_optimiser, frugal_choice
from cics_gym.baselines.policy import Policy
from cics_gym.baselines.simulation.walk import walk
from cics_gym.kernels.activity import clock
from cics_gym.model.game import State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.quota_bound import quota_bound
from cics_gym.theory.bounds.sampled_bound import NODES_PER_DRAW, limited, nodes_when_certain
from cics_gym.theory.local.commitment import Commitment

# These are small, because this work may come after the time limit has passed.
LATE_BOUND_BUDGET = 30_000
WALK_BUDGET = 30_000
LATE_SECONDS = 0.5
MOST_RANDOM_WALKED = 20


class Bracket(NamedTuple):
    lower: float
    upper: float
    policy: Policy  # proven to cost no more than `upper`


def proven_bracket(analysis: Analysis, start: State, deadline: float) -> Bracket:
    """Bracket OPT without sampling. Where nothing is hidden, the ends meet unless the deadline comes first."""
    game, surrogates, states = analysis.game, analysis.surrogates, analysis.table_states(start)
    playing = states[game.candidates(game.selection(start))]
    random_ones = int((surrogates.index[playing] < surrogates.mean[playing]).sum())
    end, optimiser = max(deadline, clock() + LATE_SECONDS), any_optimiser(analysis)
    if not random_ones:
        with limited(optimiser, end, nodes_when_certain(game, deadline)):
            fallback = NonAdaptivePolicy(analysis, start)
        lower = max(fallback.choice.lower, _by_guarantee(analysis, start, fallback))
        return Bracket(lower, fallback.choice.cost, fallback)
    with limited(optimiser, (clock() + end) / 2, NODES_PER_DRAW):
        fallback = NonAdaptivePolicy(analysis, start)
    with limited(optimiser, end, NODES_PER_DRAW):
        lower = max(_relaxed_bound(analysis, start), _by_guarantee(analysis, start, fallback))
    if start != game.start or (not game.matroid and random_ones > MOST_RANDOM_WALKED):
        return Bracket(lower, fallback.choice.cost, fallback)
    return Bracket(lower, *(_committed_upper if game.matroid else _frugal_upper)(analysis, fallback))


def _relaxed_bound(analysis: Analysis, start: State) -> float:
    """Return the surrogate bound if it is exact, and otherwise a relaxation of it."""
    game, surrogates, states = analysis.game, analysis.surrogates, analysis.table_states(start)
    if analysis.potential.exact:
        return analysis.potential.value(start)
    accepted = game.selection(start)
    lower = any_optimiser(analysis).solve(surrogates.index[states], accepted).lower  # no surrogate is below its index
    if game.matroid and (rank := game.matroid.rank(range(game.n)) - len(accepted)):
        playing = states[game.candidates(accepted)]
        lower = max(lower, quota_bound(surrogates.atoms, playing, rank, analysis.potential.cap))
    return lower


def _by_guarantee(analysis: Analysis, start: State, fallback: NonAdaptivePolicy) -> float:
    """Bound the best selection by the frugal algorithm's guarantee, if the offline problem was cut short."""
    game, choice = analysis.game, fallback.choice
    if choice.lower == choice.cost or game.selection(start) or not has_frugal_algorithm(game.constraint):
        return -math.inf
    indices = analysis.surrogates.index[analysis.table_states(start)]
    gains = np.minimum(indices, 0)
    if (factor := frugal_algorithm(game.constraint).factor) is None:
        return float(gains.sum())
    if game.sign < 0:
        return frugal_choice(analysis, gains).cost / factor
    return float(gains.sum()) + frugal_choice(analysis, np.maximum(indices, 0)).cost / factor


def _committed_upper(analysis: Analysis, fallback: NonAdaptivePolicy) -> tuple[float, Policy]:
    if analysis.potential.exact:
        committed = best_commit_policy(analysis, LATE_BOUND_BUDGET)
        cost = committed.known_cost()
        assert cost is not None
        if cost.exact and cost.value <= fallback.choice.cost:
            return cost.value, committed
    # The index policy is optimal on the chains that the non-adaptive policy runs, so it is no worse.
    finishing = [
        Commitment.of_choice(local, local.choice(local.best_actions(math.inf).tolist().__getitem__))
        for local in analysis.local_games
    ]
    return fallback.choice.cost, IndexPolicy(analysis, JointCommitment(finishing))


def _frugal_upper(analysis: Analysis, fallback: NonAdaptivePolicy) -> tuple[float, Policy]:
    if has_frugal_algorithm(analysis.game.constraint):
        frugal = IndexPolicy(analysis, commit_jointly("commit", analysis))
        if visits := walk(frugal, WALK_BUDGET // analysis.game.n):
            total = math.fsum(visit.chance * visit.cost for visit in visits)
            if total <= fallback.choice.cost:
                return total, frugal
    return fallback.choice.cost, fallback
