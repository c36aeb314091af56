"""A small constraint written out as a table of its selections, for kernels to read."""

import math

import numpy as np

from cics_gym.kernels.arrays import Array, Ints
from cics_gym.locks import cached_property
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.game import Game
from cics_gym.model.offline.optimiser import MAX_SELECTIONS, Selection

MAX_LISTED_ALTERNATIVES = 62
MAX_RANKED_ALTERNATIVES = 20


class Selections:
    """The table lists the sets that can still be added, as bit masks, each with its cost `h` at the end."""

    def __init__(self, n: int, stop_costs: dict[int, float]) -> None:
        self.n = n
        self._stop_costs = stop_costs
        feasible = {mask: cost for mask, cost in stop_costs.items() if cost < math.inf}
        self.masks = np.array(list(feasible), np.int64)
        self.extra = np.array(list(feasible.values()), np.float64)

    @cached_property
    def membership(self) -> Array:
        """Entry `[i, j]` says whether the feasible selection `j` holds alternative `i`."""
        return (self.masks >> np.arange(self.n)[:, None] & 1).astype(np.bool_)

    @cached_property
    def ranks(self) -> Array:
        """Under a matroid, entry `mask` is the rank of that subset."""
        ranks = np.zeros(1 << self.n, np.uint8)
        ranks[list(self._stop_costs)] = [mask.bit_count() for mask in self._stop_costs]
        for i in range(self.n):
            halves = ranks.reshape(-1, 2, 1 << i)
            np.maximum(halves[:, 1], halves[:, 0], out=halves[:, 1])
        return ranks

    @cached_property
    def roles(self) -> Ints:
        """An alternative's role is the first alternative that can be swapped with it and leave the table unchanged."""
        order = np.argsort(self.masks)
        masks, extra = self.masks[order], self.extra[order]
        uses = self.membership.sum(axis=1)

        def interchangeable(i: int, j: int) -> bool:
            swapped = np.where((masks >> i ^ masks >> j) & 1, masks ^ (1 << i | 1 << j), masks)
            back = np.argsort(swapped)
            return np.array_equal(swapped[back], masks) and np.array_equal(extra[back], extra)

        roles: list[int] = []
        for i in range(self.n):
            alike = (j for j in set(roles) if uses[i] == uses[j] and interchangeable(i, j))
            roles.append(next(alike, i))
        return np.array(roles, np.int64)


def list_selections(game: Game, accepted: Selection = frozenset()) -> Selections | None:
    """Return the table of what can be added to `accepted`, or None if it is too large."""
    return selections_of(game.constraint, game.n, game.instance.objective, accepted)


def selections_of(
    constraint: Constraint, n: int, objective: str, accepted: Selection = frozenset()
) -> Selections | None:
    if n > MAX_LISTED_ALTERNATIVES:
        return None
    # Tables are cached on the constraint, as `cached_property` would do, since many instances share one.
    known, key = vars(constraint).setdefault("_selections", {}), (n, objective, accepted)
    if key not in known:
        known[key] = _enumerate(constraint, *key)
    return known[key]


def _enumerate(constraint: Constraint, n: int, objective: str, accepted: Selection) -> Selections | None:
    if not accepted and constraint.has_stock_rules() and constraint.least_selections(n) > MAX_SELECTIONS:
        return None
    stop_costs = {0: constraint.stop_cost(accepted, n, objective)}
    pending = [(0, accepted)]
    while pending:
        mask, selection = pending.pop()
        for i in constraint.candidates(selection, n):
            if mask | 1 << i not in stop_costs:
                stop_costs[mask | 1 << i] = constraint.stop_cost(selection | {i}, n, objective)
                pending.append((mask | 1 << i, selection | {i}))
        if len(stop_costs) > MAX_SELECTIONS:
            return None
    return Selections(n, stop_costs)
