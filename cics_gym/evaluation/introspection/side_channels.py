"""Detecting side channels, which are whatever a policy reads besides its observations and masks.

A policy that reads the environment being played can only be scored in real episodes. One that reads an environment
which is not being played would see it stand still, so it is refused.
"""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from cics_gym.envs.engine.base import Engine
from cics_gym.envs.engine.watching import Use, watched_by
from cics_gym.envs.layers import PLAY_METHODS, REMOTE_VECTORS, VECTORS, first_path, is_bare_env, is_layer, library_name
from cics_gym.errors import CICSError
from cics_gym.evaluation.introspection.bytecode import names_in_methods
from cics_gym.evaluation.introspection.reach import Reach

SEES_DRAWS = "the policy copies the environment, hidden draws included"
PASS_IT = "pass it as env= or through cics_gym.adapt(policy, env=env), or make one for each environment that is played"
REMOTE_READS = {"get_attr", "env_method", "call", "get_action_masks"}


class SideChannels:
    """A policy's side channels are watched here. `consulted` names the played wrappers whose records it can read."""

    def __init__(self, reach: Reach, played: Sequence[Any]) -> None:
        self._is_asking = self.has_copied = self._has_read = self.has_read_instance = self._copy_is_sound = False
        self._played: Sequence[Engine] = ()
        self._simulators = weakref.WeakSet[Engine]()  # those that the policy has reset, or copied from a played one
        self._templates = weakref.WeakSet[Engine]()  # those that it has copied
        self._stale: set[Engine] = set()  # the others that it has read or copied
        self.consulted = [type(each).__name__ for each in played if _is_consulted(each, reach)]
        self._others = [each for each in reach.found.values() if is_layer(each) and not any(each is x for x in played)]
        self._unplayed = [each for each in self._others if _is_consulted(each, reach)]
        self.reads_env = bool(self.consulted) or id(first_path(played[0])[-1]) in reach.found

    def watching(self, played: Sequence[Engine]) -> AbstractContextManager[None]:
        self._played = played
        return watched_by(self._notice, [*played, *[each.engine for each in self._others if is_bare_env(each)]])

    def _notice(self, engine: Engine, use: Use) -> None:
        is_played = engine in self._played
        self.has_read_instance |= use is Use.INSTANCE
        if use is Use.COPY:
            self.has_copied |= is_played
            self._templates.add(engine)
            self._copy_is_sound = is_played or engine in self._simulators
        elif is_played:
            self._has_read |= use is Use.STATE and self._is_asking
        elif use is Use.START or (use is Use.BIRTH and self._copy_is_sound):
            self._simulators.add(engine)
            self._stale.discard(engine)
        elif engine not in self._simulators and not (use is Use.INSTANCE and self._plays_the_same(engine)):
            self._stale.add(engine)

    def _plays_the_same(self, engine: Engine) -> bool:
        theirs, ours = engine.analysis(0).instance, self._played[0].analysis(0).instance
        return (theirs.alternatives, theirs.constraint) == (ours.alternatives, ours.constraint)

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Mark a block in which the policy runs, or in which a wrapper runs outside of any episode."""
        self._is_asking = True
        try:
            yield
        finally:
            self._is_asking = False
            if self._stale:  # this is the true cause of any error that the policy ran into
                raise _unplayed("an environment") from None

    def check_wrappers(self) -> None:
        """Refuse a policy that reads an unplayed wrapper. Call this after an episode, once its simulators are reset."""
        for wrapper in self._unplayed:
            innermost = first_path(wrapper)[-1]
            if is_bare_env(innermost) and innermost.engine not in self._simulators | self._templates:
                raise _unplayed(f"the {type(wrapper).__name__} of an environment")
            if library_name(innermost) in REMOTE_VECTORS:
                raise _unplayed(f"a {library_name(innermost)}", "use one in this process, such as a DummyVecEnv")

    @property
    def obstacle(self) -> str | None:
        """Say why the policy cannot be asked about states that the environment is not in, if it cannot."""
        if self.has_copied:
            return SEES_DRAWS
        if self._has_read:
            return "the policy or a wrapper reads the running environment"
        return f"the policy reads what {self.consulted[0]} keeps" if self.consulted else None


def _unplayed(what: str, remedy: str = PASS_IT) -> CICSError:
    return CICSError(f"policy: reads {what} that is not the one being played, and would see it stand still; {remedy}")


def changed_in_play(wrapper: Any) -> set[str]:
    """List the attributes that playing changes, some of which only a reset creates. Statistics are frozen."""
    changed = names_in_methods(type(wrapper), PLAY_METHODS).changed
    return {name for name in changed if not name.endswith("_rms")} - {"env", "venv", "unwrapped"}


def _is_consulted(wrapper: Any, reach: Reach) -> bool:
    """Say whether the policy reads or holds an attribute that the wrapper changes as it is played."""
    if library_name(wrapper) in REMOTE_VECTORS:
        return bool(reach.asked & REMOTE_READS)
    if is_bare_env(wrapper) or library_name(wrapper) in VECTORS:
        return False
    changed = changed_in_play(wrapper)
    if id(wrapper) in reach.found:
        methods = names_in_methods(type(wrapper), reach.asked.difference(PLAY_METHODS, ["get_wrapper_attr"]))
        strings = reach.names if "get_wrapper_attr" in reach.asked else set()
        if changed & (reach.asked | methods.mentioned | strings):
            return True
    return any(id(each) in reach.held_apart and type(each) is not tuple for each in map(vars(wrapper).get, changed))
