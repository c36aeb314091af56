"""The just-in-time compiled tier, and the only module that imports numba.

Compiling takes time in proportion to the code that a kernel reaches, and once more for each new combination of
argument types. A literal such as the 0 that a counter starts from is a type of its own, so pass it through `as_int`.
Numba fails to type some comparisons of `:=` expressions, so kernels have none.

The fastest code needs options that numba does not promise to keep. Without them the same kernels are compiled plainly.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic, overload, register_jitable

from cics_gym.errors import warn
from cics_gym.kernels import cache
from cics_gym.kernels.linking import Linker, reached_from

# These are the arguments of LLVM's prefetch: for reading, into every level of the cache, and of data.
PREFETCH_KIND = (0, 3, 1)


def _prefetch_intrinsic() -> Any:
    from llvmlite import ir
    from numba.core import cgutils

    def typed(_: Any, array: Any, position: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
            hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(hint, [builder.bitcast(entry, cgutils.voidptr_t), *map(cgutils.int32_t, PREFETCH_KIND)])

        return numba.types.void(array, numba.types.int64), emit

    return intrinsic(typed)


class _Compiler:
    """A compiler makes numba's version of each kernel and step, with or without caching and unpromised options."""

    def __init__(self, is_cached: bool, is_tuned: bool) -> None:
        self.is_cached, self.is_tuned = is_cached, is_tuned
        self._link, self.version_of = Linker(self._translate).link, functools.cache(self._make_version)

    def _translate(self, original: Any) -> Any:
        return self.version_of(original) if callable(original) and hasattr(original, "sources") else original

    def _make_version(self, original: Any) -> Any:
        options: dict[str, Any] = {"error_model": "numpy"}
        if self.is_tuned:  # code that allocates nothing need not count references to its arrays
            options |= {"no_cfunc_wrapper": True, "forceinline": original.role == "inline"}
            options |= {} if original.role == "allocating kernel" else {"_nrt": False}
        if implementations := getattr(original, "implementations", None):
            return self._by_type({kind: self._link(each) for kind, each in implementations.items()}, options)
        if original.role == "prefetch" and self.is_tuned:
            return _prefetch_intrinsic()
        function = self._link(original.sources[0])
        if not original.role.endswith("kernel"):
            return register_jitable(**options)(function)
        function.__qualname__ = cache.cached_name(function)
        return numba.njit(cache=self.is_cached, **options)(function)

    def _by_type(self, implementations: dict[type, Any], options: dict[str, Any]) -> Any:
        def stand_in(*arguments: Any) -> None:
            """Numba replaces each call of this by the implementation for its first argument."""

        overload(stand_in, jit_options=options, strict=False)(lambda *types: implementations[types[0].instance_class])
        return stand_in

    def compile(self, kernel: Any, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        dispatcher, signature = self.version_of(kernel), tuple(map(numba.typeof, arguments))
        entry = dispatcher.compile(signature)
        if signature not in dispatcher.signatures:
            raise LookupError("the cache's index does not match its code")
        return dispatcher, entry


# Each try says whether to use the cache and the unpromised options. The second runs once the cache's files are deleted.
_TRIES = [(True, True), (True, True), (False, True), (True, False), (False, False)]
_compiler: _Compiler | None = _Compiler(*_TRIES[0])


def compile_kernel(kernel: Any, arguments: tuple[Any, ...], variant: str) -> tuple[Any, Callable[..., Any]] | None:
    """Give a function that checks its arguments' types, and a quicker one that trusts them to be like these.

    The result is None if numba cannot compile the kernel at all. Whatever fallback works is kept for later kernels.
    """
    global _compiler
    if (current := _compiler) is None:
        return None
    cause = None
    for compiler in [current, *[_Compiler(*each) for each in _TRIES[1:] if current.is_tuned or not each[1]]]:
        try:
            found = compiler.compile(kernel, arguments)
        except Exception as error:  # a damaged file, a full disk or a changed numba may raise anything
            cause = cause or f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            for function in reached_from(kernel.sources[0]) if compiler is current else ():
                cache.forget(function)
            continue
        _compiler = compiler
        if compiler.is_cached:
            cache.mark_cached(kernel.sources[0], variant, found[0].stats.cache_path)
        if current.is_tuned and not compiler.is_tuned:
            warn(f"numba {numba.__version__} lacks an option that we use, so compiled code is slower ({cause})")
        return found
    _compiler = None
    warn(f"numba {numba.__version__} cannot compile our code, which is interpreted and far slower ({cause})")
    return None


def is_caching() -> bool:
    return _compiler is not None and _compiler.is_cached


# Numba imports most of itself only when it first compiles or loads a kernel. Here, Ctrl-C is still held back.
with contextlib.suppress(AttributeError):
    numba.core.registry.cpu_target.target_context.refresh()
