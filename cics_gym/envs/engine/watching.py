"""Engines report how they are used, so that scoring can tell what a policy reads besides its observations."""

import enum
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class Use(enum.Enum):
    STATE = "what is known in the episode was read"
    INSTANCE = "the episode's instance was read"
    COPY = "the engine was copied, hidden draws included"
    START = "the engine was reset, or came into being as a copy"


Watcher = Callable[[Any, Use], None]
_WATCHER = ContextVar[Watcher | None]("watcher", default=None)


def report_use(engine: Any, use: Use) -> None:
    if (watcher := _WATCHER.get()) is not None:
        watcher(engine, use)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Inside, `watcher` hears of every use of any engine in this thread."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)
