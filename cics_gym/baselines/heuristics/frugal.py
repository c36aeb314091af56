"""Frugal algorithms: greedy offline algorithms that pick alternatives one at a time by weights, which are costs.

Raising the weight of an alternative never changes the picks before its own. That is what lets a
policy run them on indices, which only rise, and still end where they would on the true surrogates.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cics_gym import fields
from cics_gym.baselines.heuristics.frugal_steps import (
    GREEDY_COVER,
    GREEDY_STARS,
    LIGHTEST_FIRST,
    PRIMAL_DUAL,
    Progress,
    fill_picks,
    new_progress,
)
from cics_gym.errors import NotApplicableError
from cics_gym.locks import cached_property
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.incidence import Incidence


class Algorithm(NamedTuple):
    name: str
    code: int  # in the compiled steps
    # The guarantee is the approximation ratio against the offline optimum, or None under a constraint that has none.
    guarantee: float | Callable[[Constraint], float | None]


class Frugal:
    """A `Frugal` is an algorithm that is ready to run under one constraint."""

    def __init__(self, algorithm: Algorithm, constraint: Constraint) -> None:
        self._algorithm, self._constraint = algorithm, constraint
        self.name, self.code = algorithm.name, algorithm.code
        # This says whether the next pick is always the candidate of least weight, whatever was picked before.
        self.by_weight = self.code == LIGHTEST_FIRST

    @cached_property
    def factor(self) -> float | None:
        guarantee = self._algorithm.guarantee
        return guarantee(self._constraint) if callable(guarantee) else guarantee

    @cached_property
    def incidence(self) -> Incidence:
        return _incidence_of(self._constraint)

    @cached_property
    def progress(self) -> Progress:
        return new_progress(self.incidence)

    def picks(self, weights: Sequence[float]) -> list[int]:
        if matroid := self._constraint.as_matroid():
            return matroid.greedy(sorted(range(len(weights)), key=weights.__getitem__))
        picks = np.empty(len(weights), np.int64)
        count = fill_picks(self.code, self.incidence, np.array(weights, np.float64), self.progress, picks)
        return picks[:count].tolist()


def frugal_algorithm(constraint: Constraint, name: str | None = None) -> Frugal:
    """Return the algorithm called `name`, or else the one with the best guarantee for this constraint."""
    if constraint.textbook_problem is None:
        raise NotApplicableError(f"a {constraint.type} constraint has no frugal algorithm to run on indices")
    options = {each.name: Frugal(each, constraint) for each in ALGORITHMS[constraint.textbook_problem]}
    if name:
        return options[fields.choice(name, "algorithm", options)]
    first, *others = options.values()
    return min(first, *others, key=lambda each: each.factor or 0.0) if others else first


def has_frugal_algorithm(constraint: Constraint) -> bool:
    return constraint.textbook_problem is not None


def _incidence_of(constraint: Constraint) -> Incidence:
    incidence = constraint.incidence()
    assert incidence is not None
    return incidence


def _harmonic_number(cover: Constraint) -> float:
    largest = int(np.diff(_incidence_of(cover).first).max())
    return sum(1 / size for size in range(1, max(1, largest) + 1))


def _greatest_frequency(cover: Constraint) -> float:
    return int(np.bincount(_incidence_of(cover).node).max(initial=1))


def _star_factor(facilities: Constraint) -> float | None:
    """Return the factor, or None if a facility reaches a client more cheaply via another client and facility."""
    distances = _incidence_of(facilities).distance_matrix()
    for own in distances:
        to_facilities = (own + distances).min(axis=1)
        if np.any(own > (to_facilities[:, None] + distances).min(axis=0) * (1 + 1e-9)):
            return None
    return 1.861


ALGORITHMS = {
    "matroid": [Algorithm("greedy", LIGHTEST_FIRST, 1.0)],
    "matching": [Algorithm("greedy", LIGHTEST_FIRST, 0.5)],
    "set_cover": [
        Algorithm("greedy", GREEDY_COVER, _harmonic_number),
        Algorithm("primal-dual", PRIMAL_DUAL, _greatest_frequency),
    ],
    "facility_location": [Algorithm("greedy-star", GREEDY_STARS, _star_factor)],
}
