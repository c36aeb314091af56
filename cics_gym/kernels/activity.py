"""The time that goes into getting kernels ready, which no time limit counts and which a command may report.

That is the time spent compiling, and interpreting while a kernel waits to be compiled. This module loads no numba.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LONG_COMPILE_SECONDS = 2.0


class _Stopwatch:
    """A stopwatch runs while any thread is inside its `with` block."""

    def __init__(self) -> None:
        self._lock, self._inside, self._started, self._total = threading.Lock(), 0, 0.0, 0.0

    def __enter__(self) -> None:
        with self._lock:
            self._started, self._inside = self._started if self._inside else time.monotonic(), self._inside + 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            self._total += 0.0 if self._inside else time.monotonic() - self._started

    def forget_threads(self) -> None:
        """Stop, since a forked child has none of the threads that were inside."""
        self._total += time.monotonic() - self._started if self._inside else 0.0
        self._lock, self._inside = threading.Lock(), 0

    def seconds(self) -> float:
        with self._lock:
            return self._total + (time.monotonic() - self._started if self._inside else 0.0)


warming_up = _Stopwatch()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=warming_up.forget_threads)
_listeners: list[Callable[[str], None]] = []


def clock() -> float:
    """Give the time in seconds by which all time limits are measured. It stands still while kernels warm up."""
    return time.monotonic() - warming_up.seconds()


def announce_compiles(say: Callable[[str], None]) -> Callable[[], None]:
    """Give `say` a line about each compile that takes long, until the function that is returned is called."""
    _listeners.append(say)
    return lambda: _listeners.remove(say)


@contextmanager
def compiling(name: str) -> Iterator[None]:
    line = f"Compiling {name}, which is then cached; `cics-gym compile` does all such work in advance ..."
    timers = [threading.Timer(LONG_COMPILE_SECONDS, say, [line]) for say in _listeners]
    for timer in timers:
        timer.start()
    try:
        with warming_up:
            yield
    finally:
        for timer in timers:
            timer.cancel()
