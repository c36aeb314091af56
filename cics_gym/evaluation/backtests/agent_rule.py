"""Our own trained agents as rules for recorded cases."""

from typing import Any

import numpy as np

from cics_gym.baselines.recorded.independent import InstanceRule, independent_model
from cics_gym.baselines.recorded.rule import CaseRule, Seen
from cics_gym.envs.replay.observer import case_observer, is_for_cases
from cics_gym.errors import NotApplicableError
from cics_gym.evaluation.outside.adapter import shipped_policy
from cics_gym.evaluation.outside.observing import BATCH
from cics_gym.kernels.arrays import Ints
from cics_gym.model.cases import Cases


class AgentRule(CaseRule):
    """An agent rule plays an agent that was trained on recorded cases. It has no memory, so it needs no environment."""

    def __init__(self, train: Cases, agent: Any, deterministic: bool = True) -> None:
        super().__init__(train)
        self._agent, self._deterministic = agent, deterministic
        layout = agent.layout_for(train.n)
        self._observer = case_observer(train, layout.observation)
        if layout != self._observer.layout:
            raise NotApplicableError(
                f"the agent was made for {layout.n} alternatives and the objective {layout.objective}, "
                f"but the cases have {train.n} and {train.objective}"
            )

    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        actions = []
        for first in range(0, len(seen.values), BATCH):
            part = Seen._make(each[first : first + BATCH] for each in seen)
            chances = self._agent.action_probabilities(self._observer.observe(part), part.legal(self.may_stop))
            # This is the Gumbel-max trick: the greatest chance over an exponential variate is a draw by those chances.
            noise = 1.0 if self._deterministic else rng.exponential(size=chances.shape)
            actions.append((chances / noise).argmax(axis=1))
        return np.concatenate(actions)


def agent_rule(train: Cases, agent: Any, deterministic: bool = True) -> CaseRule:
    """Make an agent into a rule. One that was trained on instances plays the training cases' independent instance."""
    if is_for_cases(agent.layout):
        return AgentRule(train, agent, deterministic)
    return InstanceRule(train, shipped_policy(agent, independent_model(train).analysis, deterministic))
