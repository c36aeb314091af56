"""Depth-first search with the surrogate bound as an admissible heuristic.

Each node is asked for its value only if that is below a `limit`; otherwise a proof that it is at
least the limit will do. Actions are tried in order of `cost + E[B(next)]`. The first is solved
exactly, and each later one only as far as it takes to show that it cannot win. Exact values and
proven lower bounds both go into the memo.

The stack is explicit, so the search can pause for the clock or for Ctrl-C and then go on.
"""

from typing import Any, NamedTuple

import numpy as np

from cics_gym.baselines.exact.node import LISTED, OUT, QUOTA, Problem, finish, key_of, shrink
from cics_gym.theory.compiler import inline, kernel
from cics_gym.theory.listed_bound import listed_bound
from cics_gym.theory.long_shots import has_long_shot
from cics_gym.theory.memo import Memo, is_full, recall, remember
from cics_gym.theory.precision import tolerance
from cics_gym.theory.tables import Array, Atoms, Ints, Tables
from cics_gym.theory.thresholds import Thresholds, contribution, fill_for_quota, fill_for_ranks

# Values within the `tolerance` that these give count as equal. Each level of the search can add one such error.
TOLERANCE, ROUNDINGS = 1e-13, 2.0
NONE = -1

FRAME = np.dtype(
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
    depth: Ints  # (1,); NONE when the root is solved
    frames: Array
    rows: Ints  # one more than there are frames
    options: Array
    children: Array
    live: Ints  # scratch
    members: Ints  # scratch


def new_stack(width: int, depth: int, options: int, children: int) -> Stack:
    frames, rows = np.zeros(depth, FRAME), np.empty((depth + 1, width), np.int64)
    live, members = np.empty((2, width), np.int64)
    return Stack(
        np.zeros(1, np.int64), frames, rows, np.empty(options, OPTION), np.empty(children, CHILD), live, members
    )


@inline
def _open_frame(problem: Problem, stack: Stack, memo: Memo, depth: int, limit: float, lower: float) -> None:
    frame = stack.frames[depth]
    frame.cap, _ = shrink(problem, stack.rows[depth])
    frame.first, frame.second = key_of(problem, stack.rows[depth])
    frame.limit, frame.lower = limit, max(lower, recall(memo, frame.first, frame.second)[0])
    frame.options_end = frame.option = frame.best_member = NONE
    stack.depth[0] = depth


@kernel
def begin(problem: Problem, stack: Stack, memo: Memo) -> None:
    """Start a search from `stack.rows[0]`."""
    _open_frame(problem, stack, memo, 0, np.inf, -np.inf)


@kernel
def choose_finish(problem: Problem, row: Ints) -> int:
    """Leave in `problem.order` those that finishing at once would select, and return their number."""
    return finish(problem, row)[1]


@inline
def _has_twin(problem: Problem, row: Ints, member: int) -> bool:
    words, roles = problem.traits.words, problem.listing.roles
    for other in range(member):
        if (
            row[other] != OUT
            and words[row[other], 0] == words[row[member], 0]
            and words[row[other], 1] == words[row[member], 1]
            and (problem.kind == QUOTA or roles[other] == roles[member])
        ):
            return True
    return False


@kernel
def _expand(
    problem: Problem, tables: Tables, atoms: Atoms, stack: Stack, work: Thresholds, bounds: Memo, fuel: Ints
) -> bool:
    """List the top frame's actions that might win. False means that the listed bound was interrupted."""
    depth = stack.depth[0]
    frame, row, changed = stack.frames[depth], stack.rows[depth], stack.rows[depth + 1]
    count = size = 0
    for member in range(len(row)):
        changed[member] = row[member]
        if row[member] != OUT:
            stack.live[count], stack.members[count] = row[member], member
            count += 1
    if problem.kind == LISTED:
        bound = scale = listed_bound(atoms, row, problem.listing, bounds, fuel)
        if np.isnan(bound):
            return False
        fuel[0] -= count * len(problem.listing.extra)
    else:
        if problem.kind == QUOTA:
            bound, size = fill_for_quota(atoms, stack.live, count, problem.k, frame.cap, work)
            fuel[0] -= 4 * count * size * problem.k
        else:
            bound, size = fill_for_ranks(
                atoms, stack.live, stack.members, count, problem.ranks, problem.accepted, frame.cap, work
            )
            fuel[0] -= 4 * size << count
        scale = bound if has_long_shot(bound, count, work) else work.grid[0]
    frame.slack = tolerance(TOLERANCE, max(abs(bound), abs(scale)), problem.traits.reach, ROUNDINGS)
    frame.lower, frame.floor = max(frame.lower, bound), np.inf
    frame.best, _ = finish(problem, row)
    target = min(frame.best, frame.limit) - frame.slack

    options = stack.frames[depth - 1].options_end if depth else 0
    children = stack.frames[depth - 1].children_end if depth else 0
    for position in range(count):
        member, state = stack.members[position], stack.live[position]
        if problem.traits.settled[state]:
            continue
        rest = 0.0 if problem.kind == LISTED else bound - contribution(atoms, state, position, size, work)
        for action in range(tables.first_action[state], tables.first_action[state + 1]):
            if problem.traits.can_wait[action]:
                continue
            lower, end = tables.cost[action], children
            for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                changed[member] = tables.successor[outcome]
                if problem.kind == LISTED:
                    after = listed_bound(atoms, changed, problem.listing, bounds, fuel)
                    if np.isnan(after):
                        return False
                else:
                    after = rest + contribution(atoms, changed[member], position, size, work)
                stack.children[end].lower, stack.children[end].exact = after, False
                lower += tables.prob[outcome] * after
                end += 1
            fuel[0] -= 50 * (end - children)
            if lower >= target:
                frame.floor = min(frame.floor, lower)
            elif not _has_twin(problem, row, member):
                option = stack.options[options]
                option.member, option.action, option.children = member, action, children
                option.lower, option.probed = lower, False
                options, children = options + 1, end
        changed[member] = state
    frame.options_end, frame.children_end = options, children
    return True


@inline
def _write_child(tables: Tables, stack: Stack, depth: int, member: int, outcome: int) -> None:
    for other in range(stack.rows.shape[1]):
        stack.rows[depth + 1, other] = stack.rows[depth, other]
    stack.rows[depth + 1, member] = tables.successor[outcome]


@inline
def _probe(problem: Problem, tables: Tables, stack: Stack, memo: Memo, depth: int, option: Any) -> None:
    """Take what is already known about an option's children, without searching."""
    first = tables.first_outcome[option.action]
    option.lower, option.probed = tables.cost[option.action], True
    for outcome in range(first, tables.first_outcome[option.action + 1]):
        child = stack.children[option.children + outcome - first]
        if not child.exact:
            _write_child(tables, stack, depth, option.member, outcome)
            _, child.exact = shrink(problem, stack.rows[depth + 1])
            if not child.exact:
                one, two = key_of(problem, stack.rows[depth + 1])
                value, child.exact = recall(memo, one, two)
                child.lower = value if child.exact else max(child.lower, value)
        option.lower += tables.prob[outcome] * child.lower


@inline
def _least_option(stack: Stack, depth: int) -> tuple[int, float]:
    least, lower = NONE, np.inf
    for at in range(stack.frames[depth - 1].options_end if depth else 0, stack.frames[depth].options_end):
        if stack.options[at].lower < lower:
            least, lower = at, stack.options[at].lower
    return least, lower


@inline
def _discard(frame: Any, option: Any, lower: float) -> None:
    frame.floor, frame.option, option.lower = min(frame.floor, lower), NONE, np.inf


@inline
def _close_frame(stack: Stack, memo: Memo, depth: int, untried: float) -> None:
    frame = stack.frames[depth]
    lower = max(frame.lower, min(frame.floor, untried))
    exact = frame.best <= frame.limit or frame.best <= lower + frame.slack
    value = frame.best if exact else max(lower, frame.limit)
    remember(memo, frame.first, frame.second, value, exact)
    stack.depth[0] = depth - 1
    if depth:
        parent = stack.frames[depth - 1]
        stack.children[parent.child].lower, stack.children[parent.child].exact = value, exact
        if not exact:
            _discard(parent, stack.options[parent.option], min(parent.best, parent.limit))


@kernel
def advance(
    problem: Problem, tables: Tables, atoms: Atoms, stack: Stack, work: Thresholds, memo: Memo, bounds: Memo, fuel: Ints
) -> None:
    """Search until the root is solved, the fuel is spent or a memo is full."""
    while stack.depth[0] != NONE and fuel[0] > 0 and not is_full(memo):
        depth = stack.depth[0]
        frame = stack.frames[depth]
        fuel[0] -= 100 + 10 * stack.rows.shape[1]
        if frame.options_end == NONE and not _expand(problem, tables, atoms, stack, work, bounds, fuel):
            return
        target = min(frame.best, frame.limit)
        if frame.option == NONE:
            least, lower = _least_option(stack, depth)
            if max(lower, frame.lower) >= target - frame.slack:
                _close_frame(stack, memo, depth, lower)
                continue
            if not stack.options[least].probed:
                _probe(problem, tables, stack, memo, depth, stack.options[least])
                continue
            frame.option = least

        option = stack.options[frame.option]
        _probe(problem, tables, stack, memo, depth, option)
        first = tables.first_outcome[option.action]
        # The best outcome first: it leaves the least to search, and tightens the limit for the others.
        child = NONE
        for at in range(option.children, option.children + tables.first_outcome[option.action + 1] - first):
            if not stack.children[at].exact and (
                child == NONE or stack.children[at].lower < stack.children[child].lower
            ):
                child = at
        if child == NONE:
            if option.lower < frame.best - frame.slack:
                frame.best, frame.best_member, frame.best_action = option.lower, option.member, option.action
            _discard(frame, option, option.lower)
        elif option.lower >= target - frame.slack:
            _discard(frame, option, option.lower)
        else:
            outcome, lower = first + child - option.children, stack.children[child].lower
            frame.child = child
            _write_child(tables, stack, depth, option.member, outcome)
            limit = lower + (target - option.lower) / tables.prob[outcome]
            _open_frame(problem, stack, memo, depth + 1, limit, lower)


def proven_lower(tables: Tables, stack: Stack) -> float:
    """The best lower bound on the root's value that a paused search supports."""
    below = -np.inf
    for depth in range(int(stack.depth[0]), -1, -1):
        frame = stack.frames[depth]
        if frame["options_end"] == NONE:
            below = frame["lower"]
            continue
        start = stack.frames[depth - 1]["options_end"] if depth else 0
        lowers = stack.options["lower"][start : frame["options_end"]].copy()
        if depth < stack.depth[0]:
            option, child = stack.options[frame["option"]], frame["child"]
            prob = tables.prob[tables.first_outcome[option["action"]] + child - option["children"]]
            lowers[frame["option"] - start] += prob * max(0.0, below - stack.children[child]["lower"])
        below = max(frame["lower"], min(frame["best"], frame["floor"], lowers.min(initial=np.inf)))
    return float(below)
