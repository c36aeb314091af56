"""Compiled copies of `best-commit`, `lookahead` and `myopic` for single selection on the slot tables.

They only steer the search. What it finds is scored again by the real policies.
"""

import numpy as np

from cics_gym.baselines.heuristics.lookahead_steps import SAME_ADVANTAGE
from cics_gym.benchmark.mining.slot_tables import SlotTables
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import as_int, inline, kernel
from cics_gym.kernels.sorting import sort_prefix
from cics_gym.theory.bounds.threshold_arrays import Thresholds
from cics_gym.theory.bounds.thresholds import advantage_of, contribution, fill_for_quota

# Branches less likely than this are not followed, which can only understate the loss.
UNLIKELY = 8e-3


@kernel
def bound_and_reach(
    slot_tables: SlotTables, slots: Ints, cap: float, work: Thresholds, rows: Ints, costs: Floats
) -> tuple[float, float]:
    """Return the bound, and roughly the chance that the third most used alternative is touched."""
    n = len(slots)
    for i in range(n):
        rows[0, i] = slot_tables.starts[slots[i], 0]
    bound, size = fill_for_quota(slot_tables.atoms, rows[0], n, as_int(1), cap, work)
    for i in range(n):
        t = 0
        while t + 1 < size and work.grid[t + 1] <= slot_tables.index[rows[0, i]]:
            t += 1
        costs[i] = work.slope[i, t]
    sort_prefix(costs, n)
    return bound, costs[n - 3] if n >= 3 else 1.0


@kernel
def best_commit(slot_tables: SlotTables, slots: Ints, cap: float, work: Thresholds, rows: Ints, costs: Floats) -> float:
    """Return the least cost of any commitments, by branch and bound, or minus infinity if the search gives up.

    `rows` and `costs` are the stack. A row's last entry is how many alternatives are committed.
    """
    n, least, top, branches = len(slots), np.inf, 1, 0
    for i in range(n):
        rows[0, i] = slot_tables.starts[slots[i], 0]
    rows[0, -1], costs[0], row = 0, -np.inf, rows[-1]
    while top:
        top -= 1
        if costs[top] >= least - 1e-9:
            continue
        branches += 1
        if branches > slot_tables.branch_limit[0]:
            return -np.inf
        for i in range(rows.shape[1]):
            row[i] = rows[top, i]
        i, first = row[-1], top
        bound, size = fill_for_quota(slot_tables.atoms, row, n, as_int(1), cap, work)
        rest = bound - contribution(slot_tables.atoms, row[i], i, size, work)
        for choice in range(1, slot_tables.starts.shape[1]):
            row[i] = slot_tables.starts[slots[i], choice]
            cost = rest + contribution(slot_tables.atoms, row[i], i, size, work)
            if i == n - 1:
                least = min(least, cost)
            elif cost < least:
                # Siblings are kept in falling order of cost, so that the most promising is taken next.
                at = top
                while at > first and costs[at - 1] < cost:
                    costs[at], rows[at, i] = costs[at - 1], rows[at - 1, i]
                    at -= 1
                for other in range(n):
                    if other != i:
                        rows[top, other] = row[other]
                costs[at], rows[at, i], rows[top, -1] = cost, row[i], i + 1
                top += 1
    return least


@inline
def _least_advantage(
    slot_tables: SlotTables, row: Ints, n: int, bound: float, size: int, cap: float, work: Thresholds
) -> tuple[float, int, int]:
    """Return the advantage, alternative and action of `lookahead`'s move. The action is -1 if it ends the episode."""
    tables, slack = slot_tables.tables, SAME_ADVANTAGE * abs(bound)
    least, index, member, taken = -bound if cap == 0 else np.inf, -np.inf, -1, -1
    for i in range(n):
        state = row[i]
        first, last = tables.first_action[state], tables.first_action[state + 1]
        for action in range(first, max(last, first + 1)):
            step = action if last > first else -1
            advantage = advantage_of(tables, slot_tables.atoms, state, step, i, size, work)
            preferred = slot_tables.index[state] < index or (member == i and action == slot_tables.index_action[state])
            if advantage < least - slack or (advantage <= least + slack and preferred):
                least, index, member, taken = advantage, slot_tables.index[state], i, step
    return least, member, taken


@inline
def _most_informative(slot_tables: SlotTables, row: Ints, n: int, cap: float) -> tuple[int, int]:
    """Return the alternative and action that `myopic` takes. The action is -1 to accept, and both are -1 to stop."""
    tables, mean, best, second = slot_tables.tables, slot_tables.mean, cap, cap
    for i in range(n):
        best, second = min(best, mean[row[i]]), min(second, max(best, mean[row[i]]))
    slack = SAME_ADVANTAGE * abs(best)
    least, own_mean, member, taken = -best if cap == 0 else np.inf, -np.inf, -1, -1
    for i in range(n):
        state = row[i]
        rival = second if mean[state] == best else best
        first, last = tables.first_action[state], tables.first_action[state + 1]
        for action in range(first, max(last, first + 1)):
            after = finishing = tables.cost[action] if last > first else mean[state]
            for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1] if last > first else 0):
                after += tables.prob[outcome] * min(mean[tables.successor[outcome]], rival)
                finishing += tables.prob[outcome] * mean[tables.successor[outcome]]
            advantage = after - min(mean[state], rival)
            preferred = mean[state] < own_mean or (member == i and finishing <= mean[state] + slack)
            if advantage < least - slack or (advantage <= least + slack and preferred):
                least, own_mean, member, taken = advantage, mean[state], i, action if last > first else -1
    return member, taken


@inline
def _follow(
    is_myopic: bool, slot_tables: SlotTables, slots: Ints, cap: float, work: Thresholds, rows: Ints, chances: Floats
) -> float:
    """Return the bound at the start plus the expected advantages. `rows` and `chances` are the stack."""
    tables, n, top, total, row = slot_tables.tables, len(slots), 1, 0.0, rows[-1]
    for i in range(n):
        rows[0, i] = slot_tables.starts[slots[i], 0]
    chances[0], at_start = 1.0, True
    while top:
        top -= 1
        chance = chances[top]
        for i in range(n):
            row[i] = rows[top, i]
        bound, size = fill_for_quota(slot_tables.atoms, row, n, as_int(1), cap, work)
        if is_myopic:
            member, action = _most_informative(slot_tables, row, n, cap)
            advantage = (
                -bound
                if member < 0
                else advantage_of(tables, slot_tables.atoms, row[member], action, member, size, work)
            )
        else:
            advantage, member, action = _least_advantage(slot_tables, row, n, bound, size, cap, work)
        total, at_start = total + chance * advantage + (bound if at_start else 0.0), False
        if action < 0:
            continue
        for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
            if chance * tables.prob[outcome] >= UNLIKELY:
                for i in range(n):
                    rows[top, i] = tables.successor[outcome] if i == member else row[i]
                chances[top] = chance * tables.prob[outcome]
                top += 1
    return total


@kernel
def lookahead(slot_tables: SlotTables, slots: Ints, cap: float, work: Thresholds, rows: Ints, chances: Floats) -> float:
    return _follow(False, slot_tables, slots, cap, work, rows, chances)


@kernel
def myopic(slot_tables: SlotTables, slots: Ints, cap: float, work: Thresholds, rows: Ints, chances: Floats) -> float:
    return _follow(True, slot_tables, slots, cap, work, rows, chances)
