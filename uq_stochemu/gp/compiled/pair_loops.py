"""Compiled loops over pairs of points. Each is compiled for a kernel when that kernel first needs it.

Points arrive divided by their lengths: `points` one a row, and `others` one a column, so that neighbours fill
a vector. A `form` is a kernel's family, whether it is a product, and its power.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TypeAlias

from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled.correlations import GENERALIZED_EXPONENTIAL, Pairs, log_distance
from uq_stochemu.gp.compiled.machine_code import Routine
from uq_stochemu.gp.compiled.tracing import Rows, Value, blocks, each

Form: TypeAlias = tuple[int, bool, float]

# Several registers' worth, so that the processor has work while one waits for a result.
_WIDTH = 16


def fill_covariance(
    form: Form, points: Array, others: Array, variance: float, triangle: bool, add: bool, out: Array
) -> None:
    """out[i, j] = variance·R(points[i], others[:, j]); with `triangle` only for j ≥ i; `add` adds it."""
    covariance_loop(*form[:2], others.shape[1])(points, others, out, form[2], variance, triangle, add)


def weighted_derivatives(
    form: Form, points: Array, others: Array, weights: Array, by_length: bool, out: Array
) -> None:
    """out[i, k] = Σⱼ weights[i, j]·∂R(points[i], others[:, j])/∂points[i, k]; a lone row serves all.

    With `by_length` the derivatives are by each ln length, and one more column holds the sum of R itself.
    """
    out.fill(0.0)
    derivative_loop(*form[:2], others.shape[1], by_length)(points, others, weights, out, form[2])


def length_derivatives(form: Form, points: Array, others: Array, out: Array) -> None:
    """out[i, k, j] = ∂R(points[i], others[:, j])/∂ln(length k); the last k holds R itself."""
    loop = _compiled(_length_derivatives, *form[:2], _width(others.shape[1]))
    loop(points, others, out.reshape(out.shape[0] * out.shape[1], out.shape[2]), form[2])


def parameter_derivatives(
    form: Form, points: Array, others: Array, matrix: Array, vector: Array, traces: Array, images: Array
) -> None:
    """Add tr(matrix·D) to `traces` and D·vector to `images`: D is ∂R/∂(each ln length, any power), then R.

    `matrix` is symmetric and counts for j ≥ i; its other entries need only be finite.
    """
    loop = _compiled(_parameter_derivatives, *form[:2], _width(len(points)))
    loop(points, others, matrix, vector, traces, images, form[2])


def covariance_loop(family: int, product: bool, others: int) -> Routine:
    return _compiled(_covariance, family, product, _width(others))


def derivative_loop(family: int, product: bool, others: int, by_length: bool) -> Routine:
    return _compiled(_weighted_derivatives, by_length, family, product, _width(others))


def _width(others: int) -> int:
    return _WIDTH if others >= _WIDTH else 1


@cache
def _compiled(trace: Callable[..., None], *settled: int) -> Routine:
    return Routine(partial(trace, *settled))


def _covariance(
    family: int,
    product: bool,
    width: int,
    points: Rows,
    others: Rows,
    out: Rows,
    power: Value,
    variance: Value,
    triangle: Value,
    add: Value,
) -> None:
    for i in each(points.rows):
        for j in blocks(i.where(triangle > 0.0, 0), others.columns, width):
            correlation, old = Pairs(family, product, power, points, others, i, j).correlation()[0], out[i, j]
            out[i, j] = (variance * correlation + old.where(add > 0.0, 0.0)).where(j.wanted, old)


def _falls(pairs: Pairs, weighted: Value, distance: Value) -> Iterator[tuple[Value, Value, Value]]:
    """For each input k: k, the gap, and ∂R/∂points[i, k], with the factor that `weighted` has on R."""
    if not pairs.product:
        weighted = weighted * pairs.slope(distance)
    for k in each(pairs.points.columns):
        gap = pairs.gap(k)
        yield k, gap, (weighted * pairs.slope(abs(gap)) if pairs.product else weighted) * gap


def _weighted_derivatives(
    by_length: bool,
    family: int,
    product: bool,
    width: int,
    points: Rows,
    others: Rows,
    weights: Rows,
    out: Rows,
    power: Value,
) -> None:
    for i in each(points.rows):
        row = i % weights.rows
        for j in blocks(0, others.columns, width):
            pairs = Pairs(family, product, power, points, others, i, j)
            correlation, distance = pairs.correlation()
            weighted = (correlation * weights[row, j]).where(j.wanted, 0.0)
            if by_length:
                out[i, points.columns] += weighted.sum()
            for k, gap, fall in _falls(pairs, weighted, distance):
                out[i, k] += (fall * gap if by_length else fall).sum()


def _length_derivatives(
    family: int, product: bool, width: int, points: Rows, others: Rows, out: Rows, power: Value
) -> None:
    for i in each(points.rows):
        first = i * (points.columns + 1)
        for j in blocks(0, others.columns, width):
            pairs = Pairs(family, product, power, points, others, i, j)
            correlation, distance = pairs.correlation()
            out[first + points.columns, j] = correlation
            for k, gap, fall in _falls(pairs, correlation, distance):
                out[first + k, j] = fall * gap


def _parameter_derivatives(
    family: int,
    product: bool,
    width: int,
    points: Rows,
    others: Rows,
    matrix: Rows,
    vector: Rows,
    traces: Rows,
    images: Rows,
    power: Value,
) -> None:
    last = traces.columns - 1
    for i in each(points.rows):
        pivot = vector[i]
        traces[last] += matrix[i, i]
        images[last, i] += pivot
        for j in blocks(i + 1, others.columns, width):
            pairs = Pairs(family, product, power, points, others, i, j)
            correlation, distance = pairs.correlation()
            correlation = correlation.where(j.wanted, 0.0)
            for k, change in _changes(
                pairs, correlation, distance, last
            ):  # each stands for its mirror image too
                traces[k] += 2.0 * (change * matrix[i, j]).sum()
                images[k, j] += change * pivot
                images[k, i] += (change * vector[j]).sum()


def _changes(pairs: Pairs, correlation: Value, distance: Value, last: Value) -> Iterator[tuple[Value, Value]]:
    """The parts of each D of `parameter_derivatives`, with its place."""
    yield last, correlation
    for k, gap, fall in _falls(pairs, correlation, distance):
        yield k, fall * gap
        if pairs.family == GENERALIZED_EXPONENTIAL:
            yield (
                last - 1,
                fall * gap * log_distance(abs(gap) if pairs.product else distance) * (-1.0 / pairs.power),
            )
