"""The decorators that mark hot loops as kernels, and the steps that kernels are made of. `tiers.py` runs them.

A kernel's source must mean the same to numba and to Python. It takes arrays, numbers and named tuples of those, reads
a record's fields as attributes, and keeps unsigned arithmetic among `Word`s. It calls others by their bare names.
Plain Python may call steps too.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from cics_gym.kernels.arrays import Array
from cics_gym.kernels.tiers import Kernel

F = TypeVar("F", bound=Callable[..., Any])
# Inside kernels, this is the cast to a plain index.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def allocating_kernel(function: F) -> F:
    """Mark a kernel that creates arrays."""
    return cast(F, Kernel(function, "allocating kernel"))


def kernel(function: F) -> F:
    """Mark a kernel that works in the arrays it is given, and so need not count references to them."""
    return cast(F, Kernel(function, "kernel"))


def _step(function: F, role: str, *sources: Any) -> F:
    vars(function).update(role=role, sources=sources or (function,))
    return function


def inline(function: F) -> F:
    """Mark a step of kernels where a real call would copy every array header."""
    return _step(function, "inline")


def subroutine(function: F) -> F:
    """Mark a step of kernels that is too large or too rare to inline."""
    return _step(function, "subroutine")


def by_type(implementations: dict[type, Any]) -> Callable[..., Any]:
    """Make an inlined step that depends on the class of its first argument, a named tuple.

    The choice is made while compiling, so a kernel pays only for the implementation that it uses.
    """

    def dispatch(first: Any, *others: Any) -> Any:
        return implementations[type(first)](first, *others)

    vars(dispatch)["implementations"] = implementations
    return _step(dispatch, "inline", *implementations.values())


def prefetch(array: Array, position: int) -> None:
    """Start loading a contiguous array's entry into the CPU cache, in compiled code only. Any flat position is safe."""


_step(prefetch, "prefetch")
