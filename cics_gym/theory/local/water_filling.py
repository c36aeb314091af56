"""Water filling: the surrogate of every state of an acyclic MDP.

The surrogate `W(s)` is the distribution whose curve `f_s(y) = E[min(y, W(s))]` is the optimal cost
of running the MDP from `s` when one may leave at any time for `y`.

- A terminal's surrogate is its value.
- An action of cost `c`, whose successors' surrogates mix to `Z`, has the surrogate `max(g, Z)`. Its
  level `g` solves `E[(g - Z)+] = c`.
- A state's curve is the lower envelope of its actions' curves, and its index is its least atom.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.errors import LimitError
from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import allocating_kernel, as_int, inline, kernel, subroutine
from cics_gym.model.distribution import Distribution
from cics_gym.theory.precision import RARE, own_reaches, scales_of, tolerance
from cics_gym.theory.tables import Atoms, Tables

# In a `choice` array, this marks a state whose action is not fixed.
FREE = -1
MAX_ATOMS = 60_000_000
# Without merging, rounding noise would multiply the atoms at every layer of the MDP.
SAME_VALUE = 1e-13
SAME_SLOPE = 1e-13
ROUNDING = 2e-15
VALUE, PROB, BEYOND = 0, 1, 2

# A split is a distribution's mass up to a point and beyond it. Each is summed from its own end, to keep a rare one.
Split = tuple[float, float]


class Surrogates(NamedTuple):
    atoms: Atoms
    index: Floats  # type: ignore[assignment]  # per state, the least atom
    mean: Floats  # per state, the least expected cost of running the MDP to its end
    index_action: Ints  # per state, the action that attains the index
    finish_action: Ints  # per state, the action that attains the mean
    level: Floats  # per action


def water_fill(
    tables: Tables, choice: Ints | None = None, reaches: Floats | None = None, *, from_start_only: bool = False
) -> Surrogates:
    """Compute every state's surrogate. `choice[s]` fixes state `s` to its action at that position, unless it is FREE.

    With `from_start_only`, the FREE states, which a commitment never reaches, are skipped. `reaches` spares
    working out `own_reaches` again.
    """
    reaches = own_reaches(tables) if reaches is None else reaches
    states = len(tables.value)
    if choice is None:
        choice = np.full(states, FREE, np.int64)
    wanted = (choice != FREE) | ~np.isnan(tables.value) if from_start_only else np.ones(states, np.bool_)
    begin, end, index_action, finish_action = np.zeros((4, states), np.int64)
    index, mean = np.full((2, states), np.nan)
    level = np.full(len(tables.cost), np.nan)
    rows = fill_states(tables, reaches, choice, wanted, begin, end, index, mean, index_action, finish_action, level)
    if rows.shape[1] == 0:
        raise LimitError(f"the surrogates need more than {MAX_ATOMS:,} atoms")
    atoms = Atoms(begin, end, rows[VALUE], rows[PROB], rows[BEYOND])
    return Surrogates(atoms, index, mean, index_action, finish_action, level)


def water_level(law: Distribution, cost: float) -> float:
    """Return the `g` that solves `E[(g - X)+] = cost`."""
    rows = np.array([law.values, law.probs, law.probs])
    raise_level(rows, len(law), cost, scales_of(law.values, [cost]).reach)
    return float(rows[VALUE, 0])


@inline
def _allowed(tables: Tables, choice: Ints, state: int) -> tuple[int, int]:
    first = tables.first_action[state]
    if choice[state] == FREE:
        return first, tables.first_action[state + 1]
    return first + choice[state], first + choice[state] + 1


@allocating_kernel
def fill_states(
    tables: Tables,
    reaches: Floats,
    choice: Ints,
    wanted: Array,
    begin: Ints,
    end: Ints,
    index: Floats,
    mean: Floats,
    index_action: Ints,
    finish_action: Ints,
    level: Floats,
) -> Floats:
    """Run backward induction. Atoms are columns (value, probability, mass beyond) of `store` and of scratch arrays."""
    store = np.empty((3, 2 * len(begin) + 64))
    best, own, spare = np.empty((3, 64)), np.empty((3, 64)), np.empty((3, 64))
    zero = as_int(0)
    used, mdp, reach = zero, len(tables.first_state) - 1, np.inf
    for state in range(len(begin) - 1, -1, -1):
        if state < tables.first_state[mdp]:
            mdp -= 1
            reach = reaches[mdp]
        if not wanted[state]:
            continue
        first, last = _allowed(tables, choice, state)
        size, mean[state] = zero, np.inf
        index_action[state] = finish_action[state] = first
        if first == last:
            size = _append(best, zero, tables.value[state], 1.0, reach)
            best[BEYOND, 0], mean[state] = 0.0, tables.value[state]
        least, least_mass = np.inf, 0.0
        for action in range(first, last):
            total, needed = tables.cost[action], size + 2
            for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                successor = tables.successor[outcome]
                total += tables.prob[outcome] * mean[successor]
                needed += end[successor] - begin[successor]
            if total < mean[state]:
                mean[state], finish_action[state] = total, action
            if 2 * needed > best.shape[1]:
                best = _resized(best, size, 4 * needed)
                own, spare = np.empty((3, 4 * needed)), np.empty((3, 4 * needed))
            count = _mix(tables, action, store, begin, end, own, spare, reach)
            count = raise_level(own, count, tables.cost[action], reach)
            level[action] = own[VALUE, 0]
            # Of two equal levels, the one with more mass has the lower curve just above it.
            tied = _close(level[action], least, reach)
            if (own[PROB, 0] > least_mass) if tied else (level[action] < least):
                least, least_mass, index_action[state] = level[action], own[PROB, 0], action
            if action == first:
                best, own, size = own, best, count
            else:
                size = _envelope(best, size, own, count, spare, reach)
                best, spare = spare, best
        if used + size > store.shape[1]:
            if used + size > MAX_ATOMS:
                return np.empty((3, 0))
            store = _resized(store, used, min(2 * (used + size), MAX_ATOMS))
        if size == 1:
            best[VALUE, 0], best[PROB, 0] = mean[state], 1.0
        _copy(best, zero, store, used, size)
        begin[state], end[state], index[state] = used, used + size, best[VALUE, 0]
        used += size
    return _resized(store, used, used)


@inline
def _copy(source: Floats, start: int, target: Floats, at: int, count: int) -> None:
    for row in range(3):
        for j in range(count):
            target[row, at + j] = source[row, start + j]


@allocating_kernel
def _resized(rows: Floats, kept: int, capacity: int) -> Floats:
    resized = np.empty((3, capacity))
    _copy(rows, as_int(0), resized, as_int(0), kept)
    return resized


@inline
def _close(x: float, y: float, reach: float) -> bool:
    return x == y or abs(x - y) <= tolerance(SAME_VALUE, min(abs(x), abs(y)), reach)


@inline
def _append(rows: Floats, count: int, value: float, prob: float, reach: float) -> int:
    if count > 0 and _close(rows[VALUE, count - 1], value, reach):
        rows[PROB, count - 1] += prob
        return count
    rows[VALUE, count], rows[PROB, count] = value, prob
    return count + 1


@subroutine
def _mix(
    tables: Tables, action: int, store: Floats, begin: Ints, end: Ints, out: Floats, spare: Floats, reach: float
) -> int:
    """Merge the successors' sorted atoms into `out`, touching only the part of it that overlaps."""
    count = as_int(0)
    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
        j, stop = begin[tables.successor[outcome]], end[tables.successor[outcome]]
        overlap = as_int(0)
        while count > 0 and out[VALUE, count - 1] > store[VALUE, j]:
            count -= 1
            overlap += 1
        _copy(out, count, spare, as_int(0), overlap)
        i = 0
        while i < overlap or j < stop:
            if j == stop or (i < overlap and spare[VALUE, i] <= store[VALUE, j]):
                count = _append(out, count, spare[VALUE, i], spare[PROB, i], reach)
                i += 1
            else:
                mass = tables.prob[outcome] * store[PROB, j]
                if mass > 0:
                    count = _append(out, count, store[VALUE, j], mass, reach)
                j += 1
    return count


