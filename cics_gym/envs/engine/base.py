"""An engine is a batch of running episodes. The single, vector and SB3 environments are thin interfaces to one."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from cics_gym import fields
from cics_gym.envs.engine.arrays import TAKEN, Batch
from cics_gym.envs.engine.dynamics import ADVANTAGE, SCALED, STRICT
from cics_gym.envs.engine.watching import Use, report_use
from cics_gym.envs.observations.layout import LIMIT, Layout
from cics_gym.envs.observations.scrambling import Scrambler
from cics_gym.envs.observations.shown_constraint import Briefing
from cics_gym.errors import CICSError, IllegalActionError
from cics_gym.kernels.arrays import Array
from cics_gym.locks import cached_property
from cics_gym.model.game import ACCEPTED, Game, State
from cics_gym.model.instance import Instance
from cics_gym.problems.problem import Problem
from cics_gym.theory.analysis import Analysis

REWARDS = ("natural", "advantage", "scaled")
ILLEGAL_ACTIONS = ("terminate", "raise")


class NotResetError(CICSError, ResetNeeded):
    """A `NotResetError` can be caught both as Gymnasium's error and as ours."""


def spaces_of(layout: Layout) -> tuple[spaces.Space[Any], spaces.Discrete]:
    observations = spaces.Box(-LIMIT, LIMIT, (layout.size,), np.float32)
    # These attributes let a policy be built from the spaces alone.
    vars(observations).update(blocks=layout.n, nodes=len(layout.constraint), objective=layout.objective)
    vars(observations).update(structure=" and ".join(layout.constraints), scramble=layout.scramble)
    vars(observations)["things"] = len(layout.constraint)  # the older name of `nodes`
    return observations, spaces.Discrete(layout.actions)


def nodes_of(observations: spaces.Space[Any]) -> int:
    """Count the constraint's vertices, elements or clients. A space in an older model file has only the older name."""
    return getattr(observations, "nodes", getattr(observations, "things", 0))


