"""exp and ln of traced values. The C library's take one number at a time."""

import math

from uq_stochemu.gp.compiled.tracing import Value

_LN2 = math.log(2.0)
# Adding this rounds to an integer, and leaves that integer, with the bias of an exponent, in the lowest bits.
_ROUNDING = 1.5 * 2.0**52 + 1023
_EXP_SERIES = tuple(1.0 / math.factorial(order) for order in range(12, -1, -1))
_ATANH_SERIES = tuple(2.0 / order for order in range(21, 0, -2))


def _polynomial(coefficients: tuple[float, ...], x: Value) -> Value:
    total = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def exp(x: Value) -> Value:
    """For |x| < 700."""
    rounded = x * (1 / _LN2) + _ROUNDING
    rest = x - (rounded - _ROUNDING) * _LN2
    return _polynomial(_EXP_SERIES, rest) * (rounded.reinterpreted() << 52).reinterpreted()


def log(x: Value) -> Value:
    """For finite positive x that is not subnormal."""
    twos = ((x * math.sqrt(2.0)).reinterpreted() >> 52) - 1023
    mantissa = (x.reinterpreted() - (twos << 52)).reinterpreted()
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return _polynomial(_ATANH_SERIES, ratio * ratio) * ratio + twos.as_real() * _LN2
