"""Uncapacitated facility location."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from cics_gym import fields
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.features import Columns, Features, numbered
from cics_gym.model.incidence import FACILITY, Incidence
from cics_gym.model.offline.optimiser import Selection
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class FacilityLocation(Constraint):
    """Select any non-empty set, and pay each client's least `distances[alternative][client]`.

    Each alternative is a facility, and its value is the price of using it. It is for the objective "min" only, and is
    not a matroid.

    Args:
        distances: A row for each alternative and a column for each client, in the unit of the values. None may be
            negative.
    """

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

    def incidence(self) -> Incidence:
        distances = np.array(self.distances, np.float64)
        nearest = np.argsort(distances, axis=1, kind="stable")
        return Incidence.of(FACILITY, nearest.tolist(), np.take_along_axis(distances, nearest, axis=1))

    def least_selections(self, n: int) -> int:
        return 2**n

    def features(self, n: int) -> Columns:
        return Features(money=numbered("distance", zip(*self.distances, strict=True)))
