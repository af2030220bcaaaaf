"""Rows of a fixed length as LLVM vectors, for Numba kernels.

Numba unrolls a short loop of known length into scalar code, and a loop of unknown length
spends its time on set-up. The length of a row here is that of the tuple `like`.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_untyped_intrinsic: Any = intrinsic  # its stubs do not drop the typing context
_FAST = ("reassoc", "contract", "nsz")


class _Row(types.Type):
    def __init__(self, length: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), length)
        super().__init__(f"Row{length}")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, row.vector)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    offset = builder.mul(index, index.type(vector.count))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _is_matrix(array: Any) -> bool:
    return array.layout == "C" and array.ndim == 2 and array.dtype == types.float64


@_untyped_intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Return ``array[index]``."""
    row = _Row(len(like))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, row.vector), align=8)

    return (row(array, index, like), generate) if _is_matrix(array) else None


@_untyped_intrinsic
def store(typing: Any, array: Any, index: Any, row: Any) -> Any:
    """Set ``array[index]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, row.vector), align=8)

    return (types.void(array, index, row), generate) if _is_matrix(array) else None


def _elementwise(instruction: str) -> Any:
    def operation(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=("contract",))

        return left(left, right), generate

    return intrinsic(operation)


add, subtract, multiply = map(_elementwise, ("fadd", "fsub", "fmul"))


@_untyped_intrinsic
def total(typing: Any, row: Any) -> Any:
    """Return the sum of a row whose length is a multiple of 4."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, double = ir.VectorType(ir.IntType(32), 4), ir.DoubleType()
        first, *rest = (
            builder.shuffle_vector(values[0], values[0], lanes(list(range(start, start + 4))))
            for start in range(0, row.vector.count, 4)
        )
        for part in rest:
            first = builder.fadd(first, part, flags=_FAST)
        kind = ir.FunctionType(double, [double, first.type])
        name = "llvm.vector.reduce.fadd.v4f64"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [double(0), first], fastmath=_FAST)

    return types.float64(row), generate
