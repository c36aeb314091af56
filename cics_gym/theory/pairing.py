"""Pairing each episode with surrogates that were drawn from the same luck, to score it against the bound.

Going back through an episode's inspections, each alternative's surrogate is drawn at the same rank in its distribution
as the surrogate of the state that the inspection led to. Whatever the policy, the surrogates at the start are then
independent and have their true distributions, so their offline optimum has the bound as its mean. An episode's cost
less that optimum has the policy's loss against the bound as its mean, and little of the variance of either.

An inspection at water level `g` costs `E[(g - W)+]`, where `W` is the surrogate that follows it. Charging that amount
in place of the fee removes more variance: the index policy on chains under a matroid then scores exactly 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import inline, kernel
from cics_gym.kernels.memo import Word, scramble
from cics_gym.theory.luck import uniform_from
from cics_gym.theory.tables import Atoms, Tables, offsets
from cics_gym.theory.water_filling import Surrogates

# The columns of an inspection. States and actions are numbered as in the instance's `Tables`.
MEMBER, BEFORE, ACTION, AFTER = range(4)
Inspection = tuple[int, int, int, int]


class Trails(NamedTuple):
    """Episodes as what they cost and what they inspected."""

    costs: Floats
    illegal: Array
    first: Ints  # per episode, its first inspection; one more marks the end
    inspections: Ints  # (inspections, 4)

    @classmethod
    def blank(cls, episodes: int, most_inspections: int) -> "Trails":
        room = np.empty((episodes * most_inspections, 4), np.int64)
        return cls(np.zeros(episodes), np.zeros(episodes, np.bool_), np.zeros(episodes + 1, np.int64), room)

    @classmethod
    def of(cls, costs: Sequence[float], illegal: Sequence[bool], logs: Sequence[Sequence[Inspection]]) -> "Trails":
        rows = np.array([row for log in logs for row in log], np.int64).reshape(-1, 4)
        return cls(np.array(costs, np.float64), np.array(illegal, np.bool_), offsets(list(map(len, logs))), rows)

    @classmethod
    def joined(cls, parts: Sequence["Trails"]) -> "Trails":
        lengths = np.concatenate([np.diff(each.first) for each in parts]).tolist()
        costs, illegal = (np.concatenate(arrays) for arrays in zip(*[each[:2] for each in parts], strict=True))
        rows = np.concatenate([each.inspections[: each.first[-1]] for each in parts])
        return cls(costs, illegal, offsets(lengths), rows)


def paired_surrogates(
    tables: Tables, surrogates: Surrogates, starts: Ints, trails: Trails, seed: int
) -> tuple[Floats, Floats]:
    """Per episode, its cost with the charges in place of the fees, and a surrogate for each state in `starts`."""
    charged, drawn = trails.costs.copy(), np.full((len(trails.costs), len(starts)), np.nan)
    stream = np.random.SeedSequence([seed, 3]).generate_state(1, np.uint64)[0]
    _pair(tables, surrogates.atoms, surrogates.level, starts, trails.first, trails.inspections, stream, charged, drawn)
    return charged, drawn


@inline
def _value_at(atoms: Atoms, state: int, tail: float) -> float:
    """The value that has the share `tail` of the distribution above it."""
    atom = atoms.begin[state]
    while atoms.beyond[atom] > tail:
        atom += 1
    return atoms.value[atom]


@inline
def _tail_of(tables: Tables, atoms: Atoms, action: int, value: float, uniform: float) -> float:
    """The share above `value` in the mix of the surrogates that follow `action`, with ties broken by `uniform`."""
    tail = 0.0
    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
        after = tables.successor[outcome]
        for atom in range(atoms.begin[after], atoms.end[after]):
            if atoms.value[atom] >= value:
                tail += tables.prob[outcome] * atoms.prob[atom] * (uniform if atoms.value[atom] == value else 1.0)
    return tail


@kernel
def _pair(
    tables: Tables,
    atoms: Atoms,
    levels: Floats,
    starts: Ints,
    first: Ints,
    inspections: Ints,
    stream: Word,
    charged: Floats,
    drawn: Floats,
) -> None:
    n = len(starts)
    for episode in range(len(charged)):
        own, values = scramble(stream + Word(episode)), drawn[episode]
        for at in range(first[episode + 1] - 1, first[episode] - 1, -1):
            i, action = inspections[at, MEMBER], inspections[at, ACTION]
            if np.isnan(values[i]):
                values[i] = _value_at(atoms, inspections[at, AFTER], uniform_from(own, i + 1))
            if levels[action] < np.inf:
                charged[episode] += max(0.0, levels[action] - values[i]) - tables.cost[action]
            tail = _tail_of(tables, atoms, action, values[i], uniform_from(own, n + 1 + at))
            values[i] = _value_at(atoms, inspections[at, BEFORE], tail)
        for i in range(n):
            if np.isnan(values[i]):
                values[i] = _value_at(atoms, starts[i], uniform_from(own, i + 1))
