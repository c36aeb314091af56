"""The bound under a matroid, together with how it responds to any one alternative.

Given the others, alternative `i` enters the best basis when its surrogate is below a random threshold `τ_i`. So
`B = constant + E[φ_i(W_i)]` with `φ_i(z) = E[min(z, τ_i)]`, and one pass gives the bound after every outcome of every
action. The slope of `φ_i` at `t` is the chance that the others whose surrogates are at most `t` do not span `i`.

`cap` is a value that is always on offer. It is 0 in maximisation, where one may stop.
"""

from typing import Any

import numpy as np

from cics_gym.kernels.arrays import Array, Ints
from cics_gym.kernels.compiler import as_int, by_type, inline, kernel
from cics_gym.kernels.sorting import sort_prefix
from cics_gym.theory.bounds.long_shots import refill_for_quota, refill_for_ranks
from cics_gym.theory.bounds.threshold_arrays import LongShotThresholds, Thresholds
from cics_gym.theory.precision import HEADROOM
from cics_gym.theory.tables import Atoms, Tables


def _as_integrated(work: Thresholds, bound: float, *unused: Any) -> float:
    return bound


_corrected_for_quota = by_type({Thresholds: _as_integrated, LongShotThresholds: refill_for_quota})
_corrected_for_ranks = by_type({Thresholds: _as_integrated, LongShotThresholds: refill_for_ranks})


@inline
def _build_grid(atoms: Atoms, live: Ints, count: int, cap: float, work: Thresholds) -> int:
    grid, found = work.grid, as_int(0)
    for row in range(count):
        for atom in range(atoms.begin[live[row]], atoms.end[live[row]]):
            if atoms.value[atom] < cap:
                grid[found] = atoms.value[atom]
                found += 1
    sort_prefix(grid, found)
    size = min(found, 1)
    for t in range(1, found):
        if grid[t] > grid[size - 1]:
            grid[size] = grid[t]
            size += 1
    if cap < np.inf:
        grid[size] = cap
        size += 1
    for row in range(count):
        t, mass = 0, 1.0
        for atom in range(atoms.begin[live[row]], atoms.end[live[row]]):
            while t < size and grid[t] < atoms.value[atom]:
                work.above[row, t] = mass
                t += 1
            mass = atoms.beyond[atom]
        for rest in range(t, size):
            work.above[row, rest] = mass
    return size


@inline
def _integrate(count: int, size: int, rank: int, cap: float, work: Thresholds) -> float:
    grid = work.grid
    for row in range(count):
        height = work.curve[row, 0] = grid[0]
        for t in range(1, size):
            height += work.slope[row, t - 1] * (grid[t] - grid[t - 1])
            work.curve[row, t] = height
        if cap < np.inf:
            work.slope[row, size - 1] = 0.0
    bound = rank * grid[0]
    for t in range(1, size):
        bound += work.shortfall[t - 1] * (grid[t] - grid[t - 1])
    return bound


@kernel
def fill_for_quota(atoms: Atoms, live: Ints, count: int, k: int, cap: float, work: Thresholds) -> tuple[float, int]:
    """Fill the curves for selecting `k` of the first `count` live states, and return the bound and the grid's size."""
    size = _build_grid(atoms, live, count, cap, work)
    laws, above = work.laws, work.above
    # laws[row, c, t] is the chance that c of the rows before `row` are at most grid[t].
    for c in range(k):
        for t in range(size):
            laws[0, c, t] = 1.0 if c == 0 else 0.0
    for row in range(count):
        for t in range(size):
            laws[row + 1, 0, t] = laws[row, 0, t] * above[row, t]
        for c in range(1, k):
            for t in range(size):
                laws[row + 1, c, t] = laws[row, c, t] * above[row, t] + laws[row, c - 1, t] * (1 - above[row, t])
    for t in range(size):
        work.shortfall[t] = 0.0
    # The last law is now reused for the chance that at most c of the rows after `row` are at most grid[t].
    later = laws[count]
    for c in range(k):
        for t in range(size):
            work.shortfall[t] += (k - c) * later[c, t]
            later[c, t] = 1.0
    for row in range(count - 1, -1, -1):
        for t in range(size):
            work.slope[row, t] = laws[row, 0, t] * later[k - 1, t]
        for c in range(k - 1, 0, -1):
            for t in range(size):
                work.slope[row, t] += laws[row, k - c, t] * later[c - 1, t]
            for t in range(size):
                later[c, t] = later[c, t] * above[row, t] + later[c - 1, t] * (1 - above[row, t])
        for t in range(size):
            later[0, t] *= above[row, t]
    bound = _integrate(count, size, k, cap, work)
    return _corrected_for_quota(work, bound, atoms, live, count, k, size), size


