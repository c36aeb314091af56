"""The policies of a benchmark, in a form that can be sent to another process."""

import hashlib
import inspect
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from cics_gym.benchmark.imports import import_object, source_of
from cics_gym.errors import CICSError

SEED_FIELD = "{seed}"


class Contender(NamedTuple):
    """`loader(*arguments)` gives anything that `evaluate` takes. `fingerprint` changes when the policy does."""

    name: str
    track: str
    fingerprint: str
    loader: Callable[..., Any]
    arguments: tuple[Any, ...]
    # Whether it reads the task's observations, having no layout of its own.
    needs_layout: bool = False
    # Whether other seeds may be other policies under the same name, as with checkpoints of separate runs.
    per_seed: bool = False

    def load(self) -> Any:
        return _loaded(self.loader, self.arguments)


@lru_cache(maxsize=8)
def _loaded(loader: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return loader(*arguments)


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:16]


def baseline(name: str) -> Contender:
    return Contender(name, "baseline", name, str, (name,))


def imported(name: str, path: str) -> Contender:
    """`path` is "module:attribute". The current folder is searched too."""
    policy = import_object(path, folder := str(Path.cwd()))
    if not callable(policy) and not hasattr(policy, "predict") and not hasattr(policy, "build"):
        raise CICSError(f"{path}: expected a function, a model or a CommittingPolicy, got {type(policy).__name__}")
    if inspect.isclass(policy):
        raise CICSError(f"{path}: is a class; name an object of it")
    fingerprint = digest(path.encode() + source_of(path.partition(":")[0]))
    return Contender(name, "user", fingerprint, import_object, (path, folder), needs_layout=True)
