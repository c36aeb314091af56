"""Flat tables on which one alternative at a time is rewritten from its vector.

Building an instance in Python takes far longer than solving it, and mining tries thousands a second.
All alternatives of a shape have the same graph, so only the numbers on it are rewritten. Each slot
holds the MDP and then the chain of every commitment.
"""

from typing import Any, NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import allocating_kernel, inline
from cics_gym.model.alternative import Alternative, Box
from cics_gym.model.families.additive import AdditiveBox
from cics_gym.model.families.weighing_scale import WeighingScale
from cics_gym.model.mdp import MDP, Expansion
from cics_gym.problems.shapes import Shape
from cics_gym.solver.state_facts import StateFacts, derive_facts, facts_of
from cics_gym.theory.local.local_game import Choice, LocalGame
from cics_gym.theory.local.water_filling import BEYOND, FREE, PROB, VALUE, Surrogates, fill_states, water_fill
from cics_gym.theory.tables import Atoms, Tables, tabulate

# A slot has room for this many atoms per state. A slot that needs more is refused.
ATOMS_PER_STATE = 8


class SlotTemplate(NamedTuple):
    """A slot template holds one slot, and says how its numbers follow from a vector."""

    tables: Tables
    surrogates: Surrogates  # scratch
    facts: StateFacts  # scratch
    possible: Ints  # (states, parts, 2): each part's least and greatest value that is still possible
    price: Ints  # per action, its cost's position in the vector, or -1 if it is free
    support: int
    sign: float
    reaches: Floats  # mined numbers are all of ordinary size
    free: Ints
    wanted: Array


class SlotTables(NamedTuple):
    tables: Tables
    atoms: Atoms
    index: Floats  # type: ignore[assignment]
    mean: Floats
    index_action: Ints
    facts: StateFacts
    starts: Ints  # (slots, 1 + commitments)
    branch_limit: Ints  # one number: the branches after which the search for the best commitments gives up


def _possible(example: Alternative, key: Any) -> list[tuple[int, int]]:
    if isinstance(example, WeighingScale):
        return [key[:2]]
    assert isinstance(example, AdditiveBox | Box)
    supports = [part.values for part in example.parts] if isinstance(example, AdditiveBox) else [example.values]
    known = key if isinstance(example, AdditiveBox) else key[1:]
    return [(0, len(each) - 1) if x is None else (each.index(x),) * 2 for each, x in zip(supports, known, strict=True)]


def _chain(example: Alternative, choice: Choice) -> MDP:
    number = {key: state for state, key in enumerate(example.mdp.keys)}

    def expand(key: Any) -> Expansion:
        options = example.expand(key)
        return [options[choice[number[key]]]] if isinstance(options, list) else options

    return MDP.explore(example.start_key(), expand, example.action_names())


def make_slot_tables(shape: Shape, slots: int) -> tuple[SlotTemplate, SlotTables]:
    # The example's vector is 1, 2, 3 and so on. An action that costs 5 in it therefore takes its cost from the fifth
    # number of any vector, and a free action gets the position -1.
    example = shape.build([position + 1.0 for position in range(len(shape.ranges))])
    sign = 1.0 if shape.objective == "min" else -1.0
    mdps = [example.mdp, *[_chain(example, choice) for choice in LocalGame(example, sign).choices()]]
    tables, whole = tabulate(mdps, sign), tabulate(mdps * slots, sign)
    possible = np.array([_possible(example, key) for mdp in mdps for key in mdp.keys], np.int64)
    filled, states = water_fill(tables), len(tables.value)
    price, free, wanted = tables.cost.astype(np.int64) - 1, np.full(states, FREE), np.ones(states, np.bool_)
    reaches = np.full(len(mdps), np.inf)
    template = SlotTemplate(
        tables, filled, facts_of(tables, filled), possible, price, shape.support, sign, reaches, free, wanted
    )
    joint = water_fill(whole)
    value, prob, beyond = np.zeros((3, slots * states * ATOMS_PER_STATE))
    facts, starts = facts_of(whole, joint), whole.first_state[:-1].reshape(slots, -1)
    atoms = Atoms(joint.atoms.begin, joint.atoms.end, value, prob, beyond)
    no_limit = np.array([np.iinfo(np.int64).max])
    return template, SlotTables(whole, atoms, joint.index, joint.mean, joint.index_action, facts, starts, no_limit)


