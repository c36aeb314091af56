"""Set cover."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from cics_gym import fields
from cics_gym.fields import Label
from cics_gym.model.constraints.base import Constraint, incidence_columns, renumber
from cics_gym.model.features import Columns
from cics_gym.model.incidence import COVER, Incidence
from cics_gym.model.offline.optimiser import Selection
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class SetCover(Constraint):
    """Cover the union of `sets`. Each acceptance must cover something new.

    It is for the objective "min" only, and is not a matroid.

    Args:
        sets: For each alternative, the elements that it covers. An element is a whole number or a text.
    """

    type = "set_cover"
    textbook_problem = "set_cover"
    objectives = ("min",)
    listed = "sets"
    sets: Sequence[Sequence[Label]]

    def __post_init__(self) -> None:
        self._set(sets=fields.rows(self.sets, "sets", fields.label))

    def _covered(self, members: Iterable[int]) -> set[Label]:
        return {element for i in members for element in self.sets[i]}

    def candidates(self, selection: Selection, n: int) -> list[int]:
        covered = self._covered(selection)
        return [i for i, elements in enumerate(self.sets) if not covered.issuperset(elements)]

    def stop_cost(self, selection: Selection, n: int, objective: str) -> float:
        return math.inf if self.candidates(selection, n) else 0.0

    def can_finish(self, selection: Selection, pool: Collection[int], n: int, objective: str) -> bool:
        return not self.candidates(selection.union(pool), n)

    def goal_text(self, n: int, objective: str) -> str:
        return "a cover"

    def incidence(self) -> Incidence:
        return Incidence.of(COVER, [sorted(set(elements)) for elements in renumber(self.sets)])

    def ties(self) -> Sequence[Sequence[Label]]:
        return self.sets

    def least_selections(self, n: int) -> int:
        """Count the subsets of one run of acceptances, since each is a run too. Small sets first make a long run."""
        covered, run = set[Label](), 0
        for elements in sorted(self.sets, key=len):
            run += not covered.issuperset(elements)
            covered.update(elements)
        return 2**run

    def features(self, n: int) -> Columns:
        return incidence_columns("element", self.sets)
