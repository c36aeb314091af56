"""The arrays that the search works in. `workspace.py` decides their sizes, since kernels check no bounds."""

from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Ints
from cics_gym.kernels.memo import Memo
from cics_gym.theory.bounds.threshold_arrays import Thresholds

NONE = -1
# In place of a level, `Stack.depth` may say that the root is solved, or is yet to be taken from the first row.
SOLVED, UNSTARTED = -1, -2

STACK_FRAME = np.dtype(
    [
        ("first", "u8"),
        ("second", "u8"),
        ("cap", "f8"),
        ("limit", "f8"),
        ("slack", "f8"),
        ("lower", "f8"),  # known before any action was tried
        ("best", "f8"),  # the least exact cost so far
        ("floor", "f8"),  # the least lower bound among discarded actions
        ("best_member", "i8"),  # NONE if `best` comes from finishing at once
        ("best_action", "i8"),
        ("options_end", "i8"),  # NONE until the node is expanded
        ("children_end", "i8"),
        ("option", "i8"),  # the one being searched
        ("child", "i8"),
    ],
    align=True,
)
OPTION = np.dtype(
    [("member", "i8"), ("action", "i8"), ("children", "i8"), ("lower", "f8"), ("probed", "?")], align=True
)
CHILD = np.dtype([("lower", "f8"), ("exact", "?")], align=True)


class Stack(NamedTuple):
    depth: Ints  # (1,)
    frames: Array
    rows: Ints  # one more than there are frames
    options: Array
    children: Array
    live: Ints  # the states of the top node's members
    members: Ints  # and their positions in its row
    order: Ints  # members, as `finish` and `shrink` rank them


class SearchArrays(NamedTuple):
    stack: Stack
    memo: Memo
    for_bound: Thresholds | Memo  # a matroid's threshold curves, or else a memo of listed bounds
    budget: Ints  # (1,); roughly the arithmetic operations left before the search pauses
