"""The files of a user's module, by which we tell that it has been edited."""

import ast
import contextlib
import importlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path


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


def drop_recent_bytecode(name: str) -> None:
    """Delete recent bytecode. Python trusts it by a file's size and second, and would miss an edit that keeps both."""
    spec = importlib.util.find_spec(name)
    if spec and spec.origin and spec.has_location:
        for file in _own_files(name, Path(spec.origin)):
            with contextlib.suppress(OSError):
                cached = Path(importlib.util.cache_from_source(str(file)))
                if cached.stat().st_mtime < file.stat().st_mtime + 2:
                    cached.unlink()
