"""The exact search of a game that splits into components, one component at a time. Everything here is a cost."""

import math
from collections.abc import Iterator

from cics_gym.model.components import MOST_UNSPLIT
from cics_gym.model.game import STOP, Component, Move, State
from cics_gym.solver.optimum import DEFAULT_MEMORY_LIMIT, Solver
from cics_gym.solver.workspace import CutShortError
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.representation import Representation, representation_of

# Where the whole is too large to list, a component of more alternatives would only hold up the bracket.
MOST_SEARCHED = 14


class SplitSolver(Solver):
    def __init__(self, analysis: Analysis, memory_limit: float) -> None:
        super().__init__(analysis, memory_limit)
        components = self.game.components
        # Small components take next to no memory, so the others share the limit.
        share = memory_limit / max(1, sum(len(each.members) > MOST_UNSPLIT for each in components))
        self._solvers = [Solver(Analysis(each.game.instance, each.game.mdps), share) for each in components]
        largest = max(len(each.members) for each in components)
        self._is_too_large = largest > MOST_SEARCHED and representation_of(self.game) is Representation.TOO_LARGE

    @property
    def states_seen(self) -> int:
        return sum(each.states_seen for each in self._solvers)

    def _in_play(self, state: State) -> Iterator[tuple[Component, Solver, State]]:
        for component, solver in zip(self.game.components, self._solvers, strict=True):
            own, solver.deadline = component.own_state(state), self.deadline
            if solver.game.candidates(solver.game.selection(own)):
                yield component, solver, own

    def value(self, state: State | None) -> float:
        if state is None:
            return 0.0
        if self._is_too_large:
            raise CutShortError(f"this {self.game.constraint.type} constraint has a component too large to search")
        try:
            return math.fsum(solver.value(own) for _, solver, own in self._in_play(state))
        except CutShortError as cut:
            cut.lower = -math.inf  # what it proved is about one component only
            raise

    def best_move(self, state: State) -> Move:
        for component, solver, own in self._in_play(state):
            if (move := solver.best_move(own)) != STOP:
                return Move(component.members[move.alternative], move.slot)
        return STOP

    def has_seen_enough(self, state: State) -> bool:
        return all(solver.has_seen_enough(own) for _, solver, own in self._in_play(state))


def make_solver(analysis: Analysis, memory_limit: float = DEFAULT_MEMORY_LIMIT) -> Solver:
    return (SplitSolver if analysis.game.components else Solver)(analysis, memory_limit)
