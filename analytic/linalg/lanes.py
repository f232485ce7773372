"""Arithmetic on LANES numbers at once, which Numba's own loops would do one by one.

Only compiled code can call the instructions. They index a C-contiguous array as if it were flat.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from tandemq_core.support.arrays import Floats
from tandemq_core.support.jit import inlined

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGER = ir.IntType(32)


class _Lanes(types.Type):
    """LANES floats in a register."""


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_instruction: Callable[[Any], Any] = intrinsic


@_instruction
def load(typing: Any, array: Any, at: Any, count: Any) -> Any:
    """array[at : at + count], filled up with zeros or cut to LANES."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _place(context, builder, signature, values)
        return _call(builder, "masked.load.v8f64.p0", _VECTOR, *place, _VECTOR(None))

    return _LANES(array, numba.intp, numba.intp), generate


@_instruction
def store(typing: Any, array: Any, at: Any, count: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _place(context, builder, signature, values)
        _call(builder, "masked.store.v8f64.p0", ir.VoidType(), values[3], *place)

    return numba.void(array, numba.intp, numba.intp, _LANES), generate


@_instruction
def spread(typing: Any, number: Any) -> Any:
    """The same number in each lane."""
    return _LANES(numba.float64), lambda context, builder, _, values: _spread(builder, values[0])


@_instruction
def multiply(typing: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, _, values: builder.fmul(*values)


@_instruction
def multiply_add(typing: Any, left: Any, right: Any, added: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "fmuladd.v8f64", _VECTOR, *values)

    return _LANES(_LANES, _LANES, _LANES), generate


@_instruction
def summed(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], _INTEGER(lane)) for lane in range(LANES)]
        while len(parts) > 1:
            parts = list(map(builder.fadd, parts[::2], parts[1::2]))
        return parts[0]

    return numba.float64(_LANES), generate


@_instruction
def transpose(typing: Any, array: Any, at: Any) -> Any:
    """Transpose the (LANES, LANES) tile that starts at `at`, in place."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, signature, values)
        places = [builder.gep(first, [_INTEGER(row)]) for row in range(LANES)]
        rows = [builder.load(place, align=8) for place in places]
        half = LANES // 2
        zipped = [lane // 2 + lane % 2 * LANES for lane in range(LANES)]
        orders = [ir.VectorType(_INTEGER, LANES)([k + by for k in zipped]) for by in (0, half)]
        for _ in range(half.bit_length()):  # log₂ LANES perfect shuffles
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, order) for pair in pairs for order in orders]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=8)

    return numba.void(array, numba.intp), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The address, the alignment and the mask for arguments (array, at, count)."""
    counts = _spread(builder, values[2])
    mask = builder.icmp_signed("<", counts.type(list(range(LANES))), counts)
    return _address(context, builder, signature, values), _INTEGER(8), mask


def _spread(builder: Any, number: Any) -> Any:
    vector = ir.VectorType(number.type, LANES)(None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, number, _INTEGER(lane))
    return vector


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    declare: Any = cgutils.get_or_insert_function
    return builder.call(declare(builder.module, kind, f"llvm.{name}"), values)


@inlined
def add_lanes(total: Floats, row: int, factor: float, part: Any) -> None:
    """total[row] += factor * part, where `total` is (n, LANES)."""
    at = row * LANES
    store(total, at, LANES, multiply_add(spread(factor), part, load(total, at, LANES)))


@inlined
def lanes_of(array: Floats, row: int) -> Any:
    return load(array, row * LANES, LANES)


@inlined
def add_multiple(total: Floats, factor: float, part: Floats, length: int) -> None:
    """total[:length] += factor * part[:length]"""
    for k in range(length):
        total[k] += factor * part[k]


def padded(length: int) -> int:
    return length + -length % LANES


def aligned_zeros(rows: int, columns: int) -> Floats:
    """With the columns padded, so that every row begins on a cache line."""
    size = rows * padded(columns)
    space = np.zeros(size + LANES)
    skipped = -space.ctypes.data // space.itemsize % LANES
    return space[skipped : skipped + size].reshape(rows, padded(columns))


@numba.njit(fastmath={"reassoc"})
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += numba.float64(left[k]) * numba.float64(right[k])
    return total
