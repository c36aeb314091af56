"""Matroids in general. Minimisation selects a basis, maximisation any independent set."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from cics_gym.errors import CICSError
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.offline.optimiser import Selection
from cics_gym.pickling import public


@public
class Matroid(Constraint):
    """A matroid is a constraint under which the greedy algorithm finds the best selection of known values.

    The sets that it allows are called independent, and the largest of them are its bases. Under "min" a basis must be
    selected, and under "max" any independent set, even the empty one. A subclass is a frozen dataclass that sets `type`
    and gives `greedy`, from which the rules of a `Constraint` follow.
    """

    textbook_problem = "matroid"

    @abstractmethod
    def greedy(self, order: Iterable[int]) -> list[int]:
        """Go through some alternatives, keeping each that leaves the kept set independent.

        Args:
            order: The numbers of distinct alternatives.

        Returns:
            Those that were kept, in the same order.
        """

    def as_matroid(self) -> "Matroid":
        return self

    def least_selections(self, n: int) -> int:
        return 2 ** self.rank(range(n))

    def goal_text(self, n: int, objective: str) -> str:
        return "a basis" if objective == "min" else "an independent set"

    def rank(self, members: Iterable[int]) -> int:
        """Measure how many of some alternatives can be selected together.

        Args:
            members: The numbers of distinct alternatives.

        Returns:
            The size of the largest independent set among them.
        """
        return len(self.greedy(members))

    def candidates(self, selection: Selection, n: int) -> list[int]:
        return [i for i in range(n) if i not in selection and self.rank([*selection, i]) > len(selection)]

    def stop_cost(self, selection: Selection, n: int, objective: str) -> float:
        return 0.0 if self.can_finish(selection, (), n, objective) else math.inf

    def can_finish(self, selection: Selection, pool: Collection[int], n: int, objective: str) -> bool:
        return objective == "max" or self.rank(selection.union(pool)) == self.rank(range(n))


@public
@dataclass(frozen=True)
class OracleMatroid(Matroid):
    """A function of your own says which sets of alternatives are independent, and so can be selected together.

    Under "min" a largest independent set must be selected, and under "max" any. That the sets form a matroid is not
    checked. An instance with this constraint cannot be saved.

    Args:
        independent: From a frozenset of alternatives' numbers to a bool. It must be true of the empty set.
    """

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
