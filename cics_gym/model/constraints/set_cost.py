"""Any constraint, given as the user's own function of the selection."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cics_gym import fields
from cics_gym.errors import CICSError, LimitError
from cics_gym.locks import cached_property
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.features import Columns, Features
from cics_gym.model.offline.optimiser import Selection
from cics_gym.pickling import public

# Whether a selection can be completed depends on all its supersets, so the function is tabulated.
MAX_TABULATED_ALTERNATIVES = 16


@public
@dataclass(frozen=True)
class SetCost(Constraint):
    """A function of your own gives the extra cost of ending with each selection.

    It is a cost under both objectives: maximisation subtracts it from the utility. The function is asked about every
    subset, so there can be at most 16 alternatives. An instance with this constraint cannot be saved.

    Args:
        cost: From a frozenset of alternatives' numbers to a number, which is `math.inf` if that set is not feasible.
    """

    type = "set_cost"
    cost: Callable[[Selection], float]

    def __post_init__(self) -> None:
        if not callable(self.cost):
            raise CICSError("cost: expected a function from a set of alternatives to a number")

    @cached_property
    def _tables(self) -> dict[int, dict[int, float]]:
        return {}

    def _feasible(self, n: int) -> dict[int, float]:
        """Return the cost of each feasible selection, keyed by its bit mask."""
        if n not in self._tables:
            subsets = ([i for i in range(n) if mask >> i & 1] for mask in range(1 << n))
            costs = (fields.value(self.cost(frozenset(each)), f"cost({each})") for each in subsets)
            self._tables[n] = {mask: cost for mask, cost in enumerate(costs) if cost < math.inf}
        return self._tables[n]

    def _completions(self, selection: Selection, n: int) -> NDArray[np.int64]:
        masks = np.fromiter(self._feasible(n), np.int64)
        return masks[masks & _mask(selection) == _mask(selection)]

    def check_size(self, n: int) -> None:
        if n > MAX_TABULATED_ALTERNATIVES:
            raise LimitError(f"cost: a set cost takes at most {MAX_TABULATED_ALTERNATIVES} alternatives, got {n}")
        if not self._feasible(n):
            raise CICSError("cost: is infinite for every selection")

    def candidates(self, selection: Selection, n: int) -> list[int]:
        used = int(np.bitwise_or.reduce(self._completions(selection, n)))
        return [i for i in range(n) if used >> i & 1 and i not in selection]

    def stop_cost(self, selection: Selection, n: int, objective: str) -> float:
        return self._feasible(n).get(_mask(selection), math.inf)

    def can_finish(self, selection: Selection, pool: Collection[int], n: int, objective: str) -> bool:
        return bool(np.any(self._completions(selection, n) & ~_mask(selection.union(pool)) == 0))

    def magnitude(self, n: int) -> float:
        return max(map(abs, self._feasible(n).values()))

    def features(self, n: int) -> Columns:
        return Features(money={"greatest_set_cost": [self.magnitude(n)] * n})

    def to_dict(self) -> dict[str, Any]:
        raise CICSError("constraint: a set cost function cannot be written to a file")


def _mask(selection: Selection) -> int:
    return sum(1 << i for i in selection)
