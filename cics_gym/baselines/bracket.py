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

# Small, because this work may come after the time limit has passed.
LATE_BOUND_BUDGET = 30_000
WALK_BUDGET = 30_000
LATE_SECONDS = 0.5
MOST_RANDOM_WALKED = 20


class Bracket(NamedTuple):
    lower: float
    upper: float
    policy: Policy  # which is sure to cost no more than `upper`


def proven_bracket(analysis: Analysis, start: State, deadline: float) -> Bracket:
    """Never a sample. Where nothing is hidden, its ends meet unless the deadline comes first."""
    game, surrogates, states = analysis.game, analysis.surrogates, analysis.table_states(start)
    playing = states[game.candidates(game.selection(start))]
    random_ones = int((surrogates.index[playing] < surrogates.mean[playing]).sum())
    end, optimiser = max(deadline, clock() + LATE_SECONDS), any_optimiser(analysis)
    if not random_ones:
        with limited(optimiser, end, nodes_when_certain(game, deadline)):
            blind = NonAdaptivePolicy(analysis, start)
        return Bracket(max(blind.choice.lower, _by_guarantee(analysis, start, blind)), blind.choice.cost, blind)
    with limited(optimiser, (clock() + end) / 2, NODES_PER_DRAW):
        blind = NonAdaptivePolicy(analysis, start)
    with limited(optimiser, end, NODES_PER_DRAW):
        lower = max(_relaxed_bound(analysis, start), _by_guarantee(analysis, start, blind))
    if start != game.start or (not game.matroid and random_ones > MOST_RANDOM_WALKED):
        return Bracket(lower, blind.choice.cost, blind)
    return Bracket(lower, *(_committed_upper if game.matroid else _frugal_upper)(analysis, blind))


def _relaxed_bound(analysis: Analysis, start: State) -> float:
    """The bound if it is exact, and otherwise a relaxation of it."""
    game, surrogates, states = analysis.game, analysis.surrogates, analysis.table_states(start)
    if analysis.potential.exact:
        return analysis.potential.value(start)
    accepted = game.selection(start)
    lower = any_optimiser(analysis).solve(surrogates.index[states], accepted).lower  # no surrogate is below its index
    if game.matroid and (rank := game.matroid.rank(range(game.n)) - len(accepted)):
        lower = max(
            lower, quota_bound(surrogates.atoms, states[game.candidates(accepted)], rank, analysis.potential.cap)
        )
    return lower


def _by_guarantee(analysis: Analysis, start: State, blind: NonAdaptivePolicy) -> float:
    """If the offline problem was cut short, the frugal algorithm's guarantee still bounds the best selection."""
    game = analysis.game
    if blind.choice.lower == blind.choice.cost or game.selection(start) or not has_frugal_algorithm(game.constraint):
        return -math.inf
    indices = analysis.surrogates.index[analysis.table_states(start)]
    gains = np.minimum(indices, 0)
    if (factor := frugal_algorithm(game.constraint).factor) is None:
        return float(gains.sum())
    if game.sign < 0:
        return frugal_choice(analysis, gains).cost / factor
    return float(gains.sum()) + frugal_choice(analysis, np.maximum(indices, 0)).cost / factor


def _committed_upper(analysis: Analysis, blind: NonAdaptivePolicy) -> tuple[float, Policy]:
    if analysis.potential.exact:
        committed = best_commit_policy(analysis, LATE_BOUND_BUDGET)
        cost = committed.known_cost()
        assert cost is not None
        if cost.exact and cost.value <= blind.choice.cost:
            return cost.value, committed
    # The index policy is optimal on the chains that the blind policy runs, so it is no worse.
    finishing = [
        Commitment.of_choice(local, local.choice(local.best_actions(math.inf).tolist().__getitem__))
        for local in analysis.local_games
    ]
    return blind.choice.cost, IndexPolicy(analysis, JointCommitment(finishing))


def _frugal_upper(analysis: Analysis, blind: NonAdaptivePolicy) -> tuple[float, Policy]:
    if has_frugal_algorithm(analysis.game.constraint):
        frugal = IndexPolicy(analysis, commit_jointly("commit", analysis))
        if visits := walk(frugal, WALK_BUDGET // analysis.game.n):
            total = math.fsum(visit.chance * visit.cost for visit in visits)
            if total <= blind.choice.cost:
                return total, frugal
    return blind.choice.cost, blind
