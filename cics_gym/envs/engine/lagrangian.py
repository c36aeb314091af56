"""Advantages under a graph, a cover or facilities that are too large for the bound at every state.

Any potential keeps the mean return right, so a relaxation of the bound stands in. Each vertex, element or client has a
price. An alternative's threshold is what it would earn at those prices, and it is taken if its surrogate is below that:

    potential = the sum of the prices + the sum over the alternatives in play of E[min(0, W - threshold)]

The true thresholds are random, so each is blurred evenly over a band. After every step the prices move toward those at
which each node is served once on average.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.envs.engine.arrays import IN_PLAY, Batch, EngineTables
from cics_gym.envs.engine.selection_rules import IncidenceRules, incidence_view
from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.compiler import as_int, inline, kernel, subroutine
from cics_gym.model.incidence import COVER, FACILITY, GRAPHIC, MATCHING, Incidence
from cics_gym.model.offline.optimiser import MAX_SELECTIONS
from cics_gym.problems.source import Source
from cics_gym.theory.local.water_filling import water_fill
from cics_gym.theory.selections import MAX_LISTED_ALTERNATIVES, MAX_RANKED_ALTERNATIVES
from cics_gym.theory.tables import Atoms, action_in_slot

# Half the band's width, in mean distances from an alternative's index to its mean surrogate.
BLUR = 0.6
FIRST_ROUNDS, LATER_ROUNDS = 20, 1


class Relaxation(NamedTuple):
    atoms: Atoms
    mean: Floats
    # Scratch, per node: how often it is served, and how fast that changes with the prices.
    supply: Floats
    slope: Floats


def needs_relaxation(source: Source) -> bool:
    """Whether some template is surely too large for the bound at every state."""
    for constraint, positions, _ in source.templates:
        most = MAX_RANKED_ALTERNATIVES if constraint.as_matroid() else MAX_LISTED_ALTERNATIVES
        if len(positions) > most or constraint.least_selections(len(positions)) > MAX_SELECTIONS:
            return True
    return False


def new_relaxation(fixed: EngineTables, rules: IncidenceRules) -> Relaxation:
    surrogates, nodes = water_fill(fixed.tables), rules.incidence.nodes
    return Relaxation(surrogates.atoms, surrogates.mean, np.empty(nodes), np.empty(nodes))


@inline
def _gain(atoms: Atoms, state: int, threshold: float, band: float) -> tuple[float, float, float]:
    """`E[min(0, W - threshold)]` with the threshold blurred, the chance of being taken, and that chance's slope."""
    gain = chance = slope = 0.0
    for atom in range(atoms.begin[state], atoms.end[state]):
        excess, prob = atoms.value[atom] - threshold, atoms.prob[atom]
        if excess <= -band:
            gain, chance = gain + prob * excess, chance + prob
        elif excess < band:
            share = (band - excess) / (2 * band)
            gain, chance, slope = gain - prob * band * share * share, chance + prob * share, slope + prob / (2 * band)
    return gain, chance, slope


@inline
def _payer(incidence: Incidence, row: int, marks: Floats, prices: Floats) -> int:
    """An edge earns the greater of the prices of the two trees that it joins."""
    one, other = (
        as_int(marks[incidence.node[incidence.first[row]]]),
        as_int(marks[incidence.node[incidence.first[row] + 1]]),
    )
    return one if prices[one] >= prices[other] else other


@inline
def _threshold(kind: int, incidence: Incidence, row: int, marks: Floats, prices: Floats) -> tuple[float, int]:
    """What the alternative would earn, and from how many nodes."""
    if kind == GRAPHIC:
        return prices[_payer(incidence, row, marks, prices)], as_int(1)
    total, payers = 0.0, as_int(0)
    for entry in range(incidence.first[row], incidence.first[row + 1]):
        node = incidence.node[entry]
        if _pays(kind, incidence, entry, marks, prices):
            total, payers = total + prices[node] - incidence.distance[entry], payers + 1
    return total, payers


@inline
def _pays(kind: int, incidence: Incidence, entry: int, marks: Floats, prices: Floats) -> bool:
    node = incidence.node[entry]
    return prices[node] > incidence.distance[entry] if kind == FACILITY else marks[node] == 0


@inline
def _is_open(kind: int, node: int, marks: Floats) -> bool:
    """Whether its price still counts. A tree of the forest is priced at the vertex that names it."""
    return kind == FACILITY or marks[node] == (node if kind == GRAPHIC else 0)


@subroutine
def _survey(rules: IncidenceRules, batch: Batch, relaxation: Relaxation, e: int) -> float:
    """The potential at the current prices. It leaves each node's supply and slope in the relaxation."""
    (kind, first_row, marks), incidence = incidence_view(rules, batch, e), rules.incidence
    prices, potential = batch.prices[e], 0.0
    for node in range(len(marks)):
        relaxation.supply[node] = relaxation.slope[node] = 0.0
        if kind == FACILITY:
            prices[node] = min(prices[node], marks[node])
        potential += prices[node] * _demand(kind, node, marks, batch.episodes[e].trees)
    for i in range(batch.alternatives.shape[1]):
        if batch.alternatives[e, i].status != IN_PLAY:
            continue
        threshold, payers = _threshold(kind, incidence, first_row + i, marks, prices)
        gain, chance, slope = _gain(relaxation.atoms, batch.alternatives[e, i].state, threshold, batch.episodes[e].band)
        potential += gain
        for entry in range(incidence.first[first_row + i], incidence.first[first_row + i + 1] if chance else 0):
            node = _payer(incidence, first_row + i, marks, prices) if kind == GRAPHIC else incidence.node[entry]
            if kind == GRAPHIC or _pays(kind, incidence, entry, marks, prices):
                relaxation.supply[node] += chance
                relaxation.slope[node] += slope * payers
            if kind == GRAPHIC:
                break
    return potential


