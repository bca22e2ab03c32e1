"""Pilots: regressions on a few dozen terms, which tell quickly whether a shape is worth fitting.

The normal fit's held-out mean and scatter are among the terms, so a pilot starts from all that fit has
learned. Those two come with their parameters already paid for. So that other terms compete fairly, a pilot is
scored as a held-out fit would be, by Akaike's criterion; only what a shape adds pays the full price of its
evidence.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, log_expit

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.shapes.candidates import HeldOutFit
from uq_stochemu.emulators.tables.outcomes import spread_points
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.likelihoods.laplace import posterior_root

MOST_RUNS = 2000
_BUMPS, _MOST_PAIRS, _MOST_INPUTS = 30, 15, 20
_LOG_VARIANCE_LIMITS = (-30.0, 10.0)


@dataclass(frozen=True, eq=False)
class PilotTerms:
    """Columns (runs, terms) with normal priors on their coefficients. A family shares one spread, learned.

    `known` is a further term, from the normal fit. Its coefficient must stay between 0 and 1: the other terms
    could cancel its smooth part, and a larger multiple of the rest would give each run's own value away.
    """

    columns: Array
    spreads: Array
    families: Array
    known: Array

    @classmethod
    def of(
        cls, constant: float, learned: list[tuple[Array, float]], known: Array | None = None
    ) -> "PilotTerms":
        """From the spread of the constant, and each family's columns with a first guess of its spread."""
        size = len(learned[0][0])
        parts = [np.ones((size, 1)), *(np.reshape(columns, (size, -1)) for columns, _ in learned)]
        sizes = [part.shape[1] for part in parts]
        spreads = np.repeat([constant, *(spread for _, spread in learned)], sizes)
        families = np.repeat(np.arange(len(parts)), sizes)
        return cls(np.hstack(parts), spreads, families, np.zeros(size) if known is None else known)

    @classmethod
    def fixed(cls, runs: int, spread: float) -> "PilotTerms":
        """A constant alone."""
        return cls(np.ones((runs, 1)), np.array([spread]), np.zeros(1, dtype=int), np.zeros(runs))

    def retuned(self, spreads: Array, mean: Array, variance: Array) -> Array:
        """MacKay's step towards the spreads of most evidence, from the posterior under `spreads`."""
        settled = np.bincount(self.families, np.maximum(1 - variance / spreads**2, 1e-9))
        tuned = np.sqrt(np.bincount(self.families, mean**2) / np.maximum(settled, 1e-9))[self.families]
        return np.where(
            self.families > 0, np.clip(tuned, self.spreads / 100, self.spreads * 10), self.spreads
        )


class Ridge:
    """The posterior of the coefficients of some terms, under a quadratic likelihood that each step renews.

    Attributes:
        trust: The coefficient of the known term.
        freedom: The effective number of coefficients.
        occam: What turns the log likelihood into the log evidence.
    """

    def __init__(self, terms: PilotTerms) -> None:
        self.terms, self.spreads = terms, terms.spreads
        self.coefficients, self.trust = np.zeros(len(terms.spreads)), 0.0
        self.fitted = np.zeros(len(terms.columns))
        self._columns = np.column_stack([terms.columns, terms.known])

    def step(self, precision: Array, slope: Array, longest: float = np.inf) -> None:
        """From the curvature and slope of each run's log likelihood. No value moves more than `longest`."""
        self._scaled = scaled = self._columns * np.r_[self.spreads, 1.0]
        weighted = np.sqrt(precision)[:, None] * scaled
        self._root = root = posterior_root(weighted.T @ weighted, np.ones(len(scaled.T))).T
        whitened = np.r_[self.coefficients / self.spreads, self.trust]
        move = root.T @ (root @ (slope @ scaled - whitened))
        excess = self.trust + move[-1] - min(max(self.trust + move[-1], 0.0), 1.0)
        move -= excess * root[-1] / root[-1, -1]
        whitened += move * min(1.0, longest / max(np.abs(scaled @ move).max(), 1e-300))
        self.coefficients, self.trust, self.fitted = (
            whitened[:-1] * self.spreads,
            whitened[-1],
            scaled @ whitened,
        )
        left = np.sum(root[:-1, :-1] ** 2, axis=0)
        self.freedom = float(np.sum(1 - left))
        self.occam = float(np.log(np.diagonal(root)).sum() - whitened @ whitened / 2)
        self.spreads = self.terms.retuned(self.spreads, self.coefficients, left * self.spreads**2)

    def variance(self) -> Array:
        spread = self._scaled @ self._root.T
        return np.einsum("ij,ij->i", spread, spread)


