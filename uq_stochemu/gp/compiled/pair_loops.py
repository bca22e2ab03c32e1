"""Compiled loops over pairs of points.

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

MATERN12, MATERN32, MATERN52, SQUARED_EXPONENTIAL, GENERALIZED_EXPONENTIAL = range(5)

_LN2 = math.log(2.0)
_TINY = 1e-150
# Smaller correlations are zero, which keeps slow subnormal numbers out of the factorisations.
_LARGEST_DECAY = 200.0
# A vectorised loop takes this many values a turn, and what is left over one at a time.
_TURN = 32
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


@compiled
def _padded_start(first: int, end: int) -> int:
    """At or before `first`, so that whole turns reach the end."""
    return max(first - (first - end) % _TURN, 0)


@compiled
def fill_covariance(
    form: Any, points: Array, others: Array, variance: float, triangle: bool, add: bool, out: Array
) -> None:
    """out[i, j] = variance·R(points[i], others[:, j]); with `triangle`, only for j ≥ i; `add` adds it instead."""
    size = others.shape[1]
    work, buffer = np.empty((2, size)), np.empty(size)
    for i in range(len(points)):
        first = i if triangle else 0
        start = _padded_start(first, size)
        _correlate(form, points[i], others, start, buffer[start:], work)
        row, wanted = out[i, first:], buffer[first:]
        for j in range(row.size):
            row[j] = variance * wanted[j] + (row[j] if add else 0.0)


@compiled
def weighted_derivatives(
    form: Any, points: Array, others: Array, weights: Array, by_length: bool, out: Array
) -> None:
    """out[i, k] = Σⱼ weights[i, j]·∂R(points[i], others[:, j])/∂points[i, k]; a lone row serves all.

    With `by_length` the derivatives are by each ln length, and one more column holds the sum of R itself.
    """
    family, product, power = form
    size, inputs = others.shape[1], points.shape[1]
    work, row, slope = np.empty((2, size)), np.empty(size), np.empty(size)
    for i in range(len(points)):
        _correlate(form, points[i], others, np.int64(0), row, work)
        weight, total = weights[i % len(weights)], 0.0
        for j in range(size):
            row[j] *= weight[j]
            total += row[j]
        if by_length:
            out[i, inputs] = total
        if not product:
            _slope(family, power, 0.0, work[0], slope)
        for k in range(inputs):
            centre, at = points[i, k], others[k]
            if product:
                _slope(family, power, centre, at, slope)
            total = 0.0
            for j in range(size):
                gap = at[j] - centre
                total += row[j] * slope[j] * (gap * gap if by_length else gap)
            out[i, k] = total


@compiled_in_place
def _row_derivatives(
    form: Any, i: int, points: Array, others: Array, matrix: Array, vector: Array, out: Any, work: Array
) -> None:
    """Row i of `parameter_derivatives`, and its mirror image."""
    (family, product, power), (traces, images), inputs = form, out, points.shape[1]
    start = _padded_start(i, len(vector))
    size, pivot = len(vector) - start, vector[i]
    distance, row, slope, by_power = work[0, :size], work[2, :size], work[3, :size], work[4, :size]
    matrix_row, tail = matrix[i, start:], vector[start:]
    _correlate(form, points[i], others, start, row, work)
    for j in range(size):
        row[j], by_power[j] = row[j] if j > i - start else 0.0, 0.0
    if not product:
        _slope(family, power, 0.0, distance, slope)
    for k in range(inputs + (family == GENERALIZED_EXPONENTIAL)):
        image, trace, own = images[k, start:], 0.0, 0.0
        if k == inputs:
            for j in range(size):
                trace, own = trace + by_power[j] * matrix_row[j], own + by_power[j] * tail[j]
                image[j] += by_power[j] * pivot
        else:
            centre, at = points[i, k], others[k, start:]
            if product:
                _slope(family, power, centre, at, slope)
            for j in range(size):
                change = row[j] * slope[j] * (at[j] - centre) ** 2
                trace, own = trace + change * matrix_row[j], own + change * tail[j]
                image[j] += change * pivot
            if family == GENERALIZED_EXPONENTIAL:
                # Off the product form the distance is the same for every input.
                source, origin = (at, centre) if product else (distance, 0.0)
                for j in range(size):
                    change = row[j] * slope[j] * (at[j] - centre) ** 2
                    by_power[j] -= change * _log(abs(source[j] - origin) + _TINY) / power
        traces[k] += 2.0 * trace
        images[k, i] += own
    image, trace, own = images[-1, start:], 0.0, 0.0
    for j in range(size):
        trace, own = trace + row[j] * matrix_row[j], own + row[j] * tail[j]
        image[j] += row[j] * pivot
    traces[-1] += 2.0 * trace + matrix[i, i]
    images[-1, i] += own + pivot


@compiled
def parameter_derivatives(
    form: Any, points: Array, others: Array, matrix: Array, vector: Array, traces: Array, images: Array
) -> None:
    """Add tr(matrix·D) to `traces` and D·vector to `images`: D is ∂R/∂(each ln length, any power), then R.

    `matrix` is symmetric and counts for j ≥ i; its other entries need only be finite.
    """
    work = np.empty((5, len(points)))
    for i in range(len(points)):
        _row_derivatives(form, i, points, others, matrix, vector, (traces, images), work)
