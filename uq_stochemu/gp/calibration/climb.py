"""Find the hyperparameters of highest posterior density."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.gp.calibration.boxed_step import boxed_newton_step
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.hyperparameters import GROUP, GROUP_LENGTH, NOISE, POWER, PROCESS, Hyperparameters

_LOG_LENGTH_RANGE = (math.log(1e-3), math.log(1e4))
_LOG_VARIANCE_RANGE = (math.log(1e-12), math.log(1e8))
_POWER_RANGE = (0.3, 2.0)
_MOST_STEPS = 50
# A climb may yet gain this many times what a full Newton step promises.
_PATIENCE = 3
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.5, 3.0, 0.01


class Likelihood(Protocol):
    def value(self, hyperparameters: Hyperparameters) -> float: ...
    def derivatives(self) -> tuple[Array, Array]: ...


@dataclass(frozen=True, eq=False)
class Calibration:
    """The best hyperparameters, with their log likelihood and log posterior (up to the prior's constant).

    `log_evidence` integrates the hyperparameters out by Laplace's method, for comparing models. They have
    the covariance `root`·`root`ᵀ over the parameter vector.
    """

    hyperparameters: Hyperparameters
    log_likelihood: float
    log_posterior: float
    log_evidence: float
    root: Array


class _Search:
    """The free parameters, with the noise counted relative to the process variance so that both are boxed."""

    def __init__(self, start: Hyperparameters, prior: Prior, known_noise: bool, nugget_floor: float) -> None:
        self.start, self.prior = start, prior
        self.origin = start.to_vector()
        size, has_process = len(self.origin), start.process_variance > 0
        free, bounds = np.zeros(size, dtype=bool), np.tile(_LOG_LENGTH_RANGE, (size, 1))
        for slots in start.slots:
            free[slots], bounds[slots[-1]] = True, _LOG_VARIANCE_RANGE
        free[start.slope_slots], bounds[start.slope_slots] = True, _LOG_VARIANCE_RANGE
        if prior.keeps_slopes:
            bounds[start.slope_slots, 0] = self.origin[start.slope_slots]
        free[NOISE] = start.noise_variance > 0 and not known_noise
        free[[GROUP, GROUP_LENGTH]] = start.group_variance > 0
        bounds[POWER], bounds[[NOISE, GROUP]] = _POWER_RANGE, _LOG_VARIANCE_RANGE
        mixing = np.eye(size)
        if has_process and free[NOISE]:
            mixing[NOISE, PROCESS], bounds[NOISE, 0] = 1.0, math.log(nugget_floor)
        self.joint_lengths = len(start.kernel.lengths) if has_process and free[NOISE] else 0
        self.free, self.block = free, np.ix_(free, free)
        self.mixing = mixing[self.block]
        self.lower, self.upper = bounds[free].T
        centre, precision = prior.law(start)
        self.centre, self.precision = centre[free], precision[self.block]
        self.prior_precision = self.mixing.T @ self.precision @ self.mixing
        self.prior_log_determinant = float(np.linalg.slogdet(self.prior_precision)[1])
        self.first = np.clip(np.linalg.solve(self.mixing, self.origin[free]), self.lower, self.upper)

    def hyperparameters(self, point: Array) -> Hyperparameters:
        vector = self.origin.copy()
        vector[self.free] = self.mixing @ point
        return self.start.from_vector(vector)

    def log_prior(self, point: Array) -> float:
        offset = self.mixing @ point - self.centre
        excess = self.prior.unresolved(point[: self.joint_lengths])[0]
        return -0.5 * (float(offset @ self.precision @ offset) + excess**2)

    def posterior_derivatives(self, point: Array, gradient: Array, information: Array) -> tuple[Array, Array]:
        gradient = gradient[self.free] - self.precision @ (self.mixing @ point - self.centre)
        information = self.mixing.T @ information[self.block] @ self.mixing + self.prior_precision
        gradient, lengths = self.mixing.T @ gradient, slice(self.joint_lengths)
        excess, slope = self.prior.unresolved(point[lengths])
        gradient[lengths] -= excess * slope
        information[lengths, lengths] += np.outer(slope, slope)
        return gradient, information


def _secant_corrected(curvature: Array, step: Array, gradient_fall: Array) -> Array:
    """A damped BFGS update: where the model is misspecified, the information misjudges the curvature."""
    expected = curvature @ step
    along, seen = step @ expected, step @ gradient_fall
    if along <= 0:
        return curvature
    if seen < 0.3 * along:
        gradient_fall = expected + 0.7 * along / (along - seen) * (gradient_fall - expected)
    seen_term = np.outer(gradient_fall, gradient_fall) / (step @ gradient_fall)
    return curvature - np.outer(expected, expected) / along + seen_term


def _climb(likelihood: Likelihood, search: _Search, tolerance: float, rival: float) -> Calibration:
    """Trust-region Newton steps on the average information, which need a fifth of L-BFGS's evaluations."""

    def log_posterior(point: Array) -> float:
        try:
            value = likelihood.value(search.hyperparameters(point)) + search.log_prior(point)
        except np.linalg.LinAlgError:
            return -math.inf
        return value if math.isfinite(value) else -math.inf

    point, radius = search.first, _FIRST_RADIUS
    height = log_posterior(point)
    if height == -math.inf:
        return Calibration(search.start, height, height, height, np.zeros((len(search.free), 0)))
    previous: tuple[Array, Array] | None = None
    for _ in range(_MOST_STEPS):
        gradient, information = search.posterior_derivatives(point, *likelihood.derivatives())
        # Rounding in a nearly singular covariance can leave the information indefinite.
        spectrum, axes = np.linalg.eigh(information)
        spectrum = np.maximum(np.abs(spectrum), 1e-3)
        curvature = information = (axes * spectrum) @ axes.T
        occam = 0.5 * (search.prior_log_determinant - float(np.log(spectrum).sum()))
        open_way = np.where(gradient > 0, point < search.upper, point > search.lower) * gradient
        if height + occam + _PATIENCE * 0.5 * np.sum((open_way @ axes) ** 2 / spectrum) < rival:
            break
        if previous is not None:
            curvature = _secant_corrected(information, point - previous[0], previous[1] - gradient)
        previous = point, gradient
        while True:
            lower, upper = np.maximum(search.lower - point, -radius), np.minimum(search.upper - point, radius)
            step = boxed_newton_step(gradient, curvature, lower, upper)
            promised = gradient @ step - 0.5 * step @ curvature @ step
            gain = log_posterior(point + step) - height if promised > 1e-3 * tolerance else 0.0
            if gain < 0.25 * promised:
                radius = np.abs(step).max() / (2 if gain > 0 else 3)
            elif gain > 0.75 * promised:
                radius = min(2 * radius, _LARGEST_RADIUS)
            if gain > 0 or promised < tolerance or radius < _SMALLEST_RADIUS:
                break
        if gain > 0:
            point, height = point + step, height + gain
        if gain <= 0 or max(gain, promised) < tolerance:
            break
    root = np.zeros((len(search.free), len(point)))
    root[search.free] = search.mixing @ axes / np.sqrt(spectrum)
    likelihood_there = height - search.log_prior(point)
    return Calibration(search.hyperparameters(point), likelihood_there, height, height + occam, root)


@single_blas_thread()
def calibrate(
    likelihood: Likelihood,
    starts: Hyperparameters | Sequence[Hyperparameters],
    prior: Prior | None = None,
    *,
    known_noise: bool = False,
    nugget_floor: float = 1e-9,
    tolerance: float = 0.05,
    rival: float = -math.inf,
) -> Calibration:
    """Climb from each start and keep the best.

    Variances that start at zero stay there, and `known_noise` holds the noise variance too. Otherwise the
    nugget, noise over process variance, stays above `nugget_floor`. A climb ends when a step gains less than
    `tolerance` in log posterior, or when the `rival` log evidence is out of its reach.
    """
    best = None
    for start in [starts] if isinstance(starts, Hyperparameters) else starts:
        found = _climb(
            likelihood, _Search(start, prior or Prior(), known_noise, nugget_floor), tolerance, rival
        )
        if best is None or found.log_posterior > best.log_posterior + 1e-5:  # rounding must not break a tie
            best, rival = found, max(rival, found.log_evidence)
    if best is None or best.log_posterior == -math.inf:
        raise np.linalg.LinAlgError(
            "The covariance is singular at every start; allow for noise in the model."
        )
    return best
