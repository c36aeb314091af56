"""Threshold curves without catastrophic cancellation when the best value is a *long shot*: rare, and far below `B`.

Integrating up from such a value subtracts two huge numbers, and `1 - P(W > t)` rounds its probability away. So the
integrals start from a *pivot* among the likely values. Below the pivot they count the rank that is already held, which
is small, in place of the rank that is still missing:

- `B = rank * pivot - ∫ E[rank held at t] dt` below the pivot `+ ∫ E[rank missing at t] dt` above it;
- `φ_i(z) = z - ∫ P(the others span i at t) dt` up to `z`.

The steps here correct scratch space that `thresholds` has filled.
"""

from cics_gym.kernels.arrays import Array, Ints
from cics_gym.kernels.compiler import as_int, inline
from cics_gym.theory.bounds.threshold_arrays import Thresholds
from cics_gym.theory.precision import HEADROOM, RARE
from cics_gym.theory.tables import Atoms


@inline
def has_long_shot(bound: float, count: int, work: Thresholds) -> bool:
    if -work.grid[0] <= HEADROOM * abs(bound):
        return False
    likeliest = 0.0
    for row in range(count):
        likeliest = max(likeliest, 1 - work.above[row, 0])
    return likeliest < RARE


def refill_for_quota(work: Thresholds, bound: float, atoms: Atoms, live: Ints, count: int, k: int, size: int) -> float:
    """Correct the curves if there is a long shot, and return the bound."""
    if not has_long_shot(bound, count, work):
        return bound
    pivot, gain = _pivot(k, size, work), 0.0
    for t in range(pivot):
        # before[row, c] is the chance that exactly c of the rows before `row` are at most grid[t].
        before, spanned, filled = work.laws[:, :, t], work.curve[:, t], 0.0
        for c in range(k):
            before[0, c] = 1.0 if c == 0 else 0.0
        for row in range(count):
            below, above = _mass_up_to(atoms, live[row], work.grid[t]), work.above[row, t]
            spanned[row] = filled
            filled += before[row, k - 1] * below
            for c in range(k):
                before[row + 1, c] = before[row, c] * above + (before[row, c - 1] * below if c else 0.0)
        # The last law is reused for the chance that more than c of the rows after `row` are at most grid[t].
        more_than = before[count]
        for c in range(k):
            more_than[c] = 0.0
        for row in range(count - 1, -1, -1):
            below, above = _mass_up_to(atoms, live[row], work.grid[t]), work.above[row, t]
            for c in range(k):
                spanned[row] += before[row, c] * more_than[k - 1 - c]
            for c in range(k - 1, -1, -1):
                more_than[c] = more_than[c] * above + (more_than[c - 1] if c else 1.0) * below
        for c in range(k):
            gain += more_than[c] * (work.grid[t + 1] - work.grid[t])
    return _integrate_from(pivot, count, size, k, work) - gain


def refill_for_ranks(
    work: Thresholds, bound: float, atoms: Atoms, live: Ints, count: int, ranks: Array, rank: int, size: int
) -> float:
    """Do as `refill_for_quota` does, under a matroid in which `rank` more alternatives are to be selected."""
    if not has_long_shot(bound, count, work):
        return bound
    pivot, gain = _pivot(rank, size, work), 0.0
    chance, subsets = work.folds[1], work.subsets
    for t in range(pivot):
        # chance[subset] is the chance that exactly these rows are at most grid[t].
        chance[0] = 1.0
        for row in range(count):
            below = _mass_up_to(atoms, live[row], work.grid[t])
            for subset in range(1 << row):
                chance[(1 << row) + subset] = chance[subset] * below
                chance[subset] *= work.above[row, t]
        for row in range(count):
            spanned = 0.0
            for subset in range(1 << count):
                if ranks[subsets[subset | 1 << row]] == ranks[subsets[subset & ~(1 << row)]]:
                    spanned += chance[subset]
            work.curve[row, t] = spanned
        for subset in range(1 << count):
            held = as_int(ranks[subsets[subset]]) - as_int(ranks[subsets[0]])
            gain += chance[subset] * held * (work.grid[t + 1] - work.grid[t])
    return _integrate_from(pivot, count, size, rank, work) - gain


@inline
def _pivot(rank: int, size: int, work: Thresholds) -> int:
    """Return the first grid point by which the expected rank held is at least a half, or else the last."""
    pivot = 0
    while pivot < size - 1 and work.shortfall[pivot] > rank - 0.5:
        pivot += 1
    return pivot


@inline
def _mass_up_to(atoms: Atoms, state: int, threshold: float) -> float:
    mass = 0.0
    for atom in range(atoms.begin[state], atoms.end[state]):
        if atoms.value[atom] > threshold:
            break
        mass += atoms.prob[atom]
    return mass


@inline
def _integrate_from(pivot: int, count: int, size: int, rank: int, work: Thresholds) -> float:
    """Return the bound as if no value were below the pivot. There, `work.curve` must be the chance of being spanned."""
    grid = work.grid
    for row in range(count):
        undercut = 0.0
        for t in range(pivot):
            spanned, work.curve[row, t] = work.curve[row, t], grid[t] - undercut
            undercut += spanned * (grid[t + 1] - grid[t])
        work.curve[row, pivot] = grid[pivot] - undercut
        for t in range(pivot + 1, size):
            work.curve[row, t] = work.curve[row, t - 1] + work.slope[row, t - 1] * (grid[t] - grid[t - 1])
    bound = rank * grid[pivot]
    for t in range(pivot + 1, size):
        bound += work.shortfall[t - 1] * (grid[t] - grid[t - 1])
    return bound
