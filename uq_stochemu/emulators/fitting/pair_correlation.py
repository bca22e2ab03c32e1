"""The correlation of pairs of normal scores as a function of the inputs, by their bivariate likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.surface import log_prior_of_choosing
from uq_stochemu.gp.likelihoods.laplace import LogLikelihood, Quadratic

MOST_CORRELATION = 0.995
# Prior standard deviations of Fisher's z: of its level, and of all that the inputs add to it.
_LEVEL, _CHANGE = 1.5, 0.6
_GATE_WEIGHT = 1.5  # likewise, of a gate's weight on a standardised column
_SIZES = (1, 2, 3, 4, 6, 9, 14, 20)
_STEPS = 12


class PairSums(NamedTuple):
    """Of pairs of scores (a, b): how many there are, Σ a² + b², and Σ a·b."""

    size: Array
    squares: Array
    products: Array

    def log_likelihood(self, rho: Array) -> Array:
        """Under standard normal margins, up to a constant."""
        rest = 1 - rho**2
        return -0.5 * (self.size * np.log(rest) + (self.squares - 2 * rho * self.products) / rest)

    def slope(self, rho: Array) -> Array:
        """Of the log likelihood by ρ."""
        rest = 1 - rho**2
        return (self.size * rho * rest + (1 + rho**2) * self.products - rho * self.squares) / rest**2

    def information(self, rho: Array) -> Array:
        """Fisher's, on ρ."""
        return self.size * (1 + rho**2) / (1 - rho**2) ** 2


class Drift(NamedTuple):
    """Fisher's z as level + basis[:, columns]·weights, and ln(prior odds × Bayes factor) against a level."""

    columns: Array
    level: float
    weights: Array
    log_odds: float


@dataclass(frozen=True, eq=False)
class Pair:
    """Two outputs' `runs`, one entry each, the standardised `basis` (runs, columns) and each run's group."""

    runs: PairSums
    basis: Array
    groups: Array

    def drift(self, ranked: Array) -> Drift:
        """The likeliest among the forms that take the first few of the `ranked` columns.

        Its odds are those of all these forms. Where the runs' slopes scatter more than the likelihood
        expects, as under heavy tails or within groups, it counts for that much less.
        """
        flat, among = self._regression(ranked[:0]), len(ranked)
        forms = []
        for size in (each for each in _SIZES if each <= among):
            z, weights, height, occam = self._regression(ranked[:size])
            rho = np.tanh(z)
            slopes = np.bincount(self.groups, self.runs.slope(rho) * (1 - rho**2))
            dispersion = max(slopes @ slopes / np.sum(1 + rho**2), 1.0)
            prior = log_prior_of_choosing(size, among) + np.log1p(1 / among)
            odds = (height - flat[2]) / dispersion + occam - flat[3] + prior
            forms.append(Drift(ranked[:size], float(weights[0]), weights[1:], float(odds)))
        best = max(forms, key=lambda form: form.log_odds)
        return best._replace(log_odds=float(logsumexp([form.log_odds for form in forms])))

    def _regression(self, columns: Array) -> tuple[Array, Array, float, float]:
        """Each run's z, the weights, the log likelihood, and what Laplace's method adds for the evidence."""
        design = np.column_stack([np.ones(len(self.basis)), self.basis[:, columns]])
        spreads = np.r_[_LEVEL, np.full(len(columns), _CHANGE / np.sqrt(max(len(columns), 1)))]
        level = np.arctanh(MOST_CORRELATION * 2 * self.runs.products.sum() / self.runs.squares.sum())
        likelihood = _DriftLikelihood(self.runs, design)
        top = likelihood.climb(np.r_[level, np.zeros(len(columns))], spreads, _STEPS)
        return likelihood.z(top.mean), top.mean, top.quadratic.value, top.log_evidence - top.quadratic.value


