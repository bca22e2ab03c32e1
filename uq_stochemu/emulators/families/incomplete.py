"""Both tails of beta and gamma laws, and their quantiles, for many laws at once.

A risk takes millions of them. SciPy works them out one by one, in a tenth of a microsecond to two. Here one
continued fraction (DiDonato and Morris 1992) runs over the lanes of the processor's vectors. SciPy gets the
few cases in which it converges slowly or loses digits.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from uq_stochemu._support.elementary import vector_exp, vector_log
from uq_stochemu._support.jit import compiled_in_place
from uq_stochemu._support.types import Array

_ENDLESS = 1e40  # a beta law with this second shape is a gamma law, to all digits
_TILE, _MOST_TERMS, _LAST_TERM = 64, 120, 1e-14
_LEAST_ARGUMENT, _LEAST_COMPLEMENT, _LEAST_EXPONENT = 1e-60, 1e-4, -690.0
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHIFT = 8  # from here on, Stirling's series has all digits
_MOST_STEPS, _LAST_MISS = 6, 1e-5  # a step of Halley's method cubes the miss


def beta_tails(a: Array, b: Array, x: Array, rest: Array) -> tuple[Array, Array]:
    """I_x(a, b) and its complement, each to its own relative precision. `rest` is 1 - x."""
    below, above, _ = _tails(a, b, x, rest)
    if (left := np.isnan(below)).any():
        a, b, x, rest = (np.broadcast_to(each, left.shape)[left] for each in (a, b, x, rest))
        is_low = x < rest
        a, b, x = np.where(is_low, [a, b, x], [b, a, rest])
        near = special.betainc(a, b, x)
        far = special.betaincc(a, b, x, out=1 - near, where=near > 1 - _LEAST_COMPLEMENT)
        below[left], above[left] = np.where(is_low, [near, far], [far, near])
    return below, above


def gamma_tails(shape: Array, x: Array) -> tuple[Array, Array]:
    """The regularised incomplete gamma functions P and Q."""
    below, above, _ = _tails(shape, _ENDLESS, x / _ENDLESS, 1.0)
    if (left := np.isnan(below)).any():
        shape, x = (np.broadcast_to(each, left.shape)[left] for each in (shape, x))
        below[left], above[left] = special.gammainc(shape, x), special.gammaincc(shape, x)
    return below, above


def beta_at_score(u: Array, a: Array, b: Array) -> Array:
    """The quantile at Φ(u). An upper one is that of the mirror image, so that both keep their digits."""
    is_upper, u = u > 0, -np.abs(u)
    a, b = np.where(is_upper, b, a), np.where(is_upper, a, b)

    def slowly(u: Array, a: Array, b: Array) -> Array:
        """SciPy gives NaN for shapes so small that the law is all at its two ends."""
        found = special.betaincinv(a, b, below := special.ndtr(u))
        return np.where(np.isnan(found) & (a + b < 1), below > b / (a + b), found)

    return np.abs(is_upper - _or_else(special.expit(_log_odds_at(u, a, b)), slowly, u, a, b))


def gamma_at_score(u: Array, shape: Array) -> Array:
    """The quantile at Φ(u), for the scale 1."""

    def slowly(u: Array, shape: Array) -> Array:
        tail = special.ndtr(-np.abs(u))
        return np.where(u > 0, special.gammainccinv(shape, tail), special.gammaincinv(shape, tail))

    return _or_else(_ENDLESS * np.exp(_log_odds_at(u, shape, _ENDLESS)), slowly, u, shape)


def _or_else(values: Array, slowly: Callable[..., Array], *arguments: Array) -> Array:
    values = np.asarray(values)
    if (left := np.isnan(values)).any():
        values[left] = slowly(*(np.broadcast_to(each, left.shape)[left] for each in arguments))
    return values


@np.errstate(all="ignore")
def _log_odds_at(u: Array, a: Array, b: Array | float) -> Array:
    """logit of the quantile, by Halley's method on ln of the nearer tail, which is concave; else NaN."""
    shape, side = np.broadcast(u, a, b).shape, np.where(u > 0, -1.0, 1.0)
    # Each of the two gamma variables has a cube root that is nearly normal (Paulson 1942).
    first, second = 1 / (9 * a), 1 / (9 * b)
    width = np.sqrt(first * (1 - second) ** 2 + second * (1 - first) ** 2 - u**2 * first * second)
    cube_root = ((1 - first) * (1 - second) + u * width) / ((1 - second) ** 2 - u**2 * second)
    start = np.log(a / b) + np.fmin(3 * np.log(np.fmax(cube_root, 0.05)), 9.0)
    t, side, wanted, a, b = _flat(shape, start, side, special.log_ndtr(-np.abs(u)), a, b)
    found, rows = np.full(len(t), np.nan), np.arange(len(t))
    for _ in range(_MOST_STEPS):
        rest = 1 / (1 + (odds := np.exp(t)))
        below, above, density = _tails(a, b, odds * rest, rest)
        tail = np.where(side > 0, below, above)
        miss, slope = np.log(tail) - wanted, side * density / tail
        t = t - miss / slope / np.maximum(1 - miss * ((a - b * odds) * rest - slope) / (2 * slope), 0.5)
        is_found, is_open = np.abs(miss) < _LAST_MISS, np.abs(miss) >= _LAST_MISS
        found[rows[is_found]] = t[is_found]
        if not is_open.any():
            break
        rows, t, side, wanted, a, b = (each[is_open] for each in (rows, t, side, wanted, a, b))
    return found.reshape(shape)


