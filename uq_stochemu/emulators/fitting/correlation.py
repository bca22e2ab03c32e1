"""The correlation of the scatter between outputs."""

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.training import OutputRuns


def scatter_correlation(residuals: Array) -> Array:
    """Of the `standardized_residuals` (outputs, runs); shape (outputs, outputs)."""
    residuals = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-150)
    correlation = np.clip(residuals @ residuals.T, -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def residual_scores(runs: OutputRuns, model: Model) -> Array:
    """Each run's normal score under its own law; at an atom, that of the middle of its probability."""
    if isinstance(model, NormalModel) and (leading := model.leading):
        return standardized_residuals(runs, leading)
    values = runs.offset + runs.scale * runs.warped(model.warp).values
    law, rounding = model.law(runs.sites.X[runs.place], epistemic=False), 1e-9 * runs.scale
    return ndtri(np.clip((law.cdf(values - rounding) + law.cdf(values + rounding)) / 2, 1e-6, 1 - 1e-6))


def standardized_residuals(runs: OutputRuns, model: OutputModel) -> Array:
    """Each run's, with its site left out of the mean."""
    if runs.is_constant:
        return np.zeros(len(runs.values))
    runs = runs.warped(model.warp)
    sites = runs.sites
    mean, epistemic = model.mean_field.leading.posterior.leave_one_out()
    aleatoric = model.aleatoric_variance(sites.X) / runs.scale**2
    # Replications measure the scatter without the error of the fitted mean, so that part is weighted down.
    between = (sites.mean - mean) / np.sqrt(epistemic * sites.count + aleatoric + 1e-20)
    within = (runs.values - sites.mean[runs.place]) / np.sqrt(aleatoric + 1e-20)[runs.place]
    return between[runs.place] + within
