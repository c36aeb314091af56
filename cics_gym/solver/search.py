"""Depth-first branch and bound with memoisation, which uses the surrogate bound as an admissible heuristic.

Each node is asked for its value only if that is below a `limit`; otherwise a proof that it is at least the limit will
do. Actions are tried in order of `cost + E[B(next)]`. The first is solved exactly, and each later one only as far as it
takes to show that it cannot win. Exact values and proven lower bounds both go into the memo.

The stack is explicit, so the search can pause for the clock or for Ctrl-C and then go on.
"""

from typing import Any

import numpy as np

from cics_gym.kernels.arrays import Array, Ints
from cics_gym.kernels.compiler import as_int, inline, kernel
from cics_gym.kernels.memo import Memo, is_full, recall, remember
from cics_gym.solver.forms import DROPPED, Form, finish, key_of, shrink, words_of
from cics_gym.solver.node_bounds import Filled, fill_bound, varying_part
from cics_gym.solver.stack import NONE, SOLVED, UNSTARTED, SearchArrays, Stack
from cics_gym.theory.precision import tolerance
from cics_gym.theory.tables import Atoms, Tables

# Values within the `tolerance` that these give count as equal. Each level of the search can add one such error.
TOLERANCE, ROUNDINGS = 1e-13, 2.0


@inline
def _clear(frame: Any, limit: float, lower: float) -> None:
    frame.limit, frame.lower = limit, lower
    frame.options_end = frame.option = frame.best_member = NONE


@kernel
def choose_finish(form: Form, row: Ints, order: Ints) -> int:
    """Leave in `order` those that finishing at once would select, and return their number."""
    return finish(form, row, order)[1]


@inline
def _is_duplicate(form: Form, row: Ints, member: int) -> bool:
    first, second = words_of(form, row, member)
    for other in range(member):
        if row[other] != DROPPED:
            one, two = words_of(form, row, other)
            if one == first and two == second:
                return True
    return False


@inline
def _open(form: Form, stack: Stack, memo: Memo, depth: int) -> int:
    """Shrink and hash the top node, list its members, and return their number."""
    frame, row = stack.frames[depth], stack.rows[depth]
    frame.cap, _ = shrink(form, row, stack.order)
    frame.first, frame.second = key_of(form, row)
    frame.lower = max(frame.lower, recall(memo, frame.first, frame.second)[0])
    count = as_int(0)
    for member in range(len(row)):
        stack.rows[depth + 1, member] = row[member]
        if row[member] != DROPPED:
            stack.live[count], stack.members[count] = row[member], member
            count += 1
    return count


@inline
def _expand(form: Form, tables: Tables, atoms: Atoms, work: SearchArrays, count: int, filled: Filled) -> bool:
    """List the top node's actions that might win. False means that the listed bound was interrupted."""
    (bound, size, magnitude), stack, depth = filled, work.stack, work.stack.depth[0]
    frame, row, changed = stack.frames[depth], stack.rows[depth], stack.rows[depth + 1]
    if np.isnan(bound):
        return False
    frame.slack = tolerance(TOLERANCE, magnitude, form.facts.reach, ROUNDINGS)
    frame.lower, frame.floor = max(frame.lower, bound), np.inf
    frame.best, _ = finish(form, row, stack.order)
    target = min(frame.best, frame.limit) - frame.slack

    options = stack.frames[depth - 1].options_end if depth else 0
    children = stack.frames[depth - 1].children_end if depth else 0
    for position in range(count):
        member, state = stack.members[position], stack.live[position]
        if form.facts.settled[state]:
            continue
        locator = (member, position, size)
        rest = bound - varying_part(form, atoms, row, locator, work.for_bound, work.budget)
        for action in range(tables.first_action[state], tables.first_action[state + 1]):
            if form.facts.can_wait[action]:
                continue
            lower, end = tables.cost[action], children
            for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                changed[member] = tables.successor[outcome]
                after = rest + varying_part(form, atoms, changed, locator, work.for_bound, work.budget)
                if np.isnan(after):
                    return False
                stack.children[end].lower, stack.children[end].exact = after, False
                lower += tables.prob[outcome] * after
                end += 1
            work.budget[0] -= 50 * (end - children)
            if lower >= target:
                frame.floor = min(frame.floor, lower)
            elif not _is_duplicate(form, row, member):
                option = stack.options[options]
                option.member, option.action, option.children = member, action, children
                option.lower, option.probed = lower, False
                options, children = options + 1, end
        changed[member] = state
    frame.options_end, frame.children_end = options, children
    return True


