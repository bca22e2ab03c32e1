"""Learn the increasing warp of an output under which its scatter is most nearly normal.

The model is the warped Gaussian process of Snelson, Rasmussen and Ghahramani (2004). The warp is linear in
its slopes c at the knots, so for a fixed covariance the runs' misfit is a quadratic form cᵀ·A·c. With the
scale profiled out, the log likelihood of n runs is Σ ln w'(vᵢ) - n/2·ln(cᵀ·A·c). The prior makes ln w' a
random walk, whose roughness is chosen by its evidence.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.output_scale import Warp
from uq_stochemu.emulators.surface import Surface, calibration_rows
from uq_stochemu.emulators.training import OutputRuns
from uq_stochemu.gp import lapack
from uq_stochemu.gp.covariance import Factorization, GroupPairs

_FEWEST_LEVELS = 30
_MARGIN = 3.0  # of log evidence, which a warp must gain
_KNOTS = 25
_MOST_REPLICATIONS = 50
# Standard deviations of the change of ln w' over one standard deviation of the output.
_ROUGHNESSES = (0.125, 0.25, 0.5, 1.0)
# Many equal values would draw the slope there without bound.
_LARGEST_SLOPE_RATIO = 1e3


def search_warp(runs: OutputRuns, mean: Surface) -> Warp | None:
    """The warp that `runs` call for, if any; `mean` is their constant-noise fit."""
    if len(np.unique(runs.values)) < _FEWEST_LEVELS:
        return None
    warp, evidence = _best_warp(runs, mean)
    if evidence < _MARGIN:
        return None
    return _best_warp(runs, Surface.refitted(mean, runs.warped(warp).sites, tolerance=0.3))[0]


def _best_warp(runs: OutputRuns, mean: Surface) -> tuple[Warp, float]:
    """For the covariance of `mean`; with its log evidence relative to no warp."""
    knots = _knots(runs.values)
    problem = _Problem.of(runs, mean, knots)
    log_slopes, fits = np.zeros(len(knots)), []
    for roughness in _ROUGHNESSES:
        log_slopes, evidence = problem.solve(1 / (roughness**2 * np.diff(knots)), log_slopes)
        fits.append((evidence, log_slopes))
    evidence, log_slopes = max(fits, key=lambda fit: fit[0])
    slopes = np.exp(log_slopes - log_slopes.max()).clip(1 / _LARGEST_SLOPE_RATIO)
    # The warped runs keep the mean and the standard deviation that they had.
    warped = Warp(knots, slopes, 0.0)(runs.values)
    start = runs.offset - runs.scale * warped.mean() / warped.std()
    return Warp(runs.offset + runs.scale * knots, slopes / warped.std(), float(start)), evidence


def _knots(values: Array) -> Array:
    """Halfway between even steps and even shares of the runs, so that sparse tails can bend too."""
    levels = np.unique(values)
    position = np.linspace(0, 1, len(levels)) + (levels - levels[0]) / np.ptp(levels)
    return np.interp(np.linspace(0, 2, _KNOTS), position, levels)


@dataclass(frozen=True, eq=False)
class _Problem:
    """`misfit` is A, and `hats` (runs, knots) turns c into each run's slope."""

    misfit: Array
    hats: Array

    @classmethod
    def of(cls, runs: OutputRuns, mean: Surface, knots: Array) -> "_Problem":
        rows = calibration_rows(mean.sites)
        values, place = _runs_at(runs, rows)
        sites = replace(mean.sites.take(rows), count=np.bincount(place).astype(float))
        even, units = Warp(knots, np.ones(len(knots)), 0.0)(values), np.eye(len(knots))
        basis = np.column_stack([Warp(knots, 1 + unit, 0.0)(values) - even for unit in units])
        means = np.array([np.bincount(place, column) / sites.count for column in basis.T]).T

        factors = Factorization(sites, mean.hyperparameters, mean.trend, GroupPairs.of(sites))
        within = (basis - means[place]) / np.sqrt(factors.noise * sites.count)[place, None]
        between = lapack.solve_lower(factors.lower, np.asfortranarray(means))
        between -= factors.orthonormal_basis @ (factors.orthonormal_basis.T @ between)
        hats = np.column_stack([np.interp(values, knots, unit) for unit in units])
        return cls(between.T @ between + within.T @ within, hats)

    def cost(self, log_slopes: Array) -> tuple[float, Array, Array]:
        """The negative log likelihood, with its gradient and Hessian."""
        slopes, count = np.exp(log_slopes - log_slopes.max()).clip(1e-100), len(self.hats)
        at_runs, weighted = self.hats @ slopes, self.misfit * np.outer(slopes, slopes)
        shares, total = self.hats * slopes / at_runs[:, None], weighted.sum()
        pull = weighted.sum(axis=1) / total
        gradient = count * pull - shares.sum(axis=0)
        hessian = (
            count * (weighted / total - 2 * np.outer(pull, pull)) + shares.T @ shares + np.diag(gradient)
        )
        return float(count / 2 * np.log(total) - np.log(at_runs).sum()), gradient, hessian

    def solve(self, precision: Array, start: Array) -> tuple[Array, float]:
        """The best log slopes and their log evidence, for steps of that prior precision."""
        # In the prior's standardised steps, which also leaves out the slopes' common factor.
        walk = np.tri(len(start), len(precision), -1) / np.sqrt(precision)
        identity = np.eye(len(precision))

        def penalised(steps: Array) -> tuple[float, Array]:
            value, gradient, _ = self.cost(walk @ steps)
            return value + 0.5 * float(steps @ steps), gradient @ walk + steps

        def curvature(steps: Array) -> Array:
            return walk.T @ self.cost(walk @ steps)[2] @ walk + identity

        best = minimize(
            penalised, np.diff(start) * np.sqrt(precision), jac=True, hess=curvature, method="trust-exact"
        )
        spectrum = np.maximum(np.linalg.eigvalsh(curvature(best.x)), 1.0)
        evidence = self.cost(np.zeros(len(start)))[0] - best.fun - 0.5 * np.log(spectrum).sum()
        return walk @ best.x, float(evidence)


def _runs_at(runs: OutputRuns, rows: Array) -> tuple[Array, Array]:
    """The values of the runs at those sites, thinned where very many, and each one's position in `rows`."""
    order = np.lexsort((runs.values, runs.place))
    place, count = runs.place[order], runs.sites.count.astype(int)
    rank, stride = np.arange(len(place)) - (np.cumsum(count) - count)[place], -(-count // _MOST_REPLICATIONS)
    kept = np.isin(place, rows) & (rank % stride[place] == stride[place] // 2)
    return runs.values[order[kept]], np.searchsorted(rows, place[kept])
