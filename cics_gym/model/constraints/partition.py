"""Uniform and partition matroids: the constraints with an exact bound at any size."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.locks import cached_property
from cics_gym.model.constraints.base import OpenQuota
from cics_gym.model.constraints.matroid import Matroid
from cics_gym.model.features import Columns, Features
from cics_gym.model.offline.optimiser import Selection
from cics_gym.pickling import public


class QuotaMatroid(Matroid):
    """A quota matroid has disjoint groups of alternatives, each with a limit on how many are selected."""

    @abstractmethod
    def quotas(self, n: int) -> list[tuple[Sequence[int], int]]:
        """Return each group's members and its rank."""

    def open_quotas(self, selection: Selection, n: int) -> list[OpenQuota]:
        """Return the unselected members of each group that is not full, and the room that it has left."""
        remaining = []
        for members, rank in self.quotas(n):
            free = [i for i in members if i not in selection]
            if (room := rank - len(members) + len(free)) > 0:
                remaining.append((free, room))
        return remaining

    def quota_groups(self, selection: Selection, n: int) -> list[OpenQuota]:
        return self.open_quotas(selection, n)

    def candidates(self, selection: Selection, n: int) -> list[int]:
        return sorted(i for members, _ in self.open_quotas(selection, n) for i in members)


@public
@dataclass(frozen=True)
class Uniform(QuotaMatroid):
    """Select `k` alternatives; in maximisation, at most `k`.

    This is the uniform matroid.

    Args:
        k: How many to select, from 0 to the number of alternatives.
    """

    type = "uniform"
    k: int

    def __post_init__(self) -> None:
        self._set(k=fields.integer(self.k, "k"))

    def check_size(self, n: int) -> None:
        if self.k > n:
            raise CICSError(f"k: cannot select {self.k} of {n} alternatives")

    def quotas(self, n: int) -> list[tuple[Sequence[int], int]]:
        return [(range(n), self.k)]

    def greedy(self, order: Iterable[int]) -> list[int]:
        return list(order)[: self.k]

    def uniform_k(self) -> int:
        return self.k

    def goal_text(self, n: int, objective: str) -> str:
        return f"{'' if objective == 'min' else 'up to '}{self.k} of {n}"


@public
@dataclass(frozen=True)
class Partition(QuotaMatroid):
    """Select `capacities[g]` from `groups[g]`, or all of a smaller group; in maximisation, at most that.

    This is the partition matroid.

    Args:
        groups: Lists of alternatives' numbers, counted from 0. Each alternative is in exactly one.
        capacities: How many to select from each group.

    Examples:
        >>> import cics_gym as cg
        >>> sorted(cg.Partition([[0, 1], [2, 3]], [1, 1]).best_selection([1, 2, 9, 8], "min"))
        [0, 3]
    """

    type = "partition"
    groups: Sequence[Sequence[int]]
    capacities: Sequence[int]

    def __post_init__(self) -> None:
        self._set(
            groups=fields.rows(self.groups, "groups", fields.integer),
            capacities=fields.sequence(self.capacities, "capacities", fields.integer),
        )
        if len(self.capacities) != len(self.groups):
            raise CICSError(f"capacities: has {len(self.capacities)} entries, but groups has {len(self.groups)}")

    def check_size(self, n: int) -> None:
        seen: set[int] = set()
        for position, members in enumerate(self.groups):
            for i in members:
                if i >= n:
                    raise CICSError(f"groups[{position}]: there is no alternative {i}; the last is {n - 1}")
                if i in seen:
                    raise CICSError(f"groups[{position}]: alternative {i} is listed twice")
                seen.add(i)
        if len(seen) < n:
            raise CICSError(f"groups: alternative {min(set(range(n)) - seen)} is in no group")

    @cached_property
    def _group_of(self) -> dict[int, int]:
        return {i: group for group, members in enumerate(self.groups) for i in members}

    def quotas(self, n: int) -> list[tuple[Sequence[int], int]]:
        pairs = zip(self.groups, self.capacities, strict=True)
        return [(members, min(capacity, len(members))) for members, capacity in pairs]

    def greedy(self, order: Iterable[int]) -> list[int]:
        room = list(self.capacities)
        kept = []
        for i in order:
            if room[self._group_of[i]] > 0:
                room[self._group_of[i]] -= 1
                kept.append(i)
        return kept

    def place_text(self, i: int) -> str:
        group = self._group_of[i]
        return f"group {group} (take {self.capacities[group]})"

    def features(self, n: int) -> Columns:
        return Features(plain={"group": [self._group_of[i] / len(self.groups) for i in range(n)]})