@inline
def _write_child(rows: Ints, depth: int, member: int, state: int) -> None:
    for other in range(rows.shape[1]):
        rows[depth + 1, other] = rows[depth, other]
    rows[depth + 1, member] = state


@inline
def _probe(form: Form, tables: Tables, stack: Stack, memo: Memo, depth: int, option: Any) -> None:
    """Tighten an option's lower bound with what is already known about its children, without searching."""
    first = tables.first_outcome[option.action]
    option.lower, option.probed = tables.cost[option.action], True
    for outcome in range(first, tables.first_outcome[option.action + 1]):
        child = stack.children[option.children + outcome - first]
        if not child.exact:
            _write_child(stack.rows, depth, option.member, tables.successor[outcome])
            _, child.exact = shrink(form, stack.rows[depth + 1], stack.order)
            if not child.exact:
                one, two = key_of(form, stack.rows[depth + 1])
                value, child.exact = recall(memo, one, two)
                child.lower = value if child.exact else max(child.lower, value)
        option.lower += tables.prob[outcome] * child.lower


@inline
def _least_option(frames: Array, options: Array, depth: int) -> tuple[int, float]:
    least, lower = NONE, np.inf
    for at in range(frames[depth - 1].options_end if depth else 0, frames[depth].options_end):
        if options[at].lower < lower:
            least, lower = at, options[at].lower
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
def advance(form: Form, tables: Tables, atoms: Atoms, work: SearchArrays) -> None:
    """Search until the root is solved, the budget is spent or a memo is full."""
    stack, memo = work.stack, work.memo
    if stack.depth[0] == UNSTARTED:
        stack.depth[0] = 0
        _clear(stack.frames[0], np.inf, -np.inf)
    while stack.depth[0] != SOLVED and work.budget[0] > 0 and not is_full(memo):
        depth = stack.depth[0]
        frame = stack.frames[depth]
        work.budget[0] -= 100 + 10 * stack.rows.shape[1]
        if frame.options_end == NONE:
            count = _open(form, stack, memo, depth)
            node = (stack.rows[depth], stack.live, stack.members, count)
            filled = fill_bound(form, atoms, node, frame.cap, work.for_bound, work.budget)
            if not _expand(form, tables, atoms, work, count, filled):
                return
        target, chosen = min(frame.best, frame.limit), frame.option
        if chosen == NONE:
            chosen, lower = _least_option(stack.frames, stack.options, depth)
            if max(lower, frame.lower) >= target - frame.slack:
                _close_frame(stack, memo, depth, lower)
                continue
        option = stack.options[chosen]
        was_probed = option.probed
        _probe(form, tables, stack, memo, depth, option)
        if not was_probed:  # what is known of its children may show that another option is better
            continue
        frame.option = chosen
        first = tables.first_outcome[option.action]
        # The best outcome goes first, since it leaves the least to search, and tightens the limit for the others.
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
            _write_child(stack.rows, depth, option.member, tables.successor[outcome])
            limit = lower + (target - option.lower) / tables.prob[outcome]
            stack.depth[0] = depth + 1
            _clear(stack.frames[depth + 1], limit, lower)


def lower_so_far(tables: Tables, stack: Stack) -> float:
    """Return the best lower bound on the root's value that a paused search supports."""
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
