"""The three forms in which the search takes a constraint, and the steps of the search that depend on the form.

A *node* is a row with one table state per alternative, or DROPPED. Acceptance can always wait until the end, so
nodes never record it. Each form is a type of its own, so that only the code for the one in use gets compiled.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Ints
from cics_gym.kernels.compiler import by_type, inline
from cics_gym.kernels.memo import Word, blend
from cics_gym.solver.state_facts import StateFacts
from cics_gym.theory.bounds.listed_bound import Listing

DROPPED = -1


class QuotaForm(NamedTuple):
    """A quota form is one group of a partition matroid, or a whole uniform matroid."""

    facts: StateFacts
    cap: float  # a value that is always on offer
    salt: int  # tells this form's memo entries from those of others; here, how many are still to be selected


class RankedForm(NamedTuple):
    """A ranked form gives any other matroid by the rank of every subset."""

    facts: StateFacts
    cap: float
    salt: int  # the bit mask of those already accepted
    roles: Ints  # alternatives with the same role are interchangeable
    ranks: Array


class ListedForm(NamedTuple):
    """A listed form gives any constraint by a list of its selections."""

    facts: StateFacts
    cap: float
    salt: int
    roles: Ints
    listing: Listing


Form = QuotaForm | RankedForm | ListedForm


@inline
def _least_by_mean(form: Form, row: Ints, order: Ints, settled_only: bool, limit: int) -> int:
    """Put into `order` up to `limit` members of least mean, and return their number."""
    facts, count = form.facts, 0
    for member in range(len(row)):
        state = row[member]
        if state != DROPPED and facts.mean[state] < form.cap and (facts.settled[state] or not settled_only):
            at = count
            while at > 0 and facts.mean[row[order[at - 1]]] > facts.mean[state]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = member
            count = min(count + 1, limit)
    return count


def _quota_basis(form: QuotaForm, row: Ints, order: Ints, settled_only: bool) -> int:
    return _least_by_mean(form, row, order, settled_only, form.salt)


def _ranked_basis(form: RankedForm, row: Ints, order: Ints, settled_only: bool) -> int:
    mask, size = form.salt, 0
    for position in range(_least_by_mean(form, row, order, settled_only, len(row))):
        member = order[position]
        if form.ranks[mask | 1 << member] > form.ranks[mask]:
            mask |= 1 << member
            order[size] = member
            size += 1
    return size


# This step puts the greedy basis by mean into `order`, and returns its size.
_best_basis = by_type({QuotaForm: _quota_basis, RankedForm: _ranked_basis})


def _quota_cap(form: QuotaForm, row: Ints, order: Ints, size: int) -> float:
    return form.facts.mean[row[order[size - 1]]] if size == form.salt else form.cap


def _ranked_cap(form: RankedForm, row: Ints, order: Ints, size: int) -> float:
    return form.cap


# This step returns a value that no selection needs to exceed, given the best settled basis.
_cap_beside = by_type({QuotaForm: _quota_cap, RankedForm: _ranked_cap})


def _never_spanned(form: QuotaForm, row: Ints, order: Ints, size: int, member: int) -> bool:
    return False


def _spanned_by_ranks(form: RankedForm, row: Ints, order: Ints, size: int, member: int) -> bool:
    better = form.salt
    for position in range(size):
        if form.facts.mean[row[order[position]]] <= form.facts.index[row[member]]:
            better |= 1 << order[position]
    return form.ranks[better | 1 << member] == form.ranks[better]


# This step says whether a member is spanned by settled ones that it can never beat. Under a quota, the cap says that.
_is_spanned = by_type({QuotaForm: _never_spanned, RankedForm: _spanned_by_ranks})


def _shrink_matroid(form: QuotaForm | RankedForm, row: Ints, order: Ints) -> tuple[float, bool]:
    facts, size = form.facts, _best_basis(form, row, order, np.bool_(True))
    cap = _cap_beside(form, row, order, size)
    unsettled, committed = 0, True
    for member in range(len(row)):
        state = row[member]
        if state == DROPPED:
            continue
        if facts.settled[state]:
            in_basis = False
            for position in range(size):
                in_basis |= order[position] == member
            if not in_basis:
                row[member] = DROPPED
        elif facts.index[state] >= cap or _is_spanned(form, row, order, size, member):
            row[member] = DROPPED
        else:
            unsettled += 1
            committed &= facts.committed_below[state] >= cap
    return cap, unsettled <= 1 or committed


def _shrink_listed(form: ListedForm, row: Ints, order: Ints) -> tuple[float, bool]:
    unsettled = 0
    for state in row:
        unsettled += state != DROPPED and not form.facts.settled[state]
    return form.cap, unsettled <= 1


# Under a matroid, `shrink` drops the members that the best settled basis dominates. It returns a value that no
# selection needs to exceed, and whether the bound is exact at this node.
shrink = by_type({QuotaForm: _shrink_matroid, RankedForm: _shrink_matroid, ListedForm: _shrink_listed})


def _plain_words(form: QuotaForm, row: Ints, member: int) -> tuple[Word, Word]:
    return form.facts.words[row[member], 0], form.facts.words[row[member], 1]


def _words_in_role(form: RankedForm | ListedForm, row: Ints, member: int) -> tuple[Word, Word]:
    return blend(form.facts.words[row[member], 0], form.facts.words[row[member], 1], Word(form.roles[member]))


# This step returns a member's hash words. Members with the same words are interchangeable.
words_of = by_type({QuotaForm: _plain_words, RankedForm: _words_in_role, ListedForm: _words_in_role})


@inline
def key_of(form: Form, row: Ints) -> tuple[Word, Word]:
    first, second = blend(Word(0), Word(0), Word(form.salt))
    for member in range(len(row)):
        if row[member] != DROPPED:
            one, two = words_of(form, row, member)
            first, second = first + one, second + two
    return first, second


def _finish_matroid(form: QuotaForm | RankedForm, row: Ints, order: Ints) -> tuple[float, int]:
    size, total = _best_basis(form, row, order, np.bool_(False)), 0.0
    for position in range(size):
        total += form.facts.mean[row[order[position]]]
    return total, size


def _finish_listed(form: ListedForm, row: Ints, order: Ints) -> tuple[float, int]:
    table = form.listing
    sums = table.sums[0]
    for j in range(len(sums)):
        sums[j] = table.extra[j]
    for member in range(len(row)):
        if row[member] != DROPPED:
            mean = form.facts.mean[row[member]]
            for j in range(len(sums)):
                sums[j] += mean if table.membership[member, j] else 0.0
    best = size = 0
    for j in range(len(sums)):
        if sums[j] < sums[best]:
            best = j
    for member in range(len(row)):
        if table.membership[member, best]:
            order[size] = member
            size += 1
    return sums[best], size


# `finish` selects into `order` by means alone. It returns the cost of running those to their ends, and their number.
finish = by_type({QuotaForm: _finish_matroid, RankedForm: _finish_matroid, ListedForm: _finish_listed})
