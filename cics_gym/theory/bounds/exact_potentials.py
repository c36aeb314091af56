"""The ways of working out the bound exactly at every joint state."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import as_int, kernel
from cics_gym.kernels.memo import grown, is_full, new_memo
from cics_gym.locks import cached_property
from cics_gym.model.game import ACCEPT, ACCEPTED, STOP, Game, Move, State
from cics_gym.model.offline.optimiser import Selection
from cics_gym.theory.bounds.listed_bound import Listing, listed_bound, listing
from cics_gym.theory.bounds.potential import Potential
from cics_gym.theory.bounds.quota_bound import quota_bound
from cics_gym.theory.bounds.threshold_arrays import Thresholds, allocate_thresholds, scratch_shape
from cics_gym.theory.bounds.thresholds import advantage_of, fill_for_quota, fill_for_ranks
from cics_gym.theory.selections import Selections, list_selections
from cics_gym.theory.tables import Atoms, Tables, action_in_slot

MAX_JOINT_ATOMS = 4_000_000
BOUND_BUDGET = 50_000_000
MOST_SCORED_BY_MOVES = 20


class _MatroidPotential(Potential):
    """Under a matroid, all advantages are read off the threshold curves."""

    @abstractmethod
    def _fill(self, state: State) -> Iterator[tuple[list[int], Ints, float, int]]:
        """Fill the scratch space for each separate part, and yield its members, states, bound and grid size."""

    @property
    @abstractmethod
    def _work(self) -> Thresholds: ...

    def _compute(self, state: State) -> float:
        return sum((bound for _, _, bound, _ in self._fill(state)), 0.0)

    def advantages(self, state: State, moves: Sequence[Move]) -> list[float]:
        with self._lock:
            return self._read_advantages(state, moves)

    def _read_advantages(self, state: State, moves: Sequence[Move]) -> list[float]:
        found: dict[Move, float] = {}
        total = 0.0
        for members, live, bound, size in self._fill(state):
            total += bound
            row_of = {i: row for row, i in enumerate(members)}
            if asked := [move for move in moves if move.alternative in row_of]:
                rows, slots = np.array([(row_of[i], slot) for i, slot in asked]).T.copy()
                advantages = np.empty(len(asked))
                _fill_advantages(self._tables, self.atoms, live, rows, slots, size, self._work, advantages)
                found.update(zip(asked, advantages.tolist(), strict=True))
        return [-total if move == STOP else found[move] for move in moves]


@kernel
def _fill_advantages(
    tables: Tables, atoms: Atoms, live: Ints, rows: Ints, slots: Ints, size: int, work: Thresholds, advantages: Floats
) -> None:
    for at in range(len(rows)):
        state = live[rows[at]]
        action = as_int(-1) if slots[at] == ACCEPT else action_in_slot(tables, state, slots[at])
        advantages[at] = advantage_of(tables, atoms, state, action, rows[at], size, work)


class QuotaPotential(_MatroidPotential):
    def __init__(self, game: Game, atoms: Atoms, first_state: Ints, shape: tuple[int, int, int]) -> None:
        super().__init__(game, atoms, first_state)
        self._shape = shape

    @cached_property
    def _work(self) -> Thresholds:
        return allocate_thresholds(self.atoms, *self._shape)

    def _fill(self, state: State) -> Iterator[tuple[list[int], Ints, float, int]]:
        for members, live, k in _open_groups(self, state):
            yield members, live, *fill_for_quota(self.atoms, live, len(live), k, self.cap, self._work)


class LargeQuotaPotential(Potential):
    scores_moves = False

    def _compute(self, state: State) -> float:
        return sum((quota_bound(self.atoms, live, k, self.cap) for _, live, k in _open_groups(self, state)), 0.0)


def _open_groups(potential: Potential, state: State) -> Iterator[tuple[list[int], Ints, int]]:
    game = potential.game
    states = potential.first_state[:-1] + state
    for members, room in game.quota_groups(game.selection(state)) or ():
        yield members, states[members], room


class RankPotential(_MatroidPotential):
    def __init__(self, game: Game, atoms: Atoms, first_state: Ints, selections: Selections) -> None:
        super().__init__(game, atoms, first_state)
        self._ranks = selections.ranks

    @cached_property
    def _work(self) -> Thresholds:
        return allocate_thresholds(self.atoms, *scratch_shape(self.atoms, self.first_state), ranked=True)

    def _fill(self, state: State) -> Iterator[tuple[list[int], Ints, float, int]]:
        selection = self.game.selection(state)
        if members := self.game.candidates(selection):
            live, accepted = (self.first_state[:-1] + state)[members], sum(1 << i for i in selection)
            arguments = (np.array(members), len(members), self._ranks, accepted, self.cap, self._work)
            yield members, live, *fill_for_ranks(self.atoms, live, *arguments)


class ListedPotential(Potential):
    def __init__(self, game: Game, atoms: Atoms, first_state: Ints) -> None:
        super().__init__(game, atoms, first_state)
        self._memo = new_memo()
        self._listings: dict[Selection, Listing] = {}

    def _compute(self, state: State) -> float:
        selection = self.game.selection(state)
        if selection not in self._listings:
            selections = list_selections(self.game, selection)
            assert selections is not None
            self._listings[selection] = listing(selections, len(self._listings))
        states = np.where(np.array(state) == ACCEPTED, -1, self.first_state[:-1] + state)
        table = self._listings[selection]
        while math.isnan(bound := listed_bound(self.atoms, states, table, self._memo, np.array([BOUND_BUDGET]))):
            if is_full(self._memo):
                full = len(self._memo.words) > 4 * MAX_JOINT_ATOMS
                self._memo = new_memo(len(self._memo.words)) if full else grown(self._memo, 4)
        return bound


class SplitPotential(Potential):
    """The bound is the sum over the game's components, each of which has an exact potential."""

    def __init__(self, game: Game, atoms: Atoms, first_state: Ints, parts: Sequence[Potential]) -> None:
        super().__init__(game, atoms, first_state)
        self._parts = list(zip(game.components, parts, strict=True))
        self.scores_moves = game.n <= MOST_SCORED_BY_MOVES

    def _compute(self, state: State) -> float:
        return math.fsum(potential.value(component.own_state(state)) for component, potential in self._parts)

    def advantages(self, state: State, moves: Sequence[Move]) -> list[float]:
        found = {STOP: -self.value(state)}
        for component, potential in self._parts:
            position = {i: at for at, i in enumerate(component.members)}
            if asked := [move for move in moves if move.alternative in position]:
                own = [Move(position[i], slot) for i, slot in asked]
                found.update(zip(asked, potential.advantages(component.own_state(state), own), strict=True))
        return [found[move] for move in moves]