class Engine(ABC):
    """`ModelEngine` draws its outcomes from an instance's model, and `ReplayEngine` reads them from recorded cases."""

    def __init__(self, problem: Problem, layout: Layout, batch: Batch, reward: str, illegal_action: str) -> None:
        self.problem, self.layout, self.batch = problem, layout, batch
        self.reward, self._illegal_action = fields.choice(reward, "reward", REWARDS), illegal_action
        is_strict = fields.choice(illegal_action, "illegal_action", ILLEGAL_ACTIONS) == "raise"
        self._mode = ADVANTAGE * (reward == "advantage") | SCALED * (reward == "scaled") | STRICT * is_strict
        batch.episodes["stream"] = np.random.SeedSequence().generate_state(len(batch.done), np.uint64)

    @abstractmethod
    def reset(self, which: Array | None = None) -> None:
        """Start new episodes where `which` is true, or by default in all environments."""

    @abstractmethod
    def step(self, autoreset: int = 0) -> None:
        """Play `batch.actions`. If one is refused, nothing changes in any environment."""

    @abstractmethod
    def analysis(self, e: int) -> Analysis:
        """Return environment `e`'s instance, with what is derived from it."""

    @abstractmethod
    def sample_analysis(self) -> Analysis:
        """Return the analysis of one of the instances that can be drawn."""

    @abstractmethod
    def local_states(self, e: int) -> list[int]:
        """Return each alternative's MDP state, whether or not it has been accepted."""

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Return a new observation space and a new action space for one environment."""
        return spaces_of(self.layout)

    def seed(self, e: int, seed: int) -> None:
        self.batch.episodes["stream"][e] = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]

    def set_actions(self, actions: Any) -> None:
        given = np.asarray(actions)
        if given.shape != self.batch.actions.shape or given.dtype.kind not in "iu":
            raise IllegalActionError(
                f"actions: expected {len(self.batch.actions)} whole numbers, got {given.dtype} of shape {given.shape}"
            )
        self.batch.actions[:] = given

    def _refusal(self, e: int) -> Exception:
        where = f"environment {e}: " if len(self.batch.done) > 1 else ""
        if self.batch.done[e]:
            return ResetNeeded(f"{where}no episode is running; call reset() first")

        def described(action: int) -> str:
            if not 0 <= action < self.layout.actions:
                return f"{action} (outside the action space)"
            i, name = self.decode_action(e, action)
            return f"{action} ({name})" if i is None else f"{action} ({name} alternative {i})"

        legal = ", ".join(map(described, np.flatnonzero(self.batch.masks[e]).tolist()))
        refused = described(int(self.batch.actions[e]))
        return IllegalActionError(f"{where}action {refused} is illegal; legal are {legal}")

    def _check_begun(self, e: int) -> None:
        if not self.batch.episodes["count"][e]:
            raise ResetNeeded("there is no instance before the first reset()")

    @cached_property
    def first_row(self) -> tuple[Array | None, Array, Any, Any, Any, Any]:
        """Return views of the first environment's observation and mask, and of all actions, rewards and flags.

        The observation is None if it is scrambled, and must then be had from `shown`.

        A `memoryview` reads and writes one number in a third of the time that an array takes.
        """
        batch = self.batch
        actions, rewards, done, illegal = (
            each.data for each in (batch.actions, batch.rewards, batch.done, batch.illegal)
        )
        return None if self._scrambler else batch.observations[0], batch.masks[0], actions, rewards, done, illegal

    @cached_property
    def _scrambler(self) -> Scrambler | None:
        return None if self.layout.scramble is None else Scrambler(self.layout)

    def shown(self) -> Array:
        """Return all the observations as the agent gets them. The next step overwrites the result."""
        return self._scrambler(self.batch.observations) if self._scrambler else self.batch.observations

    def instance(self, e: int) -> Instance:
        report_use(self, Use.INSTANCE)
        return self.analysis(e).instance

    def masks(self, rows: int | slice = slice(None)) -> Array:
        """Say which actions are legal in these environments, as booleans."""
        report_use(self, Use.STATE)
        return self.batch.masks[rows].astype(np.bool_)

    def state(self, e: int) -> State:
        pairs = zip(self.local_states(e), self.batch.alternatives["status"][e].tolist(), strict=False)
        return tuple([ACCEPTED if status == TAKEN else local for local, status in pairs])

    def _game(self, e: int) -> Game:
        """Return environment `e`'s game. Before the first reset, a stand-in instance names the actions."""
        return (self.analysis(e) if self.batch.episodes["count"][e] else self.sample_analysis()).game

    def encode_action(self, e: int, alternative: int | str | None, name: str) -> int:
        if name == "stop":
            return self.layout.actions - 1
        if alternative is None:
            raise CICSError(f"alternative: is needed for {name!r}")
        game = self._game(e)
        padding = not isinstance(alternative, str) and game.n <= alternative < self.layout.n
        i = int(alternative) if padding else game.instance.position(alternative)
        names = self.layout.names(game, i)
        return i * len(names) + names.index(fields.choice(name, "action", names))

    def decode_action(self, e: int, action: int) -> tuple[int | None, str]:
        action = fields.integer(np.asarray(action).item(), "action")
        if action >= self.layout.actions:
            raise CICSError(f"action: must be below {self.layout.actions}, got {action}")
        if action == self.layout.actions - 1:
            return None, "stop"
        i, slot = divmod(action, self.layout.slots + 1)
        return i, self.layout.names(self._game(e), i)[slot]

    def briefing(self) -> Briefing:
        raise CICSError("env: plays recorded cases, whose alternatives are not independent and have no local game")

    def attribute(self, e: int, name: str) -> Any:
        """Return what the single environment offers under this name, for the vector interfaces to pass on."""
        readers: dict[str, Callable[[], Any]] = {
            "action_masks": lambda: partial(self.masks, e),
            "encode_action": lambda: partial(self.encode_action, e),
            "decode_action": lambda: partial(self.decode_action, e),
            "instance": lambda: self.instance(e),
            "state": lambda: self.state(e),
            "layout": lambda: self.layout,
            "briefing": self.briefing,
        }
        if name not in readers:
            raise AttributeError(f"the sub-environments have no attribute {name!r}")
        return readers[name]()

    def _copy_as(self, kind: type[Any], memo: dict[int, Any], **changes: Any) -> Self:
        """Copy the engine as a `kind`. Only the episodes are copied, since the tables never change."""
        twin = object.__new__(kind)
        vars(twin).update(vars(self), batch=copy.deepcopy(self.batch, memo), **changes)
        for name in ("first_row", "_scrambler"):
            vars(twin).pop(name, None)
        report_use(self, Use.COPY)
        report_use(twin, Use.BIRTH)
        return twin

    def _pickled_as(self, kind: type[Any], last_argument: Any, state: Any) -> tuple[Any, ...]:
        """Return the value of `__reduce__`. The tables are left out, and rebuilt from the constructor's arguments."""
        report_use(self, Use.COPY)
        common = (self.problem, len(self.batch.done), self.layout.observation, self.reward, self._illegal_action)
        return kind, (*common, last_argument), (self.batch, state)

    def __setstate__(self, saved: tuple[Batch, Any]) -> None:
        report_use(self, Use.BIRTH)
        for own, stored in zip(self.batch, saved[0], strict=True):
            own[...] = stored
