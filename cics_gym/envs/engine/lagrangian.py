"""A Lagrangian relaxation of the bound, for reward shaping where the bound is too slow to compute at every state.

It serves large graphs, covers and facility locations. Any potential keeps the mean return right, so the relaxation can
stand in for the bound. Each node (a vertex, element or client) has a Lagrange multiplier, called its price. An
alternative's threshold is what it would earn at those prices, and it is taken if its surrogate W is below that:

    potential = the sum of the prices + the sum over the alternatives in play of E[min(0, W - threshold)]

An alternative's term is called its gain. The true thresholds are random, so each is smoothed uniformly over a band.
After every step, dual ascent moves the prices toward those at which each node is served once on average.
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

# The band's half-width is this multiple of the mean distance from an alternative's index to its mean surrogate.
SMOOTHING = 0.6
FIRST_ROUNDS, LATER_ROUNDS = 20, 1


class Relaxation(NamedTuple):
    atoms: Atoms
    mean: Floats
    supply: Floats  # scratch, per node: how often it is served
    slope: Floats  # scratch, per node: how fast its supply changes with the prices


def needs_relaxation(source: Source) -> bool:
    """Say whether some template is surely too large to compute the bound at every state."""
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
    """Return the smoothed `E[min(0, W - threshold)]`, the chance of being taken, and that chance's slope."""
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
def _payer(incidence: Incidence, row: int, node_state: Floats, prices: Floats) -> int:
    """Return the tree that pays an edge, which is the dearer of the two that it joins."""
    first = incidence.first[row]
    one, other = as_int(node_state[incidence.node[first]]), as_int(node_state[incidence.node[first + 1]])
    return one if prices[one] >= prices[other] else other


@inline
def _threshold(kind: int, incidence: Incidence, row: int, node_state: Floats, prices: Floats) -> tuple[float, int]:
    """Return what the alternative would earn, and from how many nodes."""
    if kind == GRAPHIC:
        return prices[_payer(incidence, row, node_state, prices)], as_int(1)
    total, payers = 0.0, as_int(0)
    for entry in range(incidence.first[row], incidence.first[row + 1]):
        node = incidence.node[entry]
        if _pays(kind, incidence, entry, node_state, prices):
            total, payers = total + prices[node] - incidence.distance[entry], payers + 1
    return total, payers


@inline
def _pays(kind: int, incidence: Incidence, entry: int, node_state: Floats, prices: Floats) -> bool:
    node = incidence.node[entry]
    return prices[node] > incidence.distance[entry] if kind == FACILITY else node_state[node] == 0


@inline
def _is_open(kind: int, node: int, node_state: Floats) -> bool:
    """Say whether the node's price still counts. A tree of the forest is priced at the vertex that names it."""
    return kind == FACILITY or node_state[node] == (node if kind == GRAPHIC else 0)


@subroutine
def _dual_value(rules: IncidenceRules, batch: Batch, relaxation: Relaxation, e: int) -> float:
    """Return the potential at the current prices, and leave each node's supply and slope in `relaxation`."""
    (kind, first_row, node_state), incidence = incidence_view(rules, batch, e), rules.incidence
    prices, potential = batch.prices[e], 0.0
    for node in range(len(node_state)):
        relaxation.supply[node] = relaxation.slope[node] = 0.0
        if kind == FACILITY:
            prices[node] = min(prices[node], node_state[node])
        potential += prices[node] * _demand(kind, node, node_state, batch.episodes[e].trees)
    for i in range(batch.alternatives.shape[1]):
        if batch.alternatives[e, i].status != IN_PLAY:
            continue
        threshold, payers = _threshold(kind, incidence, first_row + i, node_state, prices)
        gain, chance, slope = _gain(relaxation.atoms, batch.alternatives[e, i].state, threshold, batch.episodes[e].band)
        potential += gain
        for entry in range(incidence.first[first_row + i], incidence.first[first_row + i + 1] if chance else 0):
            node = _payer(incidence, first_row + i, node_state, prices) if kind == GRAPHIC else incidence.node[entry]
            if kind == GRAPHIC or _pays(kind, incidence, entry, node_state, prices):
                relaxation.supply[node] += chance
                relaxation.slope[node] += slope * payers
            if kind == GRAPHIC:
                break
    return potential


@inline
def _demand(kind: int, node: int, node_state: Floats, trees: int) -> float:
    """Return how often the node must be served. Joining all trees takes one edge fewer than there are trees."""
    if not _is_open(kind, node, node_state):
        return 0.0
    return (trees - 1) / trees if kind == GRAPHIC else 1.0


