"""Probit regression with a shared effect for each group, by expectation propagation (EP).

A run is positive where  d·w + b + e > 0,  with its row d of a design matrix, w ~ N(0, I), its group's effect
b ~ N(0, shared) and its own e ~ N(0, 1 - shared). Laplace's method would be simpler, but where the outcomes
are separated it leaves several percent of probability deep inside the safe region.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.dense import row_squares

_HALF_LN_2PI = 0.5 * np.log(2 * np.pi)
_MOST_SWEEPS = 200
_FIRST_STEP, _SMALLEST_STEP = 0.7, 0.1


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`count` runs at each row of X, all positive (`sign` 1) or all negative (-1); groups count from 0."""

    X: Array
    sign: Array
    count: Array
    groups: Array | None = None

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: Array, weight: Array | float = 1.0) -> "Outcomes":
        groups = None if self.groups is None else np.unique(self.groups[rows], return_inverse=True)[1]
        return Outcomes(self.X[rows], self.sign[rows], self.count[rows] * weight, groups)


class Propagation:
    """The Gaussian factors that stand in for the outcomes. Each `run` starts from those of the last.

    The runs of a row share one factor and the group effects are eliminated, so a sweep costs rows·columns².
    After `run`, w has the posterior mean `weights` and the covariance `root`·`root`ᵀ.
    """

    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes, size = outcomes, len(outcomes)
        self._precision = np.full(size, 0.3)
        self._shift = 0.5 * outcomes.sign
        if outcomes.groups is not None:
            self._members = sparse.csr_array((np.ones(size), (outcomes.groups, np.arange(size))))

    def run(self, design: Array, shared: float = 0.0, tolerance: float = 3e-3) -> float:
        """Update all factors at once until no latent value moves; return ln p(outcomes)."""
        self._design, self._shared = design, shared
        step, last_move = _FIRST_STEP, np.zeros(len(design))
        self._condition()
        for _ in range(_MOST_SWEEPS):
            precision, shift = self._match_moments()
            before, deviation = self._mean, np.sqrt(self._variance)
            # A row of many runs overshoots many times over, so its precision may at most double.
            growth = self.outcomes.count * np.abs(precision - self._precision) * self._variance
            steps = step / np.maximum(growth, 1.0)
            self._precision = self._precision + steps * (precision - self._precision)
            self._shift = self._shift + steps * (shift - self._shift)
            self._condition()
            move = (self._mean - before) / deviation
            change = np.abs(move) + np.abs(np.sqrt(self._variance) / deviation - 1)
            if np.sqrt(np.mean(change**2)) < tolerance * step:
                break
            # Factors that say the same thing overshoot together, which shows as a swing.
            swings = move @ last_move < -0.5 * last_move @ last_move
            step = max(0.7 * step, _SMALLEST_STEP) if swings else min(1.1 * step, 1.0)
            last_move = move
        self._match_moments()
        return self._log_normalizer + float(self.outcomes.count @ self._log_factor_scale)

    def design_gradient(self) -> Array:
        """∂ ln p(outcomes) / ∂design. The factors are at a stationary point, so they add nothing."""
        count = self.outcomes.count
        residual = count * (self._shift - self._precision * self._mean)
        spread = self._spread @ self.root.T
        return np.outer(residual, self.weights) - (count * self._precision)[:, None] * spread

    def shared_gradient(self) -> float:
        """∂ ln p(outcomes) / ∂shared."""
        square = self._effect**2 + 1 / self._group_precision + np.sum((self._centre @ self.root) ** 2, axis=1)
        by_effects = 0.5 * np.sum(square / self._shared - 1) / self._shared
        return float(by_effects - self.outcomes.count @ self._by_own_variance)

    def _condition(self) -> None:
        """The posterior of w, and the mean and variance of d·w + b in each row."""
        design, groups = self._design, self.outcomes.groups
        precision, shift = self.outcomes.count * self._precision, self.outcomes.count * self._shift
        information = np.eye(design.shape[1], order="F")
        self._log_normalizer = 0.0
        if groups is not None:
            self._group_precision = self._members @ precision + 1 / self._shared
            self._centre = self._members @ (precision[:, None] * design) / self._group_precision[:, None]
            pull = self._members @ shift / self._group_precision
            # Centring within groups, rather than subtracting from the information, keeps it positive.
            design = design - self._centre[groups]
            information += self._centre.T @ self._centre / self._shared
            self._log_normalizer = 0.5 * float(
                pull**2 @ self._group_precision - np.log(self._shared * self._group_precision).sum()
            )
        weighted = np.sqrt(precision)[:, None] * design
        information += weighted.T @ weighted
        lapack.cholesky(information)
        lapack.invert_lower(information)
        self.root = np.tril(information).T
        whitened = shift @ design @ self.root
        self.weights = self.root @ whitened
        self._log_normalizer += 0.5 * float(whitened @ whitened) + float(np.log(np.diagonal(self.root)).sum())
        self._spread = design @ self.root
        self._mean, self._variance = design @ self.weights, row_squares(self._spread)
        if groups is not None:
            self._effect = pull - self._centre @ self.weights
            self._mean += pull[groups]
            self._variance += 1 / self._group_precision[groups]

    def _match_moments(self) -> tuple[Array, Array]:
        """The factor that gives each cavity the mean and variance that one run's outcome gives it."""
        sign = self.outcomes.sign
        remaining = np.maximum(1 - self._variance * self._precision, 1e-9)
        variance, mean = self._variance / remaining, (self._mean - self._variance * self._shift) / remaining
        total = variance + 1 - self._shared
        score = np.maximum(sign * mean / np.sqrt(total), -1e3)
        log_probability = log_ndtr(score)
        hazard = np.exp(-0.5 * score**2 - _HALF_LN_2PI - log_probability)
        slope, curvature = sign * hazard / np.sqrt(total), np.clip(hazard * (hazard + score), 0, 1) / total
        self._by_own_variance = -0.5 * hazard * score / total
        self._log_factor_scale = log_probability - 0.5 * (
            np.log(remaining) + self._shift * (mean + self._mean) - self._precision * mean * self._mean
        )
        kept = 1 - variance * curvature
        return curvature / kept, (slope + mean * curvature) / kept
