"""The Gymnasium environment."""

import operator
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.rendering.modes import RENDER_FPS, RENDER_MODES, check_render_mode, render
from cics_gym.envs.replay.engine import ReplayEngine, make_engine
from cics_gym.envs.reset_options import read_reset_options
from cics_gym.envs.seeding import check_generator, seed_from
from cics_gym.envs.spec import SpecAttribute
from cics_gym.errors import IllegalActionError
from cics_gym.model.game import State
from cics_gym.model.instance import Instance
from cics_gym.problems.instance_sets import make_problem

Observation = NDArray[np.float32]


class CICSEnv(gymnasium.Env[Observation, int]):
    """Inspect alternatives at a cost, and accept a feasible set of them. Make one with `gym.make`.

    Args:
        task: The environment ID whose problem is played.
        observation: "raw", or "index" to add indices and surrogate features.
        reward: "natural" for minus the cost or for the utility, or "advantage".
        illegal_action: "terminate" ends the episode with a return below any legal one; "raise" raises.
        render_mode: "ansi" returns text, "human" prints it, and "rgb_array" needs the `plot` extra.
        options: The problem's own, such as `n`, `k`, `constraint` and `objective`.
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    spec = SpecAttribute()

    def __init__(
        self,
        task: str = "CICS-v0",
        observation: str = "raw",
        reward: str = "natural",
        illegal_action: str = "terminate",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.engine = make_engine(make_problem(task, **options), 1, observation, reward, illegal_action)
        self.observation_space, self.action_space = self.engine.spaces()
        self._seeded = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        replaying = self.engine if isinstance(self.engine, ReplayEngine) else None
        case = read_reset_options(options, ("case",) if replaying else ()).get("case")
        if seed is not None:
            super().reset(seed=seed)
            self.engine.seed(0, seed)
        elif not self._seeded:
            seed_from(self.np_random, self.engine)
        self._seeded = True
        if replaying and case is not None:
            replaying.reset_to(replaying.read_case(case))
        else:
            self.engine.reset()
        if self.render_mode == "human":
            self.render()
        batch = self.engine.batch
        return batch.observations[0].copy(), {"action_mask": batch.masks[0].copy(), "illegal_action": False}

    def step(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        batch = self.engine.batch
        try:
            batch.actions[0] = operator.index(action)
        except (TypeError, OverflowError):
            raise IllegalActionError(f"action: expected one whole number, got {action!r}") from None
        self.engine.step()
        if self.render_mode == "human":
            self.render()
        info = {"action_mask": batch.masks[0].copy(), "illegal_action": batch.illegal.item(0)}
        return batch.observations[0].copy(), batch.rewards.item(0), batch.done.item(0), False, info

    def render(self) -> Any:
        return None if self.render_mode is None else render(self.engine, 0, self.render_mode)

    def action_masks(self) -> NDArray[np.bool_]:
        return self.engine.batch.masks[0].astype(np.bool_)

    def encode_action(self, alternative: int | str | None, name: str) -> int:
        """`alternative` is a number or a name, and is ignored for "stop"."""
        return self.engine.encode_action(0, alternative, name)

    def decode_action(self, action: int) -> tuple[int | None, str]:
        """The alternative's number, or None for the stop, and the action's name."""
        return self.engine.decode_action(0, action)

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator seeds everything that has not been drawn yet."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        check_generator(generator)
        self._np_random, self._np_random_seed = generator, -1  # Gymnasium's mark for an unknown seed
        if self._seeded:  # or else the first reset will do it
            seed_from(self.np_random, self.engine)

    @property
    def instance(self) -> Instance:
        """The current episode's instance. It holds the distributions, never the hidden draws."""
        return self.engine.analysis(0).instance

    @property
    def state(self) -> State:
        """What is known so far, in the form that `Solution.q_values` takes."""
        return self.engine.state(0)

    @property
    def layout(self) -> Layout:
        return self.engine.layout
