"""Arithmetic on LANES numbers at once, which Numba's own loops would do one by one."""

from typing import Any

import numba
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic, overload

from tandemq_core.support.arrays import Floats

LANES = 8


def add_lanes(total: Floats, row: int, factor: float, part: Floats, other: int) -> None:
    """For two C-contiguous arrays of shape (n, LANES)."""
    total[row] += factor * part[other]


@overload(add_lanes, jit_options={"forceinline": True, "_nrt": False})  # type: ignore[typeddict-unknown-key]
def _compiled(total: Any, row: Any, factor: Any, part: Any, other: Any) -> Any:
    def add(total: Any, row: Any, factor: Any, part: Any, other: Any) -> Any:
        _add(total, row, factor, part, other)  # type: ignore[call-arg]

    return add


@intrinsic
def _add(typing: Any, total: Any, row: Any, factor: Any, part: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(at: int) -> Any:
            data = context.make_array(signature.args[at])(context, builder, values[at]).data
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [values[at + 1]])

        factors = ir.Constant(vector, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, values[2], ir.IntType(32)(lane))
        added = builder.fmul(factors, builder.load(address(3), align=8))
        builder.store(builder.fadd(builder.load(address(0), align=8), added), address(0), align=8)

    return numba.void(total, numba.intp, numba.float64, part, numba.intp), generate


@numba.njit(fastmath={"reassoc"})
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += numba.float64(left[k]) * numba.float64(right[k])
    return total
