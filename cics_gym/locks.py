"""A re-entrant lock for objects that work in scratch arrays, and that users may copy, pickle or share among threads."""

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
    """Return the lock that is kept on `owner`, creating it on first use."""
    return vars(owner).get("_lock") or vars(owner).setdefault("_lock", Lock())
