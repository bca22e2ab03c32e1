"""Derivatives by the inputs, as central differences over a stencil."""

from collections.abc import Callable
from functools import cache

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.latents import Latent, LogVarianceOf, MeanOf, Values, evaluate
from uq_stochemu.emulators.output_model import Moments


def stencil(X: Array, steps: Array) -> Array:
    """Each point moved up and then down by its (n, inputs) step in each input: (2 · inputs · n, inputs)."""
    moves = np.eye(X.shape[1])[:, None, :] * steps
    return np.concatenate([X + moves, X - moves]).reshape(-1, X.shape[1])


def central_difference(values: Array, steps: Array) -> Array:
    """The (n, inputs) derivatives from values at the `stencil`."""
    up, down = values.reshape(2, *steps.shape[::-1])
    return (up - down).T / (2 * steps)


def evaluate_around(X: Array, steps: Array, epistemic: bool) -> tuple[Values, Values]:
    """As `evaluate` at the `stencil`. A normal form follows its tangent, which is cheaper and smoother."""
    centre, moved = evaluate(X, epistemic), evaluate(stencil(X, steps), epistemic)
    gradients: Callable[..., Moments] = cache(lambda form: form.gradients(X))

    def along(value: Array, gradient: Array) -> Array:
        change = (gradient * steps).T
        return np.concatenate([value + change, value - change]).ravel()

    def mean(latent: Latent) -> Array:
        if isinstance(latent, MeanOf):
            return along(centre[0][latent], gradients(latent.form).mean)
        if isinstance(latent, LogVarianceOf):
            variance = np.maximum(np.exp(centre[0][latent]), np.finfo(float).tiny)
            return along(centre[0][latent], gradients(latent.form).aleatoric_variance / variance[:, None])
        return moved[0][latent]

    def variance(latent: Latent) -> Array:
        if isinstance(latent, MeanOf):
            return np.maximum(along(centre[1][latent], gradients(latent.form).epistemic_variance), 0.0)
        return moved[1][latent]

    return Values(mean), Values(variance)
