"""Rows of a fixed length as LLVM vectors, for Numba kernels.

Numba unrolls a short loop of known length into scalar code, and a loop of unknown length
spends its time on set-up. The length of a row here is that of the tuple `like`.

Each operation is a Numba intrinsic: it receives the types of its arguments, and returns its
signature with a function that generates the code, or None to refuse those types.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_untyped_intrinsic: Any = intrinsic  # its stubs do not drop the typing context
# LLVM may reorder a sum, fuse it with a product, and ignore the sign of zero.
_FAST_MATH = ("reassoc", "contract", "nsz")
_LANES = 4  # values that `total` adds side by side


class _Row(types.Type):
    def __init__(self, length: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), length)
        super().__init__(f"Row{length}")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, row.vector)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    """Return a pointer to ``array[index]``, from a call whose first arguments are those two."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    data = array.data
    index = context.cast(builder, values[1], index_type, types.int64)
    offset = builder.mul(index, index.type(vector.count))
    first_value = builder.gep(data, [offset])
    return builder.bitcast(first_value, vector.as_pointer())


def _is_matrix(array: Any) -> bool:
    return array.layout == "C" and array.ndim == 2 and array.dtype == types.float64


@_untyped_intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Return ``array[index]``."""
    if not _is_matrix(array):
        return None
    row = _Row(len(like))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, row.vector)
        return builder.load(address, align=8)

    return row(array, index, like), generate


@_untyped_intrinsic
def store(typing: Any, array: Any, index: Any, row: Any) -> Any:
    """Set ``array[index]``."""
    if not _is_matrix(array):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, row.vector)
        builder.store(values[2], address, align=8)

    return types.void(array, index, row), generate


def _elementwise(instruction: str) -> Any:
    """Return the intrinsic that applies an LLVM instruction to two rows."""

    def operation(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            emit = getattr(builder, instruction)
            return emit(*values, flags=("contract",))

        return left(left, right), generate

    return intrinsic(operation)


add = _elementwise("fadd")
subtract = _elementwise("fsub")
multiply = _elementwise("fmul")


@_untyped_intrinsic
def maximum(typing: Any, left: Any, right: Any) -> Any:
    """Return the larger of each two values, neither of which is NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return left(left, right), generate


@_untyped_intrinsic
def total(typing: Any, row: Any) -> Any:
    """Return the sum of a row whose length is a multiple of 4."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = values
        positions_type = ir.VectorType(ir.IntType(32), _LANES)
        parts = []
        for start in range(0, row.vector.count, _LANES):
            positions = positions_type(list(range(start, start + _LANES)))
            parts.append(builder.shuffle_vector(vector, vector, positions))

        lane_sums = parts[0]
        for part in parts[1:]:
            lane_sums = builder.fadd(lane_sums, part, flags=_FAST_MATH)

        double = ir.DoubleType()
        function_type = ir.FunctionType(double, [double, lane_sums.type])
        name = f"llvm.vector.reduce.fadd.v{_LANES}f64"
        add_lanes = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.call(add_lanes, [double(0), lane_sums], fastmath=_FAST_MATH)

    return types.float64(row), generate
