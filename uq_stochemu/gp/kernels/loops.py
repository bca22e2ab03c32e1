"""The kernels' one formula, and the compiled loops that apply it to pairs of points.

    R(h) = (1 + a·h + b·h²)·exp(-h^power)

A `Form` is (a, b, power, product); a and b are zero unless the power is 1. With `product`, R is multiplied
over the inputs, which still costs one exponential a pair. Points arrive divided by their lengths: `points`
one a row and `others` one a column of a `padded` matrix, so that every inner loop runs over contiguous
memory and vectorises. The loops check no bounds: `Kernel` checks the shapes.
"""

import math
from typing import TypeAlias

import numpy as np

from uq_stochemu._support.elementary import vector_exp, vector_log
from uq_stochemu._support.jit import compiled_in_place
from uq_stochemu._support.types import Array

Form: TypeAlias = tuple[float, float, float, bool]

# The `others` are visited a tile at a time, which stays in the first-level cache for all the `points`.
TILE = 256
# The rows of `work`, the scratch space of every loop, with a column for each point of a tile.
CORRELATION, _DISTANCE, _FALL, _ENTRIES = range(WORK_ROWS := 4)
_LANES = 8  # numbers in a cache line, and in the widest vector

_TINY = 1e-150
# Smaller correlations are zero, which keeps slow subnormal numbers out of the factorisations.
_LARGEST_DECAY = 200.0


