"""Offline algorithms that pick alternatives one at a time from their weights, which are costs.

Raising the weight of an alternative never changes the picks before its own. That is what lets a
policy run them on indices, which only rise, and still end where they would on the true surrogates.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from cics_gym.errors import NotApplicableError
from cics_gym.model import fields
from cics_gym.model.constraints.base import Constraint, renumber
from cics_gym.model.constraints.facility_location import FacilityLocation
from cics_gym.model.constraints.matching import Matching
from cics_gym.model.constraints.matroid import Matroid
from cics_gym.model.constraints.set_cover import SetCover


class Frugal(NamedTuple):
    name: str
    picks: Callable[[Any, Sequence[float]], Iterator[int]]
    factor: float | None  # its guarantee against the offline optimum, if it has one here
    # Whether its next pick is always the candidate of least weight, whatever was picked before.
    by_weight: bool = False


def frugal_algorithm(constraint: Constraint, name: str | None = None) -> Frugal:
    """The algorithm called `name`, or else the one with the best guarantee for this constraint."""
    algorithms = {each.name: each for each in _algorithms(constraint)}
    if not algorithms:
        raise NotApplicableError(f"a {constraint.type} constraint has no frugal algorithm to run on indices")
    return algorithms[fields.choice(name, "algorithm", algorithms) if name else next(iter(algorithms))]


def has_frugal_algorithm(constraint: Constraint) -> bool:
    return bool(_algorithms(constraint))


def _algorithms(constraint: Constraint) -> list[Frugal]:
    """Best guarantee first."""
    return ALGORITHMS[constraint.textbook_problem](constraint) if constraint.textbook_problem else []


def _for_facilities(constraint: FacilityLocation) -> list[Frugal]:
    return [Frugal("greedy-star", _greedy_stars, 1.861 if _is_metric(constraint) else None)]


def _for_covers(constraint: SetCover) -> list[Frugal]:
    sets = [set(elements) for elements in constraint.sets]
    harmonic = sum(1 / size for size in range(1, max(1, *map(len, sets)) + 1))
    frequency = max([1, *Counter(element for each in sets for element in each).values()])
    both = [Frugal("greedy", _greedy_cover, harmonic), Frugal("primal-dual", _primal_dual, frequency)]
    return both if harmonic <= frequency else both[::-1]


ALGORITHMS: dict[str, Callable[[Any], list[Frugal]]] = {
    "matroid": lambda _: [Frugal("greedy", _greedy_basis, 1.0, by_weight=True)],
    "matching": lambda _: [Frugal("greedy", _greedy_matching, 0.5, by_weight=True)],
    "set_cover": _for_covers,
    "facility_location": _for_facilities,
}


def _lightest_first(weights: Sequence[float]) -> list[int]:
    return sorted(range(len(weights)), key=weights.__getitem__)


def _greedy_basis(constraint: Matroid, weights: Sequence[float]) -> Iterator[int]:
    yield from constraint.greedy(_lightest_first(weights))


def _greedy_matching(constraint: Matching, weights: Sequence[float]) -> Iterator[int]:
    used: set[Any] = set()
    for i in _lightest_first(weights):
        u, v = constraint.edges[i]
        if u != v and used.isdisjoint((u, v)):
            used |= {u, v}
            yield i


def _greedy_cover(constraint: SetCover, weights: Sequence[float]) -> Iterator[int]:
    """Take the set with the least weight per newly covered element."""
    fresh = [set(elements) for elements in constraint.sets]
    while any(fresh):
        _, pick = min((weights[i] / len(new), i) for i, new in enumerate(fresh) if new)
        fresh = [new - fresh[pick] for new in fresh]
        yield pick


def _primal_dual(constraint: SetCover, weights: Sequence[float]) -> Iterator[int]:
    """Raise the price of the first uncovered element until some set that has it is paid for."""
    sets = [set(elements) for elements in renumber(constraint.sets)]
    unpaid, uncovered = list(weights), set().union(*sets)
    while uncovered:
        element = min(uncovered)
        holders = [i for i, elements in enumerate(sets) if element in elements]
        price, pick = min((unpaid[i], i) for i in holders)
        for i in holders:
            unpaid[i] -= price
        uncovered -= sets[pick]
        yield pick


def _greedy_stars(constraint: FacilityLocation, weights: Sequence[float]) -> Iterator[int]:
    """Serve the star, a facility and its nearest waiting clients, of least cost per client."""
    waiting, opened = set(range(len(constraint.distances[0]))), set[int]()
    while waiting:
        stars = []
        for i, distances in enumerate(constraint.distances):
            nearest = sorted(waiting, key=distances.__getitem__)
            fee = 0.0 if i in opened else weights[i]
            totals = accumulate(distances[client] for client in nearest)
            price, size = min(((fee + total) / size, size) for size, total in enumerate(totals, 1))
            stars.append((price, i, nearest[:size]))
        _, pick, served = min(stars)
        waiting.difference_update(served)
        if pick not in opened:
            opened.add(pick)
            yield pick


def _is_metric(constraint: FacilityLocation) -> bool:
    """Whether no facility reaches a client more cheaply by way of another client and facility."""
    distances = np.array(constraint.distances)
    for own in distances:
        to_facilities = (own + distances).min(axis=1)
        if np.any(own > (to_facilities[:, None] + distances).min(axis=0) * (1 + 1e-9)):
            return False
    return True
