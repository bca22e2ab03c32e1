"""The emulator's own uncertainty about a probability, from joint draws of its fields.

The mean, the logarithm of the aleatoric variance and the collapse probit are each a Gaussian process.
Their errors are correlated from point to point, so they do not average out over the inputs. Each joint draw
is one simulator that could have produced the runs, and gives one value of the probability.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky
from scipy.special import expit, logit, ndtr

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.risk.events import Event, Outputs
from uq_stochemu.risk.laws import covariance_factor
from uq_stochemu.risk.tally import SUPPORT_SIZE, Tally

DRAWS = 1024
# The posteriors take their fitted hyperparameters as known. Without this factor on their errors, 90%
# intervals held the truth only 82 to 83% of the time, on fixed and adaptive designs alike.
HYPERPARAMETER_ALLOWANCE = 1.2
# Neighbouring thresholds share one set of draws for as long as their supports together stay this small.
_MOST_POINTS = 2 * SUPPORT_SIZE


def posterior_factor(covariance: Array) -> Array:
    """F with F F' close to a posterior covariance, which rounding leaves slightly indefinite."""
    level = np.trace(covariance) / len(covariance)
    if level <= 0:
        return np.zeros_like(covariance)
    for jitter in (1e-9, 1e-6, 1e-3):
        try:
            lifted = covariance + np.diag(jitter * (np.abs(np.diag(covariance)) + 1e-3 * level))
            return cholesky(lifted, lower=True, check_finite=False, overwrite_a=True)
        except LinAlgError:
            continue
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))


