"""Importing users' code by name, here and in worker processes."""

import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from cics_gym.errors import CICSError

# Modules that register families, constraints, generators or policies, each with the folder it was sought in.
PLUGINS: dict[str, str] = {}


def import_module(name: str, folder: str | None = None) -> ModuleType:
    if folder and folder not in sys.path:
        sys.path.append(folder)
    try:
        return importlib.import_module(name)
    except CICSError:
        raise
    except Exception as error:  # the user's module may raise anything
        raise CICSError(f"{name}: cannot import: {type(error).__name__}: {error}") from None


def import_object(path: str, folder: str | None = None) -> Any:
    """`path` is "module:attribute"."""
    module, _, attribute = path.partition(":")
    found: Any = import_module(module, folder)
    for name in attribute.split("."):
        if (found := getattr(found, name, None)) is None:
            raise CICSError(f"{path}: cannot import: the module has no {attribute!r}")
    return found


def load_plugin(name: str, folder: str) -> None:
    import_module(name, folder)
    PLUGINS[name] = folder


def source_of(module: str) -> bytes:
    """The file of a loaded module, so that results can be told to be stale when it changes."""
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_bytes() if path else b""
