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
def clear_marks(kind: int, marks: Floats) -> None:
    for node in range(len(marks)):
        marks[node] = node if kind == GRAPHIC else np.inf if kind == FACILITY else 0.0


@inline
def is_candidate(kind: int, incidence: Incidence, row: int, marks: Floats) -> bool:
    """Say whether an alternative that is not yet accepted can still be selected."""
    first = incidence.first[row]
    if kind == COVER:
        uncovered = 0
        for entry in range(first, incidence.first[row + 1]):
            uncovered += marks[incidence.node[entry]] == 0
        return uncovered > 0
    if kind == FACILITY:
        return True
    one, other = incidence.node[first], incidence.node[first + 1]
    return one != other and (marks[one] != marks[other] if kind == GRAPHIC else marks[one] + marks[other] == 0)


@inline
def mark_accepted(kind: int, incidence: Incidence, row: int, marks: Floats) -> None:
    first = incidence.first[row]
    if kind == GRAPHIC:
        absorbed, kept = marks[incidence.node[first]], marks[incidence.node[first + 1]]
        for vertex in range(len(marks)):
            marks[vertex] = kept if marks[vertex] == absorbed else marks[vertex]
        return
    for entry in range(first, incidence.first[row + 1]):
        node = incidence.node[entry]
        marks[node] = min(marks[node], incidence.distance[entry]) if kind == FACILITY else 1.0


@inline
def cost_to_stop(kind: int, marks: Floats, maximise: bool, has_candidates: bool) -> float:
    if kind != FACILITY:
        return np.inf if has_candidates and not (maximise or kind == MATCHING) else 0.0
    total = 0.0
    for distance in marks:
        total += distance
    return total