@inline
def _demand(kind: int, node: int, marks: Floats, trees: int) -> float:
    """How often it is to be served. Joining all trees takes one edge fewer than there are trees."""
    if not _is_open(kind, node, marks):
        return 0.0
    return (trees - 1) / trees if kind == GRAPHIC else 1.0


@subroutine
def _reprice(rules: IncidenceRules, batch: Batch, relaxation: Relaxation, e: int, rounds: int) -> float:
    """Damped Newton steps, each node on its own. Returns the potential at the new prices."""
    (kind, _, marks), episode, prices = incidence_view(rules, batch, e), batch.episodes[e], batch.prices[e]
    episode.trees = 0
    for node in range(len(marks)):
        episode.trees += marks[node] == node
    least = 0.0 if kind in (COVER, FACILITY) else -np.inf
    most = 0.0 if rules.maximise else np.inf
    for _ in range(rounds):
        _survey(rules, batch, relaxation, e)
        for node in range(len(marks)):
            shortage = _demand(kind, node, marks, episode.trees) - relaxation.supply[node]
            damping = (4 if kind == FACILITY else 1) / episode.band
            prices[node] = min(max(prices[node] + shortage / (relaxation.slope[node] + damping), least), most)
    return _survey(rules, batch, relaxation, e)


@subroutine
def _initial_prices(rules: IncidenceRules, batch: Batch, relaxation: Relaxation, e: int) -> None:
    """Set the band, and price each node by its cheapest supplier at that one's index."""
    (kind, first_row, marks), incidence, episode = incidence_view(rules, batch, e), rules.incidence, batch.episodes[e]
    prices, doubt, counted = batch.prices[e], 0.0, 0
    for node in range(len(marks)):
        prices[node] = np.inf
    for i in range(batch.alternatives.shape[1]):
        state, first, end = (
            batch.alternatives[e, i].state,
            incidence.first[first_row + i],
            incidence.first[first_row + i + 1],
        )
        if batch.alternatives[e, i].status != IN_PLAY:
            continue
        index = relaxation.atoms.value[relaxation.atoms.begin[state]]
        if relaxation.mean[state] < np.inf:
            doubt, counted = doubt + relaxation.mean[state] - index, counted + 1
        for entry in range(first, end):
            offer = incidence.distance[entry] + index / (
                1 if kind == GRAPHIC else 2 if kind == MATCHING else end - first
            )
            prices[incidence.node[entry]] = min(prices[incidence.node[entry]], offer)
    for node in range(len(marks)):
        prices[node] = prices[node] if prices[node] < np.inf else 0.0
    episode.band = BLUR * doubt / counted if doubt > 0 else 1e-3 * episode.scale


@kernel
def expect_gains(fixed: EngineTables, rules: IncidenceRules, batch: Batch, relaxation: Relaxation) -> None:
    """Before a step: note what each inspection's gain is expected to become."""
    tables = fixed.tables
    for e in range(len(batch.actions)):
        episode, (i, slot) = batch.episodes[e], divmod(batch.actions[e], fixed.slots + 1)
        batch.advantages[e], episode.inspected = 0.0, -1
        if (
            batch.done[e]
            or not batch.masks[e, batch.actions[e]]
            or i == batch.alternatives.shape[1]
            or slot == fixed.slots
        ):
            continue
        kind, first_row, marks = incidence_view(rules, batch, e)
        episode.inspected, episode.expected_gain = i, 0.0
        threshold, _ = _threshold(kind, rules.incidence, first_row + i, marks, batch.prices[e])
        action = action_in_slot(tables, batch.alternatives[e, i].state, slot)
        for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
            gain = _gain(relaxation.atoms, tables.successor[outcome], threshold, episode.band)[0]
            episode.expected_gain += tables.prob[outcome] * gain


@kernel
def dual_update(rules: IncidenceRules, batch: Batch, relaxation: Relaxation, has_stepped: bool) -> None:
    """Move the prices after a step or a reset, and pay the fall in cost plus potential that was not due to chance."""
    for e in range(len(batch.actions)):
        episode = batch.episodes[e]
        if episode.priced != episode.count:
            _initial_prices(rules, batch, relaxation, e)
            episode.priced, episode.cost_plus_potential = (
                episode.count,
                _reprice(rules, batch, relaxation, e, as_int(FIRST_ROUNDS)),
            )
        elif has_stepped and not batch.illegal[e]:
            surprise = 0.0
            if episode.inspected >= 0:
                kind, first_row, marks = incidence_view(rules, batch, e)
                threshold, _ = _threshold(kind, rules.incidence, first_row + episode.inspected, marks, batch.prices[e])
                state = batch.alternatives[e, episode.inspected].state
                surprise = _gain(relaxation.atoms, state, threshold, episode.band)[0] - episode.expected_gain
            cost_plus_potential = episode.cost + (
                0.0 if batch.done[e] else _reprice(rules, batch, relaxation, e, as_int(LATER_ROUNDS))
            )
            batch.rewards[e] = episode.cost_plus_potential - cost_plus_potential + surprise
            episode.cost_plus_potential, episode.paid = cost_plus_potential, episode.paid + batch.rewards[e]
