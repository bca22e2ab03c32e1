"""Adaptive multiple importance sampling of a posterior, in the normal scores of its prior."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.importance import normalised, tempered
from uq_stochemu.risk.integration.pool import Pool
from uq_stochemu.risk.integration.proposal import Proposal
from uq_stochemu.risk.integration.schemes import SobolStream, frozen_points, resample

MAX_ROWS = 20_000
_MOST_LISTED = 2048  # a prior with a quantile map and more rows than this is searched
_STAGE_SIZE, _MOST_STAGES, _MOST_SCORE = 128, 30, 7.5
# A proposal is wider than what it was fitted to, and some of it much wider, so that weights stay bounded.
_WIDENING, _WIDE, _WIDE_SHARE, _PRIOR_SHARE = 1.2, 2.5, 0.1, 0.05
_FITTED_POINTS = 1000


class Draws(NamedTuple):
    """Points of the calibrated inputs, with weights that sum to one, and a proposal that would suit them."""

    X: Array
    weights: Array
    proposal: Proposal | None = None

    @property
    def effective(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def even(self, n: int, rng: np.random.Generator) -> Array:
        """n equally likely points in random order."""
        order = np.argsort(self.X[:, 0], kind="stable")
        return self.X[rng.permutation(order[resample(self.weights[order], n, rng)])]


@dataclass(frozen=True)
class TiltedProposal(Proposal):
    """Each component is turned onto its own `axes` (components, dimension, dimension), as ridges need."""

    axes: Array

    def log_terms(self, Z: Array) -> Array:
        squares = ((Z - self.means[:, None]) @ self.axes) ** 2 / self.variances[:, None]
        constant = np.log(self.shares) - 0.5 * np.log(self.variances).sum(axis=1)
        return constant[:, None] - 0.5 * squares.sum(axis=2)

    def from_unit(self, U: Array) -> Array:
        component = np.searchsorted(np.cumsum(self.shares)[:-1], U[:, 0])
        along = np.sqrt(self.variances[component]) * ndtri(U[:, 1:])
        return self.means[component] + np.einsum("nij,nj->ni", self.axes[component], along)


def is_listed(prior: InputLaw) -> bool:
    """Whether the posterior reweighs the prior's own rows, and so has no others."""
    return prior.rows is not None and len(prior.rows) <= (
        _MOST_LISTED if prior.has_quantile_map else MAX_ROWS
    )


def draw(
    prior: InputLaw,
    log_likelihood: Callable[[Array], Array],
    effective: float,
    rng: np.random.Generator,
    start: Proposal | None = None,
) -> Draws:
    """Add stages until the weighted points are worth `effective` independent ones, or the stages run out."""
    if is_listed(prior) or not prior.has_quantile_map:
        return _reweighted(prior, log_likelihood, effective, rng)
    dimension, pool, logs = prior.dimension, Pool(prior), np.empty(0)
    size = max(_STAGE_SIZE * (dimension + 1), int(effective / 3))
    stream, proposal = SobolStream(1 + dimension, rng), start or Proposal.centred(dimension)
    for _ in range(_MOST_STAGES):
        logs = np.r_[logs, _finite(log_likelihood(pool.add(proposal, stream.take(size), _MOST_SCORE)))]
        found = Draws(pool.X, normalised(pool.log_weights() + (logs - logs.max())))
        least = min(max(size / 8, found.effective / 2), len(logs) / 4)
        proposal = _fitted(pool.Z, _smoothed(pool.log_weights(), logs - logs.max(), least), rng)
        if found.effective >= effective:
            break
    return found._replace(proposal=proposal)


def _reweighted(
    prior: InputLaw, log_likelihood: Callable[[Array], Array], effective: float, rng: np.random.Generator
) -> Draws:
    """All the rows of a short table; else points of the prior, in batches until they are enough."""
    X, weights = frozen_points(prior, MAX_ROWS, rng)
    rows = rng.permutation(len(X))[:MAX_ROWS]
    logs = np.empty(0)
    for batch in np.array_split(rows, 1 if is_listed(prior) else 10):
        logs = np.r_[logs, _finite(log_likelihood(X[batch]))]
        used = rows[: len(logs)]
        found = Draws(X[used], normalised(np.log(weights[used]) + (logs - logs.max())))
        if found.effective >= effective:
            break
    return found


def _smoothed(log_weights: Array, logs: Array, least: float) -> Array:
    """Weights worth `least` points or more. Tempering keeps all modes in view, and capping a sharp one."""
    exact = log_weights + logs
    capped = normalised(np.minimum(exact, np.sort(exact)[-int(least)]))
    return (tempered(log_weights, logs, least) + capped) / 2


def _finite(logs: Array) -> Array:
    return np.maximum(logs, -1e300)


def _fitted(Z: Array, weights: Array, rng: np.random.Generator) -> TiltedProposal:
    """The mixture of normals that the Bayesian information criterion prefers, with wide components added."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    dimension, effective = Z.shape[1], min(1 / (weights @ weights), _FITTED_POINTS)
    centre = weights @ Z
    spectrum, axes = np.linalg.eigh((Z - centre).T * weights @ (Z - centre))
    root = axes * np.sqrt(np.maximum(spectrum, 1e-14))
    white = np.linalg.solve(root, (Z[resample(weights, _FITTED_POINTS, rng)] - centre).T).T
    terms, fits = (dimension + 1) * (dimension + 2) / 2, []
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for count in (k for k in (1, 2, 4, 8) if k == 1 or k * terms <= effective):
            seed = int(rng.integers(2**31))
            options = {"reg_covar": 1 / effective, "max_iter": 20, "tol": 0.01, "init_params": "k-means++"}
            mixture = GaussianMixture(count, random_state=seed, **options).fit(white)
            fits.append((effective * mixture.score(white) - count * terms * np.log(effective) / 2, mixture))
    best = max(fits, key=lambda fit: fit[0])[1]
    # The square root lifts minor modes, whose shares are the least well known.
    shares = np.sqrt(best.weights_) / np.sqrt(best.weights_).sum()
    means, covariances = centre + best.means_ @ root.T, root @ best.covariances_ @ root.T
    variances, turns = np.linalg.eigh(
        np.concatenate([_WIDENING**2 * covariances, _WIDE**2 * covariances, np.eye(dimension)[None]])
    )
    return TiltedProposal(
        np.r_[(1 - _WIDE_SHARE - _PRIOR_SHARE) * shares, _WIDE_SHARE * shares, _PRIOR_SHARE],
        np.vstack([means, means, np.zeros(dimension)]),
        np.maximum(variances, 1e-16),
        turns,
    )
