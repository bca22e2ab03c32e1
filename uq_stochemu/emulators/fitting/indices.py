"""Linear combinations of the inputs as further features of the joint term.

A response often bends along one direction, such as intensity over strength, that no axis follows.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import null_space

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.candidates import FEW_SITES, LENGTH_FACTORS, MAKE_WAY
from uq_stochemu.emulators.fitting.surface import DERIVED_LOG_LENGTH, Form, Surface
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.solvers.low_rank import condition

_SITES_PER_WEIGHT, _GRADIENT_SITES = 20, 300
# A direction this close to an axis or to an earlier index adds nothing.
_MOST_COSINE = 0.97


def proposals(best: Surface) -> Iterator[Callable[[Surface], Form]]:
    """Each adds an index to a form: the leading direction of the mean's gradient, then of its variation."""
    inputs = best.sites.X.shape[1]
    if inputs < 2 or len(best.sites) < _SITES_PER_WEIGHT * inputs:
        return
    Z = best.sites.X[best.sites.subset(_SITES_PER_WEIGHT * inputs + FEW_SITES)]
    gradients, taken = best.posterior.mean_gradient(Z), np.eye(inputs)
    for about in (0.0, gradients.mean(axis=0)):
        direction = np.linalg.svd(gradients - about, full_matrices=False)[2][0]
        spread = float(np.std(Z @ direction))
        if spread > 1e-6 and np.max(np.abs(direction @ taken)) < _MOST_COSINE:
            taken = np.column_stack([taken, direction])
            yield partial(_with_index, weights=direction / spread)


def _with_index(best: Surface, weights: Array) -> Form:
    features, kernel = best.form.features, best.hyperparameters.kernel
    length = np.exp(DERIVED_LOG_LENGTH[0]) * LENGTH_FACTORS[kernel.family]
    form = best.form.changed(kernel=replace(kernel, lengths=np.r_[MAKE_WAY * kernel.lengths, length]))
    return replace(form, features=replace(features, index=np.column_stack([features.index, weights])))


def last_alone(best: Surface) -> Iterator[Form]:
    """The first of two indices may only have led the way to the second."""
    features, kernel = best.form.features, best.hyperparameters.kernel
    if features.index.shape[1] > 1:
        form = best.form.changed(kernel=replace(kernel, lengths=np.delete(kernel.lengths, -2)))
        yield replace(form, features=replace(features, index=features.index[:, 1:]))


def turned(surface: Surface) -> Surface:
    """After a Gauss-Newton step on the indices, for when they were found on fewer sites than these.

    The mean is nearly linear in a small turn of an index, so the turn is a regression coefficient. Its prior
    is as wide as the index is long.
    """
    features = surface.form.features
    inputs, count = features.index.shape
    if not count:
        return surface
    posterior = surface.posterior
    Z = posterior.sites.X
    slopes = posterior.mean_gradient(Z)[:, inputs:]
    ways = [null_space(w[None]) * np.linalg.norm(w) / np.sqrt(inputs) for w in features.index.T]
    basis = np.hstack([slopes[:, [k]] * (Z[:, :inputs] @ ways[k]) for k in range(count)])
    products = posterior.information(np.column_stack([basis, posterior.sites.mean]))
    step = np.linalg.solve(np.eye(basis.shape[1]) + products[:-1, :-1], products[:-1, -1])
    turns = [way @ part for way, part in zip(ways, step.reshape(count, -1), strict=True)]
    form = replace(surface.form, features=replace(features, index=features.index + np.transpose(turns)))
    return Surface(form, surface.raw_sites, surface.calibration)


def redirected(field: Field, runs: OutputRuns) -> Field | None:
    """A start for other runs: its index follows the gradient that they give to a mean that has none.

    None if its features hold more that was learned.
    """
    features, parts = field.features, field.posterior.hyperparameters
    inputs, indices = features.index.shape
    if indices > 1 or any(each.learned.size for each in features.places):
        return None
    if not indices:
        return field
    sites = replace(runs.sites, X=features(runs.sites.X)[:, :inputs])
    plain = replace(
        parts, kernel=replace(parts.kernel, lengths=parts.kernel.lengths[:inputs] / 2.5), terms=()
    )
    gradients = condition(sites, plain, field.posterior.trend).mean_gradient(
        sites.X[sites.subset(_GRADIENT_SITES)]
    )
    direction = np.linalg.svd(gradients, full_matrices=False)[2][0]
    direction *= np.copysign(1 / np.std(sites.X @ direction), direction @ features.index[:, 0])
    return replace(field, features=replace(features, index=direction[:, None]))
