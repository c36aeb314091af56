"""What the search needs to know about each local state."""

import math
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats
from cics_gym.kernels.compiler import inline, kernel
from cics_gym.kernels.memo import Word, bits, blend
from cics_gym.theory.local.local_game import action_curve_at, curve_at
from cics_gym.theory.local.water_filling import Surrogates
from cics_gym.theory.precision import RARE, tolerance
from cics_gym.theory.tables import Tables

SAME_COST = 2e-14


class StateFacts(NamedTuple):
    index: Floats  # type: ignore[assignment]
    mean: Floats
    # A state whose surrogate is one point acts as a terminal of that value, since nothing it reveals is needed early.
    settled: Array
    # An action that leads for certain to one settled value can wait until its alternative is chosen.
    can_wait: Array
    # Up to this outside option, one commitment is optimal in the local game. Where that holds for
    # every alternative under a matroid, the bound is attained (Whittle's condition).
    committed_below: Floats
    # States with the same future get the same two hash words, in any alternative.
    words: Array  # (states, 2)
    reach: float  # the size past which tolerances stop growing, the same for all states


def facts_of(tables: Tables, surrogates: Surrogates, reach: float = math.inf) -> StateFacts:
    states = len(tables.value)
    facts = StateFacts(
        surrogates.index,
        surrogates.mean,
        np.zeros(states, np.bool_),
        np.zeros(len(tables.cost), np.bool_),
        np.zeros(states),
        np.zeros((states, 2), np.uint64),
        reach,
    )
    derive_facts(tables, surrogates, facts)
    return facts


@kernel
def derive_facts(tables: Tables, surrogates: Surrogates, facts: StateFacts) -> None:
    for state in range(len(tables.value) - 1, -1, -1):
        facts.settled[state] = surrogates.atoms.end[state] - surrogates.atoms.begin[state] == 1
        facts.committed_below[state] = np.inf
        first = second = Word(0)
        for action in range(tables.first_action[state], tables.first_action[state + 1]):
            facts.can_wait[action] = _can_wait(tables, surrogates, facts, action)
        if not facts.settled[state]:
            committed = -np.inf
            for action in range(tables.first_action[state], tables.first_action[state + 1]):
                one = two = Word(0)
                below = np.inf
                for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                    to = tables.successor[outcome]
                    below = min(below, facts.committed_below[to])
                    a, b = blend(facts.words[to, 0], facts.words[to, 1], bits(tables.prob[outcome]))
                    one, two = one + a, two + b
                one, two = blend(one, two, bits(tables.cost[action]))
                first, second = first + one, second + two
                if below > committed:
                    optimal_below = _optimal_below(tables, surrogates, state, action, facts.reach)
                    committed = max(committed, min(below, optimal_below))
            facts.committed_below[state] = max(committed, surrogates.index[state])
        facts.words[state, 0], facts.words[state, 1] = blend(first, second, bits(surrogates.mean[state]))


@inline
def _can_wait(tables: Tables, surrogates: Surrogates, facts: StateFacts, action: int) -> bool:
    value = surrogates.mean[tables.successor[tables.first_outcome[action]]]
    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
        to = tables.successor[outcome]
        if not facts.settled[to] or surrogates.mean[to] != value:
            return False
    return True


@inline
def _optimal_below(tables: Tables, surrogates: Surrogates, state: int, action: int, reach: float) -> float:
    """Return the largest outside option up to which `action` attains the state's curve.

    Between two atoms the curve is linear, and the action's is concave and no lower. So they agree
    on that whole stretch if they agree at its middle.
    """
    atoms = surrogates.atoms
    if tables.first_action[state + 1] - tables.first_action[state] == 1:
        return np.inf
    # Near a rare gain the curves are too large to show what it is worth, so nothing is claimed.
    if surrogates.index[state] < 0 and atoms.prob[atoms.begin[state]] < RARE:
        return surrogates.index[state]
    for atom in range(atoms.begin[state], atoms.end[state]):
        low = atoms.value[atom]
        middle = (low + atoms.value[atom + 1]) / 2 if atom + 1 < atoms.end[state] else np.inf
        best = curve_at(atoms, state, middle)
        slack = tolerance(SAME_COST, max(abs(best), abs(surrogates.index[state])), reach)
        if best == np.inf or action_curve_at(tables, atoms, action, middle) > best + slack:
            return low
    return np.inf
