"""Real episodes: the user's policy steps the user's environment, as in a loop of their own."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from cics_gym.baselines.joint_commitment import Coins
from cics_gym.baselines.policy import ILLEGAL
from cics_gym.envs.committed_view import CommittedView
from cics_gym.envs.layers import action_count, first_path, is_bare_env, is_vector
from cics_gym.envs.observations.observer import Observer
from cics_gym.errors import CICSError
from cics_gym.evaluation.outside import batches
from cics_gym.evaluation.outside.answers import Chances
from cics_gym.evaluation.outside.borrowing import RecordingEngine
from cics_gym.evaluation.outside.callers import Caller, Question
from cics_gym.kernels.arrays import Array
from cics_gym.model.game import Move, State

# Picks one of several actions or outcomes, each given with its chance.
Chooser = Callable[[list[tuple[Any, float]]], Any]
# An environment that takes this many steps in a row without a move of the game is going round in circles.
MOST_IDLE_STEPS = 10_000


class Decision(NamedTuple):
    state: State
    observation: Any
    mask: Array
    chances: Chances
    action: int


class Rollout(NamedTuple):
    moves: list[tuple[State, Move]]  # as they reached the game
    decisions: list[Decision]  # as the policy saw them; kept only for a steered episode
    coins: Coins  # of a CommittedView


class Driver:
    """Asks a policy and steps its environment, whatever kind each is.

    `callers` are the ways in which the policy might be meant to be called. The first that works is kept.
    """

    def __init__(self, env: Any, callers: Sequence[Caller]) -> None:
        self._env, self._callers = env, list(callers)
        self._path = first_path(env)
        self._view = next((layer for layer in self._path if isinstance(layer, CommittedView)), None)
        self._mask_owner = next(each for each in self._path if "action_masks" in {*vars(each), *dir(type(each))})
        self._size = env.num_envs if is_vector(env) else 1
        self._actions = action_count(env)
        # This makes the generators of the environment and its wrappers, so that they can be watched.
        self._reset(seed=0)

    @property
    def caller(self) -> Caller:
        return self._callers[0]

    @property
    def takes_batches(self) -> bool:
        return self.caller.batched and len(self._callers) == 1

    def _ask(self, question: Question) -> tuple[list[Chances], Any]:
        while len(self._callers) > 1:
            try:
                answer = self.caller.ask(question)
            except Exception:  # called in a way that it was not written for, it may raise anything
                del self._callers[0]
            else:
                del self._callers[1:]
                return answer
        return self.caller.ask(question)

    def _reset(self, seed: int | None = None) -> tuple[Any, Any]:
        env = self._env
        if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv):
            observations, info = env.reset(seed=seed)
            return observations if is_vector(env) else batches.stacked([observations]), info
        if seed is not None:
            env.seed(seed)
        return env.reset(), env.unwrapped.reset_infos

    def _step(self, actions: list[int]) -> tuple[Any, Array, Any]:
        """The observations, which episodes ended, and the info."""
        env = self._env
        if not is_vector(env):
            observation, _, terminated, truncated, info = env.step(actions[0])
            return batches.stacked([observation]), np.array([terminated or truncated]), info
        padded = np.array(actions + actions[:1] * (self._size - len(actions)))
        if isinstance(env, gymnasium.vector.VectorEnv):
            observations, _, terminated, truncated, info = env.step(padded)
            return observations, np.logical_or(terminated, truncated), info
        observations, _, ended, info = env.step(padded)
        return observations, ended, info

    def _masks(self, info: Any) -> Array:
        """A wrapper may restrict actions in `action_masks()` or in the info, and each is looked for."""
        owner = self._mask_owner
        first_info = info[0] if isinstance(info, list) else info
        has_own_masks = not is_bare_env(owner) and owner is not self._view
        if has_own_masks or is_vector(owner) or "action_mask" not in first_info:
            masks = np.atleast_2d(owner.action_masks())
        else:
            masks = np.atleast_2d(first_info["action_mask"])
        if masks.shape[1] != self._actions:
            raise CICSError(
                f"env: has {self._actions} actions but masks of {masks.shape[1]}; "
                "a wrapper that changes the actions needs an action_masks() of its own"
            )
        return masks.astype(np.bool_)


class Rollouts(Driver):
    """Episodes of one instance, with their moves logged."""

    def __init__(self, env: Any, engine: RecordingEngine, callers: Sequence[Caller]) -> None:
        super().__init__(env, callers)
        self.engine, self.recurrent = engine, False
        self.coins: Coins = ()

    @property
    def width(self) -> int:
        """How many episodes can run side by side."""
        return len(self.engine.batch.done) if self.takes_batches else 1

    def seed(self, seed: int) -> None:
        streams = self.engine.batch.episodes["stream"]
        streams[:] = np.random.SeedSequence(seed).generate_state(len(streams), np.uint64)

    def play(self, width: int, choose: Chooser, steering: Observer | None = None) -> list[Rollout]:
        """`width` episodes. `choose` picks among a policy's chances, and with `steering` among outcomes too."""
        engine = self.engine
        engine.record(width, (choose, steering) if steering else None)
        observations, info = self._reset()
        self.coins = self._view.coins if self._view else ()
        self.caller.begin_episode()
        decisions, starts, recurrent_state, idle = [], np.ones(width, np.bool_), None, 0
        while engine.running:
            states = [engine.state(e) for e in range(width)]
            seen, masks = batches.picked(observations, slice(width)), self._masks(info)[:width]
            answers, recurrent_state = self._ask(Question(seen, masks, states, starts, recurrent_state))
            self.recurrent |= recurrent_state is not None
            actions = [choose(chances) for chances in answers]
            if steering:
                decisions.append(Decision(states[0], batches.picked(seen, 0), masks[0], answers[0], actions[0]))
            logged = sum(map(len, engine.logs))
            observations, ended, info = self._step(actions)
            starts, idle = ended[:width], (idle + 1) * (sum(map(len, engine.logs)) == logged)
            if idle > MOST_IDLE_STEPS:
                raise CICSError(f"env: took {idle:,} steps in a row in which its wrappers let no move through")
            if any(ended[e] for e in engine.running):
                break
        for log in engine.logs:
            self._check_finished(log)
        return [Rollout(log, decisions, self.coins) for log in engine.logs]

    def _check_finished(self, log: list[tuple[State, Move]]) -> None:
        game = self.engine.analysis(0).game
        if not log or (log[-1][1] != ILLEGAL and game.step(*log[-1]).successors[0][0] is not None):
            raise CICSError(
                f"env: ended an episode after {len(log)} moves, before the selection was complete, so it has no "
                "cost to compare with OPT; remove the step limit, or the wrapper that ends episodes"
            )
