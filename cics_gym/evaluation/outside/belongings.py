"""What a user's policy can reach: its random generators, its networks and the places where it may keep memory.

Evaluation watches the generators to notice randomness, and puts everything back that it may have disturbed.
"""

import copy
import functools
import hashlib
import pickle
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from cics_gym.envs.engine.core import Engine
from cics_gym.evaluation.outside.callers import is_torch_module
from cics_gym.model.record import Record
from cics_gym.theory.analysis import Analysis

MOST_OBJECTS, MOST_ITEMS, MOST_SAVED_ITEMS = 20_000, 1_000, 100_000
CONTAINERS = (list, tuple, set, frozenset, deque)
# These hold nothing of the user's, or are far too large to look through.
CLOSED_TYPES = (str, bytes, int, float, type(None), ModuleType, Engine, Record, Analysis)
LIBRARIES = {*sys.stdlib_module_names, "numpy", "numba", "torch", "gymnasium", "stable_baselines3", "sb3_contrib"}


def _package(thing: Any) -> str:
    return str(getattr(thing, "__module__", "")).partition(".")[0]


def _global_names(code: CodeType) -> list[str]:
    nested = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _global_names(constant)]
    return [*code.co_names, *nested]


def _is_users(code: FunctionType | type) -> bool:
    return _package(code) not in LIBRARIES and _package(code) != "cics_gym"


def _contents(thing: Any) -> Iterable[Any]:
    """What `thing` refers to directly."""
    if isinstance(thing, dict):
        return list(thing.values()) if len(thing) <= MOST_ITEMS else ()
    if isinstance(thing, CONTAINERS):
        return list(thing) if len(thing) <= MOST_ITEMS else ()
    if isinstance(thing, MethodType):
        return thing.__self__, thing.__func__
    if isinstance(thing, functools.partial):
        return thing.func, thing.args, thing.keywords
    if isinstance(thing, CellType):
        with suppress(ValueError):  # a variable that is not yet assigned
            return [thing.cell_contents]
        return ()
    if isinstance(thing, FunctionType):
        used = [thing.__globals__.get(name) for name in _global_names(thing.__code__)] if _is_users(thing) else []
        return [*used, *(thing.__closure__ or ()), thing.__defaults__, thing.__kwdefaults__, vars(thing)]
    if isinstance(thing, type):
        return [*vars(thing).values(), *thing.__bases__] if _is_users(thing) else ()
    if _package(type(thing)) in sys.stdlib_module_names and not isinstance(thing, SimpleNamespace):
        return ()
    with suppress(AttributeError):
        return object.__getattribute__(thing, "__dict__"), type(thing)
    return ()


def reachable(roots: Iterable[Any], avoided: Iterable[Any] = ()) -> list[Any]:
    """Nearest first, through attributes, containers, closures and the global names that functions use."""
    found = {id(root): root for root in roots}
    waiting, closed = deque(found.values()), set(map(id, avoided))
    while waiting and len(found) < MOST_OBJECTS:
        for thing in _contents(waiting.popleft()):
            if id(thing) not in found and id(thing) not in closed and not isinstance(thing, CLOSED_TYPES):
                found[id(thing)] = thing
                waiting.append(thing)
    return list(found.values())


def weights_digest(things: Sequence[Any]) -> str:
    """Of the torch weights and normalisation statistics among `things`; empty if there are none."""
    arrays = [
        getattr(each, name) for each in things if type(each).__name__ == "RunningMeanStd" for name in ("mean", "var")
    ]
    for module in filter(is_torch_module, things):
        tensors = [*module.parameters(recurse=False), *module.buffers(recurse=False)]
        arrays += [each.detach().cpu().double().numpy() for each in tensors]
    return hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in arrays)).hexdigest() if arrays else ""


class _RandomSource(NamedTuple):
    """The same three operations on every library's source of random numbers."""

    read: Callable[[], Any]
    write: Callable[[Any], Any]
    seed: Callable[[int], Any]

    def fingerprint(self) -> bytes:
        state = self.read()
        return state.numpy().tobytes() if hasattr(state, "numpy") else pickle.dumps(state)


