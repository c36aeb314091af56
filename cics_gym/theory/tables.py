"""MDPs and distributions as compressed sparse rows, since kernels can read only flat arrays."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import inline
from cics_gym.model.distribution import Distribution
from cics_gym.model.mdp import MDP


class Tables(NamedTuple):
    """Tables hold several MDPs end to end. Each `first_x` has one entry more than its owners, to mark the end."""

    first_state: Ints  # per MDP
    value: Floats  # per state, as a cost; NaN unless terminal
    first_action: Ints  # per state
    cost: Floats  # per action
    slot: Ints  # per action
    first_outcome: Ints  # per action
    successor: Ints  # per outcome
    prob: Floats  # per outcome


class Atoms(NamedTuple):
    """State `s` has the distribution in the entries from `begin[s]` up to `end[s]`, in rising order of value."""

    begin: Ints
    end: Ints
    value: Floats
    prob: Floats
    beyond: Floats  # P(W > value), summed from the top so that it ends in an exact 0


@inline
def action_in_slot(tables: Tables, state: int, slot: int) -> int:
    """Return the number of the state's action in `slot`, which must exist."""
    action = tables.first_action[state]
    while tables.slot[action] != slot:
        action += 1
    return action


def offsets(sizes: Sequence[int]) -> Ints:
    return np.array([0, *accumulate(sizes)], np.int64)


def tabulate(mdps: Sequence[MDP], sign: float) -> Tables:
    first_state = offsets([len(mdp) for mdp in mdps])
    menus = [menu for mdp in mdps for menu in mdp.actions]
    actions = [action for menu in menus for action in menu]
    successors = [
        base + state
        for base, mdp in zip(first_state.tolist(), mdps, strict=False)
        for menu in mdp.actions
        for action in menu
        for state in action.successors
    ]
    return Tables(
        first_state,
        np.array([sign * value + 0.0 for mdp in mdps for value in mdp.values], np.float64),
        offsets([len(menu) for menu in menus]),
        np.array([action.cost for action in actions], np.float64),
        np.array([action.slot for action in actions], np.int64),
        offsets([len(action.probs) for action in actions]),
        np.array(successors, np.int64),
        np.array([prob for action in actions for prob in action.probs], np.float64),
    )


def pack(distributions: Sequence[Distribution]) -> Atoms:
    bounds = offsets([len(each) for each in distributions])
    tails = [[0.0, *accumulate(each.probs[:0:-1])][::-1] for each in distributions]
    return Atoms(
        bounds[:-1],
        bounds[1:],
        np.array([value for each in distributions for value in each.values], np.float64),
        np.array([prob for each in distributions for prob in each.probs], np.float64),
        np.array([mass for tail in tails for mass in tail], np.float64),
    )


def point_masses(values: Floats) -> Atoms:
    bounds = np.arange(len(values) + 1, dtype=np.int64)
    return Atoms(bounds[:-1], bounds[1:], values, np.ones(len(values)), np.zeros(len(values)))


def quantiles(atoms: Atoms, states: Ints, shares: Floats) -> Floats:
    """Return each state's quantiles at the levels in its row of `shares`, in an array of the same shape."""
    values = np.empty(shares.shape)
    for row, state in enumerate(states.tolist()):
        span = slice(atoms.begin[state], atoms.end[state])
        values[row] = atoms.value[span][np.searchsorted(1 - atoms.beyond[span], shares[row], "right")]
    return values


def unpack(atoms: Atoms, state: int) -> Distribution:
    span = slice(atoms.begin[state], atoms.end[state])
    return Distribution.of_weights(atoms.value[span].tolist(), atoms.prob[span].tolist())
