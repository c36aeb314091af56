"""The policies of a benchmark, in a form that can be sent to another process."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from cics_gym.benchmark.imports import import_object, source_of
from cics_gym.benchmark.outside.adapter import Adapted, callers_of
from cics_gym.benchmark.outside.belongings import reachable, weights_digest
from cics_gym.benchmark.results import BASELINE_TRACK, UNSTATED_TRACK
from cics_gym.errors import CICSError, located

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
    # Whether it is the user's code, which may depend on more than its fingerprint shows.
    is_own_code: bool = False
    # The same for one model under any import path, unlike the fingerprint.
    model: str = ""

    def load(self) -> Any:
        return _loaded(self.loader, self.arguments, self.fingerprint)


@lru_cache(maxsize=8)
def _loaded(loader: Callable[..., Any], arguments: tuple[Any, ...], fingerprint: str) -> Any:
    return loader(*arguments)


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:16]


def baseline(name: str) -> Contender:
    return Contender(name, BASELINE_TRACK, name, str, (name,))


def imported(name: str, path: str) -> Contender:
    """`path` is "module:attribute". The current folder is searched too."""
    found = import_object(path, folder := str(Path.cwd()))
    adapted = found if isinstance(found, Adapted) else Adapted(found)
    if inspect.isclass(adapted.policy):
        raise CICSError(f"{path}: is a class; name an object of it")
    if not hasattr(adapted.policy, "build") or hasattr(adapted.policy, "predict"):
        with located(path):
            callers_of(adapted)
    module, weights = path.partition(":")[0], weights_digest(reachable([adapted.policy, adapted.env]))
    return Contender(
        name,
        adapted.track or UNSTATED_TRACK,
        digest(repr((path, weights, source_of(module)))),
        import_object,
        (path, folder),
        needs_layout=True,
        per_seed=True,
        is_own_code=True,
        model=digest(weights or repr((_first_name(module, found) or path, source_of(module)))),
    )


def _first_name(module: str, found: Any) -> str | None:
    """Of the names that a module has for one object."""
    return next((name for name, each in vars(sys.modules[module]).items() if each is found), None)
