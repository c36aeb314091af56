"""The random generators of a policy and its wrappers, which are seeded while it is scored and put back afterwards.

The global ones of Python, NumPy and torch may be serving another thread. They are left alone unless they are known to
be the policy's.
"""

import functools
import pickle
import random
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

# A global generator is the policy's if it moves in this many episodes in a row, and in none of the pauses between.
CLAIM_EPISODES, LEAST_PAUSE, LONGEST_PAUSE = 8, 0.002, 0.02


class _Source(NamedTuple):
    """A source offers the same three operations on any library's random generator."""

    read: Callable[[], Any]
    write: Callable[[Any], Any]
    seed: Callable[[int], Any]

    def fingerprint(self) -> bytes:
        state = self.read()
        return state.numpy().tobytes() if hasattr(state, "numpy") else pickle.dumps(state)


def _source_of(obj: Any) -> _Source | None:
    kind = type(obj)
    if issubclass(kind, random.Random) and not issubclass(kind, random.SystemRandom):
        return _Source(obj.getstate, obj.setstate, obj.seed)
    if issubclass(kind, np.random.RandomState):
        return _Source(functools.partial(obj.get_state, legacy=False), obj.set_state, _legacy_seeder(obj))
    if issubclass(kind, np.random.Generator):
        bits = obj.bit_generator
        write = functools.partial(setattr, bits, "state")
        return _Source(lambda: bits.state, write, lambda seed: write(type(bits)(seed).state))
    if "torch" in sys.modules and issubclass(kind, sys.modules["torch"].Generator):
        return _Source(obj.get_state, obj.set_state, obj.manual_seed)
    return None


def _legacy_seeder(generator: np.random.RandomState) -> Callable[[int], Any]:
    """Return a function that seeds the generator. A `RandomState` itself can seed only the Mersenne Twister."""
    name = generator.get_state(legacy=False)["bit_generator"]
    if name == "MT19937":
        return generator.seed
    return lambda seed: generator.set_state(getattr(np.random, name)(seed).state)


class Generators:
    """This set starts with the global generators, and `add` takes those that the policy or a wrapper refers to."""

    def __init__(self) -> None:
        torch = sys.modules.get("torch")
        shared = [random.random.__self__, np.random.mtrand._rand]  # type: ignore[attr-defined]
        shared += [torch.default_generator, *torch.cuda.default_generators] if torch else []
        self._sources: dict[Any, _Source] = {}
        self._saved: dict[Any, Any] = {}
        self._fingerprints: dict[Any, bytes] = {}
        self._owned: set[Any] = set()
        self.add(shared)
        if len(sys._current_frames()) > 1:  # there are other threads
            self._owned.clear()
        self._unclaimed = self._sources.keys() - self._owned

    def add(self, objects: Iterable[Any]) -> None:
        for obj in objects:
            # A space makes its generator when it first samples, which would be too late to seed it.
            generator = obj.np_random if issubclass(type(obj), gymnasium.Space) else obj
            if source := _source_of(generator):
                self._sources.setdefault(generator, source)
                self._saved.setdefault(generator, source.read())
                self._owned.add(generator)

    def seed(self, seed: int) -> None:
        seeds = np.random.SeedSequence(seed).generate_state(len(self._sources)).tolist()
        for (generator, source), own in zip(self._sources.items(), seeds, strict=True):
            if generator in self._owned:
                source.seed(own)
        self._fingerprints = {generator: source.fingerprint() for generator, source in self._sources.items()}

    def have_drawn(self) -> bool:
        """Say whether any has been used since `seed`, apart from those that another thread was seen to use."""
        return any(self._sources[each].fingerprint() != before for each, before in self._fingerprints.items())

    def claim_used(self, play: Callable[[], Any]) -> bool:
        """Find out which global generators `play` uses inside some library, and say whether there are any."""
        candidates, self._unclaimed = self._unclaimed - self._owned, set()
        for _ in range(CLAIM_EPISODES):
            if not candidates:
                break
            started = time.perf_counter()
            if candidates := self._moved_by(play, candidates):
                pause = min(max(time.perf_counter() - started, LEAST_PAUSE), LONGEST_PAUSE)
                for foreign in self._moved_by(functools.partial(time.sleep, pause), candidates):
                    candidates.remove(foreign)
                    del self._sources[foreign], self._fingerprints[foreign]
        self._owned |= candidates
        return bool(candidates)

    def _moved_by(self, action: Callable[[], Any], generators: set[Any]) -> set[Any]:
        before = {each: self._sources[each].fingerprint() for each in generators}
        action()
        return {each for each in generators if self._sources[each].fingerprint() != before[each]}

    def restore(self) -> None:
        for generator in self._owned:
            self._sources[generator].write(self._saved[generator])
