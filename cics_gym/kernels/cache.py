"""A cache of compiled kernels that is never stale, and never a reason to fail.

Numba watches only a kernel's own file, though the callees and constants of other files are compiled into it. Ours is
keyed on every file of the package that the kernel's file imports, directly or not.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching

PACKAGE = Path(__file__).parent.parent
IMPORT = re.compile(rb"^\s*(?:from cics_gym([\w.]*) import (\([^)]*\)|.*)|import cics_gym([\w.]*))", re.MULTILINE)


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of this package that it imports."""
    source, names = path.read_bytes(), []
    for module, members, whole in IMPORT.findall(source):
        names += [module or whole, *[module + b"." + member for member in re.findall(rb"\w+", members)]]
    stems = [PACKAGE.joinpath(*name.decode().split(".")) for name in dict.fromkeys(names) if name]
    files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
    return hashlib.sha256(source).digest(), [file for file in files if file in _all_files()]


@functools.cache
def _all_files() -> frozenset[Path]:
    return frozenset(PACKAGE.rglob("*.py"))


@functools.cache
def _sources_digest(path: Path) -> str:
    files, seen = [path], {path}
    for file in files:
        files += [each for each in _read(file)[1] if each not in seen]
        seen.update(files)
    return hashlib.sha256(b"".join(_read(file)[0] for file in files)).hexdigest()


class _Files(caching.IndexDataCacheFile):
    """An index can outlive its data file or be overwritten by another process, so each entry says what it is."""

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:  # unpickling a damaged file may raise anything
            return {}

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._version, self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        return entry[-1] if entry and entry[:-1] == (self._version, self._source_stamp, key) else None


class KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _sources_digest(Path(function.__code__.co_filename))
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged entry is compiled again
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the next run its time, and no more
            super().save_overload(signature, compiled)