def padded(rows: int, columns: int) -> Array:
    """Zeros, in rows that fill whole cache lines. Vectors that straddle two lines load at half the speed."""
    width = -(-columns // _LANES) * _LANES
    numbers = np.zeros(rows * width + _LANES)
    first = -numbers.ctypes.data // numbers.itemsize % _LANES
    return numbers[first : first + rows * width].reshape(rows, width)


@compiled_in_place
def _whole_lines(size: int) -> int:
    return (size + _LANES - 1) // _LANES * _LANES


@compiled_in_place
def _polynomial(form: Form, h: float) -> float:
    return 1.0 + h * (form[0] + form[1] * h)


@compiled_in_place
def _decayed(polynomial: float, decay: float) -> float:
    """Either factor may be out of range where the result is zero."""
    value = polynomial * vector_exp(-decay)
    return value if decay < _LARGEST_DECAY else 0.0


@compiled_in_place
def correlate(form: Form, point: Array, others: Array, first: int, size: int, work: Array) -> None:
    """R between `point` and `size` of the `others`, into `work`. A radial kernel leaves the distances too.

    `first` starts a cache line, and the last line is worked out whole. A pass takes several inputs, to
    save stores.
    """
    (power, product), inputs, size = form[2:], point.size, _whole_lines(size)
    out, total = work[CORRELATION], work[_DISTANCE]
    for j in range(size):
        total[j] = 0.0
    if product:
        for j in range(size):
            out[j] = 1.0
        singles = inputs % 2 if power == 1.0 else inputs
        for k in range(singles):
            x, xs = point[k], others[k, first:]
            if power == 1.0:
                for j in range(size):
                    total[j] = h = abs(xs[j] - x)
                    out[j] = _polynomial(form, h)
            else:
                for j in range(size):
                    total[j] += vector_exp(power * vector_log(abs(xs[j] - x)))
        for k in range(singles, inputs, 2):
            x, y, xs, ys = point[k], point[k + 1], others[k, first:], others[k + 1, first:]
            for j in range(size):
                g, h = abs(xs[j] - x), abs(ys[j] - y)
                out[j] *= _polynomial(form, g) * _polynomial(form, h)
                total[j] += g + h
        for j in range(size):
            out[j] = _decayed(out[j], total[j])
        return
    for k in range(inputs % 4):
        x, xs = point[k], others[k, first:]
        for j in range(size):
            total[j] += (xs[j] - x) * (xs[j] - x)
    for k in range(inputs % 4, inputs, 4):
        w, x, y, z = point[k], point[k + 1], point[k + 2], point[k + 3]
        ws, xs, ys, zs = (
            others[k, first:],
            others[k + 1, first:],
            others[k + 2, first:],
            others[k + 3, first:],
        )
        for j in range(size):
            dw, dx, dy, dz = ws[j] - w, xs[j] - x, ys[j] - y, zs[j] - z
            total[j] += dw * dw + dx * dx + dy * dy + dz * dz
    if power == 1.0 or power == 2.0:
        for j in range(size):
            total[j] = h = math.sqrt(total[j])
            out[j] = _decayed(_polynomial(form, h), h * (2.0 - power + (power - 1.0) * h))  # h or h²
    else:
        for j in range(size):
            total[j] = h = math.sqrt(total[j])
            out[j] = _decayed(1.0, vector_exp(power * vector_log(h)))


@compiled_in_place
def _fall(form: Form, x: float, xs: Array, size: int, work: Array) -> None:
    """After `correlate`, R times -(ln R)'(h) / h, into `work`. Times an input's gap, it is ∂R/∂point[k].

    h is |xs - x| for a product, and else the distance, so that one call serves all inputs.
    """
    a, b, power, product = form
    correlation, out, size = work[CORRELATION], work[_FALL], _whole_lines(size)
    centre, at = (x, xs) if product else (0.0, work[_DISTANCE])
    if power == 1.0:
        for j in range(size):
            h = min(abs(at[j] - centre), _LARGEST_DECAY) + _TINY
            out[j] = correlation[j] * ((1.0 - a + h * (a - 2.0 * b + b * h)) / (h * _polynomial(form, h)))
    elif power == 2.0:
        for j in range(size):
            out[j] = correlation[j] * 2.0
    else:
        for j in range(size):
            out[j] = correlation[j] * power * vector_exp((power - 2.0) * vector_log(abs(at[j] - centre)))


@compiled_in_place
def fill_covariance(
    form: Form,
    points: Array,
    others: Array,
    work: Array,
    variance: float,
    triangle: bool,
    add: bool,
    out: Array,
) -> None:
    """out[i, j] = variance·R(points[i], others[:, j]); with `triangle` only for j ≥ i; `add` adds it."""
    for start in range(0, out.shape[1], TILE):
        stop = min(start + TILE, out.shape[1])
        for i in range(stop if triangle else len(points)):
            skipped = max(start, i * triangle) % _LANES
            first = max(start, i * triangle) - skipped
            correlate(form, points[i], others, first, stop - first, work)
            correlation, row = work[CORRELATION, skipped:], out[i, first + skipped : stop]
            for j in range(row.size):
                row[j] = variance * correlation[j] + (row[j] if add else 0.0)


@compiled_in_place
def add_derivatives(
    form: Form,
    point: Array,
    others: Array,
    first: int,
    work: Array,
    weights: Array,
    by_length: bool,
    out: Array,
) -> None:
    """After `correlate`, add Σⱼ weights[j]·∂R(point, others[:, first + j])/∂point[k] to out[k].

    With `by_length` the derivatives are by each ln length. The last entry, which may be the only one, takes
    the weighted sum of R itself.
    """
    correlation, falls, total = work[CORRELATION], work[_FALL], 0.0
    for j in range(weights.size):
        correlation[j] *= weights[j]
        total += correlation[j]
    out[-1] += total
    for k in range(out.size - 1):
        x, xs, total = point[k], others[k, first:], 0.0
        if k == 0 or form[3]:
            _fall(form, x, xs, weights.size, work)
        for j in range(weights.size):
            total += falls[j] * (xs[j] - x) * (xs[j] - x if by_length else 1.0)
        out[k] += total


@compiled_in_place
def weighted_derivatives(
    form: Form, points: Array, others: Array, work: Array, weights: Array, by_length: bool, out: Array
) -> None:
    """`add_derivatives` for each row of `points`, `weights` and `out`; a lone row of weights serves all."""
    for first in range(0, weights.shape[1], TILE):
        for i in range(len(points)):
            own = weights[i % len(weights), first : first + TILE]
            correlate(form, points[i], others, first, own.size, work)
            add_derivatives(form, points[i], others, first, work, own, by_length, out[i])


@compiled_in_place
def length_derivatives(form: Form, points: Array, others: Array, work: Array, out: Array) -> None:
    """out[i, k, j] = ∂R(points[i], others[:, j])/∂ln(length k); the last k holds R itself."""
    correlation, falls = work[CORRELATION], work[_FALL]
    for i in range(len(points)):
        for first in range(0, out.shape[2], TILE):
            row = out[i, len(others), first : first + TILE]
            correlate(form, points[i], others, first, row.size, work)
            for j in range(row.size):
                row[j] = correlation[j]
            for k in range(len(others)):
                x, xs, row = points[i, k], others[k, first:], out[i, k, first : first + TILE]
                if k == 0 or form[3]:
                    _fall(form, x, xs, row.size, work)
                for j in range(row.size):
                    row[j] = falls[j] * (xs[j] - x) * (xs[j] - x)


@compiled_in_place
def parameter_derivatives(
    form: Form,
    points: Array,
    others: Array,
    work: Array,
    matrix: Array,
    vector: Array,
    traces: Array,
    images: Array,
) -> None:
    """Add tr(matrix·D) to `traces` and D·vector to `images`: D is ∂R/∂(each ln length, any power), then R.

    The `others` are the `points`, and `matrix` is symmetric, so only the pairs j ≥ i are visited, and each
    stands for its mirror image too. `vector` and `images` are `padded`.
    """
    inputs, last, power, product = len(others), len(traces) - 1, form[2], form[3]
    correlation, falls, entries = work[CORRELATION], work[_FALL], work[_ENTRIES]
    for start in range(0, len(points), TILE):
        stop = min(start + TILE, len(points))
        for i in range(stop):
            first = max(start, i - i % _LANES)
            size = _whole_lines(stop - first)
            correlate(form, points[i], others, first, size, work)
            for j in range(size):
                entries[j] = 0.0
            for j in range(first, i + 1):
                correlation[j - first] = 0.5 * (j == i)
            row, into = matrix[i, max(i, start) : stop], entries[max(i, start) - first :]
            for j in range(row.size):
                into[j] = row[j]
            rest, pivot = vector[first:], vector[i]
            trace, image, mirrored = 0.0, 0.0, images[last, first:]
            for j in range(size):
                trace += correlation[j] * entries[j]
                image += correlation[j] * rest[j]
                mirrored[j] += correlation[j] * pivot
            traces[last] += 2.0 * trace
            images[last, i] += image
            for k in range(inputs):
                x, xs = points[i, k], others[k, first:]
                if k == 0 or product:
                    _fall(form, x, xs, size, work)
                trace, image, mirrored = 0.0, 0.0, images[k, first:]
                for j in range(size):
                    change = falls[j] * (xs[j] - x) * (xs[j] - x)
                    trace += change * entries[j]
                    image += change * rest[j]
                    mirrored[j] += change * pivot
                traces[k] += 2.0 * trace
                images[k, i] += image
                if last > inputs and (k == 0 or product):  # by the power: -R·h^power·ln h
                    centre, at = (x, xs) if product else (0.0, work[_DISTANCE])
                    trace, image, mirrored = 0.0, 0.0, images[inputs, first:]
                    for j in range(size):
                        h = abs(at[j] - centre)
                        change = falls[j] * h * h * vector_log(h) * (-1.0 / power)
                        trace += change * entries[j]
                        image += change * rest[j]
                        mirrored[j] += change * pivot
                    traces[inputs] += 2.0 * trace
                    images[inputs, i] += image
