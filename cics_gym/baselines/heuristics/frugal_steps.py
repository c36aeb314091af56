"""The frugal algorithms, compiled, one pick at a time. Weights may rise between steps.

- Lightest first: take the candidate of least weight.
- Greedy cover: take the set with the least weight per newly covered element.
- Primal-dual: raise the price of the first uncovered element until some set that has it is paid for.
- Greedy stars: serve the star, a facility and its nearest waiting clients, of least cost per client.

Ties go to the lowest number.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import as_int, inline, kernel, subroutine
from cics_gym.model.incidence import Incidence
from cics_gym.theory.incidence_rules import is_candidate, record_in_node_state, reset_node_state

LIGHTEST_FIRST, GREEDY_COVER, PRIMAL_DUAL, GREEDY_STARS = range(4)
NO_PICK = -1
# A star stops growing at a client that is farther than its cost per client by more than rounding.
STAR_MARGIN = 1e-9


class Progress(NamedTuple):
    node_state: Floats  # per node, as the rules keep them
    taken: Array  # per alternative
    settled: Array  # per node: whether the algorithm is done with this element or client
    prices: Floats  # per element, what primal-dual charged for it
    counts: Ints  # per alternative: a set's uncovered elements, or the size of a facility's best star
    star_bounds: Floats  # per facility, its star's cost per client when last worked out, which can only have risen
    first_holder: Ints  # per node, where its alternatives begin in `holder` (compressed sparse rows)
    holder: Ints


def new_progress(incidence: Incidence) -> Progress:
    n, nodes = len(incidence.first) - 1, incidence.nodes
    first_holder = np.searchsorted(np.sort(incidence.node), np.arange(nodes + 1))
    holder = incidence.owner[np.argsort(incidence.node, kind="stable")]
    taken, settled = np.empty(n, np.bool_), np.empty(nodes, np.bool_)
    return Progress(
        np.empty(nodes), taken, settled, np.empty(nodes), np.empty(n, np.int64), np.empty(n), first_holder, holder
    )


@subroutine
def begin_run(incidence: Incidence, progress: Progress) -> None:
    reset_node_state(incidence.kind, progress.node_state)
    for node in range(incidence.nodes):
        progress.settled[node], progress.prices[node] = False, 0.0
    for i in range(len(progress.taken)):
        progress.taken[i], progress.star_bounds[i] = False, -np.inf
        progress.counts[i] = incidence.first[i + 1] - incidence.first[i]


@inline
def _lightest(incidence: Incidence, weights: Floats, progress: Progress) -> int:
    pick = as_int(NO_PICK)
    for i in range(len(weights)):
        is_lighter = not progress.taken[i] and (pick == NO_PICK or weights[i] < weights[pick])
        if is_lighter and is_candidate(incidence.kind, incidence, i, progress.node_state):
            pick = i
    return pick


@inline
def _best_value_set(weights: Floats, progress: Progress) -> int:
    pick, least = as_int(NO_PICK), np.inf
    for i in range(len(weights)):
        if progress.counts[i] and (pick == NO_PICK or weights[i] / progress.counts[i] < least):
            pick, least = i, weights[i] / progress.counts[i]
    return pick


@inline
def _first_paid_set(incidence: Incidence, weights: Floats, progress: Progress) -> int:
    """Pick by primal-dual. The price is set at once, and set anew if the pick's weight rises before it is taken."""
    element, pick, least = 0, as_int(NO_PICK), np.inf
    while element < incidence.nodes and progress.settled[element]:
        element += 1
    if element == incidence.nodes:
        return pick
    progress.prices[element] = 0.0
    for at in range(progress.first_holder[element], progress.first_holder[element + 1]):
        i = progress.holder[at]
        unpaid = weights[i]
        for entry in range(incidence.first[i], incidence.first[i + 1]):
            unpaid -= progress.prices[incidence.node[entry]]
        if pick == NO_PICK or unpaid < least:
            pick, least = i, unpaid
    progress.prices[element] = least
    return pick


@inline
def _price_star(incidence: Incidence, i: int, fee: float, progress: Progress) -> float:
    """Return the least cost per client, and leave that star's size in `counts`. The size is 0 if no client waits."""
    least, total, size = np.inf, 0.0, 0
    progress.counts[i] = 0
    for entry in range(incidence.first[i], incidence.first[i + 1]):
        if incidence.distance[entry] > least + STAR_MARGIN * abs(least):
            break
        if not progress.settled[incidence.node[entry]]:
            total, size = total + incidence.distance[entry], size + 1
            if size == 1 or (fee + total) / size < least:
                least, progress.counts[i] = (fee + total) / size, size
    return least


@inline
def _serve_star(incidence: Incidence, i: int, progress: Progress) -> None:
    entry, left = incidence.first[i], progress.counts[i]
    while left:
        left -= not progress.settled[incidence.node[entry]]
        progress.settled[incidence.node[entry]] = True
        entry += 1


@inline
def _best_new_star(incidence: Incidence, weights: Floats, progress: Progress) -> int:
    """Pick a facility by lazy greedy evaluation. Stars of facilities that are already open are served on the way."""
    star_bounds = progress.star_bounds
    while True:
        pick = 0
        for i in range(len(star_bounds)):
            pick = i if star_bounds[i] < star_bounds[pick] else pick
        before = star_bounds[pick]
        star_bounds[pick] = _price_star(incidence, pick, 0.0 if progress.taken[pick] else weights[pick], progress)
        if progress.counts[pick] == 0:
            return as_int(NO_PICK)
        if star_bounds[pick] > before:
            continue
        if not progress.taken[pick]:
            return pick
        _serve_star(incidence, pick, progress)


@subroutine
def next_pick(algorithm: int, incidence: Incidence, weights: Floats, progress: Progress) -> int:
    if algorithm == LIGHTEST_FIRST:
        return _lightest(incidence, weights, progress)
    if algorithm == GREEDY_COVER:
        return _best_value_set(weights, progress)
    if algorithm == PRIMAL_DUAL:
        return _first_paid_set(incidence, weights, progress)
    return _best_new_star(incidence, weights, progress)


@subroutine
def take_pick(algorithm: int, incidence: Incidence, i: int, progress: Progress) -> None:
    """Take alternative `i`, which must be what `next_pick` last returned."""
    progress.taken[i] = True
    record_in_node_state(incidence.kind, incidence, i, progress.node_state)
    if algorithm == GREEDY_STARS:
        _serve_star(incidence, i, progress)
        progress.star_bounds[i] = -np.inf  # its fee is paid, so its stars are cheaper now
    elif algorithm != LIGHTEST_FIRST:
        for entry in range(incidence.first[i], incidence.first[i + 1]):
            element = incidence.node[entry]
            if not progress.settled[element]:
                progress.settled[element] = True
                for at in range(progress.first_holder[element], progress.first_holder[element + 1]):
                    progress.counts[progress.holder[at]] -= 1


@kernel
def fill_picks(algorithm: int, incidence: Incidence, weights: Floats, progress: Progress, picks: Ints) -> int:
    """Make a whole run on fixed weights, and return the number of picks."""
    begin_run(incidence, progress)
    for count in range(len(picks)):
        picks[count] = next_pick(algorithm, incidence, weights, progress)
        if picks[count] == NO_PICK:
            return count
        take_pick(algorithm, incidence, picks[count], progress)
    return len(picks)