@kernel
def raise_level(rows: Floats, count: int, cost: float, reach: float) -> int:
    """Replace `Z` by `max(g, Z)` in place, and return the new number of atoms."""
    top, mass, left = 0, rows[PROB, 0], cost
    while top + 1 < count:
        area = mass * (rows[VALUE, top + 1] - rows[VALUE, top])
        if area > left:
            break
        left -= area
        top += 1
        mass += rows[PROB, top]
    size = _append(rows, as_int(0), rows[VALUE, top] + left / mass, mass, reach)
    for j in range(top + 1, count):
        size = _append(rows, size, rows[VALUE, j], rows[PROB, j], reach)
    beyond = 0.0
    for j in range(size - 1, -1, -1):
        rows[BEYOND, j] = beyond
        beyond += rows[PROB, j]
    return size


@inline
def _add_kink(out: Floats, count: int, passed: float, at: float, side: Split, reach: float) -> tuple[int, float]:
    """Add an atom where the curve's slope drops, since the slope is the mass beyond.

    `passed` is the mass of the `count` atoms so far, and both are returned anew.
    """
    below, slope = side
    before = out[BEYOND, count - 1] if count > 0 else 1.0
    if below < RARE:
        mass, is_kink = below - passed, passed < below * (1 - SAME_SLOPE)
    else:
        mass, is_kink = before - slope, slope < before * (1 - SAME_SLOPE)
    if not is_kink:
        return count, passed
    count = _append(out, count, at, mass, reach)
    out[BEYOND, count - 1] = slope
    return count, below


