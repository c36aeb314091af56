"""Imitation of OPT: the agent plays, the exact solver labels the states that it reaches, and it is fitted to them.

Recorded cases have no OPT, and there `fitted` is the teacher.
"""

from collections.abc import Callable

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

from cics_gym.agents.networks import masked_logits
from cics_gym.agents.recipe import Imitation
from cics_gym.agents.vec_env import SB3VecEnv
from cics_gym.envs.replay.engine import ReplayEngine
from cics_gym.evaluation.backtests.teacher import fitted_q_values
from cics_gym.evaluation.q_values import optimal_q_values

MEMORY = 300_000
# Regrets are shares of |OPT|. Beyond this one, a move is simply bad.
WORST_REGRET = 0.1
REGRET_WEIGHT = 0.5
# The share of moves that OPT makes for the agent, which keeps early episodes sensible.
TEACHER_SHARE = 0.3
WARM_UP = 0.02


class Imitator:
    """The memory of labelled states is not checkpointed; after a resume it fills again."""

    def __init__(self, policy: MaskableActorCriticPolicy, env: SB3VecEnv, settings: Imitation, seed: int) -> None:
        self._policy, self._env, self._settings, self._rng = policy, env, settings, np.random.default_rng(seed)
        layout, size = env.engine.layout, max(min(MEMORY, settings.steps), env.num_envs)
        self._observations, self._regrets = torch.empty(size, layout.size), torch.empty(size, layout.actions)
        self._stored, self._owed = 0, 0.0
        self._now, self._fresh = env.reset(), np.ones(env.num_envs, np.bool_)
        self._stakes = np.ones(env.num_envs)
        self._teacher = fitted_q_values if isinstance(env.engine, ReplayEngine) else optimal_q_values

    def run(self, done: int, until: int, report: Callable[[int], None]) -> int:
        """Go on from `done` labelled states to at least `until`, and return the count."""
        settings = self._settings
        while done < until:
            self._collect()
            done += self._env.num_envs
            progress = min(1.0, done / settings.steps)
            for group in self._policy.optimizer.param_groups:
                group["lr"] = settings.learning_rate * min(progress / WARM_UP, 1.01 - progress)
            self._owed += settings.reuse * self._env.num_envs / settings.batch_size
            while self._owed >= 1:
                self._owed -= 1
                self._fit()
            report(done)
        return done

    def _collect(self) -> None:
        q_values = self._teacher(self._env)
        best = q_values.max(axis=1)
        # Dividing by the episode's OPT makes the summed regret the gap. The floor covers an OPT of 0.
        floor = 1e-3 * self._env.engine.batch.episodes["scale"]
        self._stakes = np.where(self._fresh, np.maximum(np.abs(best), floor), self._stakes)
        observations = torch.from_numpy(self._now)
        regrets = torch.from_numpy((best[:, None] - q_values) / self._stakes[:, None]).float()
        rows = (self._stored + torch.arange(len(best))) % len(self._regrets)
        self._observations[rows], self._regrets[rows] = observations, regrets
        self._stored += len(best)
        with torch.no_grad():
            own = masked_logits(self._policy, observations, regrets.isfinite()).numpy()
        taught = self._rng.random((len(best), 1)) < TEACHER_SHARE
        logits = np.where(taught, self._teacher_logits(regrets).numpy(), own)
        self._env.step_async((logits + self._rng.gumbel(size=logits.shape)).argmax(axis=1))
        self._now, _, self._fresh, _ = self._env.step_wait()

    def _teacher_logits(self, regrets: torch.Tensor) -> torch.Tensor:
        return -regrets / max(self._settings.temperature, 1e-9)

    def _fit(self) -> None:
        """Cross-entropy finds the right moves, and the expected regret spends effort where mistakes are dear."""
        rows = torch.from_numpy(
            self._rng.integers(min(self._stored, len(self._regrets)), size=self._settings.batch_size)
        )
        regrets = self._regrets[rows]
        log_probs = masked_logits(self._policy, self._observations[rows], regrets.isfinite()).log_softmax(dim=1)
        entropy = -(self._teacher_logits(regrets).softmax(dim=1) * log_probs).sum(dim=1)
        regret = (log_probs.exp() * regrets.clamp(max=WORST_REGRET)).sum(dim=1)
        self._policy.optimizer.zero_grad()
        (entropy + REGRET_WEIGHT / max(self._settings.temperature, 1e-3) * regret).mean().backward()
        torch.nn.utils.clip_grad_norm_(self._policy.parameters(), 1.0)
        self._policy.optimizer.step()
