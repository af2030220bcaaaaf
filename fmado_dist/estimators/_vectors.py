"""Rows of a fixed length as LLVM vectors, for Numba kernels.

Numba unrolls a short loop of known length into scalar code, and a loop of unknown length
spends its time on set-up. The length of a row here is that of the tuple `like`.

Each operation is a Numba intrinsic: it receives the types of its arguments, and returns its
signature with a function that generates the code, or None to refuse those types.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_untyped_intrinsic: Any = intrinsic  # its stubs do not drop the typing context
LANES = 8  # values in a cache line, and in the widest registers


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
def absolute(typing: Any, row: Any) -> Any:
    """Return the size of each value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function_type = ir.FunctionType(row.vector, [row.vector])
        name = f"llvm.fabs.v{row.vector.count}f64"
        function = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.call(function, values)

    return row(row), generate


def _shuffled(builder: Any, left: Any, right: Any, positions: Iterable[int]) -> Any:
    """Return the values at these positions of two vectors, laid end to end."""
    listed = list(positions)
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(listed))(listed))


@_untyped_intrinsic
def narrowed(typing: Any, row: Any) -> Any:
    """Return a row of `LANES` values that has the same sum."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = values
        zeros = ir.Constant(row.vector, None)
        parts = [
            _shuffled(builder, vector, zeros, range(start, start + LANES))
            for start in range(0, row.vector.count, LANES)
        ]
        return functools.reduce(functools.partial(builder.fadd, flags=("contract",)), parts)

    return _Row(LANES)(row), generate


@_untyped_intrinsic
def folded(typing: Any, left: Any, right: Any) -> Any:
    """Return the sums of neighbouring pairs in two rows, laid end to end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = 2 * left.vector.count
        first, second = values
        evens = _shuffled(builder, first, second, range(0, size, 2))
        odds = _shuffled(builder, first, second, range(1, size, 2))
        return builder.fadd(evens, odds)

    return left(left, right), generate