class Normals:
    """Antithetic (points, DRAWS) standard normals for each field, the same at every call.

    Outputs are fitted to the same runs, so their means' errors are correlated as their scatter is, and
    their log variances' errors as its square.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._tables: dict[tuple[int, int], Array] = {}

    def take(self, field: int, correlation: Array, points: int) -> Array:
        """(outputs, points, DRAWS / 2); the other half is the negative."""
        for output in range(len(correlation)):
            if len(self._tables.get((field, output), ())) < points:
                rng = np.random.default_rng([self._seed, field, output])
                self._tables[field, output] = rng.standard_normal((points, DRAWS // 2))
        tables = np.array([self._tables[field, output][:points] for output in range(len(correlation))])
        return np.tensordot(covariance_factor(correlation), tables, axes=1)


class Fields(NamedTuple):
    """Draws at some points: (outputs, points, DRAWS) twice, then (points, DRAWS)."""

    mean: Array
    aleatoric_variance: Array
    collapse: Array | None


def _errors(covariance: Array, normals: Array) -> Array:
    half = posterior_factor(covariance) @ normals
    return np.hstack([half, -half])


def draw_fields(outputs: Outputs, chosen: tuple[int, ...], X: Array, normals: Normals) -> Fields:
    correlation = outputs.correlation[np.ix_(chosen, chosen)]
    for_means, for_variances = normals.take(0, correlation, len(X)), normals.take(1, correlation**2, len(X))
    means, variances = [], []
    for index, k in enumerate(chosen):
        model = outputs.models[k]
        errors = _errors(model.mean_covariance(X, X), for_means[index])
        means.append(model.mean(X)[:, None] + HYPERPARAMETER_ALLOWANCE * errors)
        errors = HYPERPARAMETER_ALLOWANCE * _errors(model.log_variance_covariance(X, X), for_variances[index])
        variances.append(model.aleatoric_variance(X)[:, None] * np.exp(np.minimum(errors, 50.0)))
    collapse = None
    if outputs.collapse is not None:
        errors = _errors(outputs.collapse.latent_covariance(X, X), normals.take(2, np.eye(1), len(X))[0])
        collapse = ndtr(outputs.collapse.latent(X)[0][:, None] + errors)
    return Fields(np.array(means), np.array(variances), collapse)


class Uncertainty:
    """Quantiles of an event's probability under the emulator's error. The draws are made on first use."""

    def __init__(self, event: Event, sums: list[Tally], seed: int) -> None:
        self._event, self._sums, self._seed = event, sums, seed

    def bounds(self, tail_area: float, estimate: Array) -> tuple[Array, Array]:
        """A central interval shaped like the estimate, stretched to hold it where the draws are skewed."""
        lower, upper = np.quantile(self.draws, [tail_area, 1 - tail_area], axis=-1)
        shape = estimate.shape
        return np.minimum(lower.reshape(shape), estimate), np.maximum(upper.reshape(shape), estimate)

    @cached_property
    def draws(self) -> Array:
        """(tallies, columns, DRAWS) values of the probability."""
        normals = Normals(self._seed)
        with single_blas_thread():
            return np.array([_probability_draws(self._event, sums, normals) for sums in self._sums])


def _probability_draws(event: Event, sums: Tally, normals: Normals) -> Array:
    support, n_inputs = sums.support, len(event.outputs.input_names)
    # A column without support has p = 0 or 1 at every point, beyond the reach of the emulator's error.
    draws = np.repeat(sums.likely[:, None] / sums.weight, DRAWS, axis=1)
    for columns, rows in _groups(event, sums):
        X, U = np.ascontiguousarray(support.points[rows, :n_inputs]), support.points[rows, n_inputs:]
        expected = event.probability(event.outputs.at(X), U, total=True)
        fields = draw_fields(event.outputs, event.outputs_of(columns[0]), X, normals)
        place = np.empty(len(support.points), dtype=int)
        place[rows] = np.arange(len(rows))
        for column in columns:
            kept, chance = support.of(column)
            own = place[kept]
            collapse = None if fields.collapse is None else fields.collapse[own]
            drawn = event.given(
                column, fields.mean[:, own], fields.aleatoric_variance[:, own], collapse, U[own]
            )
            draws[column] = _totals(sums, column, drawn, expected[column, own], support.weights[kept], chance)
    return draws


def _groups(event: Event, sums: Tally) -> Iterator[tuple[list[int], Array]]:
    """Columns that can share draws, and their points, luckiest first so that similar sets start alike."""
    support = sums.support
    columns: list[int] = []
    rows = np.empty(0, dtype=int)
    limits = event.limits.reshape(event.n_columns, -1)
    for column in sorted(range(event.n_columns), key=lambda c: (event.outputs_of(c), tuple(limits[c]))):
        own = support.of(column)[0]
        if len(own) == 0:
            continue
        merged = np.union1d(rows, own)
        if columns and (
            len(merged) > _MOST_POINTS or event.outputs_of(column) != event.outputs_of(columns[0])
        ):
            yield columns, rows[np.argsort(support.luck[rows])]
            columns, merged = [], own
        columns, rows = [*columns, column], merged
    if columns:
        yield columns, rows[np.argsort(support.luck[rows])]


def _totals(sums: Tally, column: int, drawn: Array, expected: Array, weights: Array, chance: Array) -> Array:
    """The probability for each draw, from the (points, DRAWS) probabilities at the support.

    The weights are scaled until the support reproduces the whole sample's sums, on each side of p = 1/2.
    """
    likely = expected >= 0.5
    weights = weights / chance
    for side, values, total in ((~likely, expected, sums.unlikely), (likely, 1 - expected, sums.shortfall)):
        if (found := weights[side] @ values[side]) > 0:
            weights[side] *= total[column] / found
    weights /= sums.weight
    totals = np.clip(sums.likely[column] / sums.weight + weights @ (drawn - likely[:, None]), 0.0, 1.0)

    # A point that stands for many adds variance of its own, which the whole sample would average away.
    variance, centre = totals.var(), np.median(totals)
    if variance == 0 or not 0 < centre < 1:
        return totals
    excess = (1 - chance) @ (weights * drawn.std(axis=1)) ** 2
    shrink = np.sqrt(max(1 - excess / variance, 0.25))
    return expit(logit(centre) + shrink * (logit(totals) - logit(centre)))
