"""The surrogate bound at the search's top node and after each of its outcomes, for each form of constraint."""

from cics_gym.kernels.arrays import Ints
from cics_gym.kernels.compiler import by_type, inline
from cics_gym.kernels.memo import Memo
from cics_gym.solver.forms import ListedForm, QuotaForm, RankedForm
from cics_gym.theory.bounds.listed_bound import listed_bound
from cics_gym.theory.bounds.long_shots import has_long_shot
from cics_gym.theory.bounds.threshold_arrays import Thresholds
from cics_gym.theory.bounds.thresholds import contribution, fill_for_quota, fill_for_ranks
from cics_gym.theory.tables import Atoms

# A fill returns the bound, the size of the threshold grid, and the size of the numbers that the bound was summed from.
Filled = tuple[float, int, float]
# A node is passed as its row, its members' states, their positions in the row, and their number.
Node = tuple[Ints, Ints, Ints, int]
# A locator holds a member's position in the row, its position among the members, and the size of the grid.
Locator = tuple[int, int, int]


@inline
def _summed_from(bound: float, count: int, curves: Thresholds) -> float:
    return abs(bound) if has_long_shot(bound, count, curves) else max(abs(bound), abs(curves.grid[0]))


def _fill_quota(form: QuotaForm, atoms: Atoms, node: Node, cap: float, curves: Thresholds, budget: Ints) -> Filled:
    _, states, _, count = node
    bound, size = fill_for_quota(atoms, states, count, form.salt, cap, curves)
    budget[0] -= 4 * count * size * form.salt
    return bound, size, _summed_from(bound, count, curves)


def _fill_ranked(form: RankedForm, atoms: Atoms, node: Node, cap: float, curves: Thresholds, budget: Ints) -> Filled:
    _, states, members, count = node
    bound, size = fill_for_ranks(atoms, states, members, count, form.ranks, form.salt, cap, curves)
    budget[0] -= 4 * size << count
    return bound, size, _summed_from(bound, count, curves)


def _fill_listed(form: ListedForm, atoms: Atoms, node: Node, cap: float, memo: Memo, budget: Ints) -> Filled:
    row, _, _, count = node
    bound = listed_bound(atoms, row, form.listing, memo, budget)
    budget[0] -= count * len(form.listing.extra)
    return bound, 0, abs(bound)


# This step returns the bound at a node, or NaN if the listed bound was interrupted.
fill_bound = by_type({QuotaForm: _fill_quota, RankedForm: _fill_ranked, ListedForm: _fill_listed})


def _matroid_part(
    form: QuotaForm | RankedForm, atoms: Atoms, row: Ints, locator: Locator, curves: Thresholds, budget: Ints
) -> float:
    member, position, size = locator
    return contribution(atoms, row[member], position, size, curves)


def _listed_part(form: ListedForm, atoms: Atoms, row: Ints, locator: Locator, memo: Memo, budget: Ints) -> float:
    return listed_bound(atoms, row, form.listing, memo, budget)


# This step returns the part of the bound that depends on one member's state, which `row` may have changed since the
# bound was filled. Beyond matroids that part is the whole bound.
varying_part = by_type({QuotaForm: _matroid_part, RankedForm: _matroid_part, ListedForm: _listed_part})
