"""The interface of the offline problem's solvers, with the greedy algorithm, enumeration and a user's own solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from cics_gym.errors import CICSError, LimitError
from cics_gym.kernels.arrays import Floats

Selection = frozenset[int]
# No more selections than this are ever listed.
MAX_SELECTIONS = 70_000


class Rules(Protocol):
    """The rules are the part of a constraint that says which selections there are."""

    def candidates(self, selection: Selection, n: int) -> list[int]: ...

    def stop_cost(self, selection: Selection, n: int, objective: str) -> float: ...

    def magnitude(self, n: int) -> float: ...


class Best(NamedTuple):
    """A solver's answer says what to add to the accepted alternatives."""

    additions: list[int]  # in an order in which they can be accepted
    cost: float  # theirs, and the constraint's own for the final selection
    lower: float  # no selection costs less; it is below `cost` only if a limit cut the search short


class Optimiser(ABC):
    """An optimiser solves one constraint's offline problem again and again, for changing costs."""

    def __init__(self) -> None:
        # Past either limit, an integer program gives its best selection so far, with a bound.
        self.deadline = math.inf  # by `kernels.activity.clock`
        self.most_nodes: int | None = None
        # The effort so far is counted so that it is the same on any machine. A unit takes roughly 0.1 ms.
        self.work = 0.0

    @abstractmethod
    def solve(self, costs: Floats, accepted: Selection = frozenset()) -> Best:
        """Find the cheapest additions to `accepted`. Each alternative has a cost, which may be inf but not -inf."""


def proven_best(additions: list[int], costs: Floats, extra: float = 0.0) -> Best:
    cost = math.fsum([*costs[additions].tolist(), extra])
    return Best(additions, cost, cost)


def big_m(costs: Floats, magnitude: float) -> float:
    """Return a gain that outweighs every finite difference between selections, as the big-M method needs."""
    return 2 * (float(np.abs(costs[np.isfinite(costs)]).sum()) + magnitude) + 1


class GreedyOptimiser(Optimiser):
    def __init__(self, greedy: Callable[[Iterable[int]], list[int]], objective: str) -> None:
        super().__init__()
        self._greedy, self._needs_basis = greedy, objective == "min"

    def solve(self, costs: Floats, accepted: Selection = frozenset()) -> Best:
        self.work += len(costs) / 100
        order = np.argsort(costs, kind="stable")
        wanted = (order if self._needs_basis else order[costs[order] < 0]).tolist()
        kept = self._greedy([*accepted, *[i for i in wanted if i not in accepted]] if accepted else wanted)
        return proven_best([i for i in kept if i not in accepted], costs)


class EnumeratingOptimiser(Optimiser):
    """This optimiser tries every selection that the rules can reach, so it suits any constraint that has few."""

    def __init__(self, rules: Rules, n: int, objective: str) -> None:
        super().__init__()
        self._rules, self._n, self._objective = rules, n, objective
        self._listed: tuple[Selection, list[list[int]], np.ndarray, Floats] | None = None

    def solve(self, costs: Floats, accepted: Selection = frozenset()) -> Best:
        if self._listed is None or self._listed[0] != accepted:
            self._listed = accepted, *self._list(accepted)
        _, orders, membership, extra = self._listed
        self.work += membership.size / 20_000
        at = int(np.argmin(np.where(membership, costs, 0.0).sum(axis=1) + extra))
        return proven_best(list(orders[at]), costs, extra[at])

    def _list(self, accepted: Selection) -> tuple[list[list[int]], np.ndarray, Floats]:
        orders: dict[Selection, list[int]] = {accepted: []}
        pending = [accepted]
        while pending:
            selection = pending.pop()
            for i in self._rules.candidates(selection, self._n):
                if selection | {i} not in orders:
                    orders[selection | {i}] = [*orders[selection], i]
                    pending.append(selection | {i})
            if len(orders) > MAX_SELECTIONS:
                raise LimitError("the constraint has too many selections to list, and no best_selection of its own")
        extra = {each: self._rules.stop_cost(each, self._n, self._objective) for each in orders}
        feasible = [each for each in orders if extra[each] < math.inf]
        membership = np.zeros((len(feasible), self._n), np.bool_)
        for row, each in zip(membership, feasible, strict=True):
            row[orders[each]] = True
        return [orders[each] for each in feasible], membership, np.array([extra[each] for each in feasible])


class PluginOptimiser(Optimiser):
    """This optimiser asks a user's own `best_selection`, and checks that the rules allow its answer."""

    def __init__(self, rules: Rules, best: Callable[[list[float], str], Iterable[int]], objective: str) -> None:
        super().__init__()
        self._rules, self._best, self._objective = rules, best, objective

    def solve(self, costs: Floats, accepted: Selection = frozenset()) -> Best:
        self.work += len(costs) / 5
        n, asked = len(costs), costs.copy()
        asked[list(accepted)] = -big_m(costs, self._rules.magnitude(n))
        weights = asked if self._objective == "min" else 0.0 - asked
        chosen = frozenset(map(int, self._best(weights.tolist(), self._objective)))
        order = self._order(accepted, chosen, n) if accepted <= chosen else None
        if order is None or (extra := self._rules.stop_cost(chosen, n, self._objective)) == math.inf:
            raise CICSError(f"best_selection: returned {sorted(chosen)}, which the constraint's rules do not allow")
        return proven_best(order, costs, extra)

    def _order(self, accepted: Selection, chosen: Selection, n: int) -> list[int] | None:
        """Find a legal order of acceptance by depth-first search, since one acceptance may shut out another."""
        pending, seen = [(accepted, list[int]())], {accepted}
        while pending and len(seen) < MAX_SELECTIONS:
            selection, order = pending.pop()
            if selection == chosen:
                return order
            for i in chosen.intersection(self._rules.candidates(selection, n)):
                if selection | {i} not in seen:
                    seen.add(selection | {i})
                    pending.append((selection | {i}, [*order, i]))
        return None
