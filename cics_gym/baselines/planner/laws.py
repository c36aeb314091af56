"""The law of each alternative's outside option, and what each move is expected to lose against it.

An action's curve `g(y)` is the cost of taking it and then playing its alternative optimally, with a sure `y` to fall
back on. The alternative's own curve is `f(y) = min(y, least g(y))`. Against an outside option `Y`, a move loses
`E[g(Y) - f(Y)]`, which is its advantage under the surrogate bound.
"""

import functools
import random
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import allocating_kernel, inline, kernel
from cics_gym.theory.tables import Atoms, Tables


class Laws(NamedTuple):
    """These are the laws of the outside options, for a batch of states with the same alternatives in play."""

    values: Floats  # (states, alternatives, points)
    probs: Floats  # likewise
    sizes: Ints  # per state, how many of the points are used
    stop_loss: Floats  # per state, what stopping would lose


@functools.cache
def latin_hypercube(alternatives: int, draws: int) -> Ints:
    """Give each alternative a fixed order of the draws. Python's `random()` is the same on every platform."""
    generators = map(random.Random, range(alternatives))
    return np.argsort([[each.random() for _ in range(draws)] for each in generators], axis=1)


@kernel
def draw_surrogates(atoms: Atoms, states: Ints, orders: Ints, weights: Floats, probs: Floats, sizes: Ints) -> None:
    """Fill `weights` (states, alternatives, draws) with every joint outcome if they fit, and else with fixed draws."""
    draws = weights.shape[2]
    for row in range(len(states)):
        outcomes = 1
        for state in states[row]:
            outcomes = min(draws + 1, outcomes * (atoms.end[state] - atoms.begin[state]))
        sizes[row], stride = min(outcomes, draws), 1
        for draw in range(draws):
            probs[row, draw] = 1 / draws if outcomes > draws else 1.0 if draw < outcomes else 0.0
        for i in range(states.shape[1]):
            first, last = atoms.begin[states[row, i]], atoms.end[states[row, i]] - 1
            atom = first
            for draw in range(draws):
                if outcomes > draws:
                    while atom < last and atoms.beyond[atom] > 1 - (draw + 0.5) / draws:
                        atom += 1
                    weights[row, i, orders[i, draw]] = atoms.value[atom]
                else:
                    atom = first + draw // stride % (last - first + 1)
                    weights[row, i, draw] = atoms.value[atom]
                    probs[row, draw] *= atoms.prob[atom]
            stride = min(draws, stride * (last - first + 1))


@inline
def _trace_action(tables: Tables, atoms: Atoms, action: int, outside: Floats, curve: Floats, size: int) -> None:
    for point in range(size):
        curve[point] = tables.cost[action]
    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
        successor = tables.successor[outcome]
        for atom in range(atoms.begin[successor], atoms.end[successor]):
            mass, value = tables.prob[outcome] * atoms.prob[atom], atoms.value[atom]
            for point in range(size):
                curve[point] += mass * min(value, outside[point])


@inline
def _weigh(curve: Floats, own: Floats, outside: Floats, probs: Floats, size: int) -> tuple[float, float]:
    loss = gain = 0.0
    for point in range(size):
        loss += probs[point] * (curve[point] - own[point])
        gain += probs[point] * max(0.0, outside[point] - curve[point])
    return loss, gain


@allocating_kernel
def fill_losses(tables: Tables, atoms: Atoms, states: Ints, laws: Laws, losses: Floats, gains: Floats) -> None:
    """Fill both arrays, of shape (states, alternatives, slots and the accept). A move's gain is `E[(Y - g(Y))+]`."""
    curves, own = np.empty((losses.shape[2], laws.values.shape[2])), np.empty(laws.values.shape[2])
    for row in range(len(states)):
        for i in range(states.shape[1]):
            state, outside, probs, size = states[row, i], laws.values[row, i], laws.probs[row, i], laws.sizes[row]
            first, end = tables.first_action[state], tables.first_action[state + 1]
            curves[0, :size] = atoms.value[atoms.begin[state]]  # an accept's curve is its value
            for action in range(first, end):
                _trace_action(tables, atoms, action, outside, curves[action - first], size)
            for point in range(size):
                own[point] = outside[point]
            for move in range(max(1, end - first)):
                curve = curves[move]
                for point in range(size):
                    own[point] = min(own[point], curve[point])
            for move in range(max(1, end - first)):
                slot = tables.slot[first + move] if first < end else losses.shape[2] - 1
                losses[row, i, slot], gains[row, i, slot] = _weigh(curves[move], own, outside, probs, size)
