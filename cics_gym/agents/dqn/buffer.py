"""A replay buffer that also keeps which actions were legal before and after each transition."""

from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.vec_env import VecNormalize
from torch import Tensor

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array


class Transitions(NamedTuple):
    observations: Tensor
    masks: Tensor  # (batch, actions)
    actions: Tensor  # (batch, 1)
    rewards: Tensor  # (batch,)
    next_observations: Tensor
    next_masks: Tensor
    goes_on: Tensor  # (batch,): 0 if the episode terminated, and otherwise 1


class MaskedReplayBuffer(ReplayBuffer):
    """This buffer samples the latest `recent_share` of what it holds, so the poorest early play is soon forgotten."""

    _has_masks = False

    def __init__(self, *arguments: Any, recent_share: float = 1.0, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if not 0 < fields.finite(recent_share, "recent_share") <= 1:
            raise CICSError(f"recent_share: must be above 0 and at most 1, got {recent_share}")
        self.recent_share, actions = recent_share, int(self.action_space.n)  # type: ignore[attr-defined]
        self.masks, self.next_masks = np.zeros((2, self.buffer_size, self.n_envs, actions), np.bool_)

    def add_masks(self, masks: Array, next_masks: Array) -> None:
        """Store the masks of the transitions that `add` is about to get."""
        if not (np.any(masks, axis=-1).all() and np.any(next_masks, axis=-1).all()):
            raise CICSError("masks: each needs a legal action; after a terminal step, the next mask may be all true")
        self.masks[self.pos], self.next_masks[self.pos], self._has_masks = masks, next_masks, True

    def add(self, *arguments: Any, **options: Any) -> None:
        if not self._has_masks:
            raise CICSError("replay_buffer: a transition needs its masks, so call add_masks(masks, next_masks) first")
        super().add(*arguments, **options)
        self._has_masks = False

    def sample_masked(self, batch_size: int, env: VecNormalize | None = None) -> Transitions:
        # To save memory SB3 may keep a next observation in the place of the oldest one, which is then not sampled.
        held = self.size() - (self.full and self.optimize_memory_usage)
        ages = np.random.randint(max(1, round(self.recent_share * held)), size=batch_size)  # noqa: NPY002
        steps, rows = (self.pos - 1 - ages) % self.buffer_size, np.random.randint(self.n_envs, size=batch_size)  # noqa: NPY002
        if self.optimize_memory_usage:
            following = self.observations[(steps + 1) % self.buffer_size, rows]
        else:
            following = self.next_observations[steps, rows]
        arrays: list[Any] = [
            self._normalize_obs(self.observations[steps, rows], env),
            self.masks[steps, rows],
            self.actions[steps, rows].astype(np.int64),
            self._normalize_reward(self.rewards[steps, rows], env),
            self._normalize_obs(following, env),
            self.next_masks[steps, rows],
            1 - self.dones[steps, rows] * (1 - self.timeouts[steps, rows]),
        ]
        return Transitions(*[self.to_torch(each, copy=False) for each in arrays])
