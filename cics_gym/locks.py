"""A lock for objects that work in scratch arrays, and that users may share between threads, copy or pickle."""

import threading
from typing import Any


class Lock:
    """One thread at a time holds this lock, as often as it likes. A copy of it is a new lock that nobody holds."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


def lock_of(owner: Any) -> Lock:
    """Give the lock that is kept on `owner`, which gets one when it is first asked for."""
    return vars(owner).get("_lock") or vars(owner).setdefault("_lock", Lock())
