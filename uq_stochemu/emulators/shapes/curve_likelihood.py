"""The likelihood of an increasing function T of the response, under a fitted Gaussian process.

T is a curve with a free slope at each knot, and perhaps then a knee whose height depends on the inputs. The
held-out residuals r of T(v) are linear in it. A curve could stand in for a skew or for a scatter that grows,
and would then have the wrong tails, so both are fitted along with it: r·exp(-b/2) = R(u), with u standard
normal, the R of `laws.scatter`, and b a curve of the mean plus a slope in each input. So

    log likelihood = Σ (ln ∂u/∂v - u²/2)
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array

from uq_stochemu._support.knots import knots_among
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.surface import Surface
from uq_stochemu.emulators.laws.scales import Knee
from uq_stochemu.emulators.laws.scatter import Scatter
from uq_stochemu.emulators.shapes.joint import STEP
from uq_stochemu.emulators.shapes.knee import BEND_SPREADS, bend_of
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.likelihoods.laplace import LogLikelihood, Quadratic
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.dense import Factorization

_VARIANCE_KNOTS = 13
_MOST_LOG = 30.0


class Parts(NamedTuple):
    """Coefficients, or anything that there is one of for each. Without a knee the last two are empty.

    `steps` are those of ln(slope) from knot to knot, over the root of their distance. `variance` is the
    level of b, its steps likewise, and its slopes. `shape` is the skew and the tail weight.
    """

    steps: Array
    variance: Array
    shape: Array
    bend: Array
    height: Array


def spread_knots(values: Array, count: int) -> Array:
    """For standardised values, which may all be equal."""
    return knots_among(np.unique(np.r_[values, values.min() + 1e-6]), count)


def random_walk(knots: Array) -> Array:
    """Turns steps into heights at the knots, of mean zero."""
    walk = np.tri(len(knots), len(knots) - 1, -1) * np.sqrt(np.diff(knots))
    return walk - walk.mean(axis=0)


class HeldOutMap:
    """The linear maps that a process applies to any values (runs, k) in the place of those of `runs`."""

    def __init__(self, runs: OutputRuns, mean: Surface) -> None:
        sites, self._place = mean.sites, runs.place
        factors = Factorization.of(sites, mean.hyperparameters, mean.trend)
        directions, lower = factors.trend_directions(), factors.lower
        lapack.invert_from_cholesky(lower)
        lapack.add_outer(lower, directions, -1.0)
        for k in range(len(lower)):  # in place, as it may be the largest array of a fit
            lower[k, k:] = lower[k:, k]
        self._precision = lower.T
        self._own = np.maximum(np.diagonal(self._precision), 1e-12)[:, None]
        self._count, self._noise = sites.count[:, None], factors.noise[:, None]
        self._shape = np.sqrt(sites.noise_shape)[runs.place, None]
        self._averaging = csr_array((1 / sites.count[runs.place], (runs.place, np.arange(len(runs.place)))))

    def __call__(self, values: Array) -> Array:
        """The residuals. The process's noise shape weighs the runs, but is left in their residuals."""
        means = self._averaging @ values
        # The parts within a site sum to zero, so its rows' squares add up to those of both parts.
        within = (values - means[self._place]) / np.sqrt(self._noise * self._count)[self._place]
        return (
            within + (self._precision @ means / np.sqrt(self._own * self._count))[self._place]
        ) * self._shape

    def log_evidence_beyond_residuals(self, values: Array) -> float:
        """The marginal likelihood of (runs,) values over their held-out score, each at its best scale.

        It grows as their mean gets simpler, which the residuals hardly show.
        """
        values = values - values.mean()  # the precision removes a large offset only to within rounding
        means = self._averaging @ values
        squares = np.sum((self(values[:, None]) / self._shape) ** 2)
        pulls = self._precision @ means
        return -len(values) / 2 * float(np.log1p(pulls @ (means - pulls / self._own[:, 0]) / squares))

    def levels(self, values: Array) -> Array:
        """For each run, the mean that the other runs give it."""
        means = self._averaging @ values[:, None]
        return (means - self._precision @ means / (self._own * self._count))[self._place, 0]


