"""Uncapacitated facility location."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from cics_gym.model import fields
from cics_gym.model.constraints.base import Constraint, Selection
from cics_gym.model.features import Columns, Features, numbered


@dataclass(frozen=True)
class FacilityLocation(Constraint):
    """Select any non-empty set, and pay each client's least `distances[alternative][client]`."""

    type = "facility_location"
    textbook_problem = "facility_location"
    objectives = ("min",)
    listed = "distances"
    distances: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        self._set(distances=fields.matrix(self.distances, "distances", fields.non_negative))

    def candidates(self, selection: Selection, n: int) -> list[int]:
        return [i for i in range(n) if i not in selection]

    def stop_cost(self, selection: Selection, n: int, objective: str) -> float:
        if not selection:
            return math.inf
        return sum(map(min, zip(*[self.distances[i] for i in selection], strict=True)))

    def can_finish(self, selection: Selection, pool: Collection[int], n: int, objective: str) -> bool:
        return bool(selection or pool)

    def magnitude(self, n: int) -> float:
        return sum(map(max, zip(*self.distances, strict=True)))

    def goal_text(self, n: int, objective: str) -> str:
        return "facilities"

    def features(self, n: int) -> Columns:
        return Features(money=numbered("distance", zip(*self.distances, strict=True)))