@dataclass(frozen=True, eq=False)
class ShapePilot:
    """The held-out runs, standardised, and the terms to explain them by."""

    held: HeldOutFit

    @cached_property
    def offset(self) -> float:
        return float(self.held.values.mean())

    @cached_property
    def scale(self) -> float:
        return max(float(self.held.values.std()), 1e-300)

    @cached_property
    def values(self) -> Array:
        return (self.held.values - self.offset) / self.scale

    @cached_property
    def level(self) -> Array:
        """The held-out mean."""
        return (self.held.moments[0] - self.offset) / self.scale

    @cached_property
    def inputs(self) -> tuple[Array, Array]:
        """Features, and their squares. Of very many, those that tell most of the values and the scatter."""
        z, squares = np.hsplit(self.held.polynomial.basis(self.held.X)[:, 1:], 2)
        return z[:, self.chosen], squares[:, self.chosen]

    @cached_property
    def chosen(self) -> Array:
        z = self.held.polynomial.features(self.held.X)
        shown = np.column_stack([self.values, self.held.scores**2 - 1])
        return np.sort(np.argsort(-np.sum((z.T @ shown) ** 2, axis=1), kind="stable")[:_MOST_INPUTS])

    @cached_property
    def mean_terms(self) -> PilotTerms:
        z = self.inputs[0]
        size = z.shape[1]
        kernel = Kernel("matern52", np.full(size, 1.5 * np.sqrt(size)))
        support = spread_points(z, kernel.lengths, _BUMPS)
        factor = np.linalg.cholesky(kernel.correlation(support, support) + 1e-8 * np.eye(len(support)))
        bumps = solve_triangular(factor, kernel.correlation(support, z), lower=True).T
        return PilotTerms.of(2.0, [(z, 0.5), (self._curved, 0.1), (bumps, 0.5)], self.level)

    @cached_property
    def variance_terms(self) -> PilotTerms:
        z, squares = self.inputs
        known = np.log(self.held.moments[1] + self.held.scatter)
        return PilotTerms.of(
            5.0, [(self.smoothed(self.level).fitted, 0.7), (z, 0.3), (squares, 0.1)], known - known.mean()
        )

    @cached_property
    def gate_terms(self) -> PilotTerms:
        return PilotTerms.of(20.0, [*((column, 5.0) for column in self.inputs[0].T), (self._curved, 2.0)])

    @cached_property
    def _curved(self) -> Array:
        """Squares and, if they are few, products."""
        z, squares = self.inputs
        size = z.shape[1]
        first, second = np.triu_indices(size if size * (size - 1) <= 2 * _MOST_PAIRS else 0, 1)
        return np.hstack([squares, z[:, first] * z[:, second]])

    @cached_property
    def whole(self) -> "Regression":
        """One normal law for all runs."""
        regression = Regression(self)
        for _ in range(8):
            regression.step(np.ones(len(self.values)))
        return regression

    def smoothed(self, values: Array) -> Ridge:
        """Values on the scale of the pilot's, as a sum of the mean's own terms."""
        smooth = Ridge(replace(self.mean_terms, known=0 * values))
        smooth.step(np.full(len(values), 10.0), 10.0 * values)
        return smooth


class Regression:
    """A normal law for the pilot's values, whose mean and ln(variance) are sums of its terms."""

    def __init__(self, pilot: ShapePilot) -> None:
        self.values = pilot.values
        self.mean, self.log_variance = Ridge(pilot.mean_terms), Ridge(pilot.variance_terms)
        self._level: float | None = None

    @property
    def variance(self) -> Array:
        level = np.log(0.1) if self._level is None else self._level
        return np.exp(np.clip(level + self.log_variance.fitted, *_LOG_VARIANCE_LIMITS))

    @property
    def occam(self) -> float:
        return self.mean.occam + self.log_variance.occam

    @property
    def freedom(self) -> float:
        return self.mean.freedom + self.log_variance.freedom

    @property
    def log_density(self) -> Array:
        return _log_normal(self.values - self.mean.fitted, self.variance)

    def step(self, shares: Array) -> None:
        """Improve the mean and then the variance, with each run counted by its share."""
        precision = shares / self.variance
        self.mean.step(precision, precision * (self.values - self.mean.fitted))
        residuals, doubt = self.values - self.mean.fitted, self.mean.variance()
        kept = np.maximum(1 - precision * doubt, 1e-3)
        self.held_residuals, self.held_doubt = residuals / kept, doubt / kept
        if self._level is None:
            self._level = float(np.log((shares @ residuals**2 + 1e-12) / (shares @ kept + 1e-9)))
        ratios = residuals**2 / self.variance
        # Where the variance is far too small, Fisher's curvature would make the step overshoot.
        self.log_variance.step(
            shares * np.maximum(kept, ratios / 4) / 2, shares * (ratios - kept) / 2, longest=3.0
        )

    @property
    def held_log_density(self) -> Array:
        """Of each run, predicted without it."""
        return _log_normal(self.held_residuals, self.variance + self.held_doubt)


class SoftGate:
    """A logistic regression of the shares that the runs have in the second of two regimes."""

    def __init__(self, pilot: ShapePilot) -> None:
        self.odds = Ridge(pilot.gate_terms)

    def step(self, shares: Array) -> None:
        chance = expit(self.odds.fitted)
        self.odds.step(chance * (1 - chance), shares - chance, longest=4 + np.abs(self.odds.fitted).max())

    @property
    def log_chances(self) -> Array:
        """(2, runs)."""
        return log_expit(np.array([-self.odds.fitted, self.odds.fitted]))


def _log_normal(residuals: Array, variance: Array) -> Array:
    return -0.5 * (residuals**2 / variance + np.log(2 * np.pi * variance))