@dataclass(frozen=True, eq=False)
class CurveLikelihood(LogLikelihood):
    """Of standardised `values` with the features `inputs`. The curve is zero at `anchor`.

    `side` is that of the knee, or 0 for none.
    """

    steps_a_round = 6
    values: Array
    inputs: Array
    knots: Array
    held_out: HeldOutMap
    side: int = 0
    anchor: float = 0.0

    def joined(self, *parts: Array | float) -> Array:
        """One array from `Parts`, or from a number for all of each."""
        return np.concatenate(
            [np.broadcast_to(part, size) for part, size in zip(parts, self._sizes, strict=True)]
        )

    def split(self, coefficients: Array) -> Parts:
        return Parts(*np.split(coefficients, np.cumsum(self._sizes)[:-1]))

    def variance_parts(self, level: float, steps: float, slopes: float) -> Array:
        return np.repeat([level, steps, slopes], [1, _VARIANCE_KNOTS - 1, self.inputs.shape[1]])

    def slopes(self, steps: Array) -> Array:
        return np.exp(np.clip(self._walk @ steps, -_MOST_LOG, _MOST_LOG))

    def value(self, coefficients: Array) -> float:
        parts = self.split(coefficients)
        (values, log_slopes), factor = self._transformed(parts, False), self._factor(parts)
        u, spacing = _scatter(parts.shape).inverse_and_slope(factor * self.held_out(values)[:, 0])
        return float(np.sum(log_slopes[:, 0] + np.log(factor / spacing) - u**2 / 2))

    def gradient(self, coefficients: Array) -> Array:
        return self._derivatives(coefficients)[0]

    def quadratic(self, coefficients: Array) -> Quadratic:
        """For a density φ(u)·u', Fisher's information is the expected square of ∂u plus that of ∂ln u'."""
        gradient, of_u, of_log = self._derivatives(coefficients)
        return Quadratic(coefficients, self.value(coefficients), gradient, of_u.T @ of_u + of_log.T @ of_log)

    def _derivatives(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """The gradient, and the derivatives (runs, coefficients) of u and of ln u'."""
        parts = self.split(coefficients)
        (values, log_slopes), factor = self._transformed(parts, True), self._factor(parts)
        residuals = self.held_out(values)
        z, scatter = factor * residuals[:, 0], _scatter(parts.shape)
        u, spacing = scatter.inverse_and_slope(z)
        nearby = [_scatter(parts.shape + move).inverse_and_slope(z) for move in STEP * np.eye(2)]

        def in_order(by_transform: Array, by_variance: Array, by_shape: Array) -> Array:
            end = 1 + len(parts.steps)
            return np.hstack([by_transform[..., 1:end], by_variance, by_shape, by_transform[..., end:]])

        still, shape = np.zeros((len(z), 2)), slice(sum(self._sizes[:2]), sum(self._sizes[:3]))
        of_z = in_order(factor[:, None] * residuals, -z[:, None] / 2 * self._variance_terms, still)
        of_u = of_z / spacing[:, None]
        of_u[:, shape] = np.transpose([(moved - u) / STEP for moved, _ in nearby])
        by_shape = np.transpose([np.log(spacing / moved) / STEP for _, moved in nearby])
        of_log = in_order(log_slopes, -self._variance_terms / 2, by_shape)
        of_log += (np.log(spacing / scatter.inverse_and_slope(z + STEP)[1]) / STEP)[:, None] * of_z
        return of_log.sum(axis=0) - u @ of_u, of_u, of_log

    def _transformed(self, parts: Parts, with_derivatives: bool) -> tuple[Array, Array]:
        """T and ln T' in a first column, and their derivatives by the steps, the bend and the height."""
        slopes, (hats, basis) = self.slopes(parts.steps), self._basis
        columns = np.c_[slopes, slopes[:, None] * self._walk] if with_derivatives else slopes[:, None]
        values, at_runs = basis @ columns, hats @ columns
        log_slopes = np.c_[np.log(at_runs[:, 0]), at_runs[:, 1:] / at_runs[:, :1]]
        if not self.side:
            return values, log_slopes
        curved, terms = values[:, :1], np.c_[np.ones(len(values)), self.inputs]
        knee = Knee(self.side, terms @ parts.height[:, None], *bend_of(parts.bend))
        bent, slope = knee(curved), knee.slope(curved)
        if not with_derivatives:
            return bent, log_slopes + np.log(slope)
        turn = np.log(knee.slope(curved + STEP) / slope) / STEP
        moves = STEP * np.eye(len(BEND_SPREADS))
        nearby = [Knee(self.side, knee.height, *bend_of(parts.bend + move)) for move in moves]
        by_bend = [(each(curved) - bent) / STEP for each in nearby]
        log_by_bend = [np.log(each.slope(curved) / slope) / STEP for each in nearby]
        log_slopes += np.c_[np.log(slope), turn * values[:, 1:]]
        return (
            np.hstack([bent, slope * values[:, 1:], *by_bend, (1 - slope) * terms]),
            np.hstack([log_slopes, *log_by_bend, -turn * terms]),
        )

    def _factor(self, parts: Parts) -> Array:
        """exp(-b/2)."""
        return np.exp(-np.clip(self._variance_terms @ parts.variance, -_MOST_LOG, _MOST_LOG) / 2)

    @cached_property
    def _sizes(self) -> tuple[int, ...]:
        inputs, kneed = self.inputs.shape[1], abs(self.side)
        return (
            len(self.knots) - 1,
            _VARIANCE_KNOTS + inputs,
            2,
            kneed * len(BEND_SPREADS),
            kneed * (1 + inputs),
        )

    @cached_property
    def _walk(self) -> Array:
        return random_walk(self.knots)

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        """Turn the slopes at the knots into the curve's slope, and its value, at each run."""
        hats = make_interp_spline(self.knots, np.eye(len(self.knots)), k=1)
        areas = hats.antiderivative()
        return hats(self.values), areas(self.values) - areas(self.anchor)

    @cached_property
    def _variance_terms(self) -> Array:
        levels = self.held_out.levels(self.values)
        knots = spread_knots(levels, _VARIANCE_KNOTS)
        walks = make_interp_spline(knots, random_walk(knots), k=1)(levels)
        return np.column_stack([np.ones(len(levels)), walks, self.inputs])


def _scatter(shape: Array) -> Scatter:
    return Scatter(shape[0], shape[1], 0.0)
