"""The policies of a benchmark, in a form that can be sent to another process."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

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
    source = getattr(sys.modules[path.partition(":")[0]], "__file__", None)
    fingerprint = digest(path.encode() + (Path(source).read_bytes() if source else b""))
    return Contender(name, "user", fingerprint, import_object, (path, folder), needs_layout=True)


def import_object(path: str, folder: str | None = None) -> Any:
    module, _, attribute = path.partition(":")
    if folder and folder not in sys.path:
        sys.path.append(folder)
    try:
        return getattr(importlib.import_module(module), attribute)
    except CICSError:
        raise
    except Exception as error:  # the user's module may raise anything
        raise CICSError(f"{path}: cannot import: {type(error).__name__}: {error}") from None
