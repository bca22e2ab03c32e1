"""One point against many, for Numba code that cannot afford a call from Python.

Points arrive divided by their lengths and stored one input a row, so that every inner loop runs over
contiguous memory and vectorises. Each kernel is written as R = polynomial·exp(-decay), which costs one
exponential a pair in product form too. `slope` is -R'(h) / (h·R(h)), from which all derivatives follow.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from uq_stochemu._support.jit import compiled, compiled_in_place
from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled.correlations import MATERN12, MATERN32, MATERN52, SQUARED_EXPONENTIAL

_LN2 = math.log(2.0)
_TINY = 1e-150
# Smaller correlations are zero, which keeps slow subnormal numbers out of the factorisations.
_LARGEST_DECAY = 200.0
_EXP_SERIES = tuple(1.0 / math.factorial(order) for order in range(12, -1, -1))
_ATANH_SERIES = tuple(2.0 / order for order in range(21, 0, -2))


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """The int64 with the bits of a float64, or the reverse."""
    target = types.int64 if value == types.float64 else types.float64
    return target(value), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(target)
    )


@compiled
def _exp(x: float) -> float:
    """exp(x) for |x| < 700. The C library's is a call that stops a loop from vectorising."""
    twos = np.floor(x / _LN2 + 0.5)
    rest = x - twos * _LN2
    total = 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return total * _reinterpret((np.int64(twos) + 1023) << 52)  # type: ignore[call-arg]


@compiled
def _log(x: float) -> float:
    """ln(x) for normal positive x; vectorises like `_exp`."""
    twos = (_reinterpret(x * math.sqrt(2.0)) >> 52) - 1023  # type: ignore[call-arg]
    mantissa = _reinterpret(_reinterpret(x) - (twos << 52))  # type: ignore[call-arg]
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    total = 0.0
    for coefficient in _ATANH_SERIES:
        total = total * ratio * ratio + coefficient
    return total * ratio + twos * _LN2


@compiled_in_place
def _absorb(family: int, power: float, centre: float, at: Array, factor: Array, decay: Array) -> None:
    """Multiply in the kernel of the distances |at - centre|."""
    if family == MATERN52:
        for j in range(at.size):
            h = min(abs(at[j] - centre), 2.0 * _LARGEST_DECAY)
            factor[j] *= 1.0 + h + h * h / 3.0
            decay[j] += h
    elif family == MATERN32:
        for j in range(at.size):
            h = min(abs(at[j] - centre), 2.0 * _LARGEST_DECAY)
            factor[j] *= 1.0 + h
            decay[j] += h
    elif family == MATERN12:
        for j in range(at.size):
            decay[j] += abs(at[j] - centre)
    elif family == SQUARED_EXPONENTIAL:
        for j in range(at.size):
            decay[j] += 0.5 * (at[j] - centre) ** 2
    else:
        for j in range(at.size):
            decay[j] += _exp(power * _log(min(abs(at[j] - centre), 1e100) + _TINY))


@compiled_in_place
def _slope(family: int, power: float, centre: float, at: Array, out: Array) -> None:
    if family == MATERN52:
        for j in range(at.size):
            h = abs(at[j] - centre)
            out[j] = (1.0 + h) / (3.0 + h * (3.0 + h))
    elif family == MATERN32:
        for j in range(at.size):
            out[j] = 1.0 / (1.0 + abs(at[j] - centre))
    elif family == MATERN12:
        for j in range(at.size):
            out[j] = 1.0 / (abs(at[j] - centre) + _TINY)
    elif family == SQUARED_EXPONENTIAL:
        for j in range(at.size):
            out[j] = 1.0
    else:
        for j in range(at.size):
            out[j] = power * _exp((power - 2.0) * _log(min(abs(at[j] - centre), 1e100) + _TINY))


@compiled_in_place
def _correlate(form: Any, point: Array, others: Array, first: int, out: Array, work: Array) -> None:
    """Correlation of `point` with others[:, first:]. A radial kernel leaves the distances in work[0]."""
    family, product, power = form
    size = out.size
    distance, decay = work[0, :size], work[1, :size]
    for j in range(size):
        out[j], decay[j], distance[j] = 1.0, 0.0, 0.0
    for k in range(point.size):
        centre, at = point[k], others[k, first:]
        if product:
            _absorb(family, power, centre, at, out, decay)
        else:
            for j in range(size):
                distance[j] += (at[j] - centre) ** 2
    if not product:
        for j in range(size):
            distance[j] = np.sqrt(distance[j])
        _absorb(family, power, 0.0, distance, out, decay)
    for j in range(size):
        value = out[j] * _exp(-min(decay[j], _LARGEST_DECAY))
        out[j] = value if decay[j] < _LARGEST_DECAY else 0.0
