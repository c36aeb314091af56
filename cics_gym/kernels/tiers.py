"""Tiered execution: a kernel is interpreted at first, and compiled once the time spent in it shows that to pay.

A small job then never waits for the compiler, nor even for numba to be imported. An interpreted call that outlasts
the kernel's allowance is undone and run again compiled, so a long search changes tier midway with the same outcome.
`CICS_GYM_JIT` overrides this: under "never" all is interpreted, and under "always" all is compiled when first called.
"""

import functools
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from cics_gym.errors import CICSError, warn
from cics_gym.kernels import cache
from cics_gym.kernels.activity import compiling, warming_up
from cics_gym.kernels.interpreter import OutOfTimeError, arrays_among, interpret
from cics_gym.kernels.linking import reached_from
from cics_gym.locks import cached_property

JIT_MODES = ("auto", "never", "always")
# A kernel that is cached is interpreted for this many seconds: before numba is loaded, and once it is.
IMPORT_ALLOWANCE, LOAD_ALLOWANCE = 0.15, 0.01
# Any other gets this much for each byte of the bytecode that it reaches, which is about a third of the time to compile.
ALLOWANCE_PER_BYTE, LEAST_ALLOWANCE = 1e-4, 0.3
# A call on more memory than this is too large to interpret, and too large to copy in case it must be undone.
MOST_INTERPRETED_BYTES = 32 << 20
# Interpreted code is roughly this many times slower.
SLOWDOWN = 300
_OVERRIDE = ContextVar[str | None]("jit", default=None)
_COMPILER_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A fork waits for another thread's compiling to end, or the child would inherit locks that nobody ever releases.
    os.register_at_fork(
        before=_COMPILER_LOCK.acquire, after_in_parent=_COMPILER_LOCK.release, after_in_child=_COMPILER_LOCK.release
    )


@functools.cache
def _configured_mode() -> str:
    mode = os.environ.get("CICS_GYM_JIT", "").strip().lower() or "auto"
    if mode not in JIT_MODES:
        raise CICSError(f"CICS_GYM_JIT: expected {', '.join(JIT_MODES)}, got {mode!r}")
    return mode if os.environ.get("NUMBA_DISABLE_JIT", "0").strip() in ("", "0") else "never"


def jit_mode() -> str:
    return _OVERRIDE.get() or _configured_mode()


@contextmanager
def using_mode(mode: str) -> Iterator[None]:
    token = _OVERRIDE.set(mode)
    try:
        yield
    finally:
        _OVERRIDE.reset(token)


@contextmanager
def compiling_at_once(is_large: bool = True) -> Iterator[None]:
    """Mark a block of plainly large work, in which no kernel is interpreted unless the user has asked for that."""
    with using_mode("always" if is_large and jit_mode() == "auto" else jit_mode()):
        yield


