"""The native vector environment: all sub-environments step in one compiled call."""

import copy
import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cics_gym import fields
from cics_gym.envs.engine.dynamics import AUTORESET
from cics_gym.envs.observations.layout import observation_kind
from cics_gym.envs.rendering.modes import RENDER_FPS, RENDER_MODES, check_render_mode, render
from cics_gym.envs.replay.engine import make_engine
from cics_gym.envs.reset_options import Info, read_reset_options
from cics_gym.envs.seeding import check_generator, fork_of, seed_from
from cics_gym.envs.spec import SpecAttribute
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array
from cics_gym.kernels.tiers import compiling_at_once
from cics_gym.locks import cached_property
from cics_gym.problems.instance_sets import make_problem

# `gym.make` takes this value of `max_episode_steps` to mean that there is no limit.
NO_STEP_LIMIT = -1
# A vector environment's spec may hold these arguments, which the single environment's constructor does not take.
BATCH_ARGUMENTS = ("num_envs", "vectorization_mode", "autoreset_mode", "max_episode_steps", "disable_env_checker")


class CICSVectorEnv(VectorEnv[Any, Any, Any]):
    """This vector environment steps many copies of an ID in one compiled call. `gym.make_vec` builds it.

    It behaves as `SyncVectorEnv` over `gym.make` does, step for step. Observations, actions, rewards and termination
    are those of `CICSEnv`, with one row per sub-environment, and `info["action_mask"]` has a row for each too.

    Args:
        task: The environment ID whose problem is played. `gym.make_vec` passes it.
        num_envs: The number of sub-environments.
        autoreset_mode: When an ended episode restarts: "NextStep", "SameStep" or "Disabled", or an `AutoresetMode`.
        max_episode_steps: The steps after which an episode is truncated. None and -1 mean no limit.
        observation: "raw" or "index", as for `CICSEnv`.
        reward: "natural", "scaled" or "advantage", as for `CICSEnv`.
        illegal_action: "terminate" or "raise", as for `CICSEnv`.
        render_mode: "ansi", "human" or "rgb_array", as for `CICSEnv`.
        disable_env_checker: It is taken because `gym.make` takes it. Gymnasium has no checker for vector environments,
            so it changes nothing.
        scramble: The key of scrambled observations, as for `CICSEnv`.
        options: The problem's own, such as `n`, `k`, `constraint` and `objective`.

    Raises:
        CICSError: An option is unknown or not valid.

    Examples:
        >>> import cics_gym as cg
        >>> import gymnasium as gym
        >>> batch = gym.make_vec("CICS-v0", 4, instance=cg.example_path("peeking-gap"))
        >>> observations, info = batch.reset(seed=0)
        >>> batch.step(info["action_mask"].argmax(axis=1))[1].tolist()  # each opens the first box
        [-1.0, -1.0, -1.0, -1.0]
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    spec = SpecAttribute()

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
        disable_env_checker: bool | None = None,
        scramble: int | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(disable_env_checker, bool | np.bool_ | None):
            raise CICSError(f"disable_env_checker: expected True, False or None, got {disable_env_checker!r}")
        self.num_envs = fields.integer(num_envs, "num_envs", least=1)
        self.autoreset_mode = _read_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = check_render_mode(render_mode)
        self._limit = _read_step_limit(max_episode_steps)
        self._steps = np.zeros(self.num_envs, np.int64)
        problem = make_problem(task, **options)
        with compiling_at_once():
            self.engine = make_engine(
                problem, self.num_envs, observation_kind(observation, scramble), reward, illegal_action
            )
        self.single_observation_space, self.single_action_space = self.engine.spaces()
        self._all = np.ones(self.num_envs, np.bool_)
        self._autoreset = 0

    # The batched spaces are made on demand, since they would take longer than all the rest of a fork.
    @cached_property
    def observation_space(self) -> Any:  # type: ignore[override]
        return batch_space(self.single_observation_space, self.num_envs)

    @cached_property
    def action_space(self) -> Any:  # type: ignore[override]
        return batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Start an episode in every sub-environment, or in some.

        Args:
            seed: One for each sub-environment, or a number, of which sub-environment `i` gets `seed + i`.
            options: `{"reset_mask": booleans}` restarts only those that are marked.

        Returns:
            The observations, and an info with "action_mask" and "illegal_action" for those that restarted.
        """
        which = np.asarray(read_reset_options(options, ("reset_mask",)).get("reset_mask", self._all))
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
        # Autoreset is switched on only now, so that a step before the first reset is an error.
        self._autoreset = AUTORESET if self.autoreset_mode is AutoresetMode.NEXT_STEP else 0
        self._show()
        return self.engine.shown().copy(), self._info(which)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        """Take one action in every sub-environment.

        Args:
            actions: One number for each.

        Returns:
            The observations, the rewards, which have terminated, which were truncated, and an info with "action_mask"
                and "illegal_action". Under "SameStep" it has "final_obs" and "final_info" when an episode ends.
        """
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
        return engine.shown().copy(), rewards, terminated, truncated, self._info() | final

    def _reset_finished(self) -> Info:
        ended = self.engine.batch.done.copy()
        if not ended.any():
            return {}
        last = np.full(self.num_envs, None, object)
        last[ended] = np.fromiter(self.engine.shown()[ended], object)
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
        """Say which actions are legal in the current states.

        Returns:
            Booleans, with one row per sub-environment.
        """
        return self.engine.masks()

    def fork(self, seed: int | None = None, rows: Any = None) -> Self:
        """Make a new batch for planning in, whose rows know what these episodes have shown and no more.

        Each row's hidden values are drawn afresh and on their own, given what is known. This environment's draws are
        not affected, and its wrappers are not copied.

        Args:
            seed: Sets the copy's hidden values and later episodes. By default they are new each time.
            rows: The numbers of the sub-environments to copy, in order. One may be repeated. By default it is each.

        Returns:
            A vector environment with one sub-environment for each of `rows`, which can be stepped at once.

        Raises:
            CICSError: It plays recorded cases or has not been reset, or there is no such row.

        Examples:
            >>> import cics_gym as cg
            >>> import gymnasium as gym
            >>> batch = gym.make_vec("CICS-v0", 1, instance=cg.Instance([cg.PandoraBox([0, 9], [0.5, 0.5], cost=1)]))
            >>> _ = batch.reset(seed=0)
            >>> forks = batch.unwrapped.fork(0, rows=[0] * 20)
            >>> _ = forks.step([0] * 20)  # open the box
            >>> sorted(set(forks.step([1] * 20)[1].tolist()))  # accept it
            [-9.0, 0.0]
        """
        picked = np.arange(self.num_envs) if rows is None else np.asarray(rows)
        if picked.ndim != 1 or not len(picked) or picked.dtype.kind not in "iu":
            raise CICSError(f"rows: expected a list of whole numbers, got {picked.dtype} of shape {picked.shape}")
        if len(missing := picked[(picked < 0) | (picked >= self.num_envs)]):
            raise CICSError(f"rows: there is no sub-environment {missing[0]}; the last is {self.num_envs - 1}")
        twin = copy.copy(self)
        twin.engine, rng = fork_of(self.engine, seed, picked)
        twin.num_envs, twin._steps, twin._all = len(picked), self._steps[picked], self._all[picked]
        twin._np_random, twin._np_random_seed, twin.metadata = rng, -1, dict(self.metadata)
        for name in ("observation_space", "action_space"):
            vars(twin).pop(name, None)
            vars(twin)[f"single_{name}"] = space = copy.copy(vars(self)[f"single_{name}"])
            space._np_random = rng
        if self.spec is not None:
            twin.spec = dataclasses.replace(self.spec, kwargs=self.spec.kwargs | {"num_envs": len(picked)})
        return twin

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of each sub-environment, or read an attribute.

        Args:
            name: "action_masks", "encode_action", "decode_action", "instance", "state", "layout", "render",
                "render_mode", "metadata", "spec", "observation_space" or "action_space".
            args: The method's arguments.
            kwargs: Its keyword arguments.

        Returns:
            One result per sub-environment.
        """
        found = [self._attribute(e, name) for e in range(self.num_envs)]
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each sub-environment.

        Args:
            name: One of those that `call` takes.

        Returns:
            One result per sub-environment.
        """
        return self.call(name)

    def _attribute(self, e: int, name: str) -> Any:
        """Return what `gym.make`'s environment offers under this name. The engine knows all that is not Gymnasium's."""
        match name:
            case "render":
                return partial(self._render_one, e)
            case "render_mode":
                return self.render_mode
            case "metadata":
                return {key: item for key, item in self.metadata.items() if key != "autoreset_mode"}
            case "observation_space":
                return self.single_observation_space
            case "action_space":
                return self.single_action_space
            case "spec":
                return self._single_spec()
        return self.engine.attribute(e, name)

    def _single_spec(self) -> EnvSpec | None:
        if self.spec is None:
            return None
        arguments = {name: given for name, given in self.spec.kwargs.items() if name not in BATCH_ARGUMENTS}
        return dataclasses.replace(self.spec, kwargs=arguments, max_episode_steps=self._limit)

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator seeds everything that has not been drawn yet, in every sub-environment."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        check_generator(generator)
        self._np_random, self._np_random_seed = generator, -1  # Gymnasium's mark for an unknown seed
        seed_from(self.np_random, self.engine)

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(self._render_one(e) for e in range(self.num_envs))

    def _render_one(self, e: int) -> Any:
        return None if self.render_mode is None else render(self.engine, e, self.render_mode)


def _read_step_limit(given: int | None) -> int | None:
    if given is None:
        return None
    limit = fields.integer(given, "max_episode_steps", least=NO_STEP_LIMIT)
    if limit == 0:
        raise CICSError(f"max_episode_steps: must be at least 1, or {NO_STEP_LIMIT} for no limit, got 0")
    return None if limit == NO_STEP_LIMIT else limit


def _read_mode(given: AutoresetMode | str) -> AutoresetMode:
    if isinstance(given, AutoresetMode):
        return given
    modes = {spelling: mode for mode in AutoresetMode for spelling in (mode.value, mode.name)}
    return modes[fields.choice(given, "autoreset_mode", modes)]
