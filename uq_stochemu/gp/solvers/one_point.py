"""A posterior at one point in one compiled call, for programs that ask for points one at a time."""

import numpy as np

from uq_stochemu._support.jit import compiled, compiled_in_place
from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.loops import CORRELATION, WORK_ROWS, add_derivatives, correlate

LOGGED, LEVEL, COSINE, SINE = 1, 2, 3, 4
_HEADER = 5  # entries of a row of `inputs` before its slopes


@compiled_in_place
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for j in range(second.size):
        total += first[j] * second[j]
    return total


@compiled_in_place
def _solve_packed(lower: Array, values: Array) -> None:
    """values ← L⁻¹·values, for L stored row after row. Four rows at a time share their loads."""
    at, whole = 0, values.size - values.size % 4
    for i in range(0, whole, 4):
        a, b, c, d = lower[at:], lower[at + i + 1 :], lower[at + 2 * i + 3 :], lower[at + 3 * i + 6 :]
        p = q = r = s = 0.0
        for j in range(i):
            value = values[j]
            p, q, r, s = p + a[j] * value, q + b[j] * value, r + c[j] * value, s + d[j] * value
        p = (values[i] - p) / a[i]
        q = (values[i + 1] - q - b[i] * p) / b[i + 1]
        r = (values[i + 2] - r - c[i] * p - c[i + 1] * q) / c[i + 2]
        s = (values[i + 3] - s - d[i] * p - d[i + 1] * q - d[i + 2] * r) / d[i + 3]
        values[i], values[i + 1], values[i + 2], values[i + 3] = p, q, r, s
        at += 4 * i + 10
    for i in range(whole, values.size):
        values[i] = (values[i] - _dot(lower[at:], values[:i])) / lower[at + i]
        at += i + 1


@compiled_in_place
def _fill_features(x: Array, inputs: Array, values: Array) -> None:
    """[1, features] into the first of `values`, which are zero.

    A row of `inputs` has an input's position, whether it is `LOGGED`, its origin, knee and offset, and each
    feature's slope. A row that is a `LEVEL` has a code as its origin, and counts where x has that code.
    A `COSINE` or a `SINE` has its angular frequency in place of the knee.
    """
    values[0] = 1.0
    for k in range(len(inputs)):
        value = x[int(inputs[k, 0])]
        if inputs[k, 1] == LOGGED:
            clipped = max(value - inputs[k, 2], inputs[k, 3])
            value = np.log(clipped) + (value - inputs[k, 2] - clipped) / clipped
        elif inputs[k, 1] == LEVEL:
            value = 1.0 * (value == inputs[k, 2])
        elif inputs[k, 1] >= COSINE:
            angle = (value - inputs[k, 2]) * inputs[k, 3]
            value = np.cos(angle) if inputs[k, 1] == COSINE else np.sin(angle)
        for j in range(_HEADER, inputs.shape[1]):
            values[1 + j - _HEADER] += (value - inputs[k, 4]) * inputs[k, j]


@compiled
def quadratic(x: Array, inputs: Array, table: Array) -> float:
    """Σ slope·z + bend·(clipped z)² over the features z; `table` has the rows slope, bend, low and high."""
    values, total = np.zeros(1 + inputs.shape[1] - _HEADER), 0.0
    _fill_features(x, inputs, values)
    for k, z in enumerate(values[1:]):
        total += table[0, k] * z + table[1, k] * min(max(z, table[2, k]), table[3, k]) ** 2
    return total


