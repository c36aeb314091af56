"""Random constraints on `n` alternatives. `k` sets their size, as docs/environments.md lists.

Every vertex, slot and element is used, so that all draws have the same observation columns.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from cics_gym.errors import CICSError
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.constraints.facility_location import FacilityLocation
from cics_gym.model.constraints.graphic import Graphic
from cics_gym.model.constraints.linear import Linear
from cics_gym.model.constraints.matching import Matching
from cics_gym.model.constraints.partition import Partition, Uniform
from cics_gym.model.constraints.set_cover import SetCover
from cics_gym.model.constraints.transversal import Transversal
from cics_gym.problems.draws import Draws


class RandomConstraint(NamedTuple):
    draw: Callable[[Draws, int, int], Constraint]
    default_k: Callable[[int], int]
    varies: bool = True


def _partition(draws: Draws, n: int, k: int) -> Constraint:
    if k > (n + 1) // 2:
        raise CICSError(f"k: cannot select {k} from each half of {n} alternatives")
    return Partition([range((n + 1) // 2), range((n + 1) // 2, n)], [k, k])


def _connected_graph(draws: Draws, n: int, vertices: int) -> list[tuple[int, ...]]:
    """Draw a random tree and then further edges. Parallel edges come only once every pair is joined."""
    if not 2 <= vertices <= n + 1:
        raise CICSError(f"k: {n} edges cannot make a connected graph on {vertices} vertices")
    names = draws.shuffled(range(vertices))
    edges = [tuple(sorted((names[v], names[draws.below(v)]))) for v in range(1, vertices)]
    pairs, tree = draws.shuffled(list(itertools.combinations(range(vertices), 2))), set(edges)
    spare = itertools.chain((pair for pair in pairs if pair not in tree), itertools.cycle(pairs))
    return draws.shuffled([*edges, *itertools.islice(spare, n - len(edges))])


def _subsets(draws: Draws, n: int, k: int, size: int) -> list[list[int]]:
    """Draw `n` subsets of about `size` out of `k` elements, with each element in at least two subsets."""
    if k < 1:
        raise CICSError("k: must be at least 1 for this constraint")
    subsets = [set(draws.shuffled(range(k))[: 1 + draws.below(size)]) for _ in range(n)]
    for element in range(k):
        while sum(element in subset for subset in subsets) < min(2, n):
            subsets[draws.below(n)].add(element)
    return [sorted(subset) for subset in subsets]


def _linear(draws: Draws, n: int, k: int) -> Constraint:
    supports = _subsets(draws, n, k, 2)
    return Linear([[(1 - 2 * draws.below(2)) * (j in support) for j in range(k)] for support in supports])


def _facilities(draws: Draws, n: int, k: int) -> Constraint:
    """Draw Manhattan distances in a square of side 6, so that they are metric and exact in decimals."""
    if k < 1:
        raise CICSError("k: must be at least 1 for this constraint")
    sites, clients = ([(draws.below(61), draws.below(61)) for _ in range(count)] for count in (n, k))
    return FacilityLocation([[(abs(x - u) + abs(y - v)) / 10 for u, v in clients] for x, y in sites])


def _half(n: int) -> int:
    return max(1, n // 2)


RANDOM_CONSTRAINTS = {
    "uniform": RandomConstraint(lambda draws, n, k: Uniform(k), lambda n: 1, varies=False),
    "partition": RandomConstraint(_partition, lambda n: 1, varies=False),
    "graphic": RandomConstraint(lambda draws, n, k: Graphic(_connected_graph(draws, n, k + 1)), _half),
    "transversal": RandomConstraint(lambda draws, n, k: Transversal(_subsets(draws, n, k, 2)), _half),
    "linear": RandomConstraint(_linear, _half),
    "matching": RandomConstraint(
        lambda draws, n, k: Matching(_connected_graph(draws, n, 2 * k + 1)), lambda n: max(1, n // 3)
    ),
    "set_cover": RandomConstraint(lambda draws, n, k: SetCover(_subsets(draws, n, k, 3)), lambda n: n),
    "facility_location": RandomConstraint(_facilities, lambda n: n),
}