def slice_of(budget: int) -> int:
    """Scale the work between two checks of the clock to the slowest tier that may have to do it all."""
    return max(1, budget // SLOWDOWN) if jit_mode() == "never" else budget


@functools.cache
def _nested_positions(kind: Any) -> tuple[int, ...]:
    """List the fields of a named tuple that can hold one of several classes."""
    return tuple(at for at, hint in enumerate(getattr(kind, "__annotations__", {}).values()) if "|" in str(hint))


class _Variant:
    """A variant is a kernel on one combination of named tuples, which is compiled apart from the others."""

    def __init__(self, kernel: "Kernel", name: str) -> None:
        self._kernel, self._name, self._spent = kernel, name, 0.0
        self.compiled: Callable[..., Any] | None = None

    @cached_property
    def _cold_allowance(self) -> float | None:
        source = self._kernel.sources[0]
        size = sum(len(each.__code__.co_code) for each in reached_from(source))
        return None if cache.is_cached(source, self._name) else max(LEAST_ALLOWANCE, ALLOWANCE_PER_BYTE * size)

    def _seconds_left(self) -> float:
        """Return the time left to interpret. Only the few kernels that spend the shortest allowance read the cache."""
        allowance = LOAD_ALLOWANCE if "numba" in sys.modules else IMPORT_ALLOWANCE
        return (allowance if self._spent < allowance else self._cold_allowance or allowance) - self._spent

    def interpret(self, arguments: tuple[Any, ...], may_undo: bool) -> Any:
        """Interpret the call, or raise `OutOfTimeError` if it is time to compile."""
        if jit_mode() == "always" or self.compiled:
            raise OutOfTimeError
        if may_undo and sum(each.nbytes for each in arrays_among(arguments)) > MOST_INTERPRETED_BYTES:
            raise OutOfTimeError
        while (seconds := self._seconds_left()) > 0:
            started = time.perf_counter()
            try:
                with warming_up:
                    return interpret(self._kernel.sources[0], arguments, seconds if may_undo else math.inf)
            except OutOfTimeError:
                started = min(started, time.perf_counter() - seconds)
            finally:
                self._spent += time.perf_counter() - started
        raise OutOfTimeError

    def compile(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """Set `compiled`, and return a quicker function for arguments of exactly these types."""
        with compiling(self._kernel.title), _COMPILER_LOCK:
            found = (backend := _backend()) and backend.compile_kernel(self._kernel, arguments, self._name)
        self.compiled, bound = found or [lambda *given: interpret(self._kernel.sources[0], given)] * 2
        return bound


@functools.cache
def _backend() -> Any:
    try:
        with _interrupts_deferred():  # a half-imported numba stays broken for good
            from cics_gym.kernels import backend
    except (ImportError, AttributeError) as error:
        return warn(f"numba cannot be loaded, so all is interpreted and far slower ({error})")
    return backend


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Only the main thread is ever interrupted."""
    handler, caught = signal.getsignal(signal.SIGINT), []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])


def cache_problem() -> str | None:
    """Say why what this process compiles is not being kept, if it is not."""
    if (backend := _backend()) and backend.is_caching():
        return None
    return "compiled code cannot be cached; check that numba works, and set NUMBA_CACHE_DIR to a folder with room"


class Kernel:
    """A kernel is called like its source function, and picks the tier for each call."""

    def __init__(self, source: Callable[..., Any], role: str) -> None:
        functools.update_wrapper(self, source)
        self.sources, self.role = (source,), role
        self.title = f"{source.__module__.removeprefix('cics_gym.')}.{source.__name__}"
        self.variants: dict[tuple[type, ...], _Variant] = {}

    def variant_for(self, arguments: tuple[Any, ...]) -> _Variant:
        kinds = []
        for each in arguments:
            if isinstance(each, tuple):
                kinds.append(kind := type(each))
                kinds += [type(each[at]) for at in _nested_positions(kind)]
        key = tuple(kinds)
        return self.variants.get(key) or self.variants.setdefault(key, _Variant(self, repr(key)))

    def __call__(self, *arguments: Any) -> Any:
        if jit_mode() == "never":
            return interpret(self.sources[0], arguments)
        variant = self.variant_for(arguments)
        if variant.compiled is None:
            with suppress(OutOfTimeError):
                return variant.interpret(arguments, may_undo=True)
            variant.compile(arguments)
        return variant.compiled(*arguments)  # type: ignore[misc]

    def __reduce__(self) -> str:
        return self.sources[0].__name__


class BoundKernel:
    """A bound kernel is for calls that are brief and many, with arguments of the same types as `examples`.

    Working out the types of a few dozen arrays at each call would take longer than a step of play. So once the kernel
    is compiled, `run` is the machine code itself.
    """

    def __init__(self, kernel: Any, *examples: Any) -> None:
        self._kernel, self._variant = kernel, kernel.variant_for(examples)
        self.run: Callable[..., Any] = self._variant.compile(examples) if jit_mode() == "always" else self._warm_up

    def _warm_up(self, *arguments: Any) -> Any:
        if jit_mode() == "never":
            return interpret(self._kernel.sources[0], arguments)
        with suppress(OutOfTimeError):
            return self._variant.interpret(arguments, may_undo=False)
        self.run = self._variant.compile(arguments)
        return self.run(*arguments)
