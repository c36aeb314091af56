"""Observations that carry the action mask."""

import dataclasses
from functools import partial
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from cics_gym import fields
from cics_gym.envs.reset_options import Info
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array

MASK_DTYPES = ("int8", "bool", "float32")


class _MaskFormat:
    """A mask format holds the keys and the mask's type, which the single and the vector wrapper share."""

    def _choose_format(self, observation_key: str, mask_key: str, mask_dtype: str) -> None:
        if fields.text(observation_key, "observation_key") == fields.text(mask_key, "mask_key"):
            raise CICSError("mask_key: must differ from observation_key")
        self._keys = observation_key, mask_key
        self._dtype = np.dtype(fields.choice(mask_dtype, "mask_dtype", MASK_DTYPES))

    def _space_with_mask(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> spaces.Dict:
        if not isinstance(actions, spaces.Discrete):
            raise CICSError(f"env: a mask needs a Discrete action space, got {type(actions).__name__}")
        observation_key, mask_key = self._keys
        masks = spaces.Box(0, 1, (int(actions.n),), self._dtype.type)
        return spaces.Dict({observation_key: observations, mask_key: masks})

    def with_mask(self, observation: Any, mask: Array) -> dict[str, Any]:
        """Build the wrapper's observation from one plain observation and its mask, or from a batch of each."""
        observation_key, mask_key = self._keys
        return {observation_key: observation, mask_key: mask.astype(self._dtype)}


class MaskInObservation(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs, _MaskFormat):
    """This wrapper makes each observation a dict that also carries the mask of legal actions.

    The defaults suit RLlib. Tianshou wants `observation_key="obs", mask_key="mask"`, and TorchRL `mask_dtype="bool"`.

    Args:
        env: A cics-gym environment. For a vector one the result is a `VectorMaskInObservation`, a vector wrapper.
        observation_key: The key of the environment's own observation.
        mask_key: The key of the mask.
        mask_dtype: "int8", "bool" or "float32".

    Raises:
        CICSError: The keys are the same, the type is unknown, or the actions are not `Discrete`.

    Examples:
        >>> import cics_gym as cg
        >>> import gymnasium as gym
        >>> env = cg.MaskInObservation(gym.make("CICS-v0", instance=cg.example_path("peeking-gap")))
        >>> sorted(env.reset(seed=0)[0])
        ['action_mask', 'observations']
    """

    def __new__(
        cls,
        env: Any = None,
        observation_key: str = "observations",
        mask_key: str = "action_mask",
        mask_dtype: str = "int8",
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        # Gymnasium's single and vector wrappers have separate base classes, so one class cannot be both.
        # `env` has a default because copying and unpickling pass no arguments. The rest of the signature is
        # that of `__init__`, since editors show this one, with room for a subclass's own arguments.
        if cls is MaskInObservation and isinstance(env, VectorEnv):
            return VectorMaskInObservation(env, observation_key, mask_key, mask_dtype, *args, **kwargs)
        return super().__new__(cls)

    def __init__(
        self,
        env: gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any],
        observation_key: str = "observations",
        mask_key: str = "action_mask",
        mask_dtype: str = "int8",
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise CICSError(f"env: {type(self).__name__} cannot wrap a {type(env).__name__}")
        RecordConstructorArgs.__init__(self, observation_key=observation_key, mask_key=mask_key, mask_dtype=mask_dtype)
        super().__init__(env)
        self._choose_format(observation_key, mask_key, mask_dtype)
        self.observation_space = self._space_with_mask(env.observation_space, env.action_space)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.with_mask(observation, info["action_mask"]), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self.with_mask(observation, info["action_mask"]), reward, terminated, truncated, info


class VectorMaskInObservation(VectorWrapper, _MaskFormat):
    """This is what `MaskInObservation` returns for a vector environment.

    It plays as `SyncVectorEnv` over wrapped single environments does, so `info["final_obs"]` has masks too.

    Args:
        env: A vector environment of cics-gym.
        observation_key: The key of the environment's own observations.
        mask_key: The key of the masks.
        mask_dtype: "int8", "bool" or "float32".
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        observation_key: str = "observations",
        mask_key: str = "action_mask",
        mask_dtype: str = "int8",
    ) -> None:
        super().__init__(env)
        self._choose_format(observation_key, mask_key, mask_dtype)
        self.single_observation_space = self._space_with_mask(env.single_observation_space, env.single_action_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        observations, info = self.env.reset(seed=seed, options=options)
        masks, restarted = info["action_mask"], info["_action_mask"]
        if not restarted.all():  # the info is blank for the sub-environments that play on
            masks = np.where(restarted[:, None], masks, self._current_masks())
        return self.with_mask(observations, masks), info

    def _current_masks(self) -> Array:
        inner: Any = self.unwrapped
        return inner.action_masks() if hasattr(inner, "action_masks") else np.array(inner.call("action_masks"))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            info = info | {"final_obs": self._final_observations(info)}
        return self.with_mask(observations, info["action_mask"]), rewards, terminated, truncated, info

    def _final_observations(self, info: Info) -> Array:
        final, masks = info["final_obs"].copy(), info["final_info"]["action_mask"]
        for e in np.flatnonzero(info["_final_obs"]).tolist():
            final[e] = self.with_mask(final[e], masks[e])
        return final

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """TorchRL reads this from the outermost wrapper, and Gymnasium's base class does not pass it on."""
        return self.metadata["autoreset_mode"]

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """A spec can name only wrappers of single environments, so this one makes the equal `SyncVectorEnv`."""
        inner = self.env.spec
        if inner is None:
            return None
        arguments = dict(inner.kwargs)
        if arguments.get("vectorization_mode") == "vector_entry_point":
            arguments.pop("autoreset_mode", None)
            arguments["vectorization_mode"] = "sync"
            arguments["vector_kwargs"] = {"autoreset_mode": self.autoreset_mode}
        observation_key, mask_key = self._keys
        wrap = partial(
            MaskInObservation, observation_key=observation_key, mask_key=mask_key, mask_dtype=self._dtype.name
        )
        arguments["wrappers"] = [*arguments.get("wrappers", ()), wrap]
        return dataclasses.replace(inner, kwargs=arguments)
