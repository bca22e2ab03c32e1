"""Call SciPy's BLAS and LAPACK from a traced function."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from scipy.linalg import cython_blas, cython_lapack

from uq_stochemu.gp.compiled.tracing import INTEGER, REAL, Columns, Value, give_up_if

LOWER, UPPER, LEFT, RIGHT, PLAIN, TRANSPOSED, NON_UNIT = "LULRNTN"

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def call(name: str, *arguments: Any) -> None:
    """`call("dpotrf", LOWER, n, matrix)` passes everything by reference, and gives up if LAPACK does.

    A matrix is followed by its leading dimension. Pass a vector's `address`.
    """
    builder = next(each.builder for each in arguments if isinstance(each, Value))
    integer = ir.IntType(_integer_bits())
    pointers: list[Any] = []

    def reference(held: Any) -> Any:
        with builder.goto_entry_block():
            slot = builder.alloca(integer if held.type == INTEGER else held.type)
        builder.store(builder.trunc(held, integer) if held.type == INTEGER else held, slot)
        return slot

    for argument in arguments:
        if isinstance(argument, Columns):
            least = argument.rows.where(argument.rows > 0, 1)
            leading = argument.stride.where(argument.stride > least, least)
            pointers += argument.address, reference(leading.held)
        elif isinstance(argument, str):
            pointers.append(reference(ir.IntType(8)(ord(argument))))
        elif isinstance(argument, int | float):
            pointers.append(reference((INTEGER if isinstance(argument, int) else REAL)(argument)))
        else:
            pointers.append(reference(argument.held) if isinstance(argument, Value) else argument)
    if has_status := name in cython_lapack.__pyx_capi__:
        pointers.append(reference(INTEGER(0)))
    signature = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
    builder.call(builder.inttoptr(INTEGER(_address(name)), signature.as_pointer()), pointers)
    if has_status:
        give_up_if(Value(builder, builder.icmp_signed("!=", builder.load(pointers[-1]), integer(0))))


@cache
def _integer_bits() -> int:
    """Builds of LAPACK have integers of 32 bits or 64. See how many its `ilaver` writes."""
    words = np.full((3, 2), -1, dtype=np.int32)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(_address("ilaver"))(*(word.ctypes.data for word in words))
    return 32 if words[0, 1] == -1 else 64


def _address(name: str) -> int:
    capsule = cython_lapack.__pyx_capi__.get(name) or cython_blas.__pyx_capi__[name]
    return int(_capsule_pointer(capsule, _capsule_name(capsule)))
