"""Reachability analysis: the objects that a user's code can get at, found by reading it and without running it.

It tells whether a policy refers to its environment, and finds its random generators and its networks.
"""

import gc
import io
import itertools
import logging
import sys
import threading
from collections import Counter, deque
from collections.abc import Iterable
from contextlib import suppress
from types import CodeType, FrameType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from cics_gym.baselines.policy import Policy
from cics_gym.baselines.solution import Solution
from cics_gym.envs.engine.base import Engine
from cics_gym.envs.layers import PLAY_METHODS, WRAPPER_LIBRARIES, inner_layers, is_layer
from cics_gym.evaluation.introspection.bytecode import names_in
from cics_gym.record import Record
from cics_gym.theory.analysis import Analysis

MOST_OBJECTS, MOST_ITEMS = 50_000, 1_000
# These hold nothing of the user's, or lead on to the whole process.
CLOSED_TYPES = (str, bytes, int, float, type(None), np.generic, CodeType, FrameType, io.IOBase, logging.Logger)
CLOSED_TYPES += (threading.Thread, Engine, Record, Analysis, Policy, Solution)  # type: ignore[assignment]
LIBRARIES = {*sys.stdlib_module_names, *WRAPPER_LIBRARIES, "cics_gym", "numpy", "numba", "torch", "scipy", "pandas"}
GENERATOR_HOMES = ("random", "numpy", "numpy.random")
# Code that uses one of these may get at an attribute without naming it.
REFLECTION = {"getattr", "vars", "__dict__", "globals", "eval", "exec", "attrgetter"}
# Python calls a class's special methods without their being named, but playing does not call these.
UNUSED_SPECIALS = {"__init__", "__post_init__", "__del__", "__repr__", "__str__", "__eq__", "__hash__", "__dict__"}
UNUSED_SPECIALS |= {"__getstate__", "__setstate__", "__replace__"}


def is_users(code: FunctionType | type) -> bool:
    return str(code.__module__ or "builtins").partition(".")[0] not in LIBRARIES


def slots_of(obj: Any) -> dict[str, Any]:
    """Return what an object keeps in the `__slots__` of the user's classes."""
    found: dict[str, Any] = {}
    for kind in filter(is_users, type(obj).__mro__):
        for name, member in vars(kind).items() if "__slots__" in vars(kind) else ():
            with suppress(AttributeError):  # a slot may be empty
                found |= {name: member.__get__(obj)} if isinstance(member, MemberDescriptorType) else {}
    return found


def _is_installed(file: str | None) -> bool:
    return "-packages" in (file or "")


def _is_in_training_loop(obj: Any) -> bool:
    """Say whether it is an environment, or an SB3 algorithm or callback. These hold far more than a policy uses."""
    return is_layer(obj) or any(kind.__name__ in ("BaseAlgorithm", "BaseCallback") for kind in type(obj).__mro__)


