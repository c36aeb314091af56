"""The one place where the search's memory is sized, allocated and grown."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.errors import LimitError
from cics_gym.kernels.arrays import Ints
from cics_gym.kernels.memo import ENTRY_BYTES, Memo, grown, is_full, new_memo
from cics_gym.solver.stack import CHILD, OPTION, STACK_FRAME, SearchArrays, Stack
from cics_gym.theory.bounds.threshold_arrays import Thresholds, allocate_thresholds
from cics_gym.theory.tables import Atoms, Tables

# A memo grows fourfold while it has fewer entries than this, and twofold afterwards.
SMALL_MEMO = 1 << 20


class CutShortError(LimitError):
    """The search met a limit. `lower` is what it had proved about the state it was asked for."""

    lower = -math.inf


class Extents(NamedTuple):
    """Extents hold, for each alternative that a node may have, the most that any of its states needs."""

    depth: list[int]
    actions: list[int]
    outcomes: list[int]
    atoms: list[int]

    @classmethod
    def of(cls, tables: Tables, atoms: Atoms, depths: Sequence[int] | Ints) -> "Extents":
        actions, outcomes = tables.first_action, tables.first_outcome[tables.first_action]
        per_state = np.array([actions[1:] - actions[:-1], outcomes[1:] - outcomes[:-1], atoms.end - atoms.begin])
        return cls(list(depths), *np.maximum.reduceat(per_state, tables.first_state[:-1], axis=1).tolist())

    def any_mix_of(self, width: int) -> "Extents":
        """Return the extents of nodes that draw `width` alternatives from these, with repeats."""
        return Extents(*[[int(max(each))] * width for each in self])

    def total(self, width: int) -> list[int]:
        """Sum each extent over the `width` alternatives that need the most."""
        return [sum(sorted(each)[-width:]) for each in self]


class Workspace:
    """A workspace holds the memory for searches over nodes of up to `width` alternatives.

    A quota form may select up to `quota` of them, and a ranked form needs `ranked`. The memo is shared by all searches.
    """

    def __init__(
        self,
        atoms: Atoms,
        extents: Extents,
        width: int,
        *,
        quota: int = 0,
        ranked: bool = False,
        memo_entries: int = 1 << 10,
        memory_limit: float = math.inf,
    ) -> None:
        self._extents, self._memory_limit, self._claimed = extents, memory_limit, 0
        self.memo, self._budget = new_memo(memo_entries), np.zeros(1, np.int64)
        self._stacks: dict[int, Stack] = {}
        self.for_bound: Thresholds | Memo = new_memo()
        if quota or ranked:
            columns = extents.total(width)[-1] + 1
            self._claim(8 * (3 * width * columns + (5 << width)) if ranked else 8 * (width + 1) * columns * (quota + 3))
            self.for_bound = allocate_thresholds(atoms, width, columns, quota, ranked=ranked)

    def arrays(self, width: int) -> SearchArrays:
        """Return the arrays for a search whose nodes have exactly this width. They are outdated by `grow`."""
        if width not in self._stacks:
            self._stacks[width] = self._new_stack(width)
        return SearchArrays(self._stacks[width], self.memo, self.for_bound, self._budget)

    def _new_stack(self, width: int) -> Stack:
        # Each level takes one action, and lists at most every action of every member with its outcomes.
        steps, actions, outcomes, _ = self._extents.total(width)
        depth = steps + 2
        self._claim(depth * (8 * width + actions * OPTION.itemsize + outcomes * CHILD.itemsize))
        return Stack(
            np.zeros(1, np.int64),
            np.zeros(depth, STACK_FRAME),
            np.empty((depth + 1, width), np.int64),
            np.empty(depth * actions, OPTION),
            np.empty(depth * outcomes, CHILD),
            *np.empty((3, width + 1), np.int64),
        )

    def grow(self) -> None:
        """Make room in each memo that is full, or raise CutShortError at the memory limit."""
        self.memo = self._with_room(self.memo)
        if isinstance(self.for_bound, Memo):
            self.for_bound = self._with_room(self.for_bound)

    def forget_past(self, share: float) -> None:
        """Empty the memo once it is fuller than `share`, for searches that must not grow it."""
        if self.memo.size[0] > share * len(self.memo.words):
            self.memo.words[:], self.memo.size[0] = 0, 0

    def _with_room(self, memo: Memo) -> Memo:
        if not is_full(memo):
            return memo
        factor = 4 if len(memo.words) < SMALL_MEMO else 2
        self._check_memory(factor * len(memo.words) * ENTRY_BYTES)
        return grown(memo, factor)

    def _check_memory(self, wanted: int) -> None:
        memos = sum(each.words.nbytes for each in (self.memo, self.for_bound) if isinstance(each, Memo))
        if wanted + self._claimed + memos > self._memory_limit:
            raise CutShortError("the exact search reached its memory limit")

    def _claim(self, size: int) -> None:
        self._check_memory(size)
        self._claimed += size
