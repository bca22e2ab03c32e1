"""Predict many outputs at once: those on one basis share its kernels and its factorisation."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.models.base import Model, median_of
from uq_stochemu.emulators.models.latents import Known, MeanOf, Values, evaluate
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.prediction import OutputPrediction
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.pointwise.latents import known_at_point
from uq_stochemu.gp.solvers.integrated import IntegratedPosterior
from uq_stochemu.gp.solvers.posterior import Posterior
from uq_stochemu.gp.solvers.several import shared_means, shared_variances

# Fewer outputs on a basis are quicker one by one.
_FEWEST_FIELDS = 3


def predictions(models: Sequence[Model], X: Array) -> tuple[OutputPrediction, ...]:
    """`Model.prediction` of each."""
    shared = _evaluate_quickly(models, X)
    return tuple(model.prediction(X, shared) for model in models)


def medians(models: Sequence[Model], X: Array) -> list[Array]:
    """`Model.median` of each."""
    shaped = [model for model in models if not isinstance(model, NormalModel)]
    normal = [model for model in models if isinstance(model, NormalModel)]
    plain, doubted = _evaluate_quickly(normal, X, epistemic=False), _evaluate_quickly(shaped, X)

    def median(model: Model) -> Array:
        if isinstance(model, NormalModel):
            return plain[0][MeanOf(model.form)] if plain else model.median(X)
        return median_of(model.predictive(*doubted)) if doubted else model.median(X)

    return [median(model) for model in models]


def _evaluate_quickly(
    models: Sequence[Model], X: Array, epistemic: bool = True
) -> tuple[Values, Values] | None:
    """By shared bases or, at a single point, by compiled calls; None if neither applies."""
    shared = evaluate_shared(models, X, epistemic)
    if shared is None and len(X) == 1:
        return evaluate(X, epistemic, known_at_point(models, X[0], epistemic))
    return shared


@single_blas_thread()
def evaluate_shared(
    models: Sequence[Model], X: Array, epistemic: bool = True
) -> tuple[Values, Values] | None:
    """As `evaluate`, with the models' means worked out basis by basis; None if they share none."""
    if len(models) < _FEWEST_FIELDS:
        return None
    means = (latent for model in models for latent in model.latents if isinstance(latent, MeanOf))
    fields = {latent: latent.form.mean_field for latent in means if isinstance(latent.form, OutputModel)}
    on_basis: dict[Any, list[Field]] = defaultdict(list)
    for field in (field for average in fields.values() for field in average.fields):
        on_basis[_basis_of(field)].append(field)
    if all(len(group) < _FEWEST_FIELDS for group in on_basis.values()):
        return None
    found = {
        field: each
        for group in on_basis.values()
        for field, each in zip(group, _predicted(group, X, epistemic), strict=True)
    }
    known: Known = {}, {}
    for latent, average in fields.items():
        parts = np.array([found[field] for field in average.fields]).swapaxes(0, 1)
        if epistemic:
            both = average.mixed(*parts) if isinstance(average, AveragedField) else parts[:, 0]
            known[0][latent], known[1][latent] = both
        else:
            known[0][latent] = average.weights @ parts[0]
    return evaluate(X, epistemic, known)


def _basis_of(field: Field) -> Any:
    posterior = field.posterior
    if type(posterior) not in (Posterior, IntegratedPosterior) or field.features.guides:
        return field
    return field.features, posterior.covariance_key, id(getattr(posterior, "parameter_root", None))


def _predicted(fields: list[Field], X: Array, epistemic: bool) -> Any:
    """For each field its mean and, with `epistemic`, its variance."""
    if len(fields) < _FEWEST_FIELDS:
        return [field.predict(X) if epistemic else (field.mean(X),) for field in fields]
    Z, posteriors = fields[0].features(X), [field.posterior for field in fields]
    offsets, scales = np.array([(field.offset, field.scale) for field in fields]).T[:, :, None]
    means = offsets + scales * shared_means(posteriors, Z)
    return (
        zip(means, scales**2 * shared_variances(posteriors, Z), strict=True) if epistemic else means[:, None]
    )
