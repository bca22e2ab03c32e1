"""The fit of runs of which some or all come with their own variance.

Each run is weighed by its own. A new run gets the variance to be expected at its inputs: the known ones are
gamma-distributed about that field, with a learned dispersion, and the other runs show it by their residuals.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.mean_search import Contest
from uq_stochemu.emulators.fitting.normal import NormalFit, fit_normal
from uq_stochemu.emulators.fitting.variance_search import LogVariance, Residuals
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.screening import DataWarning
from uq_stochemu.emulators.tables.training import OutputRuns

# What stands for a known variance of zero, relative to the output's variance.
_SMALLEST_NOISE = 1e-12
# A run with less than one share of the mean variance is exact; the field gives it the other of the median.
_EXACT_SHARE, _LIFTED_SHARE = 1e-4, 0.05
# Degrees of freedom of a known variance about the field: at first, and where the field fits exactly.
_FIRST_FREEDOM, _MOST_FREEDOM = 2.0, 5000.0
# A warning needs this factor between the stated variance and the runs' own, and this many nats for it.
_SUSPECT_FACTOR, _SUSPECT_EVIDENCE = 4.0, 10.0


def fit_known_noise(runs: OutputRuns, options: Options) -> OutputModel:
    """The sites' noise shape holds the known variances, and NaN for the others."""
    sites, known = runs.sites, runs.sites.noise_shape
    unknown = np.isnan(known)

    def weighed_by(variances: Array) -> NormalFit:
        shaped = sites.with_noise_shape(np.maximum(variances, _SMALLEST_NOISE))
        return fit_normal(replace(runs, sites=shaped), options, noise="known")

    if unknown.any():
        model = fit_normal(replace(runs, sites=sites.with_noise_shape(np.ones(len(sites)))), options).model
        share = 1.0
        for _ in range(2):
            variances = np.where(unknown, share * model.aleatoric_variance(sites.X) / runs.scale**2, known)
            model, share = _with_scatter(weighed_by(variances), known)
        return model
    fit = weighed_by(known)
    _warn_of_another_level(fit)
    if np.ptp(known) <= 1e-12 * known.max():
        return OutputModel(
            fit.model.mean_field, Field.zero(sites.X.shape[1], 0.0), known.max() * runs.scale**2
        )
    return _with_scatter(fit, known)[0]


def _lifted(variances: Array) -> Array:
    """Exact runs among noisy ones would dig holes of any depth in a field of logarithms."""
    noisy = variances[variances > _EXACT_SHARE * variances.mean()]
    return np.maximum(variances, min(noisy.min(), _LIFTED_SHARE * float(np.median(noisy))))


def _with_scatter(fit: NormalFit, known: Array) -> tuple[OutputModel, float]:
    """Also the factor on its variance that holds for the runs of unknown noise. It is 1 at most."""
    is_known, seen, mean = ~np.isnan(known), Residuals.of(fit.surfaces[0]), fit.surfaces[0]
    values = _lifted(np.exp(seen.current))
    level = np.full(len(known), np.log(np.mean(np.exp(seen.current))))
    freedom, variance = _FIRST_FREEDOM, None
    for _ in range(3):
        residuals = replace(
            seen,
            weight=seen.weight * ~is_known,
            within_scatter=np.where(is_known, freedom * values, seen.within_scatter),
            within_freedom=np.where(is_known, freedom, seen.within_freedom),
            current=np.where(is_known, level, seen.current),
        )
        variance = LogVariance.fitted(fit.runs, mean, variance.field if variance else None, residuals)
        level = np.clip(variance.field.mean(variance.inputs), *variance.range)
        dispersion = np.mean((values / np.exp(level) - 1)[is_known] ** 2)
        # The field passes through a few values whatever their dispersion, so they count for less.
        before, freedom = freedom, min(2 / max(dispersion, 1e-300), _MOST_FREEDOM, is_known.sum() ** 2.0)
        if freedom < 2 * before:
            break
    assert variance is not None
    rest = _level_of_the_rest(seen.take(~is_known), level[~is_known])
    scale = max(rest, 1.0) * fit.runs.scale**2  # a new run may be of the noisier kind
    return OutputModel(fit.model.mean_field, variance.field, scale, True, variance.range), min(rest, 1.0)


def _level_of_the_rest(rest: Residuals, field: Array) -> float:
    """A factor on the field, if the runs of unknown noise plainly differ from the others."""
    if not len(field):
        return 1.0
    best = minimize_scalar(lambda shift: -rest.observe(field + shift)[0], bounds=(-10.0, 30.0))
    return float(np.exp(best.x)) if -best.fun > rest.observe(field)[0] + WINDOW else 1.0


def _warn_of_another_level(fit: NormalFit) -> None:
    stated = fit.surfaces[0]
    if (
        fit.runs.is_constant
        or stated.is_large
        or np.median(stated.sites.noise_shape) <= 1e6 * _SMALLEST_NOISE
    ):
        return
    free = Contest(stated.raw_sites, [stated.form]).best
    is_far = abs(np.log(free.scatter)) > np.log(_SUSPECT_FACTOR)
    if is_far and free.evidence > stated.evidence + _SUSPECT_EVIDENCE:
        message = (
            f"The runs of {fit.runs.name!r} scatter with about {free.scatter:.2g} times the variance that "
            "was given. noise_variance is a variance on the modelling scale, and noise_std a standard "
            "deviation in y's units: check which you have, or leave it out to have it learned."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
