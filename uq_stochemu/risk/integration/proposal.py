"""Mixtures of normals with diagonal covariances, fitted to weighted points in standard normal space."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array

_FITTED_POINTS = 600
_ITERATIONS = 8


def log_sum_exp(values: Array, axis: int) -> Array:
    """As SciPy's, at a tenth of its cost on small arrays."""
    top = np.maximum(values.max(axis=axis, keepdims=True), -np.finfo(float).max)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


@dataclass(frozen=True)
class Proposal:
    shares: Array  # (components,)
    means: Array  # (components, dimension)
    variances: Array  # (components, dimension)

    @classmethod
    def centred(cls, dimension: int, scale: float = 1.0) -> "Proposal":
        return cls(np.ones(1), np.zeros((1, dimension)), np.full((1, dimension), scale**2))

    @classmethod
    def blend(cls, *parts: tuple[float, "Proposal"]) -> "Proposal":
        shares = np.concatenate([share * part.shares for share, part in parts])
        means, variances = [part.means for _, part in parts], [part.variances for _, part in parts]
        return cls(shares / shares.sum(), np.vstack(means), np.vstack(variances))

    def log_terms(self, Z: Array) -> Array:
        """(components, n) logarithms of share times density, without the common factor (2 pi)^(-d/2)."""
        pull = self.means / self.variances
        constant = np.log(self.shares) - 0.5 * (np.log(self.variances) + self.means * pull).sum(axis=1)
        return constant[:, None] + pull @ Z.T - (0.5 / self.variances) @ (Z * Z).T

    def log_density(self, Z: Array) -> Array:
        return log_sum_exp(self.log_terms(Z), axis=0)

    def from_unit(self, U: Array) -> Array:
        """Points for (n, 1 + dimension) uniforms, the first of which picks the component."""
        component = np.searchsorted(np.cumsum(self.shares)[:-1], U[:, 0])
        return self.means[component] + np.sqrt(self.variances[component]) * ndtri(U[:, 1:])


def fit_proposal(Z: Array, weights: Array, scale: float, rng: np.random.Generator) -> Proposal:
    """A mixture close to the weighted points, whose components have variance scale^2 unless shown otherwise.

    The number of components grows for as long as the gain in fit exceeds what chance would give.
    """
    grid = (np.arange(_FITTED_POINTS) + rng.random()) / _FITTED_POINTS
    drawn = np.minimum(np.searchsorted(np.cumsum(weights), grid * weights.sum()), len(Z) - 1)
    rows, counts = np.unique(drawn, return_counts=True)
    Z, weights = Z[rows] / scale, counts / _FITTED_POINTS
    effective = 1 / (weights @ weights)
    best, best_score = Proposal.centred(Z.shape[1]), -np.inf
    for count in (1, 2, 4, 8, 16):
        if count > 1 and count > effective / 4:
            break
        fitted = _expectation_maximisation(Z, weights, _spread_centres(Z, weights, count, rng))
        score = float(weights @ fitted.log_density(Z) - 0.5 * fitted.means.size / effective)
        if score > best_score:
            best, best_score = fitted, score
    refined = _refined(best, Z, weights)
    return Proposal(refined.shares, refined.means * scale, refined.variances * scale**2)


def _spread_centres(Z: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """k-means++ with a stronger pull to far points, so that a minor failure region gets its own centre."""
    centres, distance = [], np.ones(len(Z))
    for index in range(count):
        chance = np.cumsum(weights * distance**2)
        centres.append(Z[min(int(np.searchsorted(chance, rng.random() * chance[-1])), len(Z) - 1)])
        to_new = ((Z - centres[-1]) ** 2).sum(axis=1)
        distance = np.minimum(distance, to_new) if index else to_new
    return np.array(centres)


def _memberships(proposal: Proposal, Z: Array, weights: Array) -> Array:
    terms = proposal.log_terms(Z)
    members = np.exp(terms - terms.max(axis=0))
    members *= weights / members.sum(axis=0)
    return members[members.sum(axis=1) > 1e-4]


def _expectation_maximisation(Z: Array, weights: Array, centres: Array) -> Proposal:
    proposal = Proposal(np.full(len(centres), 1 / len(centres)), centres, np.ones_like(centres))
    for _ in range(_ITERATIONS if len(centres) > 1 else 1):
        members = _memberships(proposal, Z, weights)
        shares = members.sum(axis=1)
        means = members @ Z / shares[:, None]
        proposal = Proposal(shares, means, np.ones_like(means))
    return proposal


def _refined(proposal: Proposal, Z: Array, weights: Array) -> Proposal:
    """Keep only the shifts and variances that stand out from noise, which in many inputs is ruinous."""
    members = _memberships(proposal, Z, weights)
    shares = members.sum(axis=1)
    members /= shares[:, None]
    noise = (members**2).sum(axis=1)[:, None]  # one over each component's effective number of points
    means = members @ Z
    variances = np.maximum(members @ Z**2 - means**2, 1e-12)
    distinct = (np.abs(np.log(variances)) > 3.5 * np.sqrt(2 * noise)) & (noise < 0.1)
    variances = np.where(distinct, variances * np.where(variances < 1, 2.0, 1.0), 1.0)
    squares = np.maximum(means**2, 1e-300)
    means = means * np.maximum(1 - (2 * np.minimum(noise, 0.5) * variances / squares).clip(max=1) ** 2, 0)
    # The square root lifts minor regions, whose shares are the least well known.
    shares = np.sqrt(shares) / np.sqrt(shares).sum()
    narrow = (variances < 1).any(axis=1)
    # A component narrower than the law can give unbounded weights; a twin of full width prevents that.
    return Proposal.blend(
        (1.0, Proposal(np.where(narrow, shares / 2, shares), means, variances)),
        (0.5, Proposal(shares[narrow], means[narrow], np.maximum(variances[narrow], 1.0))),
    )
