"""A probit Gaussian process: a linear trend and, where the outcomes show more, a kernel on support points."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import minimize
from scipy.special import expit

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.probit import Outcomes, Propagation
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.dense import row_squares
from uq_stochemu.gp.solvers.posterior import Posterior

MOST_SHARED = 0.9999
_JITTER = 1e-8
_CHUNK = 4096
# Normal priors on logarithms, as (centre, spread of the common level, spread about that level).
_SLOPE_PRIOR, _INTERCEPT_PRIOR = (-0.5, 1.0, 1.0), (1.0, 0.0, 1.5)
_LENGTH_PRIOR, _AMPLITUDE_PRIOR = (1.8, 1.0, 1.7), (1.0, 0.0, 1.5)
_SHARED_LOGIT_PRIOR = (0.0, 0.0, 3.0)
_REACH = 6.0


@dataclass(frozen=True, eq=False)
class BasisPosterior(Posterior):
    """A process spanned by the trend and the kernel at its support, which holds no data.

    The coefficients and process_variance·weights, stacked, have the covariance `root`·`root`ᵀ.
    """

    root: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.root.shape != (self.trend.size + len(self.support),) * 2:
            raise ValueError(
                "A posterior's root needs one row and one column for each term and support point."
            )

    @single_blas_thread()
    def predict(self, X: Array) -> tuple[Array, Array]:
        mean, variance = np.empty(len(X)), np.empty(len(X))
        terms = np.r_[self.coefficients, self.process_variance * self.weights]
        for rows in _chunks(X):
            basis = self._basis(X[rows])
            spread = basis @ self.root
            mean[rows], variance[rows] = basis @ terms, row_squares(spread)
        return mean, variance

    @single_blas_thread()
    def covariance(self, A: Array, B: Array) -> Array:
        return (self._basis(A) @ self.root) @ (self._basis(B) @ self.root).T

    @single_blas_thread()
    def variance_gradient(self, X: Array) -> Array:
        gradient = np.empty(X.shape)
        for rows in _chunks(X):
            points = X[rows]
            by_trend, by_kernel = np.hsplit(self._basis(points) @ self.root @ self.root.T, [self.trend.size])
            gradient[rows] = self.trend.gradient(by_trend, points.shape)
            gradient[rows] += self.kernel.weighted_gradient(points, self.support, by_kernel)
        return 2 * gradient

    def leave_one_out(self) -> tuple[Array, Array]:
        raise TypeError("The support of a BasisPosterior holds no data to leave out.")

    def _basis(self, X: Array) -> Array:
        return np.hstack([self.trend.basis(X), self.kernel.correlation(X, self.support)])


def _chunks(X: Array) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, len(X), _CHUNK)]


@dataclass(frozen=True, eq=False)
class GateForm:
    """The prior of the latent function: standard deviations of the intercept and slopes, and of any kernel.

    `shared` is the share of the unit scatter that the runs of a group have in common. The priors of the
    standard deviations are centred `sharpness` times higher than usual.
    """

    trend_scales: Array
    shared: float = 0.0
    kernel: Kernel | None = None
    support: Array | None = None
    amplitude: float = 1.0
    sharpness: float = 1.0

    @classmethod
    def linear(cls, inputs: int, shared: float, sharpness: float = 1.0) -> "GateForm":
        return cls(sharpness * np.r_[3.0, np.ones(inputs)], shared, sharpness=sharpness)


class Classifier:
    """Fits forms to the same outcomes, each fit starting from the last. X is on a scale of order one."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.X = outcomes.X
        self._trend = Trend(tuple(range(self.X.shape[1])))
        self._propagation = Propagation(outcomes)

    def log_evidence(self, form: GateForm, tolerance: float = 3e-3) -> float:
        """ln p(outcomes | form)."""
        self._design = self._trend.basis(self.X) * form.trend_scales
        if form.kernel is not None and form.support is not None:
            identity = np.eye(len(form.support))
            factor = np.linalg.cholesky(
                form.kernel.correlation(form.support, form.support) + _JITTER * identity
            )
            self._whitening = solve_triangular(factor, identity, lower=True)
            cross = form.kernel.correlation(self.X, form.support, form.amplitude)
            self._design = np.hstack([self._design, cross @ self._whitening.T])
        return self._propagation.run(self._design, form.shared, tolerance)

    def posterior(self, form: GateForm) -> BasisPosterior:
        self.log_evidence(form, tolerance=5e-4)
        size, kernel, support = self._trend.size, form.kernel, form.support
        if kernel is None or support is None:  # the engine's posteriors have at least one site
            kernel, support, variance = Kernel("matern52", np.ones(size - 1)), np.zeros((1, size - 1)), 0.0
            to_terms = np.vstack([np.diag(form.trend_scales), np.zeros(size)])
        else:
            variance = form.amplitude**2
            to_terms = block_diag(np.diag(form.trend_scales), form.amplitude * self._whitening.T)
        terms, root = to_terms @ self._propagation.weights, to_terms @ self._propagation.root
        ones = np.ones(len(support))
        return BasisPosterior(
            Sites(support, 0 * ones, ones, 0 * ones, ones),
            Hyperparameters(kernel, variance),
            self._trend,
            terms[size:] / (variance or 1.0),
            terms[:size],
            np.pad(root, ((0, 0), (0, len(root) - root.shape[1]))),
        )

    def calibrate(self, start: GateForm, learn_shared: bool, most_steps: int = 25) -> tuple[GateForm, float]:
        """The form of highest posterior density, and that log density relative to the prior's peak."""
        centre, root = _prior(start, learn_shared)
        tried: list[tuple[GateForm, float]] = []

        def loss(point: Array) -> tuple[float, Array]:
            form = _from_vector(start, centre + root @ point, learn_shared)
            height = self.log_evidence(form) - 0.5 * float(point @ point)
            tried.append((form, height))
            # The offset makes the optimiser's relative tolerance an absolute one.
            return 1e6 - height, point - self.gradient(form, learn_shared) @ root

        first = np.linalg.solve(root, _to_vector(start, learn_shared) - centre)
        options = {"maxiter": most_steps, "maxfun": 2 * most_steps, "maxls": 5, "ftol": 2e-8, "gtol": 0.05}
        minimize(loss, first, jac=True, method="L-BFGS-B", options=options)
        return max(tried, key=lambda trial: trial[1])

    def gradient(self, form: GateForm, learn_shared: bool) -> Array:
        """Of the last `log_evidence`, by ln(scales, amplitude, lengths) and then logit(shared)."""
        by_design, size = self._propagation.design_gradient(), self._trend.size
        by_scale = np.einsum("ij,ij->j", by_design, self._design)
        parts = [by_scale[:size]]
        if form.kernel is not None and form.support is not None:
            by_cross = form.amplitude * by_design[:, size:] @ self._whitening
            by_inner = (
                -0.5 * self._whitening.T @ (self._design[:, size:].T @ by_design[:, size:]) @ self._whitening
            )
            by_length = _length_gradient(form.kernel, self.X, form.support, by_cross)
            by_length += _length_gradient(form.kernel, form.support, form.support, by_inner)
            parts += [by_scale[size:].sum(keepdims=True), by_length]
        if learn_shared:
            parts.append(np.array([self._propagation.shared_gradient() * form.shared * (1 - form.shared)]))
        return np.concatenate(parts)


