"""Advantages under a large graphic matroid, by conditional Monte Carlo over sampled thresholds.

Given the other edges' surrogates, an edge is in the best forest when its own is below a threshold: the heaviest edge
on the cycle that it would close, or for an edge of the forest, the lightest that could replace it. One run of Kruskal's
algorithm per draw gives every edge's threshold, and an edge's own surrogate is then averaged over exactly.
"""

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import allocating_kernel, inline
from cics_gym.model.incidence import GRAPHIC, Incidence
from cics_gym.theory.incidence_rules import is_candidate, record_in_node_state, reset_node_state
from cics_gym.theory.local.local_game import action_curve_at, curve_at
from cics_gym.theory.tables import Atoms, Tables, action_in_slot


@inline
def _root_trees(incidence: Incidence, in_forest: Array, depth: Ints, up_edge: Ints) -> None:
    """Root each tree, and give each vertex its depth and the edge to its parent."""
    depth[:] = -1
    for root in range(len(depth)):
        is_growing = depth[root] < 0
        depth[root] = max(depth[root], 0)
        while is_growing:
            is_growing = False
            for i in range(len(in_forest)):
                one, other = incidence.node[2 * i], incidence.node[2 * i + 1]
                if in_forest[i] and (depth[one] < 0) != (depth[other] < 0):
                    child = one if depth[one] < 0 else other
                    depth[child], up_edge[child], is_growing = max(depth[one], depth[other]) + 1, i, True


@inline
def _walk_cycle(incidence: Incidence, i: int, weights: Floats, depth: Ints, up_edge: Ints, thresholds: Floats) -> None:
    """Let edge `i`, which is outside the forest, and the edges of its cycle set each other's thresholds."""
    one, other, heaviest = incidence.node[2 * i], incidence.node[2 * i + 1], -np.inf
    while one != other:
        if depth[one] < depth[other]:
            one, other = other, one
        edge = up_edge[one]
        heaviest, thresholds[edge] = max(heaviest, weights[edge]), min(thresholds[edge], weights[i])
        one = incidence.node[2 * edge] + incidence.node[2 * edge + 1] - one
    thresholds[i] = min(thresholds[i], heaviest)


@allocating_kernel
def forest_advantages(
    tables: Tables,
    atoms: Atoms,
    incidence: Incidence,
    states: Ints,
    uniforms: Floats,
    cap: float,
    moves: Ints,
    sums: Floats,
) -> float:
    """Add to `sums` the advantage of each move, a row of (edge, slot), and return the bound.

    An accepted edge has a negative state. `uniforms` has a row of uniform numbers per draw.
    """
    n, bound = len(states), 0.0
    weights, thresholds, in_forest = np.empty(n), np.empty(n), np.empty(n, np.bool_)
    node_state = np.empty(incidence.nodes)
    depth, up_edge = np.empty(incidence.nodes, np.int64), np.empty(incidence.nodes, np.int64)
    for draw in range(len(uniforms)):
        for i in range(n):
            weights[i], thresholds[i] = -np.inf, cap
            if states[i] >= 0:
                atom = atoms.begin[states[i]]
                while atoms.beyond[atom] > uniforms[draw, i]:
                    atom += 1
                weights[i] = min(cap, atoms.value[atom])
        reset_node_state(GRAPHIC, node_state)
        for i in np.argsort(weights):
            in_forest[i] = is_candidate(GRAPHIC, incidence, i, node_state)
            if in_forest[i]:
                record_in_node_state(GRAPHIC, incidence, i, node_state)
                bound += weights[i] if states[i] >= 0 else 0.0
        _root_trees(incidence, in_forest, depth, up_edge)
        for i in range(n):
            if not in_forest[i]:
                _walk_cycle(incidence, i, weights, depth, up_edge, thresholds)
        for at in range(len(moves)):
            i, slot = moves[at, 0], moves[at, 1]
            after = tables.value[states[i]]
            if slot >= 0:
                after = action_curve_at(tables, atoms, action_in_slot(tables, states[i], slot), thresholds[i])
            sums[at] += (after - curve_at(atoms, states[i], thresholds[i])) / len(uniforms)
    return bound / len(uniforms)
