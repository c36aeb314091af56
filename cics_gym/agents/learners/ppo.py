"""Proximal policy optimisation (PPO) with action masks, run by a recipe in stretches between validations."""

from collections.abc import Callable
from dataclasses import dataclass

from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from cics_gym import fields
from cics_gym.agents.learners.protocol import Reporting, Settings, Start
from cics_gym.errors import CICSError

# This equals MaskablePPO's own default.
GAE_LAMBDA = 0.95


@dataclass(frozen=True)
class PPO(Settings):
    steps: int = 300_000
    environments: int = 512
    rollout_steps: int = 16
    batch_size: int = 1024
    epochs: int = 3
    learning_rate: float = 1e-3
    entropy: float = 0.01
    first_entropy: float | None = None  # if given, the bonus falls geometrically from this to `entropy`
    gae_lambda: float | None = None  # by default MaskablePPO's

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("first_entropy", "gae_lambda"):
            if (given := getattr(self, name)) is not None:
                self._set(**{name: fields.non_negative(given, name)})
        if self.first_entropy is not None and not self.first_entropy >= self.entropy > 0:
            raise CICSError("first_entropy: must be at least `entropy`, which must then be above 0")
        if self.gae_lambda is not None and self.gae_lambda > 1:
            raise CICSError(f"gae_lambda: must be at most 1, got {self.gae_lambda}")
        if self.batch_size < 2 or self.rollout_size % self.batch_size == 1:
            raise CICSError("batch_size: would leave a minibatch of one sample, whose advantage cannot be normalised")

    @property
    def rollout_size(self) -> int:
        return self.environments * self.rollout_steps

    def entropy_after(self, steps: int) -> float:
        """Return the weight of the entropy bonus at this point of the phase."""
        if self.first_entropy is None:
            return self.entropy
        return self.first_entropy * (self.entropy / self.first_entropy) ** min(1.0, steps / self.steps)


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


class PPOPhase:
    """The learning rate falls linearly over the phase. Rewards are scaled by a running estimate of their spread."""

    def __init__(self, start: Start) -> None:
        policy, _, env, settings, _, _ = start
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
        self._model.num_timesteps = done
        self._model.learn(until - done, [Reporting(report), self._schedule], reset_num_timesteps=False)
        return self._model.num_timesteps
