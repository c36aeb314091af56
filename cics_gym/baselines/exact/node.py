"""One node of the search: how a joint state is shrunk, keyed, and finished without more inspection.

A node is a row with one table state per alternative, or OUT. Acceptance can always wait until the
end, so nodes never record it.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.baselines.exact.traits import Traits
from cics_gym.theory.compiler import inline
from cics_gym.theory.listed_bound import Listing
from cics_gym.theory.memo import Word, blend
from cics_gym.theory.tables import Array, Floats, Ints

OUT = -1
QUOTA, RANKED, LISTED = 0, 1, 2


class Problem(NamedTuple):
    """One separate part of an instance: a group of a partition, or else the whole."""

    kind: int
    k: int  # QUOTA: how many are still to be selected
    cap: float  # a value that is always on offer
    accepted: int  # RANKED: the mask of those already accepted
    ranks: Array  # RANKED
    listing: Listing  # LISTED; its `roles` and `salt` serve every kind
    index: Floats  # type: ignore[assignment]
    mean: Floats
    traits: Traits
    order: Ints  # scratch


@inline
def _insert_by_mean(problem: Problem, row: Ints, member: int, count: int, limit: int) -> int:
    """Keep in `order` the `limit` members of least mean."""
    order, mean = problem.order, problem.mean[row[member]]
    at = count
    while at > 0 and problem.mean[row[order[at - 1]]] > mean:
        order[at] = order[at - 1]
        at -= 1
    order[at] = member
    return min(count + 1, limit)


@inline
def best_basis(problem: Problem, row: Ints, settled_only: bool) -> int:
    """Put the greedy basis by mean into `order`, and return its size."""
    count, limit = 0, problem.k if problem.kind == QUOTA else len(row)
    for member in range(len(row)):
        state = row[member]
        if state != OUT and problem.mean[state] < problem.cap and (problem.traits.settled[state] or not settled_only):
            count = _insert_by_mean(problem, row, member, count, limit)
    if problem.kind == QUOTA:
        return count
    mask, size = problem.accepted, 0
    for position in range(count):
        member = problem.order[position]
        if problem.ranks[mask | 1 << member] > problem.ranks[mask]:
            mask |= 1 << member
            problem.order[size] = member
            size += 1
    return size


@inline
def shrink(problem: Problem, row: Ints) -> tuple[float, bool]:
    """Under a matroid, drop what the best settled basis makes useless.

    Returns a value that no selection needs to pass, and whether the bound is exact at this node.
    """
    traits, cap = problem.traits, problem.cap
    size = 0 if problem.kind == LISTED else best_basis(problem, row, True)
    if problem.kind == QUOTA and size == problem.k:
        cap = problem.mean[row[problem.order[size - 1]]]
    unsettled, committed = 0, problem.kind != LISTED
    for member in range(len(row)):
        state = row[member]
        if state == OUT:
            continue
        if problem.kind != LISTED and _is_useless(problem, row, member, size, cap):
            row[member] = OUT
        elif not traits.settled[state]:
            unsettled += 1
            committed &= traits.committed_below[state] >= cap
    return cap, unsettled <= 1 or committed


@inline
def _is_useless(problem: Problem, row: Ints, member: int, size: int, cap: float) -> bool:
    state = row[member]
    if problem.traits.settled[state]:
        useless = True
        for position in range(size):
            useless &= problem.order[position] != member
        return useless
    if problem.index[state] >= cap or problem.kind == QUOTA:
        return problem.index[state] >= cap
    better = problem.accepted
    for position in range(size):
        if problem.mean[row[problem.order[position]]] <= problem.index[state]:
            better |= 1 << problem.order[position]
    return problem.ranks[better | 1 << member] == problem.ranks[better]


@inline
def key_of(problem: Problem, row: Ints) -> tuple[Word, Word]:
    words = problem.traits.words
    first, second = blend(Word(0), Word(0), Word(problem.listing.salt))
    for member in range(len(row)):
        state = row[member]
        if state != OUT:
            one, two = words[state, 0], words[state, 1]
            if problem.kind != QUOTA:
                one, two = blend(one, two, Word(problem.listing.roles[member]))
            first, second = first + one, second + two
    return first, second


@inline
def finish(problem: Problem, row: Ints) -> tuple[float, int]:
    """The cost of choosing by means now and running the chosen to their ends.

    The chosen are left in `order`, and their number is returned too.
    """
    if problem.kind != LISTED:
        size, total = best_basis(problem, row, False), 0.0
        for position in range(size):
            total += problem.mean[row[problem.order[position]]]
        return total, size
    table = problem.listing
    sums = table.sums[0]
    for j in range(len(sums)):
        sums[j] = table.extra[j]
    for member in range(len(row)):
        if row[member] != OUT:
            mean = problem.mean[row[member]]
            for j in range(len(sums)):
                sums[j] += mean if table.membership[member, j] else 0.0
    best = size = 0
    for j in range(len(sums)):
        if sums[j] < sums[best]:
            best = j
    for member in range(len(row)):
        if table.membership[member, best]:
            problem.order[size] = member
            size += 1
    return np.float64(sums[best]), size
