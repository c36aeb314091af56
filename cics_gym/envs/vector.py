"""The native vector environment: all sub-environments step in one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cics_gym.envs.dynamics import AUTORESET
from cics_gym.envs.engine import Engine
from cics_gym.envs.instance_sets import make_problem
from cics_gym.envs.rendering import RENDER_FPS, RENDER_MODES, check_render_mode, render
from cics_gym.errors import CICSError
from cics_gym.model import fields
from cics_gym.theory.tables import Array

Info = dict[str, Any]


class CICSVectorEnv(VectorEnv[Any, Any, Any]):
    """What `gym.make_vec` returns. It behaves as `SyncVectorEnv` over `gym.make` does, step for step."""

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        task: str = "CICS-v0",
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        observation: str = "raw",
        reward: str = "natural",
        illegal_action: str = "terminate",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = fields.integer(num_envs, "num_envs", least=1)
        self.autoreset_mode = _read_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = check_render_mode(render_mode)
        self._limit = None if max_episode_steps is None else fields.integer(max_episode_steps, "max_episode_steps", 1)
        self._steps = np.zeros(self.num_envs, np.int64)
        self.engine = Engine(make_problem(task, **options), self.num_envs, observation, reward, illegal_action)
        self.single_observation_space, self.single_action_space = self.engine.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, np.bool_)
        self._autoreset = 0

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        which = np.asarray(fields.record(options or {}, (), ("reset_mask",)).get("reset_mask", self._all))
        if which.shape != self._all.shape or which.dtype != np.bool_:
            raise CICSError(f"reset_mask: expected {self.num_envs} booleans")
        seeds: Sequence[int | None]
        if seed is None or isinstance(seed, Sequence | np.ndarray):
            seeds = [None] * self.num_envs if seed is None else list(seed)
        else:
            super().reset(seed=(first := fields.integer(seed, "seed")))
            seeds = list(range(first, first + self.num_envs))
        if len(seeds) != self.num_envs:
            raise CICSError(f"seed: has {len(seeds)} entries, but there are {self.num_envs} environments")
        for e in np.flatnonzero(which).tolist():
            if (own := seeds[e]) is not None:
                self.engine.seed(e, fields.integer(own, "seed"))
        self.engine.reset(which)
        self._steps[which] = 0
        # Set only now, so that a step before the first reset is an error.
        self._autoreset = AUTORESET if self.autoreset_mode is AutoresetMode.NEXT_STEP else 0
        self._show()
        return self.engine.batch.observations.copy(), self._info(which)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        engine, batch = self.engine, self.engine.batch
        engine.set_actions(actions)
        restarting = batch.done.copy() if self._limit else None
        engine.step(self._autoreset)
        rewards, terminated, truncated = batch.rewards.copy(), batch.done.copy(), np.zeros(self.num_envs, np.bool_)
        if self._limit and restarting is not None:
            self._steps = np.where(restarting, 0, self._steps + 1)
            truncated = self._steps >= self._limit
            batch.done[truncated] = True
        final = self._reset_finished() if self.autoreset_mode is AutoresetMode.SAME_STEP else {}
        self._show()
        return batch.observations.copy(), rewards, terminated, truncated, self._info() | final

    def _reset_finished(self) -> Info:
        batch, ended = self.engine.batch, self.engine.batch.done.copy()
        if not ended.any():
            return {}
        last = np.full(self.num_envs, None, object)
        last[ended] = np.fromiter(batch.observations[ended], object)
        final = {"final_obs": last, "_final_obs": ended, "final_info": self._info(ended), "_final_info": ended.copy()}
        self.engine.reset(ended)
        self._steps[ended] = 0
        return final

    def _info(self, which: Array | None = None) -> Info:
        batch = self.engine.batch
        if which is None:
            masks, illegal, which = batch.masks.copy(), batch.illegal.copy(), self._all
        else:
            masks, illegal = batch.masks * which[:, None], batch.illegal & which
        return {
            "action_mask": masks,
            "_action_mask": which.copy(),
            "illegal_action": illegal,
            "_illegal_action": which.copy(),
        }

    def action_masks(self) -> Array:
        """Booleans, one row per sub-environment."""
        return self.engine.batch.masks.astype(np.bool_)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """A method's result, or an attribute, for each sub-environment."""
        found = [self.engine.attribute(e, name) for e in range(self.num_envs)]
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(render(self.engine, e, self.render_mode) for e in range(self.num_envs))


def _read_mode(given: AutoresetMode | str) -> AutoresetMode:
    if isinstance(given, AutoresetMode):
        return given
    modes = {spelling: mode for mode in AutoresetMode for spelling in (mode.value, mode.name)}
    return modes[fields.choice(given, "autoreset_mode", modes)]
