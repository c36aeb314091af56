"""What every constraint provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.fields import Label
from cics_gym.model.features import Columns, Features, numbered
from cics_gym.model.incidence import COVER, FACILITY, MATCHING, Incidence
from cics_gym.model.offline.cover import CoverOptimiser
from cics_gym.model.offline.facilities import FacilityOptimiser
from cics_gym.model.offline.matching import MatchingOptimiser
from cics_gym.model.offline.optimiser import (
    EnumeratingOptimiser,
    GreedyOptimiser,
    Optimiser,
    PluginOptimiser,
    Selection,
    big_m,
)
from cics_gym.pickling import public
from cics_gym.record import Record, is_ours

RULES = ("candidates", "stop_cost", "can_finish", "greedy", "rank", "incidence")
PROGRAMS: dict[int, Callable[[Incidence], Optimiser]] = {
    MATCHING: MatchingOptimiser,
    COVER: CoverOptimiser,
    FACILITY: FacilityOptimiser,
}

# An open quota is a group's unselected members, and how many more of them may be selected.
OpenQuota = tuple[list[int], int]


class Independence(Protocol):
    """An independence oracle answers the questions that a matroid can answer and other constraints cannot."""

    def greedy(self, order: Iterable[int]) -> list[int]: ...

    def rank(self, members: Iterable[int]) -> int: ...


@public
class Constraint(Record, ABC):
    """A constraint says which selections may be built, one acceptance at a time, and what ending with one costs.

    To add one, derive a frozen dataclass, set the class attribute `type` to its name in instance files, and give the
    rules: `candidates`, `stop_cost` and `can_finish`. If stopping costs anything, give `magnitude` too. The other
    methods state abilities, which let faster methods apply. For a matroid, derive from `Matroid` instead.
    `register_constraint` lets files name it.

    Attributes:
        type: Its name in instance files.
        objectives: Those that it can be used under. By default they are "min" and "max".
        listed: The name of the field with one entry per alternative, if there is one, so that its length is checked.
    """

    type: ClassVar[str]
    objectives: ClassVar[tuple[str, ...]] = ("min", "max")
    listed: ClassVar[str | None] = None
    # The frugal algorithms for the textbook problem of this name, if there is one, suit the constraint.
    textbook_problem: ClassVar[str | None] = None

    def check_size(self, n: int) -> None:
        """Refuse a number of alternatives that the constraint does not fit. An instance calls this when it is made.

        Args:
            n: The number of alternatives.

        Raises:
            CICSError: It does not fit. By default, the field that `listed` names does not have `n` entries.
        """
        if self.listed and (size := len(getattr(self, self.listed))) != n:
            raise CICSError(f"{self.listed}: has {size} entries, but there are {n} alternatives")

    @abstractmethod
    def candidates(self, selection: Selection, n: int) -> list[int]:
        """List the alternatives that are a useful addition to a selection, and still lead to a feasible one.

        Args:
            selection: The numbers of the alternatives accepted so far, as a frozenset.
            n: The number of alternatives.

        Returns:
            Their numbers in rising order. No other can be inspected or accepted, and if there is none the episode ends.
        """

    @abstractmethod
    def stop_cost(self, selection: Selection, n: int, objective: str) -> float:
        """Give the extra cost of ending with a selection.

        Args:
            selection: The numbers of the alternatives accepted so far, as a frozenset.
            n: The number of alternatives.
            objective: "min" or "max". Under "max" the result is still a cost, and is subtracted from the utility.

        Returns:
            The cost, or `math.inf` if the selection is not feasible.
        """

    @abstractmethod
    def can_finish(self, selection: Selection, pool: Collection[int], n: int, objective: str) -> bool:
        """Tell whether a selection can be completed from some of the alternatives.

        Args:
            selection: The numbers of the alternatives accepted so far, as a frozenset.
            pool: The numbers of those that may be added.
            n: The number of alternatives.
            objective: "min" or "max".

        Returns:
            Whether adding some of `pool`, or none, gives a feasible selection.
        """

    def magnitude(self, n: int) -> float:
        """Bound the size of `stop_cost`, which scales observations and the penalty for an illegal action.

        Args:
            n: The number of alternatives.

        Returns:
            A number that no finite `stop_cost` passes in absolute value. By default it is 0.
        """
        return 0.0

    def features(self, n: int) -> Columns:
        """Describe each alternative's place in the constraint to a learning agent.

        Args:
            n: The number of alternatives.

        Returns:
            `Features` whose columns have one number per alternative. By default there is no column.
        """
        return Features()

    def best_selection(self, weights: Sequence[float], objective: str) -> Selection:
        """Find the best selection when every alternative's value is known, among those that the rules can reach.

        Matroids use the greedy algorithm, and matchings, covers and facilities use the solver HiGHS. Any other
        constraint has its selections listed, unless it defines this method itself, which gives it `surrogate_bound` and
        the policy "replan" at any size.

        Args:
            weights: One value per alternative. They may be negative or infinite.
            objective: "min" for the least total plus `stop_cost`, or "max" for the greatest total less `stop_cost`.

        Returns:
            The numbers of the selected alternatives.

        Raises:
            CICSError: If the weights or the objective do not fit the constraint.
            LimitError: If selections have to be listed, and are too many.

        Examples:
            >>> import cics_gym as cg
            >>> sorted(cg.SetCover([[1, 2], [2, 3], [1], [3]]).best_selection([3, 5, 2, 2], "min"))
            [0, 3]
        """
        sign = 1.0 if fields.choice(objective, "objective", self.objectives) == "min" else -1.0
        costs = sign * np.array(fields.sequence(weights, "weights", _read_weight))
        self.check_size(n := len(costs))
        costs[costs == -math.inf] = -big_m(costs, self.magnitude(n))
        optimiser = self._built_in_optimiser(objective) or EnumeratingOptimiser(self, n, objective)
        return frozenset(optimiser.solve(costs).additions)

    def optimiser(self, objective: str) -> Optimiser | None:
        """Return a new solver for the offline problem at any size, or None if there is none."""
        if type(self).best_selection is not Constraint.best_selection:
            return PluginOptimiser(self, self.best_selection, objective)
        return self._built_in_optimiser(objective)

    def _built_in_optimiser(self, objective: str) -> Optimiser | None:
        if matroid := self.as_matroid():
            return GreedyOptimiser(matroid.greedy, objective)
        incidence = self.exact_incidence()
        return None if incidence is None else PROGRAMS[incidence.kind](incidence)

    def incidence(self) -> Incidence | None:
        """Return its incidence matrix if it is a graph, a cover or a set of facilities, and otherwise None."""
        return None

    def exact_incidence(self) -> Incidence | None:
        """Return the incidence matrix if the rules follow from it alone. A user's subclass may have changed them."""
        return self.incidence() if self.has_stock_rules() else None

    def wiring(self) -> Incidence | None:
        """Return `incidence()`, which had this name in release 0.2.0."""
        return self.incidence()

    exact_wiring = exact_incidence

    def has_stock_rules(self) -> bool:
        """Say whether this package defines every method that says which selections there are."""
        owners = [
            next(kind for kind in type(self).__mro__ if name in vars(kind)) for name in RULES if hasattr(self, name)
        ]
        return all(map(is_ours, owners))

    def ties(self) -> Sequence[Collection[Label]] | None:
        """Return each alternative's labels, if alternatives affect one another only by way of shared labels."""
        return None

    def least_selections(self, n: int) -> int:
        """Return a quick lower bound on how many selections can be reached, which spares trying to list them."""
        return 1

    def as_matroid(self) -> Independence | None:
        """Return the constraint itself if the greedy algorithm finds its best selection, and otherwise None."""
        return None

    def quota_groups(self, selection: Selection, n: int) -> list[OpenQuota] | None:
        """Return the groups that are not yet full, if it only limits how many are selected from disjoint groups."""
        return None

    def uniform_k(self) -> int | None:
        """Return the number to select if any alternatives will do, and otherwise None."""
        return None

    def goal_text(self, n: int, objective: str) -> str:
        """Say in a few words what is to be selected."""
        return "a feasible set"

    def place_text(self, i: int) -> str:
        """Describe alternative `i`'s place in the constraint in a few characters."""
        if not self.listed:
            return ""
        own = getattr(self, self.listed)[i]
        entries = own if isinstance(own, list | tuple) else [own]
        texts = [f"{entry:.3g}" if isinstance(entry, float) else str(entry) for entry in entries]
        return "--".join(texts) if self.listed == "edges" else f"({', '.join(texts)})"

    def to_dict(self) -> dict[str, Any]:
        """Give the constraint as plain data.

        Returns:
            Its entry in an instance file, with its `type` and its fields.
        """
        return {"type": self.type, **super().to_dict()}


def _read_weight(raw: Any, field: str) -> float:
    return -math.inf if isinstance(raw, float | np.floating) and raw == -math.inf else fields.value(raw, field)


def read_edges(raw: Any) -> tuple[tuple[Label, ...], ...]:
    edges = fields.rows(raw, "edges", fields.label)
    for position, edge in enumerate(edges):
        if len(edge) != 2:
            raise CICSError(f"edges[{position}]: an edge has 2 vertices, got {len(edge)}")
    return edges


def renumber(rows: Iterable[Iterable[Label]]) -> list[list[int]]:
    """Return the same rows with their labels replaced by 0, 1, ... in the labels' own order."""
    listed = [list(row) for row in rows]
    labels = sorted({label for row in listed for label in row}, key=lambda x: (isinstance(x, str), x))
    number = {label: position for position, label in enumerate(labels)}
    return [[number[label] for label in row] for row in listed]


def incidence_columns(name: str, rows: Sequence[Sequence[Label]]) -> Columns:
    """Return an indicator column for each label, which is 1 for the alternatives that have the label."""
    members = [set(row) for row in renumber(rows)]
    labels = range(len(set().union(*members)))
    return Features(plain=numbered(name, [[float(j in row) for row in members] for j in labels]))
