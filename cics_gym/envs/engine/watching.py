"""Engines report how they are used, so that scoring can tell what a policy reads besides its observations."""

import enum
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class Use(enum.Enum):
    STATE = "what is known in the episode was read"
    INSTANCE = "the episode's instance was read"
    COPY = "the engine was copied, hidden draws included"
    BIRTH = "the engine came into being as the copy that was last reported"
    START = "the engine was reset"


Watcher = Callable[[Any, Use], None]
_WATCHER = ContextVar[Watcher | None]("watcher", default=None)
# This maps an engine's `id` to the watcher that is told of its uses in any thread, such as one of a policy's own pool.
_WATCHED: dict[int, Watcher] = {}


def report_use(engine: Any, use: Use) -> None:
    if (watcher := _WATCHER.get() or _WATCHED.get(id(engine))) is not None:
        watcher(engine, use)


@contextmanager
def watched_by(watcher: Watcher, engines: Sequence[Any]) -> Iterator[None]:
    """Report to `watcher` every use of any engine in this thread, and of these `engines` in any thread."""
    token = _WATCHER.set(watcher)
    _WATCHED.update(dict.fromkeys(map(id, engines), watcher))
    try:
        yield
    finally:
        _WATCHER.reset(token)
        for engine in engines:
            _WATCHED.pop(id(engine), None)
