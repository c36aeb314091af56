"""A cache hint for kernels, which numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

READ, EVERY_LEVEL, DATA = 0, 3, 1


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """`prefetch(array, position)` starts loading a contiguous array's entry. Any flat position is safe."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            hint, [builder.bitcast(entry, cgutils.voidptr_t), *map(cgutils.int32_t, (READ, EVERY_LEVEL, DATA))]
        )

    return types.void(array, types.int64), emit