@subroutine
def _dual_ascent(rules: IncidenceRules, batch: Batch, relaxation: Relaxation, e: int, rounds: int) -> float:
    """Take damped Newton steps on each node's price separately, and return the potential at the new prices."""
    (kind, _, node_state), episode, prices = incidence_view(rules, batch, e), batch.episodes[e], batch.prices[e]
    episode.trees = 0
    for node in range(len(node_state)):
        episode.trees += node_state[node] == node
    least = 0.0 if kind in (COVER, FACILITY) else -np.inf
    most = 0.0 if rules.maximise else np.inf
    for _ in range(rounds):
        _dual_value(rules, batch, relaxation, e)
        for node in range(len(node_state)):
            shortage = _demand(kind, node, node_state, episode.trees) - relaxation.supply[node]
            damping = (4 if kind == FACILITY else 1) / episode.band
            prices[node] = min(max(prices[node] + shortage / (relaxation.slope[node] + damping), least), most)
    return _dual_value(rules, batch, relaxation, e)


@subroutine
def _initial_prices(rules: IncidenceRules, batch: Batch, relaxation: Relaxation, e: int) -> None:
    """Set the band, and price each node by its cheapest supplier, taking each alternative to cost its index."""
    (kind, first_row, node_state), incidence, episode = (
        incidence_view(rules, batch, e),
        rules.incidence,
        batch.episodes[e],
    )
    prices, spread, counted = batch.prices[e], 0.0, 0
    for node in range(len(node_state)):
        prices[node] = np.inf
    for i in range(batch.alternatives.shape[1]):
        state = batch.alternatives[e, i].state
        first, end = incidence.first[first_row + i], incidence.first[first_row + i + 1]
        if batch.alternatives[e, i].status != IN_PLAY:
            continue
        index = relaxation.atoms.value[relaxation.atoms.begin[state]]
        if relaxation.mean[state] < np.inf:
            spread, counted = spread + relaxation.mean[state] - index, counted + 1
        for entry in range(first, end):
            payers = 1 if kind == GRAPHIC else 2 if kind == MATCHING else end - first
            offer = incidence.distance[entry] + index / payers
            prices[incidence.node[entry]] = min(prices[incidence.node[entry]], offer)
    for node in range(len(node_state)):
        prices[node] = prices[node] if prices[node] < np.inf else 0.0
    episode.band = SMOOTHING * spread / counted if spread > 0 else 1e-3 * episode.scale


@kernel
def expect_gains(fixed: EngineTables, rules: IncidenceRules, batch: Batch, relaxation: Relaxation) -> None:
    """Record, before a step, the gain that each inspected alternative is expected to have after it."""
    tables = fixed.tables
    for e in range(len(batch.actions)):
        episode, (i, slot) = batch.episodes[e], divmod(batch.actions[e], fixed.slots + 1)
        batch.advantages[e], episode.inspected = 0.0, -1
        stops_or_accepts = i == batch.alternatives.shape[1] or slot == fixed.slots
        if batch.done[e] or not batch.masks[e, batch.actions[e]] or stops_or_accepts:
            continue
        kind, first_row, node_state = incidence_view(rules, batch, e)
        episode.inspected, episode.expected_gain = i, 0.0
        threshold, _ = _threshold(kind, rules.incidence, first_row + i, node_state, batch.prices[e])
        action = action_in_slot(tables, batch.alternatives[e, i].state, slot)
        for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
            gain = _gain(relaxation.atoms, tables.successor[outcome], threshold, episode.band)[0]
            episode.expected_gain += tables.prob[outcome] * gain


@kernel
def dual_update(rules: IncidenceRules, batch: Batch, relaxation: Relaxation, has_stepped: bool) -> None:
    """Move the prices after a step or a reset, and set a step's reward to the decrease in cost plus potential.

    The inspected alternative's gain minus its expectation has mean 0, and is added as a control variate.
    """
    for e in range(len(batch.actions)):
        episode = batch.episodes[e]
        if episode.priced != episode.count:
            _initial_prices(rules, batch, relaxation, e)
            episode.cost_plus_potential = _dual_ascent(rules, batch, relaxation, e, as_int(FIRST_ROUNDS))
            episode.priced = episode.count
        elif has_stepped and not batch.illegal[e]:
            surprise = 0.0
            if episode.inspected >= 0:
                kind, first_row, node_state = incidence_view(rules, batch, e)
                threshold, _ = _threshold(
                    kind, rules.incidence, first_row + episode.inspected, node_state, batch.prices[e]
                )
                state = batch.alternatives[e, episode.inspected].state
                surprise = _gain(relaxation.atoms, state, threshold, episode.band)[0] - episode.expected_gain
            potential = 0.0 if batch.done[e] else _dual_ascent(rules, batch, relaxation, e, as_int(LATER_ROUNDS))
            cost_plus_potential = episode.cost + potential
            batch.rewards[e] = episode.cost_plus_potential - cost_plus_potential + surprise
            episode.cost_plus_potential, episode.paid = cost_plus_potential, episode.paid + batch.rewards[e]
