"""Drives the search: splits an instance into parts, owns the memory and watches the clock.

Everything here is a cost.
"""

import math
import time
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.exact import search
from cics_gym.baselines.exact.node import LISTED, OUT, QUOTA, RANKED, Problem
from cics_gym.baselines.exact.search import CHILD, NONE, OPTION, Stack
from cics_gym.baselines.exact.traits import traits_of
from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.errors import LimitError
from cics_gym.model.constraints.base import Selection
from cics_gym.model.constraints.matroid import Matroid
from cics_gym.model.constraints.partition import QuotaMatroid
from cics_gym.model.game import ACCEPT, STOP, Move, State
from cics_gym.theory import thresholds
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.listed_bound import LEVEL, Listing, listing
from cics_gym.theory.memo import ENTRY_BYTES, Memo, grown, is_full, new_memo
from cics_gym.theory.precision import tolerance
from cics_gym.theory.selections import MAX_RANKED_ALTERNATIVES, list_selections
from cics_gym.theory.thresholds import Thresholds

DEFAULT_MEMORY_LIMIT = 1_700_000_000
# Roughly the arithmetic operations between two looks at the clock.
FUEL = 30_000_000
TIE = 1e-11
# The Q-value of an optimal move can differ from the state's value by this many roundings.
ROUNDINGS = 4.0
NO_RANKS = np.zeros(0, np.uint8)
NO_LISTING = Listing(
    np.zeros((0, 0), np.bool_), np.zeros(0), np.zeros(0, np.int64), 0, np.zeros((0, 0)), np.zeros(0, LEVEL)
)


class CutShortError(LimitError):
    """The search met a limit. `lower` is what it had proved about the state it was asked for."""

    lower = -math.inf


class Part(NamedTuple):
    members: list[int]
    problem: Problem


class Verdict(NamedTuple):
    value: float
    move: Move | None  # an optimal inspection, or None if it is optimal to choose by means now


