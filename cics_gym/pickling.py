"""The names under which classes are pickled, now and by earlier releases.

A public class that holds data is pickled as `cics_gym.NAME`, so its module is free to move. Releases up to 0.3.0 named
the module, as SB3's model files and Gymnasium's specs still do. If such a module moves, add it to `OLD_PATHS`.
"""

import functools
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T", bound=type)

# Users are handed objects of these classes, which are not exported. A pickle must still find them in `cics_gym`.
HANDED = {
    "Advice": "baselines.advice",
    "CaseSplits": "model.cases",
    "Guarantee": "baselines.certificates",
    "Mined": "benchmark.mining.climb",
    "Regret": "evaluation.regret",
    "Row": "benchmark.results",
    "Score": "benchmark.score",
    "TableOptions": "reading.files.table_options",
    "TableReading": "reading.tables.reading",
    "Trajectory": "theory.local.amortization",
}
# Each module once held these classes. A package that is gone is listed too, since importing passes through it.
OLD_PATHS = {
    "baselines.committing_policy": ("CommittingPolicy", "SemilocalPolicy"),
    "baselines.registry": ("CommittingPolicy",),
    "benchmark.regret": ("Regret",),
    "model.files": (),
    "model.files.reading": ("TableReading",),
    "model.files.table_options": ("TableOptions",),
    "model.tables": (),
    "model.tables.reading": ("TableReading",),
    "theory.amortization": ("Trajectory",),
    "theory.commitment": ("Commitment",),
}
# This module is still there, and takes `moved_from` as its own `__getattr__`.
STILL_THERE = "baselines.registry"


def public(kind: T) -> T:
    """Mark a class that is pickled under the package's own name."""
    kind.__module__ = "cics_gym"
    return kind


def moved_from(path: str) -> Callable[[str], Any]:
    return functools.partial(_moved_class, path)


def _moved_class(path: str, name: str) -> Any:
    if name not in OLD_PATHS[path]:
        raise AttributeError(f"module 'cics_gym.{path}' has no attribute {name!r}")
    return getattr(sys.modules["cics_gym"], name)


def register_old_paths() -> None:
    for path in OLD_PATHS.keys() - {STILL_THERE}:
        stand_in = sys.modules[f"cics_gym.{path}"] = ModuleType(f"cics_gym.{path}")
        vars(stand_in).update(__getattr__=moved_from(path), __path__=[])
