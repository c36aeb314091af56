"""The wrapper through which a language model plays."""

import copy
import string
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector.utils import create_shared_memory

from cics_gym import fields
from cics_gym.envs.committed_view import own_env
from cics_gym.envs.engine.core import ModelEngine
from cics_gym.envs.language.description import move_text, problem_text, standing_text, state_text, verbs_of
from cics_gym.envs.language.replies import stated_move
from cics_gym.errors import CICSError, LimitError
from cics_gym.model.game import ACCEPT

LONGEST_TEXT = 1_000_000


class AnyText(spaces.Text):
    """This space samples plain ASCII, and contains any text that is not too long, since names may be in any script."""

    def __init__(self, min_length: int) -> None:
        super().__init__(LONGEST_TEXT, min_length=min_length, charset=string.printable)

    def contains(self, x: Any) -> bool:
        return isinstance(x, str) and self.min_length <= len(x) <= self.max_length


@create_shared_memory.register(AnyText)
def _refuse_sharing(*_: Any, **__: Any) -> None:
    """Gymnasium reads a shared text only once, before anything has been written to it."""
    raise CICSError("TextView: its text cannot go through shared memory; give AsyncVectorEnv shared_memory=False")


class TextView(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """This wrapper states a problem in plain English, and takes each move as a reply in words.

    The first observation has the rules, costs, distributions and constraint. Each later one says what was revealed and
    where things stand. `info["moves"]` lists the legal moves in the order of their action numbers. Rewards and draws
    are those of the wrapped environment.

    A reply's move is its marked answer, a last line that is only a move, or else the only move that it names. A reply
    with no clear move, or with an illegal one, has the reward 0 and is asked for again.
    `info["unreadable_replies"]` and `info["illegal_replies"]` count those in the episode.

    Args:
        env: One of our environments, but not one of recorded cases, with its own actions.
        retries: How often one move is asked for again. After that, the episode ends as by an illegal action.

    Raises:
        CICSError: The environment is not of that kind.

    Examples:
        >>> import cics_gym as cg
        >>> import gymnasium as gym
        >>> env = cg.TextView(gym.make("CICS-v0", instance=cg.Instance([cg.PandoraBox([3], [1], cost=1)])))
        >>> env.reset(seed=0)[1]["moves"], env.step("I will **open box 1**.")[1]
        (['open box 1'], -1.0)
    """

    def __init__(self, env: gymnasium.Env[Any, Any], retries: int = 2) -> None:
        RecordConstructorArgs.__init__(self, retries=retries)
        super().__init__(env)
        self._inner, self.retries = own_env(env), fields.integer(retries, "retries")
        if not isinstance(self._inner.engine, ModelEngine) or env.action_space != self._inner.action_space:
            raise CICSError("env: TextView needs a model of the alternatives, and the environment's own actions")
        self.observation_space, self.action_space = AnyText(min_length=1), AnyText(min_length=0)
        self.problem, self._verbs, self._actions = "", {"accept"}, dict[str, int]()
        self._info: dict[str, Any] = {}
        self._counts, self._failures = {"unreadable_replies": 0, "illegal_replies": 0}, 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[str, dict[str, Any]]:
        _, self._info = self.env.reset(seed=seed, options=options)
        instance = self._inner.instance
        self.problem, self._counts, self._failures = problem_text(instance), dict.fromkeys(self._counts, 0), 0
        self._verbs = {"accept", *[verb for each in instance.alternatives for verb in verbs_of(each)]}
        text, info = self._asking(self.problem)
        if len(text) > LONGEST_TEXT:
            raise LimitError(f"the problem takes more than {LONGEST_TEXT:,} characters to state")
        return text, info

    def step(self, action: str) -> tuple[str, SupportsFloat, bool, bool, dict[str, Any]]:
        if not isinstance(action, str):
            raise CICSError(f"action: expected a reply as text, got {type(action).__name__}")
        if not self._actions:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset() first")
        stated = stated_move(action, self._verbs)
        if stated in self._actions:
            return self._play(self._actions[stated], stated)
        self._counts["illegal_replies" if stated else "unreadable_replies"] += 1
        self._failures += 1
        complaint = "That move is not legal now." if stated else "Your reply had no clear move."
        if self._failures <= self.retries:
            text, info = self._asking(f"{complaint} Tries left: {self.retries + 1 - self._failures}.")
            return text, 0.0, False, False, info
        # If even that is legal, every box was fixed from the start, so there is nothing to forfeit by.
        if not len(illegal := np.flatnonzero(~self._inner.action_masks())):
            raise CICSError(f"action: {complaint} The tries are used up, and this instance has no illegal action")
        return self._play(int(illegal[0]), None)

    def _play(self, action: int, stated: str | None) -> tuple[str, SupportsFloat, bool, bool, dict[str, Any]]:
        _, reward, terminated, truncated, self._info = self.env.step(action)
        (i, slot), self._failures = self._inner.layout.decode(action), 0
        news = f"Your move was: {stated}." if stated else "You gave no legal move, and forfeit."
        if stated and slot != ACCEPT:
            news += f" It is {state_text(self._inner.instance.alternatives[i], self._inner.state[i])}."
        text, info = self._asking(news, is_over=terminated or truncated)
        return text, reward, terminated, truncated, info | {"played": stated}

    def _asking(self, news: str, is_over: bool = False) -> tuple[str, dict[str, Any]]:
        inner, legal = self._inner, [] if is_over else np.flatnonzero(self._info["action_mask"]).tolist()
        self._actions = {move_text(inner.instance, inner.layout.decode(action)): action for action in legal}
        info = copy.deepcopy(self._info) | self._counts | {"moves": list(self._actions), "played": None}
        if is_over:
            return f"{news} The game is over.", info
        standing = standing_text(inner.engine.analysis(0).game, inner.state)
        return f"{news}\n{standing}\nLegal moves: {', '.join(self._actions)}.\nEnd your reply with one move.", info