@dataclass(frozen=True, eq=False)
class _DriftLikelihood(LogLikelihood):
    """Of the weights of Fisher's z, with its expected information."""

    runs: PairSums
    design: Array

    def z(self, weights: Array) -> Array:
        return np.clip(self.design @ weights, *np.arctanh([-MOST_CORRELATION, MOST_CORRELATION]))

    def value(self, coefficients: Array) -> float:
        return float(self.runs.log_likelihood(np.tanh(self.z(coefficients))).sum())

    def quadratic(self, coefficients: Array) -> Quadratic:
        rho, design = np.tanh(self.z(coefficients)), self.design
        gradient = (self.runs.slope(rho) * (1 - rho**2)) @ design
        return Quadratic(coefficients, self.value(coefficients), gradient, (design.T * (1 + rho**2)) @ design)


def fit_gate_weights(runs: PairSums, design: Array, overall: Array, ends: Array, weights: Array) -> Array:
    """Those of f = `design`·weights, where each pair's ρ goes from one end to another as Φ(f) does.

    Unlike a drift this can level off, as it must beyond the runs. `runs` are (runs, pairs). The climb starts
    from these `weights` and `ends` (2, pairs), which are in Fisher's z.
    """
    centre = np.r_[np.tile(np.arctanh(overall), 2), np.zeros(len(weights))]
    widths = np.r_[np.full(ends.size, _LEVEL), 1.0, np.full(len(weights) - 1, _GATE_WEIGHT)]

    def cost(parameters: Array) -> tuple[float, Array]:
        own, f = np.tanh(parameters[: ends.size]).reshape(ends.shape), design @ parameters[ends.size :]
        shares, density = np.array([ndtr(-f), ndtr(f)]), np.exp(-(f**2) / 2) / np.sqrt(2 * np.pi)
        rho, scores = MOST_CORRELATION * shares.T @ own, (parameters - centre) / widths
        slope = MOST_CORRELATION * runs.slope(rho)
        gradient = np.r_[
            np.ravel(shares @ slope * (1 - own**2)), slope @ (own[1] - own[0]) * density @ design
        ]
        return scores @ scores / 2 - runs.log_likelihood(rho).sum(), scores / widths - gradient

    start = np.r_[ends.ravel(), weights]
    return minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 60}).x[ends.size :]


def fit_ends(bins: PairSums, shares: Array, overall: Array) -> tuple[Array, Array]:
    """For many pairs at once: ρ with a gate off and on (2, pairs), and ln of the Bayes factor for the gate.

    `bins` are (bins, pairs), at these `shares` of the gate; `overall` is each pair's one correlation.
    """
    design, ends = np.array([1 - shares, shares]), np.array([overall, overall])
    for _ in range(_STEPS):
        rho, stretch = design.T @ ends, 1 - ends**2
        # Fisher scoring in z, whose prior is centred on the overall correlation.
        z, information = np.arctanh(ends), bins.information(rho)
        gradient = stretch * (design @ bins.slope(rho)) - (z - np.arctanh(overall)) / _LEVEL**2
        own = stretch**2 * (design**2 @ information) + _LEVEL**-2
        cross = stretch.prod(axis=0) * (design.prod(axis=0) @ information)
        determinant = own.prod(axis=0) - cross**2
        step = np.clip((own[::-1] * gradient - cross * gradient[::-1]) / determinant, -0.5, 0.5)
        ends = np.clip(np.tanh(z + step), -MOST_CORRELATION, MOST_CORRELATION)
    gain = np.sum(bins.log_likelihood(design.T @ ends) - bins.log_likelihood(overall), axis=0)
    distance = np.sum((np.arctanh(ends) - np.arctanh(overall)) ** 2, axis=0) / _LEVEL**2
    flat = bins.size.sum(axis=0) * (1 + overall**2) + _LEVEL**-2
    return ends, gain - (distance + np.log(_LEVEL**2 * determinant / flat)) / 2
