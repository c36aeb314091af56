"""Real episodes: the user's policy steps the user's environment, as in a loop of their own."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from cics_gym.baselines.committing.joint_commitment import Coins
from cics_gym.baselines.policy import draw
from cics_gym.envs.committed_view import CommittedView
from cics_gym.envs.layers import action_count, first_path, is_bare_env, is_vector, mask_owners
from cics_gym.envs.observations import batches
from cics_gym.errors import CICSError
from cics_gym.evaluation.introspection.generators import Generators
from cics_gym.evaluation.introspection.side_channels import SideChannels
from cics_gym.evaluation.outside.answers import Chances, same_chances
from cics_gym.evaluation.outside.callers import Caller, Question
from cics_gym.kernels.arrays import Array
from cics_gym.model.game import State

# A chooser picks one of several actions or outcomes, each given with its chance.
Chooser = Callable[[list[tuple[Any, float]]], Any]
# An environment that takes this many steps in a row without a move of the game is going round in circles.
MOST_IDLE_STEPS = 10_000
# This many episodes are played singly before any are played side by side.
TRIAL_EPISODES = 3


class Decision(NamedTuple):
    state: State
    observation: Any
    mask: Array
    chances: Chances
    action: int


class Rollouts:
    """Rollouts are played by asking a policy and stepping a pinned environment, whose `engine` records the episodes.

    `callers` are the ways in which the policy might be meant to be called. The first that works is kept.
    """

    def __init__(self, env: Any, callers: Sequence[Caller], generators: Generators, channels: SideChannels) -> None:
        self._env, self.generators, self.channels = env, generators, channels
        self.layers = first_path(env)
        self.engine, self.recurrent = self.layers[-1].engine, False
        self._view = next((layer for layer in self.layers if isinstance(layer, CommittedView)), None)
        self._mask_owners = mask_owners(env)
        self._size, self._actions = env.num_envs if is_vector(env) else 1, action_count(env)
        # A policy that reads a vector environment expects a row for each of its sub-environments.
        self._wants_all_rows = channels.reads_env and is_vector(env)
        self._callers = sorted(callers, key=lambda each: self._wants_all_rows and not each.batched)
        self._reset(seed=0)

    @property
    def caller(self) -> Caller:
        return self._callers[0]

    @property
    def coins(self) -> Coins:
        """Return the outcomes of a `CommittedView`'s coins in the last episode."""
        return self._view.coins if self._view else ()

    def play_all(self, count: int, seed: int, only_singly: bool = False) -> None:
        """Play `count` episodes, side by side once that is known to be safe. With `only_singly`, stop there."""
        engine, rng, transcript = self.engine, np.random.default_rng([seed, 1]), list[Decision]()
        engine.rewind(seed)
        self.generators.seed(seed)

        def play_more() -> None:
            is_on_trial = self.caller.keeps_rows_apart is None and not (self.caller.trusted or self._wants_all_rows)
            if rows := min(len(engine.batch.done) if self.may_widen else 1, count - engine.begun):
                self.play(rows, lambda chances: draw(chances, rng.random()), transcript if is_on_trial else None)
            if is_on_trial and engine.begun >= TRIAL_EPISODES:
                self.caller.keeps_rows_apart = self.caller.batched and self._answers_in_one_batch(transcript[::-1])

        if self.generators.claim_used(play_more):
            return self.play_all(count, seed, only_singly)  # again, now that they can be seeded
        while engine.begun < count and not (only_singly and self.may_widen):
            play_more()

    @property
    def may_widen(self) -> bool:
        is_safe = self.caller.keeps_rows_apart or self.caller.trusted or self._wants_all_rows
        return is_safe and self.caller.batched and len(self._callers) == 1

    def _answers_in_one_batch(self, decisions: Sequence[Decision]) -> bool:
        """Say whether the answers stay the same in one batch. A network that keeps a hidden state may mix its rows."""
        seen, masks = batches.stacked([(each.observation, each.mask) for each in decisions])
        with self.channels.asking(), suppress(Exception):
            answers, state = self.caller.ask(Question(seen, masks, (), np.zeros(len(masks), np.bool_)))
            return state is None and all(map(same_chances, answers, [each.chances for each in decisions]))
        return False

    def play(self, rows: int, choose: Chooser, transcript: list[Decision] | None = None, observer: Any = None) -> None:
        """Play an episode in each of the first `rows`. `choose` picks among the policy's chances.

        In an audit, it also picks the outcomes, which `observer` shows, and `transcript` gets each decision.
        """
        engine = self.engine
        engine.record(rows)
        engine.steering = observer and (choose, observer)
        observations, info = self.begin_episode()
        asked = self._size if self._wants_all_rows else rows
        starts, recurrent_state, idle = np.ones(asked, np.bool_), None, 0
        while engine.running:
            states = [engine.state(0) if observer or self.caller.reads_states else ()]
            seen, masks = batches.picked(observations, slice(asked)), self._masks(info)[:asked]
            answers, recurrent_state = self._ask(Question(seen, masks, states, starts, recurrent_state))
            self.recurrent |= recurrent_state is not None
            actions, steps = [choose(chances) for chances in answers[:rows]], engine.steps
            if transcript is not None:
                transcript.append(Decision(states[0], batches.picked(seen, 0), masks[0], answers[0], actions[0]))
            observations, ended, info = self._step(actions + [chances[0][0] for chances in answers[rows:]])
            starts, idle = ended[:asked], (idle + 1) * (engine.steps == steps)
            if idle > MOST_IDLE_STEPS:
                raise CICSError(f"env: took {idle:,} steps in a row in which its wrappers let no move through")
            if ended[list(engine.running)].any():
                raise engine.cut_short()
        self.channels.check_wrappers()

    def begin_episode(self) -> tuple[Any, Any]:
        """Reset the environment and then the policy, and return the observations and the info."""
        first = self._reset()
        with self.channels.asking():
            if self.caller.reset:
                self.caller.reset()
        return first

    def _ask(self, question: Question) -> tuple[list[Chances], Any]:
        errors = []
        with self.channels.asking():
            for caller in self._callers:
                try:
                    answer = caller.ask(question)
                except Exception as error:  # called in a way that it was not written for, it may raise anything
                    errors.append((caller.batched, error))
                else:
                    self._callers = [caller]
                    return answer
            raise max(errors, key=lambda each: each[0])[1]

    def _reset(self, seed: int | None = None) -> tuple[Any, Any]:
        env = self._env
        if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv):
            observations, info = env.reset(seed=seed)
            return observations if is_vector(env) else batches.stacked([observations]), info
        if seed is not None:
            env.seed(seed)
        return env.reset(), env.unwrapped.reset_infos

    def _step(self, actions: list[int]) -> tuple[Any, Array, Any]:
        """Return the observations, which episodes ended, and the info."""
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
        """Return the masks, from `action_masks()` or from the info, since a wrapper may restrict actions in either."""
        owner, infos = self._mask_owners[0], info if isinstance(info, list) else [info]
        has_own_masks = not is_bare_env(owner) and not isinstance(owner, CommittedView)
        if has_own_masks or (is_vector(owner) and isinstance(info, list)) or "action_mask" not in infos[0]:
            masks = np.vstack([each.action_masks() for each in self._mask_owners])
        else:
            masks = np.vstack([each["action_mask"] for each in infos])
        if masks.shape[1] != self._actions:
            raise CICSError(
                f"env: has {self._actions} actions but masks of {masks.shape[1]}; "
                "a wrapper that changes the actions needs an action_masks() of its own"
            )
        return masks.astype(np.bool_)
