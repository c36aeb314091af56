"""Importing users' code by name, here and in worker processes, and telling when its files have changed."""

import ast
import contextlib
import importlib
import importlib.util
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from cics_gym.errors import CICSError
from cics_gym.identity import digest


class Plugin(NamedTuple):
    folder: str  # where it was sought, beside `sys.path`
    digest: str


# A plugin is a module that registers families, constraints, generators or policies.
PLUGINS: dict[str, Plugin] = {}


def import_module(name: str, folder: str | None = None) -> ModuleType:
    if folder and folder not in sys.path:
        sys.path.append(folder)
    try:
        with _printing_to_stderr():
            if folder and name not in sys.modules:
                _drop_bytecode(name)
            return importlib.import_module(name)
    except CICSError:
        raise
    except (Exception, SystemExit) as error:  # the user's module may raise anything
        raise CICSError(f"{name}: cannot import: {type(error).__name__}: {error}") from None


def import_object(path: str, folder: str | None = None) -> Any:
    """Import "module:attribute", or call "module:function(a,b)" with those texts and whole numbers."""
    module, _, attribute = path.partition(":")
    attribute, is_call, arguments = attribute.removesuffix(")").partition("(")
    found: Any = import_module(module, folder)
    for name in attribute.split("."):
        with _printing_to_stderr():
            found = getattr(found, name, None)
        if found is None:
            raise CICSError(f"{path}: cannot import: the module has no {attribute!r}")
    if not is_call:
        return found
    try:
        with _printing_to_stderr():
            return found(*[int(each) if each.isdecimal() else each for each in re.findall(r"[^\s,]+", arguments)])
    except (Exception, SystemExit) as error:  # the user's function may raise anything
        raise CICSError(f"{path}: {type(error).__name__}: {error}") from None


def load_plugin(name: str, folder: str) -> Plugin:
    import_module(name, folder)
    PLUGINS[name] = Plugin(folder, digest(source_of(name)))
    return PLUGINS[name]


def source_of(module: str) -> bytes:
    """Read the file of a loaded module and the user's other files that it imports, to tell when results are stale."""
    path = getattr(sys.modules.get(module), "__file__", None)
    return b"".join(each.read_bytes() for each in _own_files(module, Path(path))) if path else b""


def _own_files(module: str, path: Path) -> list[Path]:
    """List the files that a module's imports reach in its own folder, or if it is installed, in its own package."""
    root = path.parents[module.count(".") + (path.stem == "__init__")]
    is_installed = any(root.is_relative_to(sysconfig.get_path(kind)) for kind in ("purelib", "platlib", "stdlib"))
    files = [path]
    for file in files:
        for parts in _imported_names(file, file.parent.relative_to(root).parts):
            if parts[0] != "cics_gym" and (not is_installed or parts[0] == module.partition(".")[0]):
                stem = root.joinpath(*parts)
                candidates = (stem.with_suffix(".py"), stem / "__init__.py")
                files += [each for each in candidates if each not in files and os.path.isfile(each)]
    return files


def _imported_names(file: Path, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """List every module that the file may import, with the packages above it."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):  # a compiled module, or one that is being edited
        nodes = []
    names = [package]
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [tuple(each.name.split(".")) for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            names += [(*above, *filter(None, (node.module or "").split(".")), each.name) for each in node.names]
    return (name[:length] for name in names for length in range(1, len(name) + 1))


def _drop_bytecode(name: str) -> None:
    """Delete recent bytecode. Python trusts it by a file's size and second, and would miss an edit that keeps both."""
    spec = importlib.util.find_spec(name)
    if spec and spec.origin and spec.has_location:
        for file in _own_files(name, Path(spec.origin)):
            with contextlib.suppress(OSError):
                cached = Path(importlib.util.cache_from_source(str(file)))
                if cached.stat().st_mtime < file.stat().st_mtime + 2:
                    cached.unlink()


@contextlib.contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Divert standard output, which is kept for results. Compiled code writes to its descriptor, so divert that too."""
    with contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError):  # a process may have no such descriptors
            saved = os.dup(1)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 1)
            os.dup2(2, 1)
        undo.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield
