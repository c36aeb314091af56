"""How the step kernel knows which alternatives a selection still admits, under constraints without quotas.

If all of an environment's constraints have an incidence, the compiled rules decide, from one number per node.
Otherwise the kernel follows the selection graph, which the constraints' own Python methods fill in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.envs.engine.arrays import Batch
from cics_gym.envs.engine.selection_graph import FORBIDDEN, UNEXPLORED, Links
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import by_type, inline
from cics_gym.model.incidence import Incidence
from cics_gym.problems.source import Source
from cics_gym.theory.incidence_rules import cost_to_stop, is_candidate, record_in_node_state, reset_node_state


class IncidenceRules(NamedTuple):
    """These rules hold every template's incidence end to end, each padded to the same number of alternatives."""

    incidence: Incidence
    kinds: Ints  # per template
    nodes: Ints  # per template
    maximise: bool


SelectionRules = Links | IncidenceRules


def incidence_rules(source: Source, n: int) -> IncidenceRules | None:
    """Return the rules, or None if some template has no incidence. The result is memoised on the source."""
    known = vars(source).setdefault("_incidence_rules", {})
    if n not in known:
        incidences = [
            incidence for template in source.templates if (incidence := template.constraint.exact_incidence())
        ]
        known[n] = _joined(incidences, n, source.sign < 0) if len(incidences) == len(source.templates) else None
    return known[n]


def _joined(incidences: Sequence[Incidence], n: int, maximise: bool) -> IncidenceRules:
    sizes = np.concatenate([np.pad(np.diff(each.first), (0, n + 1 - len(each.first))) for each in incidences])
    kinds, nodes = np.array([each.kind for each in incidences]), np.array([each.nodes for each in incidences])
    node, distance = (np.concatenate(arrays) for arrays in zip(*[each[3:] for each in incidences], strict=True))
    whole = Incidence(int(kinds[0]), int(nodes.max()), np.append(0, np.cumsum(sizes)), node, distance)
    return IncidenceRules(whole, kinds, nodes, maximise)


@inline
def incidence_view(rules: IncidenceRules, batch: Batch, e: int) -> tuple[int, int, Floats]:
    """Return the kind of environment `e`'s incidence, its first row in the joined one, and the state of its nodes."""
    template = batch.episodes[e].template
    return rules.kinds[template], template * batch.alternatives.shape[1], batch.node_state[e, : rules.nodes[template]]


def _begin_by_incidence(rules: IncidenceRules, batch: Batch, e: int) -> None:
    kind, _, node_state = incidence_view(rules, batch, e)
    reset_node_state(kind, node_state)


def _may_add_by_incidence(rules: IncidenceRules, batch: Batch, e: int, i: int) -> bool:
    kind, first_row, node_state = incidence_view(rules, batch, e)
    return is_candidate(kind, rules.incidence, first_row + i, node_state)


def _add_by_incidence(rules: IncidenceRules, batch: Batch, e: int, i: int) -> None:
    kind, first_row, node_state = incidence_view(rules, batch, e)
    record_in_node_state(kind, rules.incidence, first_row + i, node_state)


def _stop_by_incidence(rules: IncidenceRules, batch: Batch, e: int, has_candidates: bool) -> float:
    kind, _, node_state = incidence_view(rules, batch, e)
    return cost_to_stop(kind, node_state, rules.maximise, has_candidates)


def _unexplored_by_incidence(rules: IncidenceRules, batch: Batch, e: int, i: int) -> bool:
    return False


def _begin_linked(links: Links, batch: Batch, e: int) -> None:
    batch.episodes[e].selection = batch.episodes[e].template


def _may_add_linked(links: Links, batch: Batch, e: int, i: int) -> bool:
    return links.follow[batch.episodes[e].selection, i] != FORBIDDEN


def _add_linked(links: Links, batch: Batch, e: int, i: int) -> None:
    batch.episodes[e].selection = links.follow[batch.episodes[e].selection, i]


def _stop_linked(links: Links, batch: Batch, e: int, has_candidates: bool) -> float:
    return links.stop_cost[batch.episodes[e].selection]


def _unexplored_linked(links: Links, batch: Batch, e: int, i: int) -> bool:
    return links.follow[batch.episodes[e].selection, i] == UNEXPLORED


begin_selection = by_type({IncidenceRules: _begin_by_incidence, Links: _begin_linked})
may_add = by_type({IncidenceRules: _may_add_by_incidence, Links: _may_add_linked})
add_to_selection = by_type({IncidenceRules: _add_by_incidence, Links: _add_linked})
stop_cost_of = by_type({IncidenceRules: _stop_by_incidence, Links: _stop_linked})
is_unexplored = by_type({IncidenceRules: _unexplored_by_incidence, Links: _unexplored_linked})
