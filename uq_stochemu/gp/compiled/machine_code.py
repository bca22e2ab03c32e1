"""Compile a traced function for this processor, and call it on arrays without the GIL."""

import ctypes
import inspect
import struct
import threading
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from uq_stochemu.gp.compiled.tracing import INTEGER, REAL, Columns, Rows, Value

_FLOAT = np.dtype(float)
# In NumPy's C interface an array's address follows the object's header. `array.ctypes` is much slower.
_HEADER, _word_at = object.__basicsize__, ctypes.c_ssize_t.from_address
_lock = threading.Lock()


class Routine:
    """A function of `Rows`, of `Columns` and then of reals, compiled on first call. Bounds are not checked.

    Another routine includes it by calling `trace`. The machine code takes one pointer, to 8-byte words: the
    address, rows, columns and stride of each matrix, and then the reals. It returns 0 unless it gave up.
    """

    def __init__(self, trace: Callable[..., None]) -> None:
        self.trace, self.__doc__ = trace, trace.__doc__
        kinds = [each.annotation for each in inspect.signature(trace).parameters.values()]
        self._matrices = [kind for kind in kinds if kind is not Value]
        self._reals = len(kinds) - len(self._matrices)
        self._pack = struct.Struct(f"{4 * len(self._matrices)}q{self._reals}d").pack
        self._run: Any = None

    def __call__(self, *arguments: Any) -> None:
        words: list[Any] = []
        for kind, array in zip(self._matrices, arguments):  # noqa: B905
            if not isinstance(array, np.ndarray) or array.dtype != _FLOAT:
                raise ValueError("Compiled code needs arrays of float64.")
            shape, strides = array.shape, array.strides
            if len(shape) == 1:
                lines, length, stride, step = 1, shape[0], 0, strides[0]
            elif kind is Rows:
                (lines, length), (stride, step) = shape, strides
            else:
                (length, lines), (step, stride) = shape, strides
            if step != 8 and length > 1 and lines:
                raise ValueError(f"Compiled code needs a matrix with contiguous {kind.__name__.lower()}.")
            words += _word_at(id(array) + _HEADER).value, lines, length, stride // 8
        if (self._run or self.compiled())(self._pack(*words, *arguments[len(self._matrices) :])):
            raise np.linalg.LinAlgError("The covariance is not positive definite.")

    def compiled(self) -> Any:
        with _lock:
            if self._run is None:
                code = llvm.parse_assembly(str(self._traced()))
                self._engine = llvm.create_mcjit_compiler(code, _this_processor())
                self._engine.finalize_object()
                prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)
                self._run = prototype(self._engine.get_function_address("routine"))
        return self._run

    def _traced(self) -> Any:
        module = ir.Module()
        function = ir.Function(module, ir.FunctionType(INTEGER, [INTEGER.as_pointer()]), "routine")
        builder = ir.IRBuilder(function.append_basic_block())
        words = (
            Value(builder, builder.load(builder.gep(function.args[0], [INTEGER(k)])))
            for k in range(4 * len(self._matrices) + self._reals)
        )
        matrices = []
        for kind in self._matrices:
            address, lines, length, stride = (next(words) for _ in range(4))
            shape = (length, lines) if kind is Columns else (lines, length)
            matrices.append(kind(builder.inttoptr(address.held, REAL.as_pointer()), *shape, stride))
        self.trace(*matrices, *(word.reinterpreted() for word in words))
        builder.ret(INTEGER(0))
        return module


def _this_processor() -> Any:
    """A new one each time, since an engine owns its target."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell; the processor's name then decides
        features = ""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), features, jit=True)