@inline
def _drift(a: Split, b: Split) -> tuple[float, float]:
    """Return the slope of `a` less that of `b`, and the size of the masses that it is the difference of."""
    (below_a, slope_a), (below_b, slope_b) = a, b
    if max(below_a, below_b) < RARE:
        drift, size = below_b - below_a, max(below_a, below_b)
    else:
        drift, size = slope_a - slope_b, max(slope_a, slope_b)
    return drift if abs(drift) > SAME_SLOPE * size else 0.0, size


@subroutine
def _envelope(a: Floats, size_a: int, b: Floats, size_b: int, out: Floats, reach: float) -> int:
    """Write to `out` the atoms of the lower envelope of two curves, walking their kinks with `lead = f_a - f_b`."""
    i = j = count = as_int(0)
    side_a = side_b = (0.0, 1.0)
    lead = noise = passed = 0.0
    x = min(a[VALUE, 0], b[VALUE, 0])
    while x < np.inf:
        if i < size_a and a[VALUE, i] <= x:
            side_a = (side_a[0] + a[PROB, i], a[BEYOND, i])
            i += 1
        if j < size_b and b[VALUE, j] <= x:
            side_b = (side_b[0] + b[PROB, j], b[BEYOND, j])
            j += 1
        following = min(a[VALUE, i] if i < size_a else np.inf, b[VALUE, j] if j < size_b else np.inf)
        drift, mass = _drift(side_a, side_b)
        noise += ROUNDING * mass * min(abs(x), reach)
        if abs(lead) <= noise:
            lead = 0.0
        lower = side_a if lead < 0 or (lead == 0 and drift <= 0) else side_b
        count, passed = _add_kink(out, count, passed, x, lower, reach)
        if lead * np.sign(drift) < 0 and x - lead / drift < following:
            count, passed = _add_kink(out, count, passed, x - lead / drift, side_a if drift < 0 else side_b, reach)
        if following < np.inf:
            lead += drift * (following - x)
            noise += ROUNDING * mass * (following - x)
        x = following
    return _add_kink(out, count, passed, np.inf, (1.0, 0.0), reach)[0]
