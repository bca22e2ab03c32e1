"""A field's epistemic variance as a quadratic form, small enough for a study.

An exact process has the variance prior + φ(x)·A·φ(x), where φ holds the trend's terms and the covariances
with all sites, so A grows with their square. Here φ holds as few centres as will do, and A is the posterior's
covariance projected on them by least squares over probe points.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.tables.guides import Guide
from uq_stochemu.gp.likelihoods.classifier import BasisPosterior

_CENTRES = (0, 8, 16, 32, 48, 72, 108)
_MOST_CANDIDATES = 500
# Root mean square errors of a variance, as shares of the sum that it enters.
_WANTED_ERROR, _DROPPED_ERROR = 0.01, 0.002
_SITES_FIRST = 100.0  # a site's weight beside a probe's, in the choice of centres


@dataclass(frozen=True, eq=False)
class QuadraticVariance:
    """`constant` + Σ signₖ·(φ(x)·directionₖ)², over the columns of `directions`.

    Each of the `guides` adds its own field's variance, times (φ(x)·its direction)².
    At the probes, `weights`·φ·`to_axes` gives the orthonormal `axes`.
    """

    field: Field
    centres: Array
    constant: float
    signs: Array
    directions: Array
    guides: dict[Guide, Array]
    weights: Array
    to_axes: Array
    axes: Array

    @classmethod
    def of(cls, field: Field, X: Array, beside: Array, share: float = 1.0) -> "QuadraticVariance":
        """Over the probes X, where `share` of this variance is added to the variance `beside`."""
        posterior, Z = field.posterior, field.features(X)
        covariance, prior = (
            field.covariance(X, X),
            field.scale**2 * posterior.hyperparameters.covariance(Z, Z),
        )
        slopes = field.guide_slopes(X)
        for guide, slope in slopes.items():
            covariance = covariance - np.outer(slope, slope) * guide.covariance(X, X)
            beside = beside + share * slope**2 * guide.variance(X)
        variance, far = covariance.diagonal(), float(prior[0, 0])
        weights = np.sqrt(share / (beside + share * (variance + 0.1 * np.median(variance)).clip(0) + 1e-300))
        centres = _ranked_centres(field, Z, weights)
        basis = np.hstack([posterior.trend.basis(Z), posterior.hyperparameters.covariance(Z, centres)])
        # How much of the prior is left far from the centres, where the probes cannot tell.
        usual = 0.0 if isinstance(posterior, BasisPosterior) else 1.0
        for count in sorted({min(count, len(centres)) for count in _CENTRES}):
            axes, to_axes = _orthonormal(weights[:, None] * basis[:, : posterior.trend.size + count])
            onto = weights[:, None] * axes
            whole, known = (onto.T @ matrix @ onto for matrix in (covariance, prior))
            missed, room = (
                weights**2 * diagonal - np.sum(axes @ form * axes, axis=1)
                for diagonal, form in ((variance, whole), (far, known))
            )
            left = (missed @ room + 1e-4 * usual) / (room @ room + 1e-4)
            if np.mean((missed - left * room) ** 2) < _WANTED_ERROR**2:
                break
        sizes, turned = np.linalg.eigh(whole - left * known)
        kept = _kept(np.abs(sizes) / len(X))
        directions = to_axes @ turned[:, kept] * np.sqrt(np.abs(sizes[kept]))
        guides = {guide: to_axes @ (onto.T @ slope) * guide.factor for guide, slope in slopes.items()}
        signs = np.sign(sizes[kept])
        return cls(field, centres[:count], left * far, signs, directions, guides, weights, to_axes, axes)


def paired_directions(
    first: QuadraticVariance, second: QuadraticVariance, covariance: Array
) -> tuple[Array, Array]:
    """Of two fields with this covariance at the probes: it is Σ (φ₁(x)·aₖ)·(φ₂(x)·bₖ), over the columns."""
    weighted = np.outer(first.weights, second.weights) * covariance
    left, sizes, right = np.linalg.svd(first.axes.T @ weighted @ second.axes, full_matrices=False)
    kept = _kept(sizes / len(covariance))
    return first.to_axes @ left[:, kept] * sizes[kept], second.to_axes @ right[kept].T


def _ranked_centres(field: Field, Z: Array, importance: Array) -> Array:
    """In the order of a pivoted Cholesky factorisation. Probes help with what uncertain lengths add."""
    posterior = field.posterior
    if not posterior.hyperparameters.summands:
        return Z[:0]
    sites = posterior.support[:: len(posterior.support) // _MOST_CANDIDATES + 1]
    candidates = np.vstack([sites, Z])
    weights = np.r_[np.full(len(sites), _SITES_FIRST), importance / importance.max()]
    weighted = posterior.hyperparameters.covariance(candidates, candidates) * np.outer(weights, weights)
    _, pivots, rank, _ = dpstrf(weighted.T, tol=1e-12 * weighted.max(), lower=True)
    return candidates[pivots[: min(rank, _CENTRES[-1])] - 1]


def _orthonormal(columns: Array) -> tuple[Array, Array]:
    """Orthonormal axes of the columns' span, and the matrix that takes the columns to them."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    axes, sizes, turn = np.linalg.svd(columns / lengths, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]
    return axes[:, kept], turn[kept].T / sizes[kept] / lengths[:, None]


def _kept(sizes: Array) -> Array:
    """The positions of all but the least terms, which together are negligible."""
    order = np.argsort(sizes)
    return order[np.cumsum(sizes[order]) > _DROPPED_ERROR]
