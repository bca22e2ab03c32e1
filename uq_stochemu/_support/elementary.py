"""exp and ln for compiled loops. The C library's are calls, which stop a loop from vectorising."""

import math

import numpy as np

from uq_stochemu._support.jit import compiled_in_place

_LN2 = math.log(2.0)
_TINY = 1e-150
# Adding this rounds to an integer, and leaves that integer, with the bias of an exponent, in the lowest bits.
_ROUNDING = 1.5 * 2.0**52 + 1023
_EXP_SERIES = tuple(1.0 / math.factorial(order) for order in range(12, -1, -1))
_ATANH_SERIES = tuple(2.0 / order for order in range(21, 0, -2))


@compiled_in_place
def vector_exp(x: float) -> float:
    """exp(x) for |x| < 700."""
    twos = np.rint(x * (1 / _LN2))
    rest, even, odd = x - twos * _LN2, _EXP_SERIES[0], 0.0
    for k in range(1, len(_EXP_SERIES), 2):  # two short chains, which the processor overlaps
        odd, even = odd * (rest * rest) + _EXP_SERIES[k], even * (rest * rest) + _EXP_SERIES[k + 1]
    return (even + rest * odd) * np.int64(np.float64(twos + _ROUNDING).view(np.int64) << 52).view(np.float64)


@compiled_in_place
def vector_log(h: float) -> float:
    """ln h, kept finite: exact from 1e-130 to 1e100."""
    x = np.float64(min(h, 1e100) + _TINY)
    twos = (np.float64(x * math.sqrt(2.0)).view(np.int64) >> 52) - 1023
    mantissa = np.int64(x.view(np.int64) - (twos << 52)).view(np.float64)
    ratio, total = (mantissa - 1.0) / (mantissa + 1.0), 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (ratio * ratio) + coefficient
    return total * ratio + twos * _LN2
