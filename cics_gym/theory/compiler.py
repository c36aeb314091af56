"""How hot loops are compiled.

A cached kernel is not rebuilt when a kernel that it calls in another file changes. After editing
one, run `make clean`. Numba fails to type some comparisons of `:=` expressions, so kernels have none.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])
# Inside kernels, the cast to a plain index.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def _compile(function: F, **options: bool) -> F:
    options |= {"no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return numba.njit(error_model="numpy", **options)(function)


def allocating_kernel(function: F) -> F:
    """A kernel that creates arrays."""
    return _compile(function)


def kernel(function: F) -> F:
    """A kernel that works in the arrays it is given, and so need not count references to them."""
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """A step of other kernels, where a real call would copy every array header. Python calls it uncompiled."""
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True, no_cfunc_wrapper=True)(function)


def bound_to(function: F, *examples: Any) -> F:
    """A kernel fixed to the types of `examples`, which later calls must keep.

    Working out the types of a few dozen arrays at each call would take longer than a step of play.
    """
    return function.compile(tuple(map(numba.typeof, examples)))  # type: ignore[attr-defined]
