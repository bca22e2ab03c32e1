"""Learn the increasing warp of an output under which its scatter is most nearly normal.

The model is the warped Gaussian process of Snelson, Rasmussen and Ghahramani (2004), scored on leave-one-out
residuals. The warp w is linear in its slopes c at the knots, and so are those residuals, r = R·c. A warp can
also even out a scatter that merely grows with the mean, at the price of a false skew. So ln(variance) is a
curve b of the mean, fitted along with it, and the log likelihood of the runs v is

    Σ ln w'(vᵢ) - ½·Σ (bᵢ + rᵢ²·exp(-bᵢ))

The priors make ln w' and b random walks, whose roughnesses are chosen by their evidence.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.surface import Surface, calibration_rows
from uq_stochemu.emulators.output_scale import Warp
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.compiled import lapack
from uq_stochemu.gp.solvers.dense import Factorization, GroupPairs, row_squares

_FEWEST_LEVELS = 20
_MARGIN = 2.0  # of log evidence, which a warp must gain
_KNOTS, _VARIANCE_KNOTS = 33, 13
_MOST_RUNS = 30_000
# Standard deviations of the change of ln w', and of b, over one standard deviation of the output.
_ROUGHNESSES, _VARIANCE_ROUGHNESSES = (0.125, 0.25, 0.5, 1.0, 2.0), (0.15, 0.6, 2.0)
_LEVEL_SPREAD = 10.0
_MOST_STEPS = 50  # where some runs have no scatter at all, the likelihood has no top
# Many equal values would draw the slope there without bound.
_LARGEST_SLOPE_RATIO = 1e3


class _Fit(NamedTuple):
    """`noise_shape` is exp(b) at the sites, relative to its typical value."""

    log_evidence: float
    log_likelihood: float
    log_slopes: Array
    noise_shape: Array


def search_warp(runs: OutputRuns, mean: Surface) -> Warp | None:
    """The warp that `runs` call for, if any; `mean` is their constant-noise fit."""
    if len(np.unique(runs.values)) < _FEWEST_LEVELS:
        return None
    sample, knots = _sample(runs), _knots(runs.values, _KNOTS)

    def problem_for(warp: Warp | None, noise_shape: Array) -> _Problem:
        sites = sample.warped(warp).sites.with_noise_shape(noise_shape)
        return _Problem.of(sample, Surface.fitted(mean.form, sites, tolerance=0.3), knots)

    # Unweighted, the mean is poor where the scatter is small, and a false warp would mend it.
    unwarped = problem_for(None, sample.sites.noise_shape).best_fit((0.0,))
    problem = problem_for(None, unwarped.noise_shape)
    warped = problem.best_fit(_ROUGHNESSES)
    if warped.log_evidence < problem.best_fit((0.0,)).log_evidence + _MARGIN:
        return None
    problem = problem_for(_warp(runs, knots, warped.log_slopes), warped.noise_shape)
    return _warp(runs, knots, problem.best_fit(_ROUGHNESSES).log_slopes)


class Curve(NamedTuple):
    """A warp, the log evidence that it promises, and the part of that which its own freedom costs."""

    warp: Warp
    gain: float
    occam: float


def find_curve(runs: OutputRuns, mean: Surface, price: float) -> Curve | None:
    """A quicker search, with the covariance of `mean` as it stands. Even a first glance must pay `price`."""
    if len(np.unique(runs.values)) < _FEWEST_LEVELS:
        return None
    sample, knots = _sample(runs), _knots(runs.values, _KNOTS)
    sites = sample.sites.with_noise_shape(mean.raw_sites.noise_shape[calibration_rows(runs.sites)])
    problem = _Problem.of(sample, replace(mean, raw_sites=sites), knots)
    for roughnesses, of_variance in (
        (_ROUGHNESSES[2:3], _VARIANCE_ROUGHNESSES[1:2]),
        (_ROUGHNESSES, _VARIANCE_ROUGHNESSES),
    ):
        plain, warped = (problem.best_fit(each, of_variance) for each in ((0.0,), roughnesses))
        if (gain := warped.log_evidence - plain.log_evidence - np.log(len(roughnesses))) < _MARGIN + price:
            return None
    occam = min(gain - warped.log_likelihood + plain.log_likelihood, 0.0)
    return Curve(_warp(runs, knots, warped.log_slopes), gain * len(runs.values) / len(sample.values), occam)


def _warp(runs: OutputRuns, knots: Array, log_slopes: Array) -> Warp:
    """From standardised knots. The warped runs keep the mean and the standard deviation that they had."""
    slopes = np.exp(log_slopes - log_slopes.max()).clip(1 / _LARGEST_SLOPE_RATIO)
    warped = Warp(knots, slopes, 0.0)(runs.values)
    start = float(runs.offset - runs.scale * warped.mean() / warped.std())
    return Warp(runs.offset + runs.scale * knots, slopes / warped.std(), start)


def _knots(values: Array, count: int) -> Array:
    """Halfway between even steps and even shares of the values, so that sparse tails can bend too."""
    levels = np.unique(np.r_[values, values.min() + 1e-6])
    position = np.linspace(0, 1, len(levels)) + (levels - levels[0]) / np.ptp(levels)
    return np.interp(np.linspace(0, 2, count), position, levels)


def _walk(knots: Array, roughness: float) -> Array:
    """Turns standard normal steps into a random walk over the knots, of mean zero."""
    walk = np.tri(len(knots), len(knots) - 1, -1) * roughness * np.sqrt(np.diff(knots))
    return (walk - walk.mean(axis=0))[:, : len(knots) * (roughness > 0)]


def _hats(values: Array, knots: Array) -> Array:
    """(values, knots): turns heights at the knots into their linear interpolation."""
    return np.column_stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))])


@dataclass(frozen=True, eq=False)
class _Problem:
    """One row for each run: `residuals` is R, `hats` gives w' from c, and `variance_hats` gives b."""

    residuals: Array
    hats: Array
    variance_hats: Array
    knots: Array
    variance_knots: Array
    site_levels: Array

    @classmethod
    def of(cls, runs: OutputRuns, mean: Surface, knots: Array) -> "_Problem":
        """For the covariance of `mean`. Its noise shape weighs the runs, but is left in their residuals."""
        sites, values, place = mean.sites, runs.values, runs.place
        even, units = Warp(knots, np.ones(len(knots)), 0.0)(values), np.eye(len(knots))
        basis = np.column_stack([Warp(knots, 1 + unit, 0.0)(values) - even for unit in units])
        means = np.column_stack([np.bincount(place, column) / sites.count for column in basis.T])

        factors = Factorization(sites, mean.hyperparameters, mean.trend, GroupPairs.of(sites))
        directions, inverse = factors.trend_directions(), factors.lower
        lapack.invert_lower(inverse)
        precision = np.maximum(row_squares(inverse.T) - row_squares(directions), 1e-12)[:, None]
        held_out = (inverse.T @ (inverse @ means) - directions @ (directions.T @ means)) / precision
        # The parts within a site sum to zero, so its rows' squares add up to those of both parts.
        within = (basis - means[place]) / np.sqrt(factors.noise * sites.count)[place, None]
        residuals = within + (held_out * np.sqrt(precision / sites.count[:, None]))[place]
        residuals *= np.sqrt(sites.noise_shape)[place, None]
        levels = (means - held_out / sites.count[:, None]).sum(axis=1)
        variance_knots = _knots(levels, _VARIANCE_KNOTS)
        hats = _hats(values, knots), _hats(levels[place], variance_knots)
        return cls(residuals, *hats, knots, variance_knots, levels)

    def best_fit(
        self, roughnesses: tuple[float, ...], of_variance: tuple[float, ...] = _VARIANCE_ROUGHNESSES
    ) -> _Fit:
        """Among warps of these roughnesses; 0 is no warp."""
        fits, point = [], np.zeros(len(self.knots) + len(self.variance_knots))
        for roughness, variance_roughness in product(roughnesses, of_variance):
            # The slopes' common factor is left out, since the level of b does the same.
            variance_walk = np.insert(
                _walk(self.variance_knots, variance_roughness), 0, _LEVEL_SPREAD, axis=1
            )
            point, evidence = self._solve(block_diag(_walk(self.knots, roughness), variance_walk), point)
            log_slopes, heights = np.split(point, [len(self.knots)])
            log_variance = np.interp(self.site_levels, self.variance_knots, heights)
            noise_shape = np.exp(log_variance - log_variance.mean())
            fits.append(_Fit(evidence, -self.cost(point)[0], log_slopes, noise_shape))
        return max(fits, key=lambda fit: fit.log_evidence)

    def cost(self, point: Array) -> tuple[float, Array]:
        """The negative log likelihood of (ln c, b at its knots), and its gradient."""
        slopes, at_runs, log_variance, z, pull = self._terms(point)
        value = 0.5 * (log_variance.sum() + z @ z) - np.log(at_runs).sum()
        by_slope = slopes * ((z * pull) @ self.residuals - (1 / at_runs) @ self.hats)
        return float(value), np.r_[by_slope, 0.5 * (1 - z**2) @ self.variance_hats]

    def hessian(self, point: Array) -> Array:
        slopes, at_runs, _, z, pull = self._terms(point)
        shares, parts = self.hats * slopes / at_runs[:, None], self.residuals * slopes * pull[:, None]
        tied = self.variance_hats * z[:, None]
        own = parts.T @ parts + shares.T @ shares + np.diag(z @ parts - shares.sum(axis=0))
        return np.block([[own, -parts.T @ tied], [-tied.T @ parts, 0.5 * tied.T @ tied]])

    def _solve(self, walk: Array, start: Array) -> tuple[Array, float]:
        """The best point and its log evidence; `walk` makes a point of the prior's standard normal steps."""

        def penalised(steps: Array) -> tuple[float, Array]:
            value, gradient = self.cost(walk @ steps)
            return value + 0.5 * float(steps @ steps), gradient @ walk + steps

        def curvature(steps: Array) -> Array:
            return walk.T @ self.hessian(walk @ steps) @ walk + np.eye(len(steps))

        first = np.linalg.lstsq(walk, start, rcond=None)[0]
        best = minimize(
            penalised,
            first,
            jac=True,
            hess=curvature,
            method="trust-exact",
            tol=0.02,
            options={"maxiter": _MOST_STEPS},
        )
        spectrum = np.maximum(np.linalg.eigvalsh(curvature(best.x)), 1.0)
        return walk @ best.x, float(-best.fun - 0.5 * np.log(spectrum).sum())

    def _terms(self, point: Array) -> tuple[Array, ...]:
        """c, w' and b at the runs, their standardised residuals, and exp(-b/2)."""
        log_slopes, heights = np.split(np.clip(point, -50.0, 50.0), [self.hats.shape[1]])
        slopes, log_variance = np.exp(log_slopes), self.variance_hats @ heights
        pull = np.exp(-log_variance / 2)
        return slopes, self.hats @ slopes, log_variance, pull * (self.residuals @ slopes), pull


def _sample(runs: OutputRuns) -> OutputRuns:
    """All the runs or, of a large table, some sites with evenly ranked replications."""
    rows = calibration_rows(runs.sites)
    order = np.lexsort((runs.values, runs.place))
    place, count = runs.place[order], runs.sites.count.astype(int)
    rank = np.arange(len(place)) - (np.cumsum(count) - count)[place]
    stride = -(-count[place] // (_MOST_RUNS // len(rows)))
    kept = order[np.isin(place, rows) & (rank % stride == stride // 2)]
    values, place = runs.values[kept], np.searchsorted(rows, runs.place[kept])
    sites = replace(runs.sites.take(rows), count=np.bincount(place).astype(float))
    sample = replace(runs, sites=sites, values=values, place=place, rows=runs.rows[kept])
    return replace(sample, sites=sample.with_values(values))
