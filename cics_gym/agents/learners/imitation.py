"""Imitation learning by DAgger (dataset aggregation), so that the agent also learns to recover from its own mistakes.

The agent plays, a teacher labels the states that it reaches, and the agent is fitted to the labelled states so far.
Unlike in textbook DAgger, the teacher's share of the moves stays constant, and a full dataset drops its oldest states.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor

from cics_gym import fields
from cics_gym.agents.equivariant import FAR
from cics_gym.agents.learners.actor_critic import masked_logits
from cics_gym.agents.learners.protocol import Settings, Start
from cics_gym.agents.vec_env import SB3VecEnv
from cics_gym.envs.replay.engine import ReplayEngine
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.teaching.fitted import fitted_q_values
from cics_gym.teaching.q_values import optimal_q_values
from cics_gym.teaching.teachers import ReplanTeacher, lookahead_q_values

# The dataset keeps at most this many labelled states, and this many numbers in their observations.
MAX_STATES, MAX_NUMBERS = 300_000, 200_000_000
# Regrets are shares of |OPT|. Beyond this one, a move is simply bad.
WORST_REGRET = 0.1
REGRET_WEIGHT = 0.5
# The teacher makes this share of the moves (DAgger's β), which keeps early episodes sensible.
TEACHER_SHARE = 0.3
WARM_UP = 0.02
TEACHERS = ("opt", "lookahead", "replan")


@dataclass(frozen=True)
class Imitation(Settings):
    steps: int = 100_000
    environments: int = 256
    batch_size: int = 256
    reuse: int = 8
    learning_rate: float = 2e-3
    temperature: float = 0.003
    teacher: str | None = None  # by default OPT, or `fitted` on recorded cases

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.teacher is not None:
            fields.choice(self.teacher, "teacher", TEACHERS)


class Imitator(ABC):
    """An imitator runs DAgger. Its dataset is not checkpointed, and fills again after a resume."""

    def __init__(self, policy: MaskableActorCriticPolicy, env: SB3VecEnv, settings: Imitation, seed: int) -> None:
        self._policy, self._env, self._settings, self._rng = policy, env, settings, np.random.default_rng(seed)
        self._capacity = max(min(MAX_STATES, MAX_NUMBERS // env.engine.layout.size, settings.steps), env.num_envs)
        self._dataset: list[Tensor] = []
        self._stored, self._updates_due = 0, 0.0
        self._observations, self._at_start = env.reset(), np.ones(env.num_envs, np.bool_)

    @abstractmethod
    def _labels(self) -> list[Tensor]:
        """Return the teacher's labels for each environment's state."""

    @abstractmethod
    def _actions(self, observations: Tensor, *labels: Tensor) -> Ints:
        """Choose the moves to play, which are mostly the agent's and sometimes the teacher's."""

    @abstractmethod
    def _loss(self, observations: Tensor, *labels: Tensor) -> Tensor: ...

    def run(self, done: int, until: int, report: Callable[[int], None]) -> int:
        settings = self._settings
        while done < until:
            self._collect()
            done += self._env.num_envs
            progress = min(1.0, done / settings.steps)
            for group in self._policy.optimizer.param_groups:
                group["lr"] = settings.learning_rate * min(progress / WARM_UP, 1.01 - progress)
            self._updates_due += settings.reuse * self._env.num_envs / settings.batch_size
            while self._updates_due >= 1:
                self._updates_due -= 1
                self._fit()
            report(done)
        return done

    def _collect(self) -> None:
        labelled = [torch.from_numpy(self._observations), *self._labels()]
        self._dataset = self._dataset or [each.new_empty(self._capacity, *each.shape[1:]) for each in labelled]
        rows = (self._stored + torch.arange(self._env.num_envs)) % self._capacity
        for kept, new in zip(self._dataset, labelled, strict=True):
            kept[rows] = new
        self._stored += self._env.num_envs
        with torch.no_grad():
            self._env.step_async(self._actions(*labelled))
        self._observations, _, self._at_start, _ = self._env.step_wait()

    def _fit(self) -> None:
        rows = torch.from_numpy(self._rng.integers(min(self._stored, self._capacity), size=self._settings.batch_size))
        self._policy.optimizer.zero_grad()
        self._loss(*[kept[rows] for kept in self._dataset]).backward()
        torch.nn.utils.clip_grad_norm_(self._policy.parameters(), 1.0)
        self._policy.optimizer.step()


class RegretImitator(Imitator):
    """A regret imitator learns from a teacher that gives every action a Q-value."""

    def __init__(
        self,
        policy: MaskableActorCriticPolicy,
        env: SB3VecEnv,
        settings: Imitation,
        seed: int,
        q_values: Callable[[SB3VecEnv], Floats],
    ) -> None:
        super().__init__(policy, env, settings, seed)
        self._q_values, self._regret_scales = q_values, np.ones(env.num_envs)

    def _labels(self) -> list[Tensor]:
        q_values = self._q_values(self._env)
        best = q_values.max(axis=1)
        # Dividing by the episode's OPT makes the summed regret the gap. The floor covers an OPT of 0.
        floor = 1e-3 * self._env.engine.batch.episodes["scale"]
        self._regret_scales = np.where(self._at_start, np.maximum(np.abs(best), floor), self._regret_scales)
        return [torch.from_numpy((best[:, None] - q_values) / self._regret_scales[:, None]).float()]

    def _teacher_logits(self, regrets: Tensor) -> Tensor:
        return -regrets / max(self._settings.temperature, 1e-9)

    def _actions(self, observations: Tensor, *labels: Tensor) -> Ints:
        (regrets,) = labels
        own = masked_logits(self._policy, observations, regrets.isfinite()).numpy()
        taught = self._rng.random((len(own), 1)) < TEACHER_SHARE
        logits = np.where(taught, self._teacher_logits(regrets).numpy(), own)
        return (logits + self._rng.gumbel(size=logits.shape)).argmax(axis=1)

    def _loss(self, observations: Tensor, *labels: Tensor) -> Tensor:
        """Cross-entropy finds the right moves, and the expected regret spends effort where mistakes are dear."""
        (regrets,) = labels
        log_probs = masked_logits(self._policy, observations, regrets.isfinite()).log_softmax(dim=1)
        cross_entropy = -(self._teacher_logits(regrets).softmax(dim=1) * log_probs).sum(dim=1)
        regret = (log_probs.exp() * regrets.clamp(max=WORST_REGRET)).sum(dim=1)
        return (cross_entropy + REGRET_WEIGHT / max(self._settings.temperature, 1e-3) * regret).mean()


class PlanImitator(Imitator):
    """A plan imitator learns from `replan`, which has no Q-values.

    The targets are its whole plan, as shares of the alternatives, and its action in the alternative that it moves.
    """

    def __init__(self, policy: MaskableActorCriticPolicy, env: SB3VecEnv, settings: Imitation, seed: int) -> None:
        super().__init__(policy, env, settings, seed)
        self._teacher = ReplanTeacher(env.engine)

    def _labels(self) -> list[Tensor]:
        actions, shares = self._teacher.labels()
        return [torch.from_numpy(self._env.action_masks()), torch.from_numpy(actions), torch.from_numpy(shares).float()]

    def _actions(self, observations: Tensor, *labels: Tensor) -> Ints:
        masks, taught, _ = labels
        own = masked_logits(self._policy, observations, masks).argmax(dim=1).numpy()
        return np.where(self._rng.random(len(own)) < TEACHER_SHARE, taught.numpy(), own)

    def _loss(self, observations: Tensor, *labels: Tensor) -> Tensor:
        (masks, actions, shares), width = labels, self._env.engine.layout.slots + 1
        log_probs = masked_logits(self._policy, observations, masks).clamp(min=-FAR).log_softmax(dim=1)
        by_alternative = log_probs[:, :-1].unflatten(1, (-1, width)).logsumexp(dim=2)
        by_alternative = torch.cat([by_alternative, log_probs[:, -1:]], dim=1)
        within = log_probs.gather(1, actions[:, None]) - by_alternative.gather(1, actions[:, None] // width)
        return -(shares * by_alternative).sum(dim=1).mean() - within.mean()


def make_imitator(start: Start) -> Imitator:
    policy, _, env, settings, seed, _ = start
    if isinstance(env.engine, ReplayEngine):
        if settings.teacher:
            raise CICSError("teacher: leave it out, since on recorded cases it is always fitted")
        return RegretImitator(policy, env, settings, seed, fitted_q_values)
    if settings.teacher == "replan":
        return PlanImitator(policy, env, settings, seed)
    if settings.teacher == "lookahead":
        return RegretImitator(policy, env, settings, seed, lambda own: lookahead_q_values(own.engine))
    return RegretImitator(policy, env, settings, seed, optimal_q_values)
