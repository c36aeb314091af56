"""Importing users' code by name, here and in worker processes."""

import contextlib
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from cics_gym.benchmark.user_code.source_files import drop_recent_bytecode
from cics_gym.errors import CICSError


def import_module(name: str, folder: str | None = None) -> ModuleType:
    if folder and folder not in sys.path:
        sys.path.append(folder)
    try:
        with _printing_to_stderr():
            if folder and name not in sys.modules:
                drop_recent_bytecode(name)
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
