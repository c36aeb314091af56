"""Telling from a few episodes that a policy's tree is too large to walk.

No policy reaches a joint state with more than the product of the best chances of reaching each alternative's own
state. If a tree has at most `budget` states, an episode therefore meets one whose product is below `e^-t / budget`
with a chance of at most `e^-t`. Episodes that keep meeting such states show that the tree is larger.
"""

import math

import numpy as np

from cics_gym.baselines.episodes import play_apart
from cics_gym.baselines.policy import Policy
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import kernel
from cics_gym.model.game import ACCEPTED, State
from cics_gym.theory.tables import Tables

TRIALS = 8
# Each trial counts its `t` up to the first of these. A tree that fits reaches the second in total once in 20,000 times.
MOST_EVIDENCE, ENOUGH_EVIDENCE = 8.0, 24.0


def is_surely_larger(policy: Policy, budget: int) -> bool:
    tables, game = policy.analysis.tables, policy.game
    if sum(math.log(len(mdp)) for mdp in game.mdps) < math.log(budget):
        return False
    surprise, scratch = np.full(len(tables.value), np.nan), np.empty(len(tables.value))
    greatest = np.zeros(TRIALS)

    def watch(episode: int, state: State) -> None:
        states = policy.analysis.table_states(state)[np.array(state) != ACCEPTED]
        greatest[episode] = max(greatest[episode], _total_surprise(tables, states, surprise, scratch))

    play_apart(policy, TRIALS, seed=0, watch=watch)
    return float(np.clip(greatest - math.log(budget), 0, MOST_EVIDENCE).sum()) > ENOUGH_EVIDENCE


@kernel
def _total_surprise(tables: Tables, states: Ints, surprise: Floats, chance: Floats) -> float:
    """A state's surprise is minus the logarithm of the best chance of reaching it. It is NaN until worked out."""
    total, mdp = 0.0, 0
    for target in states:
        while tables.first_state[mdp + 1] <= target:
            mdp += 1
        if np.isnan(surprise[target]):
            chance[target] = 1.0
            for state in range(target - 1, tables.first_state[mdp] - 1, -1):
                chance[state] = 0.0
                for action in range(tables.first_action[state], tables.first_action[state + 1]):
                    reach = 0.0
                    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                        after = tables.successor[outcome]
                        reach += tables.prob[outcome] * chance[after] if after <= target else 0.0
                    chance[state] = max(chance[state], reach)
            surprise[target] = -np.log(chance[tables.first_state[mdp]])
        total += surprise[target]
    return total