@kernel
def fill_for_ranks(
    atoms: Atoms, live: Ints, members: Ints, count: int, ranks: Array, accepted: int, cap: float, work: Thresholds
) -> tuple[float, int]:
    """Do as `fill_for_quota` does, for a matroid with `ranks[mask]`. Row `r` is alternative `members[r]`.

    The expected missing rank is a multilinear extension, evaluated at the chances of being at most `t`. Rows are
    averaged out one at a time, and each slope is a partial derivative.
    """
    size = _build_grid(atoms, live, count, cap, work)
    # Entries 2^r to 2^(r+1) are indexed by the subsets of the first r rows.
    missing, chance, subsets = work.folds[0], work.folds[1], work.subsets
    subsets[0] = accepted
    for row in range(count):
        for subset in range(1 << row):
            subsets[(1 << row) + subset] = subsets[subset] | 1 << members[row]
    full = as_int(ranks[subsets[(1 << count) - 1]])
    for subset in range(1 << count):
        missing[(1 << count) + subset] = full - ranks[subsets[subset]]
    for t in range(size):
        chance[1] = 1.0
        for row in range(count - 1):
            half, above = 1 << row, work.above[row, t]
            for subset in range(half):
                chance[2 * half + subset] = chance[half + subset] * above
                chance[3 * half + subset] = chance[half + subset] * (1 - above)
        for row in range(count - 1, -1, -1):
            half, above, slope = 1 << row, work.above[row, t], 0.0
            for subset in range(half):
                without, within = missing[2 * half + subset], missing[3 * half + subset]
                slope += chance[half + subset] * (without - within)
                missing[half + subset] = without * above + within * (1 - above)
            work.slope[row, t] = slope
        work.shortfall[t] = missing[1]
    rank = full - ranks[accepted]
    bound = _integrate(count, size, rank, cap, work)
    return _corrected_for_ranks(work, bound, atoms, live, count, ranks, rank, size), size


@inline
def contribution(atoms: Atoms, state: int, row: int, size: int, work: Thresholds) -> float:
    """Return `E[φ_row(W(state))]`."""
    total, t = 0.0, 0
    for atom in range(atoms.begin[state], atoms.end[state]):
        z = atoms.value[atom]
        if z > work.grid[0]:
            high = size
            while high - t > 1:
                middle = (t + high) >> 1
                if work.grid[middle] <= z:
                    t = middle
                else:
                    high = middle
            slope, rise = work.slope[row, t], z - work.grid[t]
            # Coming up from a far lower point would round `z` away, so come down from the next.
            if rise > HEADROOM * abs(z) and t + 1 < size and rise > HEADROOM * (work.grid[t + 1] - z):
                z = work.curve[row, t + 1] - slope * (work.grid[t + 1] - z)
            else:
                z = work.curve[row, t] + (slope * rise if slope > 0 else 0.0)
        total += atoms.prob[atom] * z
    return total


@inline
def advantage_of(tables: Tables, atoms: Atoms, state: int, action: int, row: int, size: int, work: Thresholds) -> float:
    """Return `E[cost + B(next)] - B(now)` for an action of `row`'s state. A negative `action` is its acceptance."""
    total = -contribution(atoms, state, row, size, work)
    if action < 0:
        return total + tables.value[state]
    total += tables.cost[action]
    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
        total += tables.prob[outcome] * contribution(atoms, tables.successor[outcome], row, size, work)
    return total
