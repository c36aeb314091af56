"""The compiled copy of the rules of graphs, covers and facilities.

These rules see a selection as one number per node: a vertex's tree in the forest, whether a vertex is matched or an
element covered, or a client's least distance so far. `row` is an alternative's position in the incidence, which may
hold several constraints end to end.
"""

import numpy as np

from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.compiler import inline
from cics_gym.model.incidence import COVER, FACILITY, GRAPHIC, MATCHING, Incidence


@inline
def reset_node_state(kind: int, node_state: Floats) -> None:
    for node in range(len(node_state)):
        node_state[node] = node if kind == GRAPHIC else np.inf if kind == FACILITY else 0.0


@inline
def is_candidate(kind: int, incidence: Incidence, row: int, node_state: Floats) -> bool:
    """Say whether an alternative that is not yet accepted can still be selected."""
    first = incidence.first[row]
    if kind == COVER:
        uncovered = 0
        for entry in range(first, incidence.first[row + 1]):
            uncovered += node_state[incidence.node[entry]] == 0
        return uncovered > 0
    if kind == FACILITY:
        return True
    one, other = incidence.node[first], incidence.node[first + 1]
    return one != other and (
        node_state[one] != node_state[other] if kind == GRAPHIC else node_state[one] + node_state[other] == 0
    )


@inline
def record_in_node_state(kind: int, incidence: Incidence, row: int, node_state: Floats) -> None:
    first = incidence.first[row]
    if kind == GRAPHIC:
        absorbed, kept = node_state[incidence.node[first]], node_state[incidence.node[first + 1]]
        for vertex in range(len(node_state)):
            node_state[vertex] = kept if node_state[vertex] == absorbed else node_state[vertex]
        return
    for entry in range(first, incidence.first[row + 1]):
        node = incidence.node[entry]
        node_state[node] = min(node_state[node], incidence.distance[entry]) if kind == FACILITY else 1.0


@inline
def cost_to_stop(kind: int, node_state: Floats, maximise: bool, has_candidates: bool) -> float:
    if kind != FACILITY:
        return np.inf if has_candidates and not (maximise or kind == MATCHING) else 0.0
    total = 0.0
    for distance in node_state:
        total += distance
    return total
