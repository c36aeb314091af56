"""Approximate potentials, which stand in for the bound where it cannot be worked out exactly at every joint state."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from cics_gym.kernels.arrays import Ints
from cics_gym.model.game import ACCEPTED, STOP, Game, Move, State
from cics_gym.theory.bounds.forest_thresholds import forest_advantages
from cics_gym.theory.bounds.potential import Potential
from cics_gym.theory.selections import list_selections
from cics_gym.theory.tables import Atoms, quantiles

POTENTIAL_SAMPLES = 32


class SampledPotential(Potential):
    """A sampled potential is the mean offline optimum. Common random numbers make it a function of the state."""

    exact = False

    def __init__(self, game: Game, atoms: Atoms, first_state: Ints) -> None:
        super().__init__(game, atoms, first_state)
        self.scores_moves = not game.matroid
        self._uniforms = np.random.default_rng(0).random((game.n, POTENTIAL_SAMPLES))

    def _compute(self, state: State) -> float:
        game = self.game
        selection = game.selection(state)
        members, weights = game.candidates(selection), np.zeros((POTENTIAL_SAMPLES, game.n))
        states = (self.first_state[:-1] + state)[members]
        weights[:, members] = quantiles(self.atoms, states, self._uniforms[members]).T
        if game.matroid:
            weights = np.minimum(weights, self.cap)
            orders = np.array(members, np.int64)[np.argsort(weights[:, members], axis=1)].tolist()
            bases = [game.matroid.greedy([*selection, *order]) for order in orders]
            return float(np.take_along_axis(weights, np.array(bases, np.int64), axis=1).sum(axis=1).mean())
        table = list_selections(game, selection)
        assert table is not None
        # Weights are kept finite, since inf would turn the zeros of the product into NaN.
        totals = np.minimum(weights, 1e200) @ table.membership.astype(np.float64) + table.extra
        return float(totals.min(axis=1).mean())


class ForestPotential(SampledPotential):
    """Under a graphic matroid, one pass over the draws serves all moves."""

    def __init__(self, game: Game, atoms: Atoms, first_state: Ints) -> None:
        super().__init__(game, atoms, first_state)
        is_certain = (atoms.end - atoms.begin == 1).all()
        self._draws = self._uniforms.T[: 1 if is_certain else None].copy()

    def _compute(self, state: State) -> float:
        return self._pass(state, [])[0]

    def advantages(self, state: State, moves: Sequence[Move]) -> list[float]:
        bound, found = self._pass(state, [move for move in moves if move != STOP])
        self._values = {state: bound}  # callers ask for this value next
        return [-bound if move == STOP else next(found) for move in moves]

    def _pass(self, state: State, moves: Sequence[Move]) -> tuple[float, Iterator[float]]:
        incidence = self.game.incidence
        assert incidence is not None
        local, sums = np.array(state), np.zeros(len(moves))
        states = np.where(local == ACCEPTED, -1, self.first_state[:-1] + local)
        asked = np.fromiter(itertools.chain(*moves), np.int64).reshape(-1, 2)
        bound = forest_advantages(self._tables, self.atoms, incidence, states, self._draws, self.cap, asked, sums)
        return bound, iter(sums.tolist())


class ZeroPotential(Potential):
    """The zero potential makes advantages plain costs."""

    exact = scores_moves = is_informative = False

    def _compute(self, state: State) -> float:
        return 0.0