def _length_gradient(kernel: Kernel, A: Array, B: Array, weights: Array) -> Array:
    """Σᵢⱼ weightsᵢⱼ·∂R(Aᵢ, Bⱼ)/∂ ln lengths: lengthening is the same as shrinking both sets of points."""
    by_first, by_second = kernel.weighted_gradient(A, B, weights), kernel.weighted_gradient(B, A, weights.T)
    return -np.sum(A * by_first, axis=0) - np.sum(B * by_second, axis=0)


def _to_vector(form: GateForm, learn_shared: bool) -> Array:
    scales = form.trend_scales
    if form.kernel is not None:
        scales = np.r_[scales, form.amplitude, form.kernel.lengths]
    return np.log(np.r_[scales, form.shared / (1 - form.shared)] if learn_shared else scales)


def _from_vector(form: GateForm, vector: Array, learn_shared: bool) -> GateForm:
    size, scales = len(form.trend_scales), np.exp(np.clip(vector, -_REACH, _REACH))
    form = replace(form, trend_scales=scales[:size])
    if form.kernel is not None:
        kernel = replace(form.kernel, lengths=scales[size + 1 : 2 * size])
        form = replace(form, amplitude=float(scales[size]), kernel=kernel)
    return (
        replace(form, shared=float(np.clip(expit(vector[-1]), 1e-4, MOST_SHARED))) if learn_shared else form
    )


def _prior(form: GateForm, learn_shared: bool) -> tuple[Array, Array]:
    """The centre of the parameter vector and a square root of its covariance."""
    inputs = len(form.trend_scales) - 1
    lift = np.array([np.log(form.sharpness), 0.0, 0.0])
    blocks = [(1, lift + _INTERCEPT_PRIOR), (inputs, lift + _SLOPE_PRIOR)]
    if form.kernel is not None:
        blocks += [(1, lift + _AMPLITUDE_PRIOR), (inputs, np.array(_LENGTH_PRIOR))]
    if learn_shared:
        blocks.append((1, np.array(_SHARED_LOGIT_PRIOR)))
    centre = np.concatenate([np.full(size, middle) for size, (middle, _, _) in blocks])
    covariance = block_diag(*(level**2 + own**2 * np.eye(size) for size, (_, level, own) in blocks))
    return centre, np.linalg.cholesky(covariance)
