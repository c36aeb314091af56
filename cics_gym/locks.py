"""Locking for objects that users may copy, pickle, share among threads, or carry into a forked child."""

import functools
import os
import threading
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from cics_gym.errors import CICSError

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """This is Python 3.12's. That of 3.11 has one lock for all objects, on which a forked child can hang."""

        def __init__(self, func):
            super().__init__(func)
            self.lock = nullcontext()


class Lock:
    """One thread at a time holds this lock, as often as it likes. A copy of it is a new lock that nobody holds."""

    def __init__(self) -> None:
        self._lock, self._process = threading.RLock(), os.getpid()

    def __enter__(self) -> None:
        if not self._lock.acquire(blocking=self._process == os.getpid()):
            raise CICSError("another thread was using this object when the process was forked; make it afresh")
        self._process = os.getpid()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


def lock_of(owner: Any) -> Lock:
    """Return the lock that is kept on `owner`, creating it on first use."""
    return vars(owner).get("_lock") or vars(owner).setdefault("_lock", Lock())
