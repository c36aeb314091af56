"""The offline optimum as a control variate, which makes a policy's loss against the bound precise with few episodes.

Going back through an episode's inspections, each alternative's surrogate is drawn at the same rank in its distribution
as the surrogate of the state that the inspection led to. Whatever the policy, the surrogates at the start are then
independent and have their true distributions, so their offline optimum has the bound as its mean. An episode's cost
less that optimum has the policy's loss against the bound as its mean, and little of the variance of either.

An inspection at water level `g` costs `E[(g - W)+]`, where `W` is the surrogate that follows it. Charging that amount
in place of the fee removes more variance: the index policy on chains under a matroid then scores exactly 0.
"""

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import inline, kernel
from cics_gym.kernels.memo import Word, scramble
from cics_gym.theory.local.water_filling import Surrogates
from cics_gym.theory.sampling.common_random_numbers import uniform_from
from cics_gym.theory.sampling.trajectories import AFTER, BEFORE, MEMBER, SLOT, Trajectories
from cics_gym.theory.tables import Atoms, Tables, action_in_slot


def paired_surrogates(
    tables: Tables, surrogates: Surrogates, starts: Ints, played: Trajectories, seed: int
) -> tuple[Floats, Floats]:
    """Give each episode's cost with the charges in place of the fees, and a surrogate for each state in `starts`."""
    charged, drawn = played.costs.copy(), np.full((len(played.costs), len(starts)), np.nan)
    stream = np.random.SeedSequence([seed, 3]).generate_state(1, np.uint64)[0]
    inspects = played.steps[:, SLOT] >= 0
    first = np.append(0, np.cumsum(inspects))[played.first]
    _pair(tables, surrogates.atoms, surrogates.level, starts, first, played.steps[inspects], stream, charged, drawn)
    return charged, drawn


@inline
def _value_at(atoms: Atoms, state: int, tail: float) -> float:
    """Return the value that has the share `tail` of the distribution above it."""
    atom = atoms.begin[state]
    while atoms.beyond[atom] > tail:
        atom += 1
    return atoms.value[atom]


@inline
def _tail_of(tables: Tables, atoms: Atoms, action: int, value: float, uniform: float) -> float:
    """Return the share above `value` in the mix of the surrogates that follow `action`. `uniform` breaks ties."""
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
            i = inspections[at, MEMBER]
            before = tables.first_state[i] + inspections[at, BEFORE]
            after = tables.first_state[i] + inspections[at, AFTER]
            action = action_in_slot(tables, before, inspections[at, SLOT])
            if np.isnan(values[i]):
                values[i] = _value_at(atoms, after, uniform_from(own, i + 1))
            if levels[action] < np.inf:
                charged[episode] += max(0.0, levels[action] - values[i]) - tables.cost[action]
            tail = _tail_of(tables, atoms, action, values[i], uniform_from(own, n + 1 + at))
            values[i] = _value_at(atoms, before, tail)
        for i in range(n):
            if np.isnan(values[i]):
                values[i] = _value_at(atoms, starts[i], uniform_from(own, i + 1))
