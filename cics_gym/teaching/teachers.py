"""Teachers for imitation learning: what `lookahead` and `replan` would do in each of a batch of environments."""

from typing import NamedTuple

import numpy as np

from cics_gym.baselines.heuristics.replan import ReplanPolicy
from cics_gym.envs.engine.base import Engine
from cics_gym.errors import NotApplicableError
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.model.game import STOP

# `replan`'s own move gets this share of its preference. The rest goes to the other moves that its plan allows.
OWN_SHARE = 0.4


def lookahead_q_values(engine: Engine) -> Floats:
    """Return, by environment and action, minus the cost from here on if the bound were attained after that action."""
    q_values = np.full(engine.batch.masks.shape, -np.inf)
    for e, row in enumerate(q_values):
        potential, state = engine.analysis(e).potential, engine.state(e)
        if not potential.is_informative:
            raise NotApplicableError("teacher: lookahead does not apply, since there are too many selections")
        actions = np.flatnonzero(engine.batch.masks[e])
        row[actions] = potential.advantages(state, list(map(engine.layout.decode, actions.tolist())))
        row[actions] = -row[actions] - potential.value(state)
    return q_values


class TeacherLabels(NamedTuple):
    actions: Ints  # per environment
    shares: Floats  # (environments, n + 1): how much each alternative, or the stop, deserves the next move


class ReplanTeacher:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._policies = engine, dict[int, ReplanPolicy]()

    def labels(self) -> TeacherLabels:
        engine, count = self._engine, len(self._engine.batch.done)
        labels = TeacherLabels(np.empty(count, np.int64), np.zeros((count, engine.layout.n + 1)))
        for e, shares in enumerate(labels.shares):
            if e not in self._policies or self._policies[e].analysis is not engine.analysis(e):
                self._policies[e] = ReplanPolicy(engine.analysis(e))
            move, urgencies = self._policies[e].move_and_urgencies(engine.state(e))
            labels.actions[e] = engine.layout.encode(move)
            if move == STOP:
                shares[-1] = 1.0
                continue
            shares[list(urgencies)] = list(urgencies.values())
            is_indifferent = len(set(urgencies.values())) == 1
            shares *= (1.0 if is_indifferent else 1 - OWN_SHARE) / shares.sum()
            shares[move.alternative] += 1 - shares.sum()
        return labels