def _flat(shape: tuple[int, ...], *arrays: Array | float) -> Array:
    table = np.empty((len(arrays), *shape))
    for k, each in enumerate(arrays):
        table[k] = each
    return table.reshape(len(arrays), -1)


def _tails(*arguments: Array | float) -> list[Array]:
    """Of a, b, x and 1 - x: both tails, or NaN, and the density of logit x."""
    shape = np.broadcast(*arguments).shape
    _by_tiles(table := _flat(shape, *arguments), np.empty((6, _TILE)))
    return [row.reshape(shape) for row in table[:3]]


@compiled_in_place
def _add_stirling_errors(sign: float, shapes: Array, sums: Array) -> None:
    """ln Γ(a) - (a - ½) ln a + a - ½ ln 2π of each shape a."""
    for j in range(shapes.size):
        a = shapes[j]
        far, rising, series = a if a > _SHIFT else a + _SHIFT, 1.0, 0.0
        inverse = 1 / far
        for coefficient in _STIRLING:
            series = series * (inverse * inverse) + coefficient
        for k in range(_SHIFT):
            rising *= (a + k) * inverse
        shift = (0.5 - a) * vector_log(a * inverse) - vector_log(rising) - _SHIFT
        sums[j] += sign * (series * inverse + (0.0 if a > _SHIFT else shift))


@compiled_in_place
def _add_log_powers(a: Array, b: Array, x: Array, y: Array, sums: Array) -> None:
    """a ln(x / its mean). Near the mean, the difference of the two has more digits than their ratio."""
    for j in range(a.size):
        ratio, gap = x[j] * (a[j] + b[j]) / a[j], b[j] * x[j] - a[j] * y[j]
        root = gap / (2 * a[j] + gap)
        square = root * root
        series = 2 * root * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9)))))
        log = series if square < 1e-3 else vector_log(ratio)
        is_safe = (min(ratio, a[j]) > _LEAST_ARGUMENT) & (x[j] <= 1)
        sums[j] += a[j] * log if is_safe else np.nan


@compiled_in_place
def _sum_fraction(a: Array, b: Array, x: Array, lag: Array, total: Array, term: Array, ratio: Array) -> None:
    """By Steed's method, into `total`; `term` ends at zero where it has converged. `lag` is a·y - b·x + 1."""
    for j in range(a.size):
        total[j], term[j], ratio[j] = a[j] * lag[j] / (a[j] + 1), 1.0, 0.0
    for m in range(1, _MOST_TERMS):
        still_open = 0
        for j in range(a.size):
            before, after = a[j] + (2 * m - 1), a[j] + (2 * m + 1)
            inverse = 1 / (before * after)
            step = x[j] * after * inverse
            shared = m * (b[j] - m) * step
            upper = shared * (a[j] + (m - 1)) * (a[j] + b[j] + (m - 1)) * step
            lower = m + shared + (a[j] + m) * (lag[j] + m * (2 - x[j])) * before * inverse
            latest = 1 / (lower + upper * ratio[j])
            change = upper * latest * term[j]
            total[j] += change
            is_open = abs(change) > _LAST_TERM * abs(total[j])
            term[j], ratio[j] = -change * latest if is_open else 0.0, latest
            still_open += is_open
        if not still_open:
            break


@compiled_in_place
def _fill_tails(a: Array, b: Array, x: Array, y: Array, work: Array) -> None:
    """The first three arguments become the results of `_tails`."""
    size = a.size
    logs, side, lag, total, term, ratio = work[0], work[1], work[2], work[3], work[4], work[5]
    # The fraction gives a lower tail: that of this law or of its mirror image, whichever converges sooner.
    for j in range(size):
        first, second, near, far = a[j], b[j], x[j], y[j]
        gap = first * far - second * near
        is_lower = gap + 3 * (far - near) > 0
        a[j], b[j] = first if is_lower else second, second if is_lower else first
        x[j], y[j] = near if is_lower else far, far if is_lower else near
        side[j] = 1.0 if is_lower else -1.0
        logs[j], lag[j], total[j] = 0.0, 1 + (gap if is_lower else -gap), first + second
    _add_stirling_errors(1.0, total[:size], logs)
    _add_stirling_errors(-1.0, a, logs)
    _add_stirling_errors(-1.0, b, logs)
    _add_log_powers(a, b, x, y, logs)
    _add_log_powers(b, a, y, x, logs)
    _sum_fraction(a, b, x, lag, total, term, ratio)
    for j in range(size):
        density = vector_exp(logs[j]) * math.sqrt(a[j] * b[j] / (2 * math.pi * (a[j] + b[j])))
        density = 0.0 if logs[j] < _LEAST_EXPONENT else density
        tail = density / total[j]
        tail = tail if (term[j] == 0) & (tail >= 0) & (tail < 1 - _LEAST_COMPLEMENT) else np.nan
        a[j], b[j], x[j] = tail if side[j] > 0 else 1 - tail, 1 - tail if side[j] > 0 else tail, density


@compiled_in_place
def _by_tiles(table: Array, work: Array) -> None:
    for start in range(0, table.shape[1], _TILE):
        end = start + _TILE
        _fill_tails(table[0][start:end], table[1][start:end], table[2][start:end], table[3][start:end], work)