class Reach:
    """A reach is the set of objects that code can get at from some roots.

    An attribute or a global counts as reached if code that is reached has its name, or with `everything`, always.

    Attributes:
        found: The objects by their `id`, nearest first.
        names: All names that the code uses.
        asked: The attributes that the user's own code reads of anything but `self`, and the globals that it uses.
        held_apart: The `id` of each object that is not reached as an attribute of an environment or a wrapper.
        is_complete: False if there were too many objects to look through.
    """

    def __init__(self, roots: Iterable[Any], everything: bool = False) -> None:
        self.found: dict[int, Any] = {}
        self.names, self.asked, self._everything = set[str](), set[str](), everything
        # These attributes wait for their names to come up. Each dict has its owner beside it.
        self._unnamed: list[tuple[Any, dict[str, Any]]] = []
        waiting, self._of_layers = deque(roots), list[int]()
        arrivals = Counter[int]()
        while waiting and len(self.found) < MOST_OBJECTS:
            arrivals[id(obj := waiting.popleft())] += 1
            if id(obj) not in self.found and not issubclass(type(obj), CLOSED_TYPES):
                self.found[id(obj)] = obj
                waiting += self._contents(obj)
            if not waiting:
                waiting += [each for owner, unnamed in self._unnamed for each in self._take_named(owner, unnamed)]
        self.is_complete, self.held_apart = not waiting, (arrivals - Counter(self._of_layers)).keys() & self.found

    def _take_named(self, owner: Any, unnamed: dict[str, Any]) -> list[Any]:
        named = sorted(self.names & unnamed.keys())
        if isinstance(owner, ModuleType):
            is_open = self.names & REFLECTION and not _is_installed(vars(owner).get("__file__"))
        else:
            is_open = self._everything or (self.names & REFLECTION and not _is_in_training_loop(owner))
        taken = [unnamed.pop(name) for name in (list(unnamed) if is_open else named)]
        self._of_layers += map(id, taken) if is_layer(owner) else ()
        return taken

    def _contents(self, obj: Any) -> Iterable[Any]:
        """List what `obj` refers to, and set aside the attributes that count only once they are named."""
        kind = type(obj)
        if kind is FunctionType:
            return self._used_by(obj)
        if issubclass(kind, np.ndarray):
            return [obj.base, *(obj.flat[:MOST_ITEMS] if obj.dtype == object else ())]
        if issubclass(kind, ModuleType):
            if obj.__name__.partition(".")[0] not in LIBRARIES or obj.__name__ in GENERATOR_HOMES:
                self._unnamed.append((obj, {name: each for name, each in vars(obj).items() if name[:2] != "__"}))
            return ()
        if kind.__module__ == "typing":
            return ()
        if issubclass(kind, type):
            return self._set_aside(obj, obj, {})
        held, own = itertools.islice(gc.get_referents(obj), 2 * MOST_ITEMS), slots_of(obj)
        if kind.__dictoffset__ and isinstance(attributes := object.__getattribute__(obj, "__dict__"), dict):
            own |= attributes
        elif not (attributes := own):
            return held
        known = {id(attributes), id(kind), *map(id, own.values())}
        return [*[each for each in held if id(each) not in known], *self._set_aside(obj, kind, own)]

    def _set_aside(self, owner: Any, kind: type, own: dict[str, Any]) -> list[Any]:
        """Return the attributes that Python or a library may use, which the user's code need not name."""
        in_loop = _is_in_training_loop(owner) and not self._everything
        read = [each for each in reversed(kind.__mro__[:-1]) if is_users(each) or in_loop]
        unread = [each for each in kind.__mro__[:-1] if each not in read and each.__module__ not in ("abc", "typing")]
        members = {name: each for base in read for name, each in vars(base).items()}
        used = [name for name in members if any(name in vars(base) for base in unread) or name[:2] == "__"]
        used = [name for name in used if name not in UNUSED_SPECIALS and not in_loop]
        used += [name for name, each in own.items() if unread and (not is_layer(each) or not is_users(kind))]
        members |= own
        for name in PLAY_METHODS if in_loop and is_layer(owner) else ():
            members.pop(name, None)  # engines report when they are played
        self._unnamed.append((owner, members))
        return [*[members.pop(name, None) for name in used], *(inner_layers(owner) if is_layer(owner) else ())]

    def _used_by(self, function: FunctionType) -> list[Any]:
        code, scope = function.__code__, function.__globals__
        held = [*(function.__closure__ or ()), function.__defaults__, function.__kwdefaults__, vars(function)]
        if not is_users(function):
            if str(function.__module__).startswith(WRAPPER_LIBRARIES) and "." in function.__qualname__:
                self.names |= names_in(code).mentioned - REFLECTION  # a method such as `get_env` names what it returns
            return held
        # What an installed package looks up by reflection is its own affair, and would lead on to all of it.
        names = names_in(code)
        reflection = names.mentioned & (set() if _is_installed(code.co_filename) else REFLECTION)
        self.names |= (names.mentioned - REFLECTION) | reflection
        self.asked |= names.foreign | (names.globals - REFLECTION) | (names.mentioned if reflection else set())
        imported = names.mentioned if names.mentioned & {"modules", "import_module"} else names.imports
        imports = [name for each in imported for name in (each, each.partition(".")[0])]
        used = scope if reflection & {"globals", "eval", "exec"} else sorted(names.globals & scope.keys())
        return [*held, *map(sys.modules.get, sorted(imports)), *[scope[name] for name in used if name[:2] != "__"]]