@inline
def _mass(template: SlotTemplate, vector: Floats, state: int, part: int) -> tuple[float, float]:
    """Return the weight of the values that are still possible, and their weighted sum."""
    weights, mass, total = template.possible.shape[1] * template.support, 0.0, 0.0
    for j in range(template.possible[state, part, 0], template.possible[state, part, 1] + 1):
        weight = vector[weights + part * template.support + j]
        mass, total = mass + weight, total + weight * vector[part * template.support + j]
    return mass, total


@inline
def _write_numbers(template: SlotTemplate, vector: Floats, reach: Floats) -> None:
    tables = template.tables
    for state in range(len(tables.value) - 1, -1, -1):
        reach[state], value = 1.0, 0.0
        for part in range(template.possible.shape[1]):
            mass, total = _mass(template, vector, state, part)
            reach[state], value = reach[state] * mass, value + total / mass
        tables.value[state] = template.sign * value
        for action in range(tables.first_action[state], tables.first_action[state + 1]):
            tables.cost[action] = vector[template.price[action]] if template.price[action] >= 0 else 0.0
            for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                tables.prob[outcome] = reach[tables.successor[outcome]] / reach[state]


@allocating_kernel
def rewrite(template: SlotTemplate, slot_tables: SlotTables, slot: int, vector: Floats) -> bool:
    """Put the alternative with this vector into `slot`, and say whether its atoms fit."""
    tables, own, facts = template.tables, template.surrogates, template.facts
    states, actions, outcomes = len(tables.value), len(tables.cost), len(tables.prob)
    _write_numbers(template, vector, own.mean)
    begin, end = own.atoms.begin, own.atoms.end
    rows = fill_states(
        tables,
        template.reaches,
        template.free,
        template.wanted,
        begin,
        end,
        own.index,
        own.mean,
        own.index_action,
        own.finish_action,
        own.level,
    )
    if rows.shape[1] > states * ATOMS_PER_STATE:
        return False
    atoms = Atoms(begin, end, rows[VALUE], rows[PROB], rows[BEYOND])
    derive_facts(tables, Surrogates(atoms, own.index, own.mean, own.index_action, own.finish_action, own.level), facts)
    first = slot * states * ATOMS_PER_STATE
    for atom in range(rows.shape[1]):
        slot_tables.atoms.value[first + atom] = rows[VALUE, atom]
        slot_tables.atoms.prob[first + atom] = rows[PROB, atom]
        slot_tables.atoms.beyond[first + atom] = rows[BEYOND, atom]
    for state in range(states):
        at = slot * states + state
        slot_tables.atoms.begin[at], slot_tables.atoms.end[at] = first + begin[state], first + end[state]
        slot_tables.index[at], slot_tables.mean[at] = own.index[state], own.mean[state]
        if tables.first_action[state] == tables.first_action[state + 1]:
            slot_tables.tables.value[at] = tables.value[state]
        slot_tables.index_action[at] = slot * actions + own.index_action[state]
        slot_tables.facts.settled[at] = facts.settled[state]
        slot_tables.facts.committed_below[at] = facts.committed_below[state]
        slot_tables.facts.words[at, 0], slot_tables.facts.words[at, 1] = facts.words[state, 0], facts.words[state, 1]
    for action in range(actions):
        slot_tables.tables.cost[slot * actions + action] = tables.cost[action]
        slot_tables.facts.can_wait[slot * actions + action] = facts.can_wait[action]
    for outcome in range(outcomes):
        slot_tables.tables.prob[slot * outcomes + outcome] = tables.prob[outcome]
    return True
