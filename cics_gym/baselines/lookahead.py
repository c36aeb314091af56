"""Policies that take the move of least advantage `A = E[cost + B(next)] - B(now)`."""

import numpy as np

from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.baselines.quota_play import ADVANTAGE_ROUNDINGS, BY_ADVANTAGE, BY_MEANS, SAME_ADVANTAGE, quota_scores
from cics_gym.errors import NotApplicableError
from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import ACCEPT, STOP, Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.potential_choice import make_potential
from cics_gym.theory.precision import tolerance, weighted_size
from cics_gym.theory.tables import point_masses


class LookaheadPolicy(Policy):
    """With `myopic`, each surrogate is replaced by its mean, so that `-A` is the value of one more step.

    Many moves often tie at 0. The tie goes to stopping, then to the alternative of least index,
    then to its acceptance or the action that attains its index.
    """

    def __init__(self, analysis: Analysis, *, myopic: bool = False) -> None:
        super().__init__(analysis)
        surrogates, tables = analysis.surrogates, analysis.tables
        if myopic:
            self._potential = make_potential(self.game, point_masses(surrogates.mean), tables.first_state)
        else:
            self._potential = analysis.potential
        if not self._potential.guides:
            raise NotApplicableError(f"this {self.game.constraint.type} constraint has too many selections")
        self._index = (surrogates.mean if myopic else surrogates.index).tolist()
        atoms = self._potential.atoms
        self._index_chance = atoms.prob[atoms.begin].tolist()
        own = surrogates.finish_action if myopic else surrogates.index_action
        self._own_slot = np.append(tables.slot, ACCEPT)[own].tolist()
        self._first, self._rule = tables.first_state.tolist(), BY_MEANS if myopic else BY_ADVANTAGE

    def compiled_scores(self, luck: Floats, rng: np.random.Generator) -> Floats | None:
        return quota_scores(self.analysis, self._rule, luck, rng)

    def decide(self, state: State, memory: Memory) -> Odds:
        moves = self.game.moves(state)
        advantages = self._potential.advantages(state, moves)
        indices = {i: self._index[self._first[i] + state[i]] for i, _ in moves if i >= 0}
        size = abs(self._potential.value(state))
        if indices:
            best = min(indices, key=indices.__getitem__)
            size = max(size, weighted_size(indices[best], self._index_chance[self._first[best] + state[best]]))
        enough = min(advantages) + tolerance(SAME_ADVANTAGE, size, self.analysis.reach, ADVANTAGE_ROUNDINGS)

        def preference(move: Move) -> tuple[float, bool]:
            i, slot = move
            if move == STOP:
                return -np.inf, False
            return indices[i], slot not in (ACCEPT, self._own_slot[self._first[i] + state[i]])

        tied = [move for move, advantage in zip(moves, advantages, strict=True) if advantage <= enough]
        return [(min(tied, key=preference), 1.0)]