def _as_generator(thing: Any) -> _RandomSource | None:
    if thing is random or (isinstance(thing, random.Random) and not isinstance(thing, random.SystemRandom)):
        return _RandomSource(thing.getstate, thing.setstate, thing.seed)
    if thing is np.random or isinstance(thing, np.random.RandomState):
        return _RandomSource(thing.get_state, thing.set_state, thing.seed)
    if isinstance(thing, np.random.Generator):
        bits = thing.bit_generator
        write = functools.partial(setattr, bits, "state")
        return _RandomSource(lambda: bits.state, write, lambda seed: write(type(bits)(seed).state))
    if "torch" in sys.modules and isinstance(thing, sys.modules["torch"].Generator):
        return _RandomSource(thing.get_state, thing.set_state, thing.manual_seed)
    return None


def _global_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [random, np.random, *([torch.default_generator, *torch.cuda.default_generators] if torch else [])]


def _restorers(thing: Any) -> Iterator[Callable[[], Any]]:
    """Functions that each put one place where memory can be kept back as it is now."""
    if isinstance(thing, dict | list | set | deque) and len(thing) <= MOST_SAVED_ITEMS:
        yield functools.partial(_refill, thing, dict(thing) if isinstance(thing, dict) else list(thing))
    elif isinstance(thing, np.ndarray) and thing.flags.writeable and thing.size <= MOST_SAVED_ITEMS:
        yield functools.partial(np.copyto, thing, thing.copy())
    elif isinstance(thing, CellType):
        yield from (functools.partial(setattr, thing, "cell_contents", each) for each in _contents(thing))
    elif isinstance(thing, FunctionType) and _is_users(thing):
        scope = thing.__globals__
        used = {name: scope[name] for name in _global_names(thing.__code__) if name in scope}
        yield functools.partial(scope.update, used)


def _refill(container: Any, saved: Any) -> None:
    def identities(items: Any) -> list[int]:
        return list(map(id, [*items, *items.values()] if isinstance(items, dict) else items))

    if identities(container) != identities(saved):
        container.clear()
        (container.update if isinstance(container, dict | set) else container.extend)(saved)


class Belongings:
    """Those of a policy, and the generators and networks of the `layers` of its environment."""

    def __init__(self, policy: Any, layers: Sequence[Any]) -> None:
        self._policy, self._layers = policy, layers
        things = reachable([policy, *layers])
        self._generators = list(filter(None, map(_as_generator, [*_global_generators(), *things])))
        self._modules = list(filter(is_torch_module, things))
        self._fingerprints: list[bytes] = []

    @contextmanager
    def protected(self) -> Iterator[None]:
        """Afterwards the generators, and each network's buffers and training mode, are as they were."""
        states = [copy.deepcopy(each.read()) for each in self._generators]
        modes = [module.training for module in self._modules]
        buffers = [(each, each.clone()) for module in self._modules for each in module.buffers(recurse=False)]
        try:
            yield
        finally:
            for generator, state in zip(self._generators, states, strict=True):
                generator.write(state)
            for module, mode in zip(self._modules, modes, strict=True):
                module.training = mode
            for buffer, saved in buffers:
                buffer.data.copy_(saved)

    def seed(self, seed: int) -> None:
        """Seed every generator, so that a policy which draws gets the same score each time."""
        seeds = np.random.SeedSequence(seed).generate_state(len(self._generators)).tolist()
        for generator, own in zip(self._generators, seeds, strict=True):
            generator.seed(own)
        self._fingerprints = [each.fingerprint() for each in self._generators]

    def has_drawn(self) -> bool:
        """Whether any generator has been used since `seed`."""
        return self._fingerprints != [each.fingerprint() for each in self._generators]

    def remember(self) -> Callable[[], None]:
        """A function that returns the policy's own variables to their present values."""
        restorers = [each for thing in reachable([self._policy], self._layers) for each in _restorers(thing)]

        def restore() -> None:
            for restorer in restorers:
                restorer()

        return restore
