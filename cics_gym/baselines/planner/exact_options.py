"""Exact outside options on given draws of the surrogates: from a list of selections, in a forest, or by a solver.

An alternative's outside option is the weight at which it would leave the best selection. That is the cost of the best
selection without it, less that of the best one with it for free. Each function takes `weights` of shape (states,
alternatives in play, draws), and gives the options in that shape, and what stopping would lose on each draw.
"""

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import allocating_kernel, inline
from cics_gym.model.offline.optimiser import Optimiser, Selection


def listed_options(membership: Array, extra: Floats, stop_cost: float, weights: Floats) -> tuple[Floats, Floats]:
    """Try each selection. `membership` has a row for each, and `extra` what the constraint charges for it."""
    with_it, without_it = np.full((2, *weights.shape), np.inf)
    _try_selections(membership, extra, weights, with_it, without_it)
    return without_it - with_it + weights, stop_cost - np.minimum(with_it[:, 0], without_it[:, 0])


@allocating_kernel
def _try_selections(membership: Array, extra: Floats, weights: Floats, with_it: Floats, without_it: Floats) -> None:
    totals = np.empty(weights.shape[2])
    for row in range(len(weights)):
        for selection in range(len(extra)):
            totals[:] = extra[selection]
            for i in range(weights.shape[1]):
                own = weights[row, i]
                for draw in range(len(totals) if membership[selection, i] else 0):
                    totals[draw] += own[draw]
            for i in range(weights.shape[1]):
                least = with_it[row, i] if membership[selection, i] else without_it[row, i]
                for draw in range(len(totals)):
                    least[draw] = min(least[draw], totals[draw])


def forest_options(ends: Ints, cap: float, weights: Floats) -> tuple[Floats, Floats]:
    """Run Kruskal's algorithm on each draw. `ends` has each edge's two vertices, with the accepted edges contracted."""
    options, gains = np.full(weights.shape, cap), np.zeros(weights[:, 0].shape)
    orders = np.argsort(np.ascontiguousarray(weights.transpose(0, 2, 1)))
    _grow_forests(ends, int(ends.max()) + 1, weights, orders, options, gains)
    return options, gains


@inline
def _make_root(parent: Ints, edge_up: Ints, vertex: int) -> None:
    child, edge = -1, -1
    while vertex >= 0:
        above, edge_above = parent[vertex], edge_up[vertex]
        parent[vertex], edge_up[vertex] = child, edge
        child, edge, vertex = vertex, edge_above, above


@allocating_kernel
def _grow_forests(ends: Ints, vertices: int, weights: Floats, orders: Ints, options: Floats, gains: Floats) -> None:
    """An edge that closes a cycle could replace any other on it, and would itself get in below the dearest of them."""
    parent, edge_up = np.empty(vertices, np.int64), np.empty(vertices, np.int64)
    for row in range(len(weights)):
        for draw in range(weights.shape[2]):
            parent[:] = -1
            for edge in orders[row, draw]:
                one, other, weight = ends[edge, 0], ends[edge, 1], weights[row, edge, draw]
                _make_root(parent, edge_up, one)
                root = other
                while parent[root] >= 0:
                    root = parent[root]
                if root != one:
                    parent[one], edge_up[one] = other, edge
                    gains[row, draw] -= min(0.0, weight)
                    continue
                dearest = -np.inf
                while other != one:
                    on_cycle, other = edge_up[other], parent[other]
                    options[row, on_cycle, draw] = min(options[row, on_cycle, draw], weight)
                    dearest = max(dearest, weights[row, on_cycle, draw])
                options[row, edge, draw] = min(options[row, edge, draw], dearest)


def solved_options(
    optimiser: Optimiser, accepted: Selection, members: Ints, n: int, stop_cost: float, huge: float, weights: Floats
) -> tuple[Floats, Floats]:
    """Ask the constraint's own solver, once on each draw and once more for each alternative."""
    options, gains, costs = np.empty_like(weights), np.empty(weights[:, 0].shape), np.zeros(n)
    for row, draw in np.ndindex(gains.shape):
        costs[members] = weights[row, :, draw]
        best = optimiser.solve(costs, accepted)
        gains[row, draw] = stop_cost - best.cost
        for at, i in enumerate(members.tolist()):
            changed = costs.copy()
            changed[i] = huge if i in best.additions else -huge
            difference = optimiser.solve(changed, accepted).cost - best.cost
            options[row, at, draw] = costs[i] + difference if i in best.additions else -huge - difference
    return options, gains
