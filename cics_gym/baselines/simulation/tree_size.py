"""Tree-size estimation by importance sampling, to tell from a few trial episodes that a tree is too large to walk.

The tree has as many states as the sum, over all paths, of the path's chance divided by the chance of reaching the state
at its end. No policy reaches a joint state with more than the product of the best chances of reaching each
alternative's own state, and with that product the sum can only be too low. Trials estimate it without bias.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cics_gym.baselines.policy import ILLEGAL, Policy, draw
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import kernel
from cics_gym.model.game import Move, State
from cics_gym.theory.tables import Tables

TRIALS = 8
# A tree of s states is wrongly given up with a chance below s / (MARGIN * budget), and in practice far below it.
MARGIN = 8.0


class _Trial(NamedTuple):
    state: State
    memory: Any
    log_weight: float  # log of the importance weight: its path's true chance over its chance of being sampled


class TreeSizeEstimator:
    """The estimator accumulates trials. `decisions` counts what they have asked of the policy."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._rng = policy, np.random.default_rng(0)
        self._surprisal, self._scratch = np.full((2, len(policy.analysis.tables.value)), np.nan)
        self._total, self._trials, self.decisions = 0.0, 0, 0

    def shows_more_than(self, budget: int) -> bool:
        """Play a few more trials, and say whether all so far show that the tree has far over `budget` states."""
        policy, start = self._policy, self._policy.game.start
        self._trials += TRIALS
        enough = MARGIN * budget * self._trials
        running = [
            _Trial(start, policy.observe(policy.draw_initial_memory(self._rng), start), 0.0) for _ in range(TRIALS)
        ]
        while running and self._total <= enough:
            self.decisions += len(running)
            self._total += sum(map(self._states_stood_for, running))
            decisions = policy.decide_many([(each.state, each.memory) for each in running])
            moves = [draw(odds, self._rng.random()) for odds in decisions]
            running = [after for pair in zip(running, moves, strict=True) if (after := self._advanced(*pair))]
        return self._total > enough

    def _states_stood_for(self, trial: _Trial) -> float:
        tables, local = self._policy.analysis.tables, np.array(trial.state)
        touched = (tables.first_state[:-1] + local)[local > 0]
        return math.exp(min(100.0, trial.log_weight + _sum_surprisals(tables, touched, self._surprisal, self._scratch)))

    def _advanced(self, trial: _Trial, move: Move) -> _Trial | None:
        """Make the move and draw its outcome uniformly, since most of a tree's states lie on its unlikely paths."""
        successors = [] if move == ILLEGAL else self._policy.game.step(trial.state, move).successors
        after, prob = successors[self._rng.integers(len(successors))] if successors else (None, 0.0)
        if after is None:
            return None
        log_weight = trial.log_weight + math.log(prob * len(successors))
        return _Trial(after, self._policy.observe(trial.memory, after), log_weight)


@kernel
def _sum_surprisals(tables: Tables, states: Ints, surprisal: Floats, chance: Floats) -> float:
    """Sum the states' surprisals, each minus the log of the best chance of reaching it, and NaN until computed."""
    total, mdp = 0.0, 0
    for target in states:
        while tables.first_state[mdp + 1] <= target:
            mdp += 1
        if np.isnan(surprisal[target]):
            chance[target] = 1.0
            for state in range(target - 1, tables.first_state[mdp] - 1, -1):
                chance[state] = 0.0
                for action in range(tables.first_action[state], tables.first_action[state + 1]):
                    reach = 0.0
                    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                        after = tables.successor[outcome]
                        reach += tables.prob[outcome] * chance[after] if after <= target else 0.0
                    chance[state] = max(chance[state], reach)
            surprisal[target] = -np.log(chance[tables.first_state[mdp]])
        total += surprisal[target]
    return total
