"""Call SciPy's BLAS and LAPACK from compiled code, whether their integers have 32 or 64 bits."""

import sys
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from scipy.linalg import cython_lapack

_BLAS = ("dsymm", "dsyrk", "dtrmm", "dtrsm", "dtrsv")
_LAPACK = ("dgeqr2", "dgesv", "dlauum", "dpotrf", "dtrtri")

LOWER, UPPER, LEFT, RIGHT, PLAIN, TRANSPOSED, NON_UNIT = (np.uint8(ord(flag)) for flag in "LULRNTN")


def integer_bits(byte_order: str, declaration: str) -> int:
    """The width in which to pass integers, given SciPy's C declaration of a routine.

    On a little-endian machine the first half of a 64-bit integer is the same number in 32 bits. So one
    compiled code serves both kinds of library, even when it was cached before SciPy was exchanged.
    """
    return 32 if byte_order == "big" and ", int *" in declaration else 64


_INTEGER = ir.IntType(integer_bits(sys.byteorder, repr(cython_lapack.__pyx_capi__["dpotrf"])))

# Code that is cached on disk can hold a symbol's name, but not its address.
for _name in (*_BLAS, *_LAPACK):
    _library = f"scipy.linalg.cython_{'blas' if _name in _BLAS else 'lapack'}"
    llvmlite.binding.add_symbol(f"uq_stochemu_{_name}", get_cython_function_address(_library, _name))


@intrinsic(prefer_literal=True)
def _call(_: Any, name: Any, arguments: Any) -> Any:
    if not isinstance(name, types.StringLiteral) or name.literal_value not in (*_BLAS, *_LAPACK):
        return None
    if any(
        isinstance(kind, types.Array) and kind.dtype not in (types.float64, types.int64) for kind in arguments
    ):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                pointers.append(array.data)
                if kind.ndim == 1:
                    continue
                value = context.compile_internal(builder, _leading_dimension, types.intp(kind), [value])
            if isinstance(value.type, ir.IntType) and value.type.width > 8:  # 8 bits are a flag
                resize = builder.sext if value.type.width < _INTEGER.width else builder.trunc
                value = resize(value, _INTEGER)
            pointers.append(cgutils.alloca_once_value(builder, value))
        status = cgutils.alloca_once_value(builder, _INTEGER(0))
        pointers += [status] * (name.literal_value in _LAPACK)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        routine = cgutils.get_or_insert_function(
            builder.module, signature, f"uq_stochemu_{name.literal_value}"
        )
        builder.call(routine, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.trunc(builder.load(status), ir.IntType(32))

    return types.int32(name, arguments), generate


def _leading_dimension(matrix: Any) -> Any:
    rows = matrix.shape[0]
    if matrix.strides[0] != 8 and rows > 1 and matrix.size:
        raise ValueError("LAPACK needs float64 matrices with contiguous columns.")
    return max(matrix.strides[1] // 8, rows, 1)


# call("dpotrf", (LOWER, n, matrix)) passes everything by reference and returns LAPACK's status. A matrix is
# followed by its leading dimension; a vector, which must be contiguous, by nothing. A vector of int64 is
# room for LAPACK's own integers, such as pivots, and must not be read.
call: Any = _call
