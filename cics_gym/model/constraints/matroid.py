"""Matroids in general. Minimisation selects a basis, maximisation any independent set."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from cics_gym.errors import CICSError
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.offline.optimiser import Selection


class Matroid(Constraint):
    """A subclass gives the greedy algorithm, and everything else follows from it."""

    textbook_problem = "matroid"

    @abstractmethod
    def greedy(self, order: Iterable[int]) -> list[int]:
        """Go through distinct alternatives in `order`, keeping each that leaves the set independent."""

    def as_matroid(self) -> "Matroid":
        return self

    def least_selections(self, n: int) -> int:
        return 2 ** self.rank(range(n))

    def goal_text(self, n: int, objective: str) -> str:
        return "a basis" if objective == "min" else "an independent set"

    def rank(self, members: Iterable[int]) -> int:
        return len(self.greedy(members))

    def candidates(self, selection: Selection, n: int) -> list[int]:
        return [i for i in range(n) if i not in selection and self.rank([*selection, i]) > len(selection)]

    def stop_cost(self, selection: Selection, n: int, objective: str) -> float:
        return 0.0 if self.can_finish(selection, (), n, objective) else math.inf

    def can_finish(self, selection: Selection, pool: Collection[int], n: int, objective: str) -> bool:
        return objective == "max" or self.rank(selection.union(pool)) == self.rank(range(n))


@dataclass(frozen=True)
class OracleMatroid(Matroid):
    """A matroid given by a function from a frozenset of alternatives to whether it is independent."""

    type = "oracle"
    independent: Callable[[Selection], bool]

    def __post_init__(self) -> None:
        if not callable(self.independent):
            raise CICSError("independent: expected a function from a set of alternatives to a bool")
        if not self.independent(frozenset()):
            raise CICSError("independent: the empty set must be independent")

    def greedy(self, order: Iterable[int]) -> list[int]:
        kept: list[int] = []
        for i in order:
            if self.independent(frozenset([*kept, i])):
                kept.append(i)
        return kept

    def to_dict(self) -> dict[str, Any]:
        raise CICSError("constraint: an independence function cannot be written to a file")
