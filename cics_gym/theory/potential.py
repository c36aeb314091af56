"""The bound `B` at every joint state, and the advantage `A(s, a) = E[cost + B(next)] - B(s)`.

For any policy, the advantages along an episode sum in expectation to its cost less `B(start)`. That
needs only a function that is 0 at the end, so an approximation stands in where the exact bound is
out of reach. Everything here is a cost.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cics_gym.errors import LimitError
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import as_int, kernel
from cics_gym.kernels.memo import grown, is_full, new_memo
from cics_gym.model.game import ACCEPT, ACCEPTED, STOP, Game, Move, State
from cics_gym.model.offline.optimiser import Selection
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.listed_bound import Listing, listed_bound, listing
from cics_gym.theory.quota_bound import quota_bound
from cics_gym.theory.representation import Representation, representation_of, widest_quota
from cics_gym.theory.selections import Selections, list_selections
from cics_gym.theory.tables import Atoms, Tables, action_in_slot, tabulate
from cics_gym.theory.threshold_arrays import Thresholds, allocate_thresholds, scratch_shape
from cics_gym.theory.thresholds import advantage_of, fill_for_quota, fill_for_ranks

MAX_SCRATCH = 4_000_000
MAX_ENUMERATION = 1_000_000_000
MAX_JOINT_ATOMS = 4_000_000
MAX_CACHED_ENTRIES = 4_000_000
BOUND_FUEL = 50_000_000
BOUND_SAMPLES = 4_000
POTENTIAL_SAMPLES = 32


class Potential(ABC):
    """Alternative `i` in local state `s` has the distribution `first_state[i] + s` of `atoms`."""

    exact = True

    def __init__(self, game: Game, atoms: Atoms, first_state: Ints) -> None:
        self.game, self.atoms, self.first_state = game, atoms, first_state
        self.cap = 0.0 if game.sign < 0 else math.inf
        self._values: dict[State, float] = {}

    @abstractmethod
    def _compute(self, state: State) -> float: ...

    def value(self, state: State | None) -> float:
        if state is None:
            return 0.0
        if state not in self._values:
            if len(self._values) * self.game.n > MAX_CACHED_ENTRIES:
                self._values.clear()
            self._values[state] = self._compute(state)
        return self._values[state]

    def estimate(self, state: State, seed: int = 0) -> Estimate:
        """The bound itself, where `value` may only approximate it."""
        return Estimate(self.value(state))

    def advantages(self, state: State, moves: Sequence[Move]) -> list[float]:
        steps = [self.game.step(state, move) for move in moves]
        return [cost + sum(p * self.value(to) for to, p in after) - self.value(state) for cost, after in steps]


class _MatroidPotential(Potential):
    """Reads all advantages off the threshold curves."""

    @abstractmethod
    def _fill(self, state: State) -> Iterator[tuple[list[int], Ints, float, int]]:
        """Fill the scratch space for each separate part: its members, states, bound and grid size."""

    @property
    @abstractmethod
    def _work(self) -> Thresholds: ...

    def _compute(self, state: State) -> float:
        return sum((bound for _, _, bound, _ in self._fill(state)), 0.0)

    @cached_property
    def _tables(self) -> Tables:
        return tabulate(self.game.mdps, self.game.sign)

    def advantages(self, state: State, moves: Sequence[Move]) -> list[float]:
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


class _QuotaPotential(_MatroidPotential):
    def __init__(self, game: Game, atoms: Atoms, first_state: Ints, shape: tuple[int, int, int]) -> None:
        super().__init__(game, atoms, first_state)
        self._shape = shape

    @cached_property
    def _work(self) -> Thresholds:
        return allocate_thresholds(self.atoms, *self._shape)

    def _fill(self, state: State) -> Iterator[tuple[list[int], Ints, float, int]]:
        for members, live, k in _open_groups(self, state):
            yield members, live, *fill_for_quota(self.atoms, live, len(live), k, self.cap, self._work)


class _LargeQuotaPotential(Potential):
    def _compute(self, state: State) -> float:
        return sum((quota_bound(self.atoms, live, k, self.cap) for _, live, k in _open_groups(self, state)), 0.0)


def _open_groups(potential: Potential, state: State) -> Iterator[tuple[list[int], Ints, int]]:
    game = potential.game
    states = potential.first_state[:-1] + state
    for members, room in game.quota_groups(game.selection(state)) or ():
        yield members, states[members], room


class _RankPotential(_MatroidPotential):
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


class _ListedPotential(Potential):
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
        while math.isnan(bound := listed_bound(self.atoms, states, table, self._memo, np.array([BOUND_FUEL]))):
            if is_full(self._memo):
                full = len(self._memo.words) > 4 * MAX_JOINT_ATOMS
                self._memo = new_memo(len(self._memo.words)) if full else grown(self._memo, 4)
        return bound


class _SampledPotential(Potential):
    """Averages the offline optimum over drawn surrogates. Fixed draws make it a function of the state."""

    exact = False

    def _compute(self, state: State) -> float:
        return float(self._optima(state, POTENTIAL_SAMPLES, seed=0).mean())

    def estimate(self, state: State, seed: int = 0) -> Estimate:
        return Estimate.of_samples(self._optima(state, BOUND_SAMPLES, seed))

    def _optima(self, state: State, samples: int, seed: int) -> Floats:
        game, atoms = self.game, self.atoms
        selection = game.selection(state)
        members = game.candidates(selection)
        draws = np.random.default_rng(seed).random((game.n, samples))
        weights = np.zeros((samples, game.n))
        for i in members:
            s = self.first_state[i] + state[i]
            span = slice(atoms.begin[s], atoms.end[s])
            weights[:, i] = atoms.value[span][np.searchsorted(1 - atoms.beyond[span], draws[i], "right")]
        if game.matroid:
            weights = np.minimum(weights, self.cap)
            orders = np.array(members, np.int64)[np.argsort(weights[:, members], axis=1)].tolist()
            bases = [game.matroid.greedy([*selection, *order]) for order in orders]
            return np.take_along_axis(weights, np.array(bases, np.int64), axis=1).sum(axis=1)
        table = list_selections(game, selection)
        assert table is not None
        # A finite stand-in for inf, which would turn the zeros of the product into NaN.
        membership, weights = table.membership.astype(np.float64), np.minimum(weights, 1e200)
        batches = np.array_split(weights, max(1, samples * len(table.extra) // MAX_SCRATCH))
        return np.concatenate([(batch @ membership + table.extra).min(axis=1) for batch in batches])


class _NoPotential(Potential):
    """Zero everywhere, so that advantages are plain costs."""

    exact = False

    def _compute(self, state: State) -> float:
        return 0.0

    def estimate(self, state: State, seed: int = 0) -> Estimate:
        raise LimitError(
            f"this {self.game.constraint.type} constraint has too many selections to list, "
            "and the bound needs the best of them for each draw"
        )


def make_potential(game: Game, atoms: Atoms, first_state: Ints) -> Potential:
    """The best method that the constraint and the size allow."""
    representation = representation_of(game)
    if representation is Representation.QUOTAS:
        members, room = widest_quota(game)
        shape = (members, scratch_shape(atoms, first_state)[1], room)
        if math.prod(shape) > MAX_SCRATCH:
            return _LargeQuotaPotential(game, atoms, first_state)
        return _QuotaPotential(game, atoms, first_state, shape)
    if representation is Representation.TOO_LARGE:
        return (_SampledPotential if game.matroid else _NoPotential)(game, atoms, first_state)
    selections = list_selections(game)
    assert selections is not None
    if representation is Representation.RANKS:
        return _RankPotential(game, atoms, first_state, selections)
    joint = math.prod(np.maximum.reduceat(atoms.end - atoms.begin, first_state[:-1]).tolist())
    if joint <= MAX_JOINT_ATOMS and joint * len(selections.extra) <= MAX_ENUMERATION:
        return _ListedPotential(game, atoms, first_state)
    return _SampledPotential(game, atoms, first_state)


def has_bound(potential: Potential) -> bool:
    return not isinstance(potential, _NoPotential)
