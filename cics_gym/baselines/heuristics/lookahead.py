"""Lookahead with the surrogate bound `B` as value function: take the least advantage `E[cost + B(next)] - B(now)`."""

import numpy as np

from cics_gym.baselines.heuristics.lookahead_steps import ADVANTAGE_ROUNDINGS, BY_ADVANTAGE, BY_MEANS, SAME_ADVANTAGE
from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.baselines.simulation.compiled import quota_episodes
from cics_gym.errors import NotApplicableError
from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import ACCEPT, MAX_REMEMBERED, STOP, Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.potential_choice import make_potential
from cics_gym.theory.precision import tolerance, weighted_size
from cics_gym.theory.sampling.trajectories import Trajectories
from cics_gym.theory.tables import point_masses


class LookaheadPolicy(Policy):
    """With `myopic`, each surrogate is replaced by its mean, so that minus the advantage is the value of one more step.

    Many moves often tie at 0. The tie goes to stopping, then to the alternative of least index, then to its
    acceptance or the action that attains its index.
    """

    def __init__(self, analysis: Analysis, *, myopic: bool = False) -> None:
        super().__init__(analysis)
        surrogates, tables = analysis.surrogates, analysis.tables
        if myopic:
            self._potential = make_potential(self.game, point_masses(surrogates.mean), tables.first_state)
        else:
            self._potential = analysis.potential
        if not self._potential.is_informative:
            raise NotApplicableError(f"this {self.game.constraint.type} constraint has too many selections")
        self._index = (surrogates.mean if myopic else surrogates.index).tolist()
        atoms = self._potential.atoms
        self._index_chance = atoms.prob[atoms.begin].tolist()
        own = surrogates.finish_action if myopic else surrogates.index_action
        self._own_slot = np.append(tables.slot, ACCEPT)[own].tolist()
        self._first, self._rule = tables.first_state.tolist(), BY_MEANS if myopic else BY_ADVANTAGE

    def compiled_episodes(self, uniforms: Floats, rng: np.random.Generator, scored: bool) -> Trajectories | None:
        return quota_episodes(self.analysis, self._rule, uniforms, rng) if scored else None

    def _candidates(self, state: State) -> list[Move]:
        return self.game.moves(state)

    def decide(self, state: State, memory: Memory) -> Odds:
        moves = self._candidates(state)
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


class TwoStepPolicy(LookaheadPolicy):
    """This policy searches two moves deep with the bound at the leaves, adding the least advantage after each move.

    Two moves often tie because either order of them loses the same. `lookahead` then chooses, which puts the loss off
    until more is known.
    """

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        if not (self._potential.exact and self._potential.scores_moves):
            raise NotApplicableError("it needs the exact bound at every state, and this instance is too large for that")
        self._least: dict[State | None, float] = {None: 0.0}

    def compiled_episodes(self, uniforms: Floats, rng: np.random.Generator, scored: bool) -> None:
        return None

    def _least_advantage(self, state: State | None) -> float:
        if state not in self._least:
            assert state is not None
            if len(self._least) * self.game.n > MAX_REMEMBERED:
                self._least = {None: 0.0}
            self._least[state] = min(self._potential.advantages(state, self.game.moves(state)))
        return self._least[state]

    def _candidates(self, state: State) -> list[Move]:
        """Return the best moves over two steps. No advantage is negative, so a move that starts too high is pruned."""
        moves, totals = self.game.moves(state), dict[Move, float]()
        slack = tolerance(SAME_ADVANTAGE, abs(self._potential.value(state)), self.analysis.reach, ADVANTAGE_ROUNDINGS)
        for first, move in sorted(zip(self._potential.advantages(state, moves), moves, strict=True)):
            if first > min(totals.values(), default=np.inf) + slack:
                break
            successors = self.game.step(state, move).successors
            totals[move] = first + sum(prob * self._least_advantage(after) for after, prob in successors)
        enough = min(totals.values()) + slack
        return [move for move in moves if totals.get(move, np.inf) <= enough]
