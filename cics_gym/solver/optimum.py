"""The driver of the search, which splits an instance into subproblems and keeps the time limit.

Everything here is a cost.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.activity import clock
from cics_gym.kernels.tiers import slice_of
from cics_gym.locks import Lock, cached_property
from cics_gym.model.game import ACCEPT, STOP, Move, State
from cics_gym.model.offline.optimiser import Selection
from cics_gym.solver import search
from cics_gym.solver.forms import DROPPED, Form, ListedForm, QuotaForm, RankedForm
from cics_gym.solver.stack import NONE, SOLVED, UNSTARTED
from cics_gym.solver.state_facts import facts_of
from cics_gym.solver.workspace import CutShortError, Extents, Workspace
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.listed_bound import listing
from cics_gym.theory.bounds.quota_bound import quota_bound
from cics_gym.theory.bounds.representation import Representation, representation_of, widest_quota
from cics_gym.theory.precision import tolerance
from cics_gym.theory.selections import list_selections

DEFAULT_MEMORY_LIMIT = 1_700_000_000
# The search checks the clock after roughly this many arithmetic operations.
SEARCH_BUDGET = 30_000_000
MOST_OUTCOMES_SOLVED = 50
SAME_Q_VALUE = 1e-11
# The Q-value of an optimal move can differ from the state's value by this many roundings.
Q_VALUE_ROUNDINGS = 4.0


class Subproblem(NamedTuple):
    """A subproblem can be solved on its own. It is a group of a partition, or else the whole instance."""

    members: list[int]
    form: Form


class SearchResult(NamedTuple):
    value: float
    move: Move | None  # an optimal inspection, or None if it is optimal to choose by means now


class Solver:
    """A solver finds optimal values and moves at any state. All queries share one memo."""

    def __init__(self, analysis: Analysis, memory_limit: float = DEFAULT_MEMORY_LIMIT) -> None:
        self.analysis, self.game = analysis, analysis.game
        self._memory_limit = memory_limit
        # One thread at a time may search, since all searches share the workspace and the deadline.
        self.lock, self.deadline = Lock(), math.inf
        self._facts = facts_of(analysis.tables, analysis.surrogates, analysis.reach)
        self._parts_after: dict[Selection, list[Subproblem]] = {}
        self._results: dict[tuple[int, bytes], SearchResult] = {}

    @property
    def states_seen(self) -> int:
        return int(self._workspace.memo.size[0])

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
        if len(successors) > MOST_OUTCOMES_SOLVED and self._bound_is_value:
            return self.value(state) + self.analysis.potential.advantages(state, [move])[0]
        return cost + sum(prob * self.value(successor) for successor, prob in successors)

    @cached_property
    def _bound_is_value(self) -> bool:
        """The bound is the optimal value on chains under a matroid, where one pass gives it after every outcome."""
        potential = self.analysis.potential
        return self.game.is_indexable and potential.exact and potential.scores_moves

    def loss(self, state: State, move: Move) -> float:
        """Return `Q - V`, with a difference that is only rounding taken as 0."""
        best = self.value(state)
        excess = self.q_value(state, move) - best
        return excess if excess > tolerance(SAME_Q_VALUE, abs(best), self.analysis.reach, Q_VALUE_ROUNDINGS) else 0.0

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
        if self.game.matroid:
            return Move(chosen[0], ACCEPT)
        # Elsewhere, accepting in the wrong order can shut out one of the chosen.
        return min((Move(i, ACCEPT) for i in chosen), key=lambda move: self.q_value(state, move))

    def has_seen_enough(self, state: State) -> bool:
        """Say whether it is optimal to choose by means now."""
        return all(self._solve(part, state).move is None for part in self._parts(state))

    def is_closing(self, state: State, move: Move) -> bool:
        """Say whether `move` stops, accepts, or settles a value without revealing anything."""
        i, slot = move
        if slot == ACCEPT:
            return True
        tables = self.analysis.tables
        local = tables.first_state[i] + state[i]
        position = [action.slot for action in self.game.mdps[i].actions[state[i]]].index(slot)
        return bool(self._facts.can_wait[tables.first_action[local] + position])

    def _chosen_by_means(self, part: Subproblem, state: State) -> list[int]:
        order = np.empty(len(part.members) + 1, np.int64)
        size = search.choose_finish(part.form, self._row(part, state), order)
        return [part.members[position] for position in order[:size]]

    def _row(self, part: Subproblem, state: State) -> np.ndarray:
        first, alive = self.analysis.tables.first_state, set(self.game.candidates(self.game.selection(state)))
        return np.array([first[i] + state[i] if i in alive else DROPPED for i in part.members], np.int64)

    def _bound(self, part: Subproblem, state: State) -> float:
        """Return the bound of one of several parts. Only a partition has several, so the part is a quota."""
        return quota_bound(self.analysis.surrogates.atoms, self._row(part, state), part.form.salt, part.form.cap)

    def _solve(self, part: Subproblem, state: State) -> SearchResult:
        row = self._row(part, state)
        key = (part.form.salt, row.tobytes())
        if key not in self._results:
            with self.lock:
                self._results[key] = self._search(part, row)
        return self._results[key]

    def _search(self, part: Subproblem, row: np.ndarray) -> SearchResult:
        tables, atoms, workspace = self.analysis.tables, self.analysis.surrogates.atoms, self._workspace
        stack = workspace.arrays(len(row)).stack
        stack.rows[0], stack.depth[0] = row, UNSTARTED
        try:
            while True:
                work = workspace.arrays(len(row))
                work.budget[0] = slice_of(SEARCH_BUDGET)
                search.advance(part.form, tables, atoms, work)
                if stack.depth[0] == SOLVED:
                    break
                if clock() > self.deadline:
                    raise CutShortError("the exact search reached its time limit")
                workspace.grow()
        except CutShortError as cut:
            cut.lower = search.lower_so_far(tables, stack)
            raise
        root, move = stack.frames[0], None
        if root["best_member"] != NONE:
            move = Move(part.members[root["best_member"]], int(tables.slot[root["best_action"]]))
        return SearchResult(float(root["best"]), move)

    @cached_property
    def _workspace(self) -> Workspace:
        game, analysis = self.game, self.analysis
        atoms = analysis.surrogates.atoms
        extents = Extents.of(analysis.tables, atoms, [mdp.depth for mdp in game.mdps])
        if representation_of(game) is not Representation.QUOTAS:
            return Workspace(atoms, extents, game.n, ranked=bool(game.matroid), memory_limit=self._memory_limit)
        width, quota = widest_quota(game)
        return Workspace(atoms, extents, width, quota=quota, memory_limit=self._memory_limit)

    def _parts(self, state: State) -> list[Subproblem]:
        selection = self.game.selection(state)
        if selection not in self._parts_after:
            self._parts_after[selection] = list(self._split(selection))
        return self._parts_after[selection]

    def _split(self, selection: Selection) -> Iterator[Subproblem]:
        game, facts = self.game, self._facts
        cap = 0.0 if game.sign < 0 else math.inf
        representation = representation_of(game)
        if representation is Representation.QUOTAS:
            for members, k in game.quota_groups(selection) or ():
                yield Subproblem(members, QuotaForm(facts, cap, k))
            return
        if game.matroid and not game.candidates(selection):
            return
        accepted, everyone = sum(1 << i for i in selection), list(range(game.n))
        # A rank table serves every selection. A list is of what may still be added, which can be few late in play.
        if representation is Representation.RANKS and (table := list_selections(game)):
            yield Subproblem(everyone, RankedForm(facts, cap, accepted, table.roles, table.ranks))
        elif not game.matroid and (table := list_selections(game, selection)):
            yield Subproblem(everyone, ListedForm(facts, cap, accepted, table.roles, listing(table, accepted)))
        else:
            raise CutShortError(f"this {game.constraint.type} constraint has too many selections to list")
