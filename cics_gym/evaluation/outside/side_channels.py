"""Noticing what a policy reads besides its observations and masks.

A policy that reads the environment being played can only be scored in real episodes. One that reads an environment
which is not being played would see it stand still, so it is refused.
"""

import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cics_gym.envs.engine.core import Engine
from cics_gym.envs.engine.watching import Use, Watcher
from cics_gym.envs.layers import PLAY_METHODS, REMOTE_VECTORS, first_path, is_bare_env, is_layer, library_name
from cics_gym.errors import CICSError
from cics_gym.evaluation.reach import Reach, names_in

SEES_DRAWS = "the policy copies the environment, hidden draws included"
PASS_IT = "pass it as env= or through cics_gym.adapt(policy, env=env), or make one for each environment that is played"
REMOTE_READS = {"get_attr", "env_method", "call", "get_action_masks"}


class SideChannels:
    """`consulted` names the played wrappers whose record of the episode the policy can read."""

    def __init__(self, reach: Reach, played: Sequence[Any]) -> None:
        self._is_asking = self.has_copied = self._has_read = self._has_read_unplayed = False
        self._played: Sequence[Engine] = ()
        self._simulators = weakref.WeakSet[Engine]()  # those that the policy has reset or copied for itself
        self.consulted = [type(each).__name__ for each in played if _is_consulted(each, reach, reach.names)]
        others = [each for each in reach.found.values() if is_layer(each) and not any(each is x for x in played)]
        self._unplayed = [each for each in others if _is_consulted(each, reach, reach.names - reach.own_names)]
        self.reads_env = bool(self.consulted) or id(first_path(played[0])[-1]) in reach.found

    def watching(self, played: Sequence[Engine]) -> Watcher:
        self._played = played
        return self._notice

    def _notice(self, engine: Engine, use: Use) -> None:
        if engine in self._played:
            self.has_copied |= use is Use.COPY
            self._has_read |= use is Use.STATE and self._is_asking
        elif use is Use.START:
            self._simulators.add(engine)
        elif engine not in self._simulators and not (use is Use.INSTANCE and self._plays_the_same(engine)):
            self._has_read_unplayed = True
            raise _unplayed("an environment")

    def _plays_the_same(self, engine: Engine) -> bool:
        theirs, ours = engine.analysis(0).instance, self._played[0].analysis(0).instance
        return (theirs.alternatives, theirs.constraint) == (ours.alternatives, ours.constraint)

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Inside, it is the policy that runs, or a wrapper outside of any episode."""
        self._is_asking = True
        try:
            yield
        finally:
            self._is_asking = False
            if self._has_read_unplayed:  # whatever the policy made of our error
                raise _unplayed("an environment") from None

    def check_wrappers(self) -> None:
        """Call this after an episode, by when a policy has reset any simulator of its own."""
        for wrapper in self._unplayed:
            innermost = first_path(wrapper)[-1]
            if is_bare_env(innermost) and innermost.engine not in self._simulators:
                raise _unplayed(f"the {type(wrapper).__name__} of an environment")
            if library_name(innermost) in REMOTE_VECTORS:
                raise _unplayed(f"a {library_name(innermost)}", "use one in this process, such as a DummyVecEnv")

    @property
    def obstacle(self) -> str | None:
        """This says why the policy cannot be asked about states that the environment is not in."""
        if self.has_copied:
            return SEES_DRAWS
        if self._has_read:
            return "the policy or a wrapper reads the running environment"
        return f"the policy reads what {self.consulted[0]} keeps" if self.consulted else None


def _unplayed(what: str, remedy: str = PASS_IT) -> CICSError:
    return CICSError(f"policy: reads {what} that is not the one being played, and would see it stand still; {remedy}")


def _is_consulted(wrapper: Any, reach: Reach, names: set[str]) -> bool:
    """Say whether the policy names or holds an attribute that the wrapper changes as it is played."""
    if library_name(wrapper) in REMOTE_VECTORS:
        return bool(names & REMOTE_READS)
    if is_bare_env(wrapper):
        return False
    methods: list[Any] = [getattr(type(wrapper), name, None) for name in PLAY_METHODS]
    codes = [each.__code__ for each in methods if hasattr(each, "__code__")]
    stored = {name for code in codes for name in names_in(code, "STORE_ATTR")}
    mentioned = {name for code in codes for name in names_in(code)} - {"envs"}
    filled = {name for name in mentioned if isinstance(vars(wrapper).get(name), list | deque | set | dict)}
    is_named = id(wrapper) in reach.found and (stored | filled) & names
    return bool(is_named) or any(id(vars(wrapper)[name]) in reach.found for name in filled)
