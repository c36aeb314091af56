"""How hot loops are compiled.

Compiling takes time in proportion to the code that a kernel reaches, and once more for each new combination of
argument types. A literal such as the 0 that a counter starts from is a type of its own, so pass it through `as_int`.
Numba fails to type some comparisons of `:=` expressions, so kernels have none.
"""

import contextlib
import gc
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import config, event
from numba.extending import overload, register_jitable

from cics_gym.kernels.activity import compiling
from cics_gym.kernels.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
# Inside kernels, the cast to a plain index.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
INLINED = {**OPTIONS, "_nrt": False, "forceinline": True}
_KERNELS: set[Any] = set()


class _Watcher(event.Listener):
    """Shortens the compiling of our kernels. It nests, as a kernel's steps are compiled from within its own.

    Numba optimises each step on its own, and again in every caller. Only the kernel's last pass counts, so steps get a
    light one. Numba also makes so many objects that looking for cycles among them takes a tenth of its time.
    """

    def __init__(self) -> None:
        self._undo: list[contextlib.ExitStack] = []
        self._settings = config.OPT, config.LOOP_VECTORIZE

    def on_start(self, happening: Any) -> None:
        self._undo.append(undo := contextlib.ExitStack())
        is_kernel = happening.data["dispatcher"] in _KERNELS
        if is_kernel and not compiling.is_set():
            compiling.set()
            undo.callback(compiling.clear)
            self._settings = config.OPT, config.LOOP_VECTORIZE
            if gc.isenabled():
                gc.disable()
                undo.callback(_resume_collecting)
        if compiling.is_set():
            undo.callback(_optimise, config.OPT, config.LOOP_VECTORIZE)
            _optimise(*(self._settings if is_kernel else (type(config.OPT)(1), False)))

    def on_end(self, _: Any) -> None:
        self._undo.pop().close()


def _resume_collecting() -> None:
    if not gc.get_freeze_count():
        # Together these move every object to the oldest generation, which is seldom searched, without a search now.
        gc.freeze()
        gc.unfreeze()
    gc.enable()


def _optimise(level: Any, vectorise: Any) -> None:
    config.OPT, config.LOOP_VECTORIZE = level, vectorise


event.register("numba:compile", _Watcher())


def _compile(function: F, **options: bool) -> F:
    compiled = numba.njit(**OPTIONS, **options)(function)
    _KERNELS.add(compiled)
    # Numba raises if neither the install nor the user's cache folder can be written.
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return compiled


def allocating_kernel(function: F) -> F:
    """A kernel that creates arrays."""
    return _compile(function)


def kernel(function: F) -> F:
    """A kernel that works in the arrays it is given, and so need not count references to them."""
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """A step of other kernels, where a real call would copy every array header. Python calls it uncompiled."""
    return register_jitable(**INLINED)(function)


def subroutine(function: F) -> F:
    """A step of other kernels that is too large or too rare to inline. Python calls it uncompiled."""
    return register_jitable(**OPTIONS, _nrt=False)(function)


def by_type(implementations: dict[type, Any]) -> Callable[..., Any]:
    """An inlined step that depends on the class of its first argument, a named tuple.

    The choice is made while compiling, so a kernel pays only for the implementation that it uses.
    """

    def dispatch(first: Any, *others: Any) -> Any:
        return implementations[type(first)](first, *others)

    @overload(dispatch, jit_options=INLINED, strict=False)
    def choose(*types: Any) -> Any:
        return implementations[types[0].instance_class]

    return dispatch


def bound_to(function: F, *examples: Any) -> F:
    """A kernel fixed to the types of `examples`, which later calls must keep.

    Working out the types of a few dozen arrays at each call would take longer than a step of play.
    """
    return function.compile(tuple(map(numba.typeof, examples)))  # type: ignore[attr-defined]
