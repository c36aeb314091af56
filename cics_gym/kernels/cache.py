"""Content-addressed names for kernels in numba's cache, so that none is ever stale. This module loads no numba.

Numba watches only a kernel's own file, though the callees and constants of other files are compiled into it. So a
kernel is cached under a name with a digest of every file of the package that its own file imports, directly or not.
Beside numba's files we leave an empty one for each variant, which says that it can be loaded and need not be compiled.
"""

import contextlib
import functools
import hashlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent.parent
IMPORT = re.compile(rb"^\s*(?:from cics_gym([\w.]*) import (\([^)]*\)|.*)|import cics_gym([\w.]*))", re.MULTILINE)
DIGEST_LENGTH = 16


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """Give a file's digest, and the files of this package that it imports."""
    source, names = path.read_bytes(), []
    for module, members, whole in IMPORT.findall(source):
        names += [module or whole, *[module + b"." + member for member in re.findall(rb"\w+", members)]]
    stems = [os.path.join(PACKAGE, *name.decode().split(".")[1:]) for name in dict.fromkeys(names) if name]
    files = [file for stem in stems for file in (f"{stem}.py", os.path.join(stem, "__init__.py"))]
    return hashlib.sha256(source).digest(), [Path(file) for file in files if os.path.isfile(file)]


@functools.cache
def _sources_digest(path: Path) -> str:
    """Hash a file, all that it imports, and this subpackage, which decides how kernels are compiled."""
    files = [path, *sorted(Path(__file__).parent.glob("*.py"))]
    seen = set(files)
    for file in files:
        files += [each for each in _read(file)[1] if each not in seen]
        seen.update(files)
    return hashlib.sha256(b"".join(_read(file)[0] for file in files)).hexdigest()[:DIGEST_LENGTH]


def cached_name(function: Any) -> str:
    return f"{function.__name__}_{_sources_digest(Path(function.__code__.co_filename))}"


def _stem(function: Any) -> str:
    """Return the prefix of the names of numba's files for this function."""
    return f"{Path(function.__code__.co_filename).stem}.{cached_name(function)}"


def _marker(function: Any, variant: str) -> str:
    return f"{_stem(function)}-{hashlib.sha256(variant.encode()).hexdigest()[:8]}.{sys.implementation.cache_tag}.ready"


def _folders(function: Any) -> Iterator[Path]:
    """List where numba's manual says that it keeps this function. A wrong guess only delays loading it."""
    home = Path(function.__code__.co_filename).parent
    if own := os.environ.get("NUMBA_CACHE_DIR"):
        roots = [own]
    else:
        yield home / "__pycache__"
        roots = [os.path.join(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "numba"), "~/Library/Caches/numba"]
        roots += [os.path.join(os.environ.get("LOCALAPPDATA", "~"), "numba", "Cache")]
    for root in roots:
        yield from Path(os.path.expanduser(root)).glob(f"{home.name}_{hashlib.sha1(os.fsencode(home)).hexdigest()}")


def is_cached(function: Any, variant: str) -> bool:
    with contextlib.suppress(OSError):
        return any((folder / _marker(function, variant)).exists() for folder in _folders(function))
    return False


def mark_cached(function: Any, variant: str, folder: str) -> None:
    """Record that a variant is cached, and delete what was compiled from other versions of the function's sources."""
    with contextlib.suppress(OSError):
        if not (marker := Path(folder) / _marker(function, variant)).exists():
            marker.touch()
            for file in Path(folder).glob(f"{_stem(function)[:-DIGEST_LENGTH]}{'[0-9a-f]' * DIGEST_LENGTH}-*"):
                if not file.name.startswith(_stem(function)):
                    file.unlink()


def forget(function: Any) -> None:
    """Delete the function's cached files, since one of them may be damaged."""
    with contextlib.suppress(OSError):
        for file in [file for folder in _folders(function) for file in folder.glob(f"{_stem(function)}-*")]:
            file.unlink()
