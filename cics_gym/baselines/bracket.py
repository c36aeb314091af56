"""Proven bounds on OPT for when the exact search is cut short. Everything here is a cost."""

import math

import numpy as np

from cics_gym.baselines.best_commit import best_commit_policy
from cics_gym.baselines.committing_rules import commit_jointly
from cics_gym.baselines.frugal import frugal_algorithm, has_frugal_algorithm
from cics_gym.baselines.index_policy import IndexPolicy
from cics_gym.baselines.joint_commitment import JointCommitment
from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.baselines.walk import walk
from cics_gym.errors import LimitError
from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import ACCEPT, STOP, Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.commitment import Commitment
from cics_gym.theory.potential import has_bound, make_potential
from cics_gym.theory.quota_bound import quota_bound
from cics_gym.theory.selections import list_selections
from cics_gym.theory.tables import point_masses

# Small, because this work comes after the time limit has passed.
LATE_BOUND_BUDGET = 30_000
WALK_BUDGET = 30_000


def proven_lower(analysis: Analysis) -> float:
    """The bound if it is exact, and otherwise a relaxation of it. Never a sample."""
    game, surrogates, first = analysis.game, analysis.surrogates, analysis.tables.first_state
    if analysis.potential.exact:
        return analysis.potential.value(game.start)
    # No surrogate is below its index, and on single points a sample is exact.
    on_indices = make_potential(game, point_masses(surrogates.index), first)
    if not has_bound(on_indices):
        return _below_offline_optimum(analysis, surrogates.index[first[:-1]])
    lower = on_indices.value(game.start)
    if game.matroid and (rank := game.matroid.rank(range(game.n))):
        lower = max(lower, quota_bound(surrogates.atoms, first[:-1], rank, analysis.potential.cap))
    return lower


def _below_offline_optimum(analysis: Analysis, weights: Floats) -> float:
    """Where selections cannot be listed, the frugal algorithm's guarantee still bounds the best one."""
    game, gains = analysis.game, float(np.minimum(weights, 0).sum())
    if not has_frugal_algorithm(game.constraint):
        return -math.inf
    frugal = frugal_algorithm(game.constraint)
    if frugal.factor is None:
        return gains
    weights = np.maximum(weights, 0) if game.sign > 0 else np.minimum(weights, 0)
    picks = list(frugal.picks(game.constraint, weights.tolist()))
    scaled = (float(weights[picks].sum()) + game.stop_cost(frozenset(picks))) / frugal.factor
    return gains + scaled if game.sign > 0 else max(gains, scaled)


def proven_upper(analysis: Analysis) -> tuple[float, Policy]:
    """A cost, and a policy that is sure to do no worse."""
    game = analysis.game
    blind = _BlindPolicy(analysis)
    if game.matroid:
        if analysis.potential.exact:
            committed = best_commit_policy(analysis, LATE_BOUND_BUDGET)
            cost = committed.known_cost()
            assert cost is not None
            if cost.exact and cost.value <= blind.cost:
                return cost.value, committed
        # The index policy is optimal on the chains that the blind policy runs, so it is no worse.
        finishing = [
            Commitment.of_choice(local, local.choice(local.best_actions(math.inf).tolist().__getitem__))
            for local in analysis.local_games
        ]
        return blind.cost, IndexPolicy(analysis, JointCommitment(finishing))
    if has_frugal_algorithm(game.constraint):
        frugal = IndexPolicy(analysis, commit_jointly("commit", analysis))
        if visits := walk(frugal, WALK_BUDGET // game.n):
            total = math.fsum(visit.chance * visit.cost for visit in visits)
            if total <= blind.cost:
                return total, frugal
    return blind.cost, blind


class _BlindPolicy(Policy):
    """Chooses by means before inspecting anything, and runs the chosen to their ends."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        game = self.game
        means = analysis.surrogates.mean[analysis.tables.first_state[:-1]]
        if not has_frugal_algorithm(game.constraint):
            if (table := list_selections(game)) is None:
                raise LimitError(f"this {game.constraint.type} constraint has too many selections to list")
            costs = np.where(table.membership, means[:, None], 0.0).sum(axis=0) + table.extra
            self._chosen = np.flatnonzero(table.membership[:, np.argmin(costs)]).tolist()
        else:
            picks = frugal_algorithm(game.constraint).picks(game.constraint, means.tolist())
            self._chosen = [i for i in picks if game.sign > 0 or means[i] < 0]
        self.cost = float(means[self._chosen].sum()) + game.stop_cost(frozenset(self._chosen))

    def decide(self, state: State, memory: Memory) -> Odds:
        tables, surrogates = self.analysis.tables, self.analysis.surrogates
        for i in self._chosen:
            if i in self.game.candidates(self.game.selection(state)):
                action = surrogates.finish_action[tables.first_state[i] + state[i]]
                return [(Move(i, int(tables.slot[action]) if self.game.mdps[i].actions[state[i]] else ACCEPT), 1.0)]
        return [(STOP, 1.0)]
