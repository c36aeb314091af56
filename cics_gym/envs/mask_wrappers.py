"""Observations that carry the action mask."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from cics_gym.errors import CICSError
from cics_gym.model import fields
from cics_gym.theory.tables import Array


class MaskInObservation(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """A `Dict` observation that carries the mask. The defaults suit RLlib.

    Tianshou wants `observation_key="obs", mask_key="mask"`, and TorchRL `mask_dtype="bool"`.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        observation_key: str = "observations",
        mask_key: str = "action_mask",
        mask_dtype: str = "int8",
    ) -> None:
        RecordConstructorArgs.__init__(self, observation_key=observation_key, mask_key=mask_key, mask_dtype=mask_dtype)
        super().__init__(env)
        if fields.text(observation_key, "observation_key") == fields.text(mask_key, "mask_key"):
            raise CICSError("mask_key: must differ from observation_key")
        self._keys = observation_key, mask_key
        self._dtype = np.dtype(fields.choice(mask_dtype, "mask_dtype", ("int8", "bool", "float32")))
        assert isinstance(env.action_space, spaces.Discrete)
        mask_space = spaces.Box(0, 1, (int(env.action_space.n),), self._dtype.type)
        self.observation_space = spaces.Dict({observation_key: env.observation_space, mask_key: mask_space})

    def with_mask(self, observation: Any, mask: Array) -> dict[str, Any]:
        return dict(zip(self._keys, (observation, mask.astype(self._dtype)), strict=True))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.with_mask(observation, info["action_mask"]), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self.with_mask(observation, info["action_mask"]), reward, terminated, truncated, info
