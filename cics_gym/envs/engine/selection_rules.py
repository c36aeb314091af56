"""How the step kernel knows which alternatives a selection still admits, under constraints without quotas.

If all of an environment's constraints have a wiring, the compiled rules decide, and an episode keeps only its marks.
Otherwise the kernel follows the selection graph, which the constraints' own Python methods fill in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.envs.engine.arrays import Batch
from cics_gym.envs.engine.selection_graph import FORBIDDEN, UNEXPLORED, Links
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import by_type, inline
from cics_gym.model.wiring import Wiring
from cics_gym.problems.source import Source
from cics_gym.theory.wired_rules import clear_marks, cost_to_stop, is_candidate, mark_accepted


class WiredFrames(NamedTuple):
    """Every frame's wiring, end to end and each padded to the same number of alternatives."""

    wiring: Wiring
    kinds: Ints  # per frame
    things: Ints  # per frame
    maximise: bool


SelectionRules = Links | WiredFrames


def wired_frames(source: Source, n: int) -> WiredFrames | None:
    """None unless every frame has a wiring. Kept on the source, as `cached_property` would."""
    known = vars(source).setdefault("_wired_frames", {})
    if n not in known:
        wirings = [wiring for frame in source.frames if (wiring := frame.constraint.exact_wiring())]
        known[n] = _joined(wirings, n, source.sign < 0) if len(wirings) == len(source.frames) else None
    return known[n]


def _joined(wirings: Sequence[Wiring], n: int, maximise: bool) -> WiredFrames:
    sizes = np.concatenate([np.pad(np.diff(each.first), (0, n + 1 - len(each.first))) for each in wirings])
    kinds, things = np.array([each.kind for each in wirings]), np.array([each.things for each in wirings])
    thing, distance = (np.concatenate(arrays) for arrays in zip(*[each[3:] for each in wirings], strict=True))
    whole = Wiring(int(kinds[0]), int(things.max()), np.append(0, np.cumsum(sizes)), thing, distance)
    return WiredFrames(whole, kinds, things, maximise)


@inline
def wired_place(rules: WiredFrames, batch: Batch, e: int) -> tuple[int, int, Floats]:
    """Environment `e`'s kind of wiring, its first row in it, and its marks."""
    frame = batch.episodes[e].frame
    return rules.kinds[frame], frame * batch.seats.shape[1], batch.marks[e, : rules.things[frame]]


def _begin_wired(rules: WiredFrames, batch: Batch, e: int) -> None:
    kind, _, marks = wired_place(rules, batch, e)
    clear_marks(kind, marks)


def _may_add_wired(rules: WiredFrames, batch: Batch, e: int, i: int) -> bool:
    kind, first_row, marks = wired_place(rules, batch, e)
    return is_candidate(kind, rules.wiring, first_row + i, marks)


def _add_wired(rules: WiredFrames, batch: Batch, e: int, i: int) -> None:
    kind, first_row, marks = wired_place(rules, batch, e)
    mark_accepted(kind, rules.wiring, first_row + i, marks)


def _stop_wired(rules: WiredFrames, batch: Batch, e: int, has_candidates: bool) -> float:
    kind, _, marks = wired_place(rules, batch, e)
    return cost_to_stop(kind, marks, rules.maximise, has_candidates)


def _unexplored_wired(rules: WiredFrames, batch: Batch, e: int, i: int) -> bool:
    return False


def _begin_linked(links: Links, batch: Batch, e: int) -> None:
    batch.episodes[e].node = batch.episodes[e].frame


def _may_add_linked(links: Links, batch: Batch, e: int, i: int) -> bool:
    return links.follow[batch.episodes[e].node, i] != FORBIDDEN


def _add_linked(links: Links, batch: Batch, e: int, i: int) -> None:
    batch.episodes[e].node = links.follow[batch.episodes[e].node, i]


def _stop_linked(links: Links, batch: Batch, e: int, has_candidates: bool) -> float:
    return links.stop_cost[batch.episodes[e].node]


def _unexplored_linked(links: Links, batch: Batch, e: int, i: int) -> bool:
    return links.follow[batch.episodes[e].node, i] == UNEXPLORED


begin_selection = by_type({WiredFrames: _begin_wired, Links: _begin_linked})
may_add = by_type({WiredFrames: _may_add_wired, Links: _may_add_linked})
add_to_selection = by_type({WiredFrames: _add_wired, Links: _add_linked})
stop_cost_of = by_type({WiredFrames: _stop_wired, Links: _stop_linked})
is_unexplored = by_type({WiredFrames: _unexplored_wired, Links: _unexplored_linked})
