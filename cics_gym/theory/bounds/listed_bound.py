"""The bound under any constraint whose selections are listed, by enumeration with memoisation.

`B = E[min over S of (Σ W_i + h(S))]` is expanded one surrogate at a time. Partly drawn states are memoised, so the
many related states of a search share most of the work.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import inline, kernel
from cics_gym.kernels.memo import Memo, Word, bits, blend, is_full, recall, remember
from cics_gym.theory.selections import Selections
from cics_gym.theory.tables import Atoms

LEVEL = np.dtype([("member", "i8"), ("atom", "i8"), ("total", "f8"), ("first", "u8"), ("second", "u8")], align=True)


class Listing(NamedTuple):
    membership: Array  # (alternatives, selections)
    extra: Floats
    roles: Ints
    salt: int  # tells this table's memo entries from those of other accepted sets
    sums: Floats  # scratch: per level, each selection's cost so far
    levels: Array  # scratch


def listing(selections: Selections, salt: int) -> Listing:
    depth = selections.n + 1
    sums, levels = np.empty((depth, len(selections.extra))), np.zeros(depth, LEVEL)
    return Listing(selections.membership, selections.extra, selections.roles, salt, sums, levels)


@inline
def _atom_words(role: int, value: float, prob: float) -> tuple[Word, Word]:
    first, second = blend(Word(role), Word(role), bits(value))
    return blend(first, second, bits(prob))


@inline
def _law_words(atoms: Atoms, state: int, role: int) -> tuple[Word, Word]:
    first = second = Word(0)
    for atom in range(atoms.begin[state], atoms.end[state]):
        one, two = _atom_words(role, atoms.value[atom], atoms.prob[atom])
        first, second = first + one, second + two
    return blend(first, second, Word(0))


@inline
def _add_value(table: Listing, source: int, target: int, member: int, value: float) -> None:
    for j in range(len(table.extra)):
        table.sums[target, j] = table.sums[source, j] + (value if table.membership[member, j] else 0.0)


@inline
def _last_level(atoms: Atoms, table: Listing, level: int, member: int, state: int) -> float:
    within = without = np.inf
    for j in range(len(table.extra)):
        inside, cost = table.membership[member, j], table.sums[level, j]
        within = min(within, cost if inside else np.inf)
        without = min(without, np.inf if inside else cost)
    total = 0.0
    for atom in range(atoms.begin[state], atoms.end[state]):
        total += atoms.prob[atom] * min(without, within + atoms.value[atom])
    return total


@kernel
def listed_bound(atoms: Atoms, states: Ints, table: Listing, memo: Memo, budget: Ints) -> float:
    """Return the bound with alternative `i` in `states[i]`, where a negative entry is out of play.

    The result is NaN if the memo is full or `budget[0]` is spent. What was done stays in the memo, so the caller
    remedies that and asks again.
    """
    levels, depth = table.levels, 0
    first, second = blend(Word(0), Word(0), Word(table.salt))
    for member in range(len(states)):
        state = states[member]
        if state >= 0:
            one, two = _law_words(atoms, state, table.roles[member])
            first, second = first + one, second + two
    value, known = recall(memo, first, second)
    if known:
        return value
    for j in range(len(table.extra)):
        table.sums[0, j] = table.extra[j]
    for member in range(len(states)):
        state = states[member]
        if state < 0:
            continue
        if atoms.end[state] - atoms.begin[state] == 1:
            _add_value(table, 0, 0, member, atoms.value[atoms.begin[state]])
        else:
            levels[depth].member = member
            depth += 1
    if depth == 0:
        value = np.inf
        for j in range(len(table.extra)):
            value = min(value, table.sums[0, j])
        return value

    level = 0
    levels[0].first, levels[0].second = first, second
    levels[0].atom, levels[0].total = atoms.begin[states[levels[0].member]], 0.0
    while True:
        here = levels[level]
        state, role = states[here.member], table.roles[here.member]
        if level == depth - 1 or here.atom == atoms.end[state]:
            if is_full(memo):
                return np.nan
            value = _last_level(atoms, table, level, here.member, state) if level == depth - 1 else here.total
            remember(memo, here.first, here.second, value, True)
            budget[0] -= 2 * len(table.extra) + 100
            if level == 0:
                return value
            if budget[0] < 0:
                return np.nan
            level -= 1
            here = levels[level]
        else:
            old_one, old_two = _law_words(atoms, state, role)
            one, two = _atom_words(role, atoms.value[here.atom], 1.0)
            one, two = blend(one, two, Word(0))
            first, second = here.first - old_one + one, here.second - old_two + two
            value, known = recall(memo, first, second)
            if not known:
                _add_value(table, level, level + 1, here.member, atoms.value[here.atom])
                level += 1
                below = levels[level]
                below.first, below.second = first, second
                below.atom, below.total = atoms.begin[states[below.member]], 0.0
                continue
        here.total += atoms.prob[here.atom] * value
        here.atom += 1