class Solver:
    """Optimal values and moves at any state. The memo is shared by all questions."""

    def __init__(self, analysis: Analysis, memory_limit: float = DEFAULT_MEMORY_LIMIT) -> None:
        self.analysis, self.game = analysis, analysis.game
        self.memory_limit = memory_limit
        self.deadline = math.inf
        self._traits = traits_of(analysis.tables, analysis.surrogates, analysis.reach)
        self._memo, self._bounds = new_memo(), new_memo()
        self._parts_after: dict[Selection, list[Part]] = {}
        self._stacks: dict[int, Stack] = {}
        self._verdicts: dict[tuple[int, bytes], Verdict] = {}
        self._scratch_bytes = 0

    @property
    def states_seen(self) -> int:
        return int(self._memo.size[0])

    def value(self, state: State | None) -> float:
        if state is None:
            return 0.0
        parts, total = self._parts(state), 0.0
        for position, part in enumerate(parts):
            try:
                total += self._solve(part, state).value
            except CutShortError as cut:
                cut.lower += total + sum(self._bound(later, state) for later in parts[position + 1 :])
                raise
        return total

    def q_value(self, state: State, move: Move) -> float:
        cost, successors = self.game.step(state, move)
        return cost + sum(prob * self.value(successor) for successor, prob in successors)

    def loss(self, state: State, move: Move) -> float:
        """`Q - V`, with a difference that is only rounding taken as 0."""
        best = self.value(state)
        excess = self.q_value(state, move) - best
        return excess if excess > tolerance(TIE, abs(best), self.analysis.reach, ROUNDINGS) else 0.0

    def best_move(self, state: State) -> Move:
        parts = self._parts(state)
        for part in parts:
            if (move := self._solve(part, state).move) is not None:
                return move
        tables, surrogates = self.analysis.tables, self.analysis.surrogates
        chosen = [i for part in parts for i in self._chosen_by_means(part, state)]
        for i in chosen:
            if self.game.mdps[i].actions[state[i]]:
                return Move(i, int(tables.slot[surrogates.finish_action[tables.first_state[i] + state[i]]]))
        if not chosen:
            return STOP
        if isinstance(self.game.constraint, Matroid):
            return Move(chosen[0], ACCEPT)
        # Elsewhere, accepting in the wrong order can shut out one of the chosen.
        return min((Move(i, ACCEPT) for i in chosen), key=lambda move: self.q_value(state, move))

    def has_seen_enough(self, state: State) -> bool:
        """Whether it is optimal to choose by means now."""
        return all(self._solve(part, state).move is None for part in self._parts(state))

    def is_closing(self, state: State, move: Move) -> bool:
        """Whether `move` stops, accepts, or settles a value without revealing anything."""
        i, slot = move
        if slot == ACCEPT:
            return True
        tables = self.analysis.tables
        local = tables.first_state[i] + state[i]
        position = [action.slot for action in self.game.mdps[i].actions[state[i]]].index(slot)
        return bool(self._traits.can_wait[tables.first_action[local] + position])

    def _chosen_by_means(self, part: Part, state: State) -> list[int]:
        size = search.choose_finish(part.problem, self._row(part, state))
        return [part.members[position] for position in part.problem.order[:size]]

    def _row(self, part: Part, state: State) -> np.ndarray:
        first, alive = self.analysis.tables.first_state, set(self.game.candidates(self.game.selection(state)))
        return np.array([first[i] + state[i] if i in alive else OUT for i in part.members], np.int64)

    def _bound(self, part: Part, state: State) -> float:
        """Only a partition has several parts, so this is a quota."""
        row, problem = self._row(part, state), part.problem
        atoms = self.analysis.surrogates.atoms
        return thresholds.fill_for_quota(atoms, row, len(row), problem.k, problem.cap, self._work)[0]

    def _solve(self, part: Part, state: State) -> Verdict:
        row, problem = self._row(part, state), part.problem
        key = (problem.listing.salt, row.tobytes())
        if key in self._verdicts:
            return self._verdicts[key]
        tables, atoms = self.analysis.tables, self.analysis.surrogates.atoms
        work, stack = self._work, self._stack(len(row))
        stack.rows[0] = row
        search.begin(problem, stack, self._memo)
        try:
            while True:
                search.advance(problem, tables, atoms, stack, work, self._memo, self._bounds, np.array([FUEL]))
                if stack.depth[0] == NONE:
                    break
                if time.monotonic() > self.deadline:
                    raise CutShortError("the exact search reached its time limit")
                self._memo, self._bounds = self._with_room(self._memo), self._with_room(self._bounds)
        except CutShortError as cut:
            cut.lower = search.proven_lower(tables, stack)
            raise
        root, move = stack.frames[0], None
        if root["best_member"] != NONE:
            move = Move(part.members[root["best_member"]], int(tables.slot[root["best_action"]]))
        self._verdicts[key] = Verdict(float(root["best"]), move)
        return self._verdicts[key]

    def _with_room(self, memo: Memo) -> Memo:
        if not is_full(memo):
            return memo
        factor = 4 if len(memo.words) < 1 << 20 else 2
        self._check_memory(factor * len(memo.words) * ENTRY_BYTES)
        return grown(memo, factor)

    def _check_memory(self, wanted: int) -> None:
        if wanted + self._scratch_bytes + self._memo.words.nbytes + self._bounds.words.nbytes > self.memory_limit:
            raise CutShortError("the exact search reached its memory limit")

    def _claim(self, size: int) -> None:
        self._check_memory(size)
        self._scratch_bytes += size

    @cached_property
    def _work(self) -> Thresholds:
        constraint = self.game.constraint
        if not isinstance(constraint, Matroid):
            return thresholds.allocate(0, 0)
        rows, columns = thresholds.scratch_shape(self.analysis.surrogates.atoms, self.analysis.tables.first_state)
        if not isinstance(constraint, QuotaMatroid):
            self._claim(8 * (3 * rows * columns + (5 << rows)))
            return thresholds.allocate(rows, columns, ranked=True)
        quotas = constraint.quotas(self.game.n)
        rows, k = max(len(members) for members, _ in quotas), max(rank for _, rank in quotas)
        self._claim(8 * (rows + 1) * columns * (k + 3))
        return thresholds.allocate(rows, columns, k)

    def _stack(self, width: int) -> Stack:
        if width not in self._stacks:
            tables = self.analysis.tables

            def most(per_state: np.ndarray) -> int:
                return int(np.sort(np.maximum.reduceat(per_state, tables.first_state[:-1]))[-width:].sum())

            depth = sum(sorted(mdp.depth for mdp in self.game.mdps)[-width:]) + 2
            options = depth * most(np.diff(tables.first_action))
            children = depth * most(np.diff(tables.first_outcome[tables.first_action]))
            self._claim(8 * depth * width + options * OPTION.itemsize + children * CHILD.itemsize)
            self._stacks[width] = search.new_stack(width, depth, options, children)
        return self._stacks[width]

    def _parts(self, state: State) -> list[Part]:
        selection = self.game.selection(state)
        if selection not in self._parts_after:
            self._parts_after[selection] = list(self._split(selection))
        return self._parts_after[selection]

    def _split(self, selection: Selection) -> Iterator[Part]:
        game, surrogates = self.game, self.analysis.surrogates
        cap = 0.0 if game.sign < 0 else math.inf
        shared = (surrogates.index, surrogates.mean, self._traits, np.empty(game.n + 1, np.int64))
        if isinstance(game.constraint, QuotaMatroid):
            for members, k in game.constraint.open_quotas(selection, game.n):
                yield Part(members, Problem(QUOTA, k, cap, 0, NO_RANKS, NO_LISTING._replace(salt=k), *shared))
            return
        accepted, everyone = sum(1 << i for i in selection), list(range(game.n))
        ranked = isinstance(game.constraint, Matroid)
        if ranked and not game.candidates(selection):
            return
        too_many = ranked and game.n > MAX_RANKED_ALTERNATIVES
        selections = None if too_many else list_selections(game, frozenset() if ranked else selection)
        if selections is None:
            raise CutShortError(f"this {game.constraint.type} constraint has too many selections to list")
        if ranked:
            table = NO_LISTING._replace(roles=selections.roles, salt=accepted)
            yield Part(everyone, Problem(RANKED, 0, cap, accepted, selections.ranks, table, *shared))
        else:
            yield Part(everyone, Problem(LISTED, 0, cap, 0, NO_RANKS, listing(selections, accepted), *shared))


class SolverPolicy(Policy):
    """Plays what `solver` finds optimal."""

    def __init__(self, analysis: Analysis, solver: Solver) -> None:
        super().__init__(analysis)
        self._solver = solver

    def decide(self, state: State, memory: Memory) -> Odds:
        return [(self._solver.best_move(state), 1.0)]

    def known_cost(self, seed: int = 0) -> Estimate:
        return Estimate(self._solver.value(self.game.start))
