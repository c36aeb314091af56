"""Advantages under a graph, a cover or facilities that are too large for the bound at every state.

Any potential keeps the mean return right, so a relaxation of the bound stands in. Each vertex, element or client has a
price. An alternative's threshold is what it would earn at those prices, and it is taken if its surrogate is below that:

    potential = the sum of the prices + the sum over the alternatives in play of E[min(0, W - threshold)]

The true thresholds are random, so each is blurred evenly over a band. After every step the prices move toward those at
which each thing is served once on average.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.envs.engine.arrays import IN_PLAY, Batch, EngineTables
from cics_gym.envs.engine.selection_rules import WiredFrames, wired_place
from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.compiler import as_int, inline, kernel, subroutine
from cics_gym.model.offline.optimiser import MAX_SELECTIONS
from cics_gym.model.wiring import COVER, FACILITY, GRAPHIC, MATCHING, Wiring
from cics_gym.problems.source import Source
from cics_gym.theory.selections import MAX_LISTED_ALTERNATIVES, MAX_RANKED_ALTERNATIVES
from cics_gym.theory.tables import Atoms, action_in_slot
from cics_gym.theory.water_filling import water_fill

# Half the band's width, in mean distances from an alternative's index to its mean surrogate.
BLUR = 0.6
FIRST_ROUNDS, LATER_ROUNDS = 20, 1


class Market(NamedTuple):
    atoms: Atoms
    mean: Floats
    # Scratch, per thing: how often it is served, and how fast that changes with the prices.
    supply: Floats
    slope: Floats


def needs_prices(source: Source) -> bool:
    """Whether some frame is surely too large for the bound at every state."""
    for constraint, places, _ in source.frames:
        most = MAX_RANKED_ALTERNATIVES if constraint.as_matroid() else MAX_LISTED_ALTERNATIVES
        if len(places) > most or constraint.least_selections(len(places)) > MAX_SELECTIONS:
            return True
    return False


def new_market(fixed: EngineTables, rules: WiredFrames) -> Market:
    surrogates, things = water_fill(fixed.tables), rules.wiring.things
    return Market(surrogates.atoms, surrogates.mean, np.empty(things), np.empty(things))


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
def _payer(wiring: Wiring, row: int, marks: Floats, prices: Floats) -> int:
    """An edge earns the greater of the prices of the two trees that it joins."""
    one, other = as_int(marks[wiring.thing[wiring.first[row]]]), as_int(marks[wiring.thing[wiring.first[row] + 1]])
    return one if prices[one] >= prices[other] else other


@inline
def _threshold(kind: int, wiring: Wiring, row: int, marks: Floats, prices: Floats) -> tuple[float, int]:
    """What the alternative would earn, and from how many things."""
    if kind == GRAPHIC:
        return prices[_payer(wiring, row, marks, prices)], as_int(1)
    total, payers = 0.0, as_int(0)
    for wire in range(wiring.first[row], wiring.first[row + 1]):
        thing = wiring.thing[wire]
        if _pays(kind, wiring, wire, marks, prices):
            total, payers = total + prices[thing] - wiring.distance[wire], payers + 1
    return total, payers


@inline
def _pays(kind: int, wiring: Wiring, wire: int, marks: Floats, prices: Floats) -> bool:
    thing = wiring.thing[wire]
    return prices[thing] > wiring.distance[wire] if kind == FACILITY else marks[thing] == 0


@inline
def _is_open(kind: int, thing: int, marks: Floats) -> bool:
    """Whether its price still counts. A tree of the forest is priced at the vertex that names it."""
    return kind == FACILITY or marks[thing] == (thing if kind == GRAPHIC else 0)


@subroutine
def _survey(rules: WiredFrames, batch: Batch, market: Market, e: int) -> float:
    """The potential at the current prices. It leaves each thing's supply and slope in the market."""
    (kind, first_row, marks), wiring = wired_place(rules, batch, e), rules.wiring
    prices, potential = batch.prices[e], 0.0
    for thing in range(len(marks)):
        market.supply[thing] = market.slope[thing] = 0.0
        if kind == FACILITY:
            prices[thing] = min(prices[thing], marks[thing])
        potential += prices[thing] * _demand(kind, thing, marks, batch.episodes[e].trees)
    for i in range(batch.seats.shape[1]):
        if batch.seats[e, i].status != IN_PLAY:
            continue
        threshold, payers = _threshold(kind, wiring, first_row + i, marks, prices)
        gain, chance, slope = _gain(market.atoms, batch.seats[e, i].state, threshold, batch.episodes[e].band)
        potential += gain
        for wire in range(wiring.first[first_row + i], wiring.first[first_row + i + 1] if chance else 0):
            thing = _payer(wiring, first_row + i, marks, prices) if kind == GRAPHIC else wiring.thing[wire]
            if kind == GRAPHIC or _pays(kind, wiring, wire, marks, prices):
                market.supply[thing] += chance
                market.slope[thing] += slope * payers
            if kind == GRAPHIC:
                break
    return potential


