"""The bound for selecting `k` alternatives, at any size, by a segment tree over the thresholds.

`B = k t0 + ∫ E[(k - N(t))+] dt` from the least atom `t0`, where `N(t)` counts the surrogates that are at most `t`.
`N(t)` is Poisson binomial, so its generating function is a product of one linear factor per alternative. Each factor
holds over a run of thresholds, so the runs are stored in a segment tree and multiplied on the way down. That takes
`O(k m log m)` for `m` atoms, with no division.

If `t0` is a long shot (see `long_shots`), that sum would cancel. Then `B = ∫ E[(k - N(t))+] dt` above 0, less
`∫ E[min(k, N(t))] dt` below 0.
"""

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import allocating_kernel, inline
from cics_gym.theory.precision import HEADROOM, RARE
from cics_gym.theory.tables import Atoms

# Arithmetic on subnormal numbers is slow, and they cannot affect the result.
NEGLIGIBLE = 1e-290


def quota_bound(atoms: Atoms, states: Ints, k: int, cap: float) -> float:
    """Return the expected sum of the `k` least of `min(cap, W(s))` over `states`."""
    sizes = atoms.end[states] - atoms.begin[states]
    ends = np.cumsum(sizes)
    picked = np.repeat(atoms.end[states] - ends, sizes) + np.arange(ends[-1])
    values = np.minimum(atoms.value[picked], cap)
    probs, beyond, least = atoms.prob[picked], atoms.beyond[picked], float(values.min())

    def integrated_from(origin: float, below: Floats) -> float:
        grid = np.unique(np.append(values, [origin, cap]))
        start = np.searchsorted(grid, values)
        stop = np.append(start[1:], 0)
        stop[ends - 1] = len(grid) - 1
        return k * origin + _integrate(grid, origin, start, stop, below, beyond, k)

    bound = integrated_from(least, 1 - beyond)
    if -least > HEADROOM * abs(bound) and probs[values == least].max() < RARE:
        return integrated_from(0.0, np.concatenate([np.cumsum(law) for law in np.split(probs, ends[:-1])]))
    return bound


@inline
def _insert_runs(start: Ints, stop: Ints, leaves: int, cursor: Ints, stored: Ints) -> None:
    """Move each tree node's cursor past the runs that cover it, and list them if there is room."""
    for run in range(len(start)):
        low, high = start[run] + leaves, stop[run] + leaves
        while low < high:
            for node, covered in ((low, low & 1), (high - 1, high & 1)):
                if covered:
                    if len(stored):
                        stored[cursor[node]] = run
                    cursor[node] += 1
            low, high = (low + 1) // 2, high // 2


@allocating_kernel
def _integrate(grid: Floats, origin: float, start: Ints, stop: Ints, below: Floats, beyond: Floats, k: int) -> float:
    height = 0
    while 1 << height < len(grid):
        height += 1
    leaves = 1 << height
    first = np.zeros(2 * leaves + 1, np.int64)
    _insert_runs(start, stop, leaves, first[1:], first[:0])
    for node in range(2 * leaves):
        first[node + 1] += first[node]
    stored = np.empty(first[-1], np.int64)
    _insert_runs(start, stop, leaves, first.copy(), stored)

    laws = np.zeros((height + 2, k))  # laws[level + 1, c] = P(N = c) over the factors down to `level`
    laws[0, 0] = 1.0
    met = np.zeros(height + 2)  # likewise P(N >= k)
    area = 0.0
    for leaf in range(len(grid) - 1):
        for level in range(height + 1):
            if leaf & ((1 << (height - level)) - 1):
                continue  # the same node as for the leaf before
            law, node = laws[level + 1], (leaves + leaf) >> (height - level)
            for count in range(k):
                law[count] = laws[level, count]
            met[level + 1] = met[level]
            for entry in range(first[node], first[node + 1]):
                within, above, fewer = below[stored[entry]], beyond[stored[entry]], 0.0
                for count in range(k):
                    mass = law[count] * above + fewer * within
                    fewer, law[count] = law[count], mass if mass > NEGLIGIBLE else 0.0
                met[level + 1] += fewer * within
        shortfall, held = 0.0, k * met[height + 1]
        for count in range(k):
            shortfall += (k - count) * laws[height + 1, count]
            held += count * laws[height + 1, count]
        if grid[leaf] < origin:
            area -= held * (grid[leaf + 1] - grid[leaf])
        elif shortfall == 0:
            break
        else:
            area += shortfall * (grid[leaf + 1] - grid[leaf])
    return area
