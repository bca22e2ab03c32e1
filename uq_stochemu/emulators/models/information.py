"""What one more run would teach, judged from how far apart the laws are that it has to tell apart."""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.joint import JointField
from uq_stochemu.emulators.models.latents import Latent, Values

# A run is reduced to the cell that it falls in, which serves densities, atoms and moving bounds alike.
_EDGE_SCORES = np.linspace(-3.2, 3.2, 12)[:, None]
_STEP = 0.25  # of a latent's standard deviation


def nudged(means: Values, variances: Values, latent: Latent) -> tuple[Values, Values, Array]:
    """The means with one latent moved up and down a little, and the distance between the two."""
    step = _STEP * np.sqrt(variances[latent])
    return means.but(latent, means[latent] + step), means.but(latent, means[latent] - step), 2 * step


def run_noise(model: Model, means: Values, variances: Values) -> dict[Latent, Array]:
    """For each latent, the (n,) variance with which a run observes it: the inverse Fisher information.

    The other latents' uncertainty counts as noise. A latent's own can hide how much a run tells, as where an
    outcome only seems certain, so the lesser of the noises with and without it is taken. A family's fields
    take the information of the fitted law, which needs no cubature.
    """
    shares: dict[Latent, float] = {}
    information: dict[Latent, Array] = {}
    for weight, each in model.alternatives:
        edges = _edges(each, means, variances)
        for latent in each.latents:
            noise = _noise(each, latent, means, variances, edges)
            shares[latent] = shares.get(latent, 0.0) + weight
            information[latent] = information.get(latent, 0.0) + weight / np.maximum(noise, 1e-300)
    return {latent: shares[latent] / information[latent] for latent in shares}


def separations(model: Model, means: Values, variances: Values) -> Array:
    """(pairs, n) Bhattacharyya distances between the alternatives, in the order of `combinations`.

    The chance to mistake one of a pair for the other falls as exp(-distance) with each run.
    """
    edges = _edges(model, means, variances)
    roots = [_root_masses(each.predictive(means, variances), edges) for _, each in model.alternatives]
    return np.array([_distance(first, second) for first, second in combinations(roots, 2)])


def _noise(model: Model, latent: Latent, means: Values, variances: Values, edges: Array) -> Array:
    up, down, gap = nudged(means, variances, latent)

    def noise(law_at: Callable[[Values], Law]) -> Array:
        apart = _distance(*(_root_masses(law_at(at), edges) for at in (up, down)))
        return gap**2 / np.maximum(8 * apart, 1e-15)

    if isinstance(latent, JointField):
        return noise(model.link)
    alone, whole = (
        noise(partial(model.predictive, variances=others))
        for others in (variances.but(latent, np.zeros_like(gap)), variances)
    )
    return np.minimum(alone, np.maximum(whole - variances[latent], 0.0))


def _edges(model: Model, means: Values, variances: Values) -> Array:
    standing = model.given_no_collapse
    low, high = standing.predictive(means, variances).bracket(_EDGE_SCORES)
    wide = np.where(_EDGE_SCORES < 0, low, high)
    edges = np.sort(np.vstack([standing.link(means).at_score(_EDGE_SCORES), wide]), axis=0)
    return np.vstack([edges, np.full(edges.shape[1], np.inf)])


def _root_masses(law: Law, edges: Array) -> Array:
    return np.sqrt(np.maximum(np.diff(law.cdf(edges), axis=0, prepend=0.0, append=1.0), 0.0))


def _distance(first: Array, second: Array) -> Array:
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(0.5 * np.sum((first - second) ** 2, axis=0), 1.0))