@inline
def _demand(kind: int, thing: int, marks: Floats, trees: int) -> float:
    """How often it is to be served. Joining all trees takes one edge fewer than there are trees."""
    if not _is_open(kind, thing, marks):
        return 0.0
    return (trees - 1) / trees if kind == GRAPHIC else 1.0


@subroutine
def _reprice(rules: WiredFrames, batch: Batch, market: Market, e: int, rounds: int) -> float:
    """Damped Newton steps, each thing on its own. Returns the potential at the new prices."""
    (kind, _, marks), episode, prices = wired_place(rules, batch, e), batch.episodes[e], batch.prices[e]
    episode.trees = 0
    for thing in range(len(marks)):
        episode.trees += marks[thing] == thing
    least = 0.0 if kind in (COVER, FACILITY) else -np.inf
    most = 0.0 if rules.maximise else np.inf
    for _ in range(rounds):
        _survey(rules, batch, market, e)
        for thing in range(len(marks)):
            shortage = _demand(kind, thing, marks, episode.trees) - market.supply[thing]
            damping = (4 if kind == FACILITY else 1) / episode.band
            prices[thing] = min(max(prices[thing] + shortage / (market.slope[thing] + damping), least), most)
    return _survey(rules, batch, market, e)


@subroutine
def _open_market(rules: WiredFrames, batch: Batch, market: Market, e: int) -> None:
    """Set the band, and price each thing by its cheapest supplier at that one's index."""
    (kind, first_row, marks), wiring, episode = wired_place(rules, batch, e), rules.wiring, batch.episodes[e]
    prices, doubt, counted = batch.prices[e], 0.0, 0
    for thing in range(len(marks)):
        prices[thing] = np.inf
    for i in range(batch.seats.shape[1]):
        state, first, end = batch.seats[e, i].state, wiring.first[first_row + i], wiring.first[first_row + i + 1]
        if batch.seats[e, i].status != IN_PLAY:
            continue
        index = market.atoms.value[market.atoms.begin[state]]
        if market.mean[state] < np.inf:
            doubt, counted = doubt + market.mean[state] - index, counted + 1
        for wire in range(first, end):
            offer = wiring.distance[wire] + index / (1 if kind == GRAPHIC else 2 if kind == MATCHING else end - first)
            prices[wiring.thing[wire]] = min(prices[wiring.thing[wire]], offer)
    for thing in range(len(marks)):
        prices[thing] = prices[thing] if prices[thing] < np.inf else 0.0
    episode.band = BLUR * doubt / counted if doubt > 0 else 1e-3 * episode.scale


@kernel
def foresee(fixed: EngineTables, rules: WiredFrames, batch: Batch, market: Market) -> None:
    """Before a step: note what each inspection's gain is expected to become."""
    tables = fixed.tables
    for e in range(len(batch.actions)):
        episode, (i, slot) = batch.episodes[e], divmod(batch.actions[e], fixed.slots + 1)
        batch.advantages[e], episode.inspected = 0.0, -1
        if batch.done[e] or not batch.masks[e, batch.actions[e]] or i == batch.seats.shape[1] or slot == fixed.slots:
            continue
        kind, first_row, marks = wired_place(rules, batch, e)
        episode.inspected, episode.foreseen = i, 0.0
        threshold, _ = _threshold(kind, rules.wiring, first_row + i, marks, batch.prices[e])
        action = action_in_slot(tables, batch.seats[e, i].state, slot)
        for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
            gain = _gain(market.atoms, tables.successor[outcome], threshold, episode.band)[0]
            episode.foreseen += tables.prob[outcome] * gain


@kernel
def settle(rules: WiredFrames, batch: Batch, market: Market, has_stepped: bool) -> None:
    """After a step or a reset: move the prices, and pay the fall in cost plus potential that was not due to luck."""
    for e in range(len(batch.actions)):
        episode = batch.episodes[e]
        if episode.priced != episode.count:
            _open_market(rules, batch, market, e)
            episode.priced, episode.ledger = episode.count, _reprice(rules, batch, market, e, as_int(FIRST_ROUNDS))
        elif has_stepped and not batch.illegal[e]:
            luck = 0.0
            if episode.inspected >= 0:
                kind, first_row, marks = wired_place(rules, batch, e)
                threshold, _ = _threshold(kind, rules.wiring, first_row + episode.inspected, marks, batch.prices[e])
                state = batch.seats[e, episode.inspected].state
                luck = _gain(market.atoms, state, threshold, episode.band)[0] - episode.foreseen
            ledger = episode.cost + (0.0 if batch.done[e] else _reprice(rules, batch, market, e, as_int(LATER_ROUNDS)))
            batch.rewards[e] = episode.ledger - ledger + luck
            episode.ledger, episode.paid = ledger, episode.paid + batch.rewards[e]
