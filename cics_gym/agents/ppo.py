"""Proximal policy optimisation (PPO) with action masks, run by a recipe in stretches between validations."""

from collections.abc import Callable

from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from cics_gym.agents.recipe import PPO
from cics_gym.agents.vec_env import SB3VecEnv

# This equals MaskablePPO's own default.
GAE_LAMBDA = 0.95


class Reporting(BaseCallback):
    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        return True


class _EntropySchedule(BaseCallback):
    """SB3 takes only a constant entropy coefficient, so this callback sets it anew before each update."""

    def __init__(self, settings: PPO) -> None:
        super().__init__()
        self._settings = settings

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        assert isinstance(self.model, MaskablePPO)
        self.model.ent_coef = self._settings.entropy_after(self.num_timesteps)


class PPOLearner:
    """The learning rate falls linearly over the phase. Rewards are scaled by a running estimate of their spread."""

    def __init__(self, policy: MaskableActorCriticPolicy, env: SB3VecEnv, settings: PPO) -> None:
        self._schedule = _EntropySchedule(settings)
        self._model = model = MaskablePPO(
            "MlpPolicy",
            VecNormalize(env, norm_obs=False, gamma=1.0),
            n_steps=settings.rollout_steps,
            batch_size=settings.batch_size,
            n_epochs=settings.epochs,
            gamma=1.0,
            gae_lambda=GAE_LAMBDA if settings.gae_lambda is None else settings.gae_lambda,
            device="cpu",
        )
        model.policy = policy
        # SB3 measures progress within one call of `learn`, and the phase takes several.
        model.lr_schedule = lambda _: settings.learning_rate * max(0.05, 1 - model.num_timesteps / settings.steps)
        model.set_logger(Logger(None, []))

    def run(self, done: int, until: int, report: Callable[[int], None]) -> int:
        """Go on from `done` steps to at least `until`, and return the count."""
        self._model.num_timesteps = done
        self._model.learn(until - done, [Reporting(report), self._schedule], reset_num_timesteps=False)
        return self._model.num_timesteps