@compiled
def predict(
    x: Array, shapes: Array, numbers: Array, tails: Array, with_variance: bool
) -> tuple[float, float]:
    """The mean and variance of a mixture of posteriors.

    `numbers` holds each one's weight, offset, scale and inflation, then its six tables of these `shapes`,
    which end in the number of support points. `tails` holds the rest of each one's factor.
    """
    at, total, mean, variance = 0, 0.0, 0.0, 0.0
    for form in shapes:
        weight, offset, scale, inflation = numbers[at], numbers[at + 1], numbers[at + 2], numbers[at + 3]
        inputs, at = _table(numbers, at + 4, form[0])
        terms, at = _table(numbers, at, form[1])
        axes, at = _table(numbers, at, form[2])
        support, at = _table(numbers, at, form[3])
        linear, at = _table(numbers, at, form[4])
        head, at = _table(numbers, at, form[5])
        size = form[6, 0]
        own_mean, own_variance = _predict_form(x, size, inputs, terms, axes, support, linear, head, tails)
        rest = head.shape[0] - head.shape[1]
        tails = tails[rest * (rest + 1) // 2 :]
        departure = offset + scale * own_mean - mean
        total += weight
        mean += weight / total * departure
        variance += weight * (inflation * scale**2 * own_variance + (1 - weight / total) * departure**2)
    return mean, variance * with_variance


@compiled
def _table(numbers: Array, at: int, shape: Array) -> tuple[Array, int]:
    end = at + shape[0] * shape[1]
    return numbers[at:end].reshape(shape[0], shape[1]), end


@compiled
def basis(
    x: Array, size: int, inputs: Array, terms: Array, axes: Array, support: Array, linear: Array
) -> Array:
    """What the rows of `linear` multiply. The tables are those of `_predict_form`."""
    first = 1 + inputs.shape[1] - _HEADER
    with_changes = linear.shape[1] > first + size
    values, work = np.zeros(linear.shape[1]), np.empty((WORK_ROWS, support.shape[1]))
    _fill_features(x, inputs, values)
    cross, weights, row = values[first : first + size], linear[0, first : first + size], work[CORRELATION]
    point, start, origin = np.empty(len(axes)), 0, np.int64(0)
    for k in range(len(axes)):
        point[k] = values[1 + int(axes[k, 0])] * axes[k, 1]
    for t in range(len(terms)):
        form, variance = (terms[t, 0], terms[t, 1], terms[t, 2], terms[t, 3] > 0), terms[t, 4]
        stop = start + int(terms[t, 5])
        correlate(form, point[start:stop], support[start:stop], origin, size, work)
        for j in range(size):
            row[j] *= variance
            cross[j] += row[j]
        if with_changes:
            changes = values[first + size + t :][start : stop + 1]
            add_derivatives(
                form, point[start:stop], support[start:stop], origin, work, weights, True, changes
            )
        start = stop
    return values


@compiled
def _predict_form(
    x: Array,
    size: int,
    inputs: Array,
    terms: Array,
    axes: Array,
    support: Array,
    linear: Array,
    head: Array,
    tail: Array,
) -> tuple[float, float]:
    """The mean and the variance; the latter is 0 unless `linear` has more than one row.

    terms: a row for each term: its `Form`, its variance and its number of axes.
    axes, support: a row for each axis of each term: its feature and inverse length; the scaled support,
        which is `padded` past its `size` points.
    linear: rows over [1, features, cross-covariances, ∂mean/∂(each term's ln lengths and ln variance)].
        The first gives the mean, and the squares of the others add to the variance.
    head, tail: the first columns of the factor of the sites' covariance, and the triangle that is left.
    """
    values, first = basis(x, size, inputs, terms, axes, support, linear), 1 + inputs.shape[1] - _HEADER
    cross, prior = values[first : first + size], 0.0
    for t in range(len(terms)):
        prior += terms[t, 4]
    mean, variance = _dot(linear[0], values), 0.0
    if len(linear) > 1:
        for k in range(1, len(linear)):
            variance += _dot(linear[k], values) ** 2
        width = head.shape[1]
        for i in range(width):
            cross[i] = (cross[i] - _dot(head[i], cross[:i])) / head[i, i]
        for i in range(width, size):
            cross[i] -= _dot(head[i], cross[:width])
        _solve_packed(tail, cross[width:])
        variance += max(prior - _dot(cross, cross), 0.0)
    return mean, variance
