"""The interpreted tier: a kernel's source runs as plain Python, with the arithmetic of its compiled form.

NumPy's scalars wrap around and divide by zero as compiled code does, once their warnings are off. Fields of records are
read as attributes, which needs the views below: through `np.recarray`, a field named `size` would be NumPy's own.
"""

import functools
import math
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from cics_gym.kernels.arrays import Array
from cics_gym.kernels.linking import Linker

# No iteration of an interpreted loop is quicker than this many seconds.
QUICKEST_ITERATION = 1e-7
_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTimeError(Exception):
    """The call was given up, and its arrays are as they were before it."""


def _timed_range(*limits: Any) -> Iterable[Any]:
    """Replace `range` in kernels, so that every loop checks the deadline. An unsigned limit gives unsigned counters."""
    counters = range(*limits)
    if time.perf_counter() + QUICKEST_ITERATION * len(counters) > _DEADLINE.get():
        raise OutOfTimeError
    return map(np.uint64, counters) if type(limits[0]) is np.uint64 else counters


@functools.cache
def _record_class(names: tuple[str, ...]) -> type:
    def field(name: str) -> property:
        def write(record: Any, value: Any) -> None:
            record._columns[name][record._index] = value

        return property(lambda record: record._columns[name][record._index], write)

    return type("Record", (), {"__slots__": ("_columns", "_index"), **{name: field(name) for name in names}})


class _Records:
    """Records are a view of a structured array, whose entries have their fields as attributes."""

    def __init__(self, array: Array) -> None:
        names = array.dtype.names or ()
        self.shape, self._class, self._columns = array.shape, _record_class(names), {x: array[x] for x in names}

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        record = self._class()
        record._columns, record._index = self._columns, index
        return record


def _as_argument(given: Any) -> Any:
    kind = type(given)
    if kind is np.ndarray:
        return _Records(given) if given.dtype.names else given
    if isinstance(given, tuple):
        return tuple.__new__(kind, map(_as_argument, given))
    return np.float64(given) if kind is float else given


def _as_result(found: Any) -> Any:
    if type(found) is tuple:
        return tuple(map(_as_result, found))
    return found.item() if isinstance(found, np.generic) else found


def arrays_among(arguments: Iterable[Any]) -> Iterator[Array]:
    for each in arguments:
        if isinstance(each, tuple):
            yield from arrays_among(each)
        elif isinstance(each, np.ndarray):
            yield each


def _translate(original: Any) -> Any:
    if not callable(original) or not hasattr(original, "sources"):
        return original
    if implementations := getattr(original, "implementations", None):
        linked = {kind: _linked(each) for kind, each in implementations.items()}
        return lambda first, *others: linked[type(first)](first, *others)
    return _linked(original.sources[0])


_linked = functools.cache(Linker(_translate, range=_timed_range).link)


def interpret(function: Any, arguments: tuple[Any, ...], seconds: float = math.inf) -> Any:
    """Run a kernel's source. A call that takes more than `seconds` is undone, and raises `OutOfTimeError`."""
    changeable = [each for each in arrays_among(arguments) if each.flags.writeable] if seconds < math.inf else []
    saved = [each.copy() for each in changeable]
    token = _DEADLINE.set(time.perf_counter() + seconds)
    try:
        with np.errstate(all="ignore"):
            return _as_result(_linked(function)(*map(_as_argument, arguments)))
    except OutOfTimeError:
        for array, before in zip(changeable, saved, strict=True):
            array[...] = before
        raise
    finally:
        _DEADLINE.reset(token)
