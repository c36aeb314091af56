"""The batched environment in the form that Stable-Baselines3 takes."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from cics_gym import fields
from cics_gym.envs.observations.layout import observation_kind
from cics_gym.envs.rendering.modes import RENDER_FPS, check_render_mode, render
from cics_gym.envs.replay.engine import make_engine
from cics_gym.envs.reset_options import read_reset_options
from cics_gym.kernels.arrays import Array
from cics_gym.kernels.tiers import compiling_at_once
from cics_gym.problems.instance_sets import make_problem
from cics_gym.problems.problem import Problem, check_options


class SB3VecEnv(VecEnv):
    """This is a batch of environments for Stable-Baselines3 (SB3), all stepped in one compiled call.

    It needs the `train` extra. Observations, actions, rewards and termination are those of `CICSEnv`. As SB3 expects,
    an episode that ends restarts within the same step, and its last observation is in `info["terminal_observation"]`.
    Its return, length and time are in `info["episode"]`, as a `Monitor` would report them. Train on it with
    `MaskableDQN`, or with sb3-contrib's `MaskablePPO` and `gamma=1`.

    Args:
        env_id: An environment ID.
        n_envs: The number of sub-environments.
        seed: Sub-environment `i` gets `seed + i` at the first reset.
        observation: "raw" or "index", as for `CICSEnv`.
        reward: "natural", "scaled" or "advantage", as for `CICSEnv`.
        illegal_action: "terminate" or "raise", as for `CICSEnv`.
        render_mode: "ansi", "human" or "rgb_array", as for `CICSEnv`.
        scramble: The key of scrambled observations, as for `CICSEnv`.
        options: The problem's own, as in `gym.make`.

    Raises:
        CICSError: The ID or an option is unknown or not valid.
    """

    def __init__(
        self,
        env_id: str | Problem,
        n_envs: int = 1,
        *,
        seed: int | None = None,
        observation: str = "raw",
        reward: str = "natural",
        illegal_action: str = "terminate",
        render_mode: str | None = None,
        scramble: int | None = None,
        **options: Any,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        n_envs = fields.integer(n_envs, "n_envs", least=1)
        if isinstance(env_id, Problem):
            check_options(options, ())  # it is built already, so nothing could take them
        problem = env_id if isinstance(env_id, Problem) else make_problem(env_id, **options)
        with compiling_at_once():
            self.engine = make_engine(problem, n_envs, observation_kind(observation, scramble), reward, illegal_action)
        super().__init__(n_envs, *self.engine.spaces())
        self.metadata: dict[str, Any] = {**self.metadata, "render_fps": RENDER_FPS}
        self._steps, self._returns, self._started = np.zeros(n_envs, np.int64), np.zeros(n_envs), time.time()
        if seed is not None:
            self.seed(seed)

    def reset(self) -> Array:
        for options in self._options:
            read_reset_options(options)
        self._reset_options()
        for e, seed in enumerate(self._seeds):
            if seed is not None:
                self.engine.seed(e, seed)
        self._reset_seeds()
        self.engine.reset()
        self._steps[:] = self._returns[:] = 0
        self.reset_infos = self._infos()
        return self.engine.shown().copy()

    def _infos(self) -> list[dict[str, Any]]:
        batch = self.engine.batch
        pairs = zip(batch.masks.copy(), batch.illegal.tolist(), strict=True)
        return [{"action_mask": mask, "illegal_action": illegal} for mask, illegal in pairs]

    def step_async(self, actions: Array) -> None:
        self.engine.set_actions(actions)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        batch = self.engine.batch
        self.engine.step()
        rewards, done, infos = batch.rewards.astype(np.float32), batch.done.copy(), self._infos()
        ended = np.flatnonzero(done).tolist()
        self._steps += 1
        self._returns += batch.rewards
        returns, lengths = self._returns[done].tolist(), self._steps[done].tolist()
        self._steps[done] = self._returns[done] = 0
        seconds = round(time.time() - self._started, 6)
        for e, last, total, length in zip(ended, self.engine.shown()[done], returns, lengths, strict=True):
            episode = {"r": total, "l": length, "t": seconds}
            infos[e] |= {"terminal_observation": last, "TimeLimit.truncated": False, "episode": episode}
        self.engine.reset(done)
        for e, mask in zip(ended, batch.masks[done], strict=True):
            self.reset_infos[e] = {"action_mask": mask, "illegal_action": False}
        return self.engine.shown().copy(), rewards, done, infos

    def action_masks(self) -> Array:
        """Say which actions are legal in the current states.

        Returns:
            Booleans, with one row per sub-environment.
        """
        return self.engine.masks()

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        rows = self._get_indices(indices)
        if method_name == "action_masks":
            return list(self.action_masks() if indices is None else self.action_masks()[list(rows)])
        if method_name == "render":
            return [self.render_mode and render(self.engine, e, self.render_mode) for e in rows]
        return [self.engine.attribute(e, method_name)(*args, **kwargs) for e in rows]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._get_indices(indices)
        return [self.render_mode if attr_name == "render_mode" else self.engine.attribute(e, attr_name) for e in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"{attr_name!r} cannot be set on the sub-environments")

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """SB3 asks about `Monitor` to learn whether `info["episode"]` is there, which it is."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        return [render(self.engine, e, "rgb_array") for e in range(self.num_envs)]

    def close(self) -> None:
        """Do nothing, since the engine holds no resource to release."""
