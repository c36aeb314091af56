"""The Gymnasium environment."""

import copy
import operator
from typing import Any, Self

import gymnasium
import numpy as np
from numpy.typing import NDArray

from cics_gym.envs.observations.layout import Layout, observation_kind
from cics_gym.envs.observations.shown_constraint import Briefing
from cics_gym.envs.rendering.modes import RENDER_FPS, RENDER_MODES, check_render_mode, render
from cics_gym.envs.replay.engine import ReplayEngine, make_engine
from cics_gym.envs.reset_options import read_reset_options
from cics_gym.envs.seeding import check_generator, fork_of, seed_from
from cics_gym.envs.spec import SpecAttribute
from cics_gym.errors import IllegalActionError
from cics_gym.model.game import State
from cics_gym.model.instance import Instance
from cics_gym.problems.instance_sets import make_problem

Observation = NDArray[np.float32]


class CICSEnv(gymnasium.Env[Observation, int]):
    """In this environment an agent inspects alternatives at a cost, and accepts a feasible set of them.

    `gym.make` builds one for every ID, and `env.unwrapped` reaches it. Each episode plays one instance, or one recorded
    case.

    **Observation.** A flat float32 `Box` from -2 to 2, with one block of columns per alternative: its status, what has
    been learned about it, its parameters, and its place in the constraint. Amounts of money are divided by the largest
    in the instance. Nothing is shown that has not been paid for.

    **Actions.** One `Discrete`: each alternative's own actions and then its accept, and last of all one stop.
    `action_masks()` and `info["action_mask"]` say which are legal, and until the episode ends one always is.

    **Reward.** The natural reward is minus the cost of an action. An accept pays the value under "max", and minus the
    value under "min", and the last step also pays any cost of the constraint's own. So the return is the utility, or
    minus the total cost, and should not be discounted.

    **Termination.** An episode ends with the stop, with an accept after which nothing more can be selected, or with an
    illegal action, which sets `info["illegal_action"]`. The environment never truncates one.

    Args:
        task: The environment ID whose problem is played. `gym.make` passes it.
        observation: "raw" holds no solved quantity. "index" adds each alternative's `index` and features of its
            `surrogate`.
        reward: "natural", or "scaled" to divide that by the unit of money of the episode's observations, or
            "advantage" for `B(state) - E[cost + B(next state)]`, where `B` is the `surrogate_bound` as a cost. That has
            the same optimal policy and far less noise, but uses the model. On recorded cases, "advantage" pays back the
            case's cost in hindsight with the last step.
        illegal_action: "terminate" ends the episode with a return below any legal one. "raise" raises
            `IllegalActionError`.
        render_mode: "ansi" returns text, "human" prints it, and "rgb_array" needs the `plot` extra.
        scramble: A whole number, which is the key of an invertible map. The columns that describe each alternative and
            its state go through that map, so that their meaning has to be learned.
        options: The problem's own, such as `n`, `k`, `constraint` and `objective`, or `instance` for "CICS-v0".

    Raises:
        CICSError: An option is unknown or not valid.

    Examples:
        >>> import cics_gym as cg
        >>> import gymnasium as gym
        >>> env = gym.make("CICS-v0", instance=cg.Instance([cg.PandoraBox([3], [1], cost=1)]))
        >>> observation, info = env.reset(seed=0)
        >>> env.step(env.unwrapped.encode_action(0, "open"))[1:3]  # the reward, and whether it has ended
        (-1.0, False)
        >>> env.step(env.unwrapped.encode_action(0, "accept"))[1:3]
        (-3.0, True)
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
        scramble: int | None = None,
        **options: Any,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.engine = make_engine(
            make_problem(task, **options), 1, observation_kind(observation, scramble), reward, illegal_action
        )
        self.observation_space, self.action_space = self.engine.spaces()
        self._seeded = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Sets the instances and the hidden draws of this episode and all later ones.
            options: On recorded cases, `{"case": i}` plays training case `i`. Other environments take none.

        Returns:
            The observation, and an info with "action_mask" as int8 and "illegal_action".
        """
        replaying, case = None, None
        if options is not None:
            replaying = self.engine if isinstance(self.engine, ReplayEngine) else None
            case = read_reset_options(options, ("case",) if replaying else ()).get("case")
        if seed is not None:
            super().reset(seed=seed)
            self.engine.seed(0, seed)
        elif not self._seeded:
            seed_from(self.np_random, self.engine)
        self._seeded = True
        if replaying and case is not None and (chosen := replaying.read_case(case)) is not None:
            replaying.reset_to(chosen)
        else:
            self.engine.reset()
        if self.render_mode == "human":
            self.render()
        mask = self.engine.first_row[1]
        return self.engine.shown()[0].copy(), {"action_mask": mask.copy(), "illegal_action": False}

    def step(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Take one action.

        Args:
            action: Its number, as `encode_action` gives it.

        Returns:
            The observation, the reward, whether the episode has ended, False for truncation, and an info with
                "action_mask" as int8 and "illegal_action".

        Raises:
            IllegalActionError: The action is not a whole number, or is masked under `illegal_action="raise"`.
        """
        observation, mask, actions, rewards, done, illegal = self.engine.first_row
        try:
            actions[0] = operator.index(action)
        except (TypeError, ValueError):
            raise IllegalActionError(f"action: expected one whole number, got {action!r}") from None
        self.engine.step()
        if self.render_mode == "human":
            self.render()
        info = {"action_mask": mask.copy(), "illegal_action": illegal[0]}
        return (self.engine.shown()[0] if observation is None else observation).copy(), rewards[0], done[0], False, info

    @property
    def briefing(self) -> Briefing:
        """Give what a learner on the track "known-constraint" may be told."""
        return self.engine.briefing()

    def fork(self, seed: int | None = None) -> Self:
        """Make a copy for planning in, which knows what this episode has shown and no more.

        Its hidden values are drawn afresh, given what is known. A `copy.deepcopy` keeps them, and so sees the future.
        This environment's own draws are not affected, and its wrappers are not copied.

        Args:
            seed: Sets the copy's hidden values and later episodes. By default they are new each time.

        Returns:
            An environment in the same state of the same instance.

        Raises:
            CICSError: It plays recorded cases, or has not been reset.

        Examples:
            >>> import cics_gym as cg
            >>> import gymnasium as gym
            >>> env = gym.make("CICS-v0", instance=cg.Instance([cg.PandoraBox([0, 9], [0.5, 0.5], cost=1)]))
            >>> _ = env.reset(seed=0)
            >>> forks = [env.unwrapped.fork(seed) for seed in range(20)]
            >>> sorted({(fork.step(0), fork.step(1))[1][1] for fork in forks})  # open the box, and accept it
            [-9.0, 0.0]
        """
        engine, rng = fork_of(self.engine, seed, np.arange(1))
        # `deepcopy` takes each of these for the copy of the original, which saves most of its time.
        made: list[Any] = [(self.engine, engine), (self.spec, self.spec), (self._np_random, rng)]
        made += [(space, copy.copy(space)) for space in (self.observation_space, self.action_space)]
        twin = copy.deepcopy(self, {id(own): theirs for own, theirs in made if own is not None})
        twin._np_random, twin._np_random_seed = rng, -1
        twin.observation_space._np_random = twin.action_space._np_random = rng
        return twin

    def render(self) -> Any:
        """Show the current state as `render_mode` says.

        Returns:
            A text under "ansi", an image array under "rgb_array", and otherwise None.
        """
        return None if self.render_mode is None else render(self.engine, 0, self.render_mode)

    def action_masks(self) -> NDArray[np.bool_]:
        """Say which actions are legal in the current state.

        Returns:
            One boolean per action.
        """
        return self.engine.masks(0)

    def encode_action(self, alternative: int | str | None, name: str) -> int:
        """Find an action's number from its name.

        Args:
            alternative: The alternative's number or name. It is ignored for "stop".
            name: One of the alternative's own actions, such as "open", or "accept" or "stop".

        Returns:
            The number that `step` takes, whether or not it is legal in the current state.

        Raises:
            CICSError: There is no such alternative or action.
        """
        return self.engine.encode_action(0, alternative, name)

    def decode_action(self, action: int) -> tuple[int | None, str]:
        """Find an action's name from its number.

        Args:
            action: A number that `step` takes.

        Returns:
            The alternative's number, or None for the stop, and the action's name.

        Raises:
            CICSError: The number is outside the action space.
        """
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
        return self.engine.instance(0)

    @property
    def state(self) -> State:
        """What is known so far, in the form that `Solution.q_values` takes."""
        return self.engine.state(0)

    @property
    def layout(self) -> Layout:
        """The shape of an observation: `n` blocks, each with the named `columns`."""
        return self.engine.layout
