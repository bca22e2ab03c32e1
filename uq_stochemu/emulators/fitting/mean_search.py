"""Choose the form of the mean from the data: log scales, kernel, trend and index features.

Each choice is a short fit started from the best so far, kept if its evidence wins by a margin. The margins,
in nats, pay for what a candidate took from the same data, and favour the plainer form in a tie.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting import regression
from uq_stochemu.emulators.fitting.log_scales import Logs, suggest_logs
from uq_stochemu.emulators.fitting.surface import FEW_INPUTS, Surface, first_guesses, named_kernel
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites

_PILOT_SITES = 700
_PILOT_TOLERANCE = 0.3
_KERNEL_MARGIN = 1.5
_LINE_MARGIN, _LINE_MARGIN_PER_INPUT = 1.5, 0.15
_LOG_MARGIN = 3.0
_INDEX_MARGINS_PER_INPUT = (0.3, 1.5)
_SITES_PER_INDEX_WEIGHT = 20
# A slope stays in the trend if its squared t statistic passes this, as by Akaike's criterion.
_SLOPE_SIGNIFICANCE = 2.0
# Smoothness is searched on few sites, or where the mean's error is at least this share of the noise.
_FEW_SITES, _RESOLUTION_LIMITED = 300, 0.25
# Lengths that give each family about the same correlation.
_LENGTH_FACTORS = {"squared_exponential": 0.6, "matern52": 1.0, "matern32": 1.6, "matern12": 8.0}


def user_logs(options: Options) -> Logs:
    return dict.fromkeys(options.log_inputs or (), (0.0, 0.0))


def user_trend(Z: Array, options: Options) -> Trend | None:
    """The trend that the user fixed, if any, less the inputs that add nothing to it."""
    if options.trend is None:
        return None
    columns = regression.independent_columns(Z, options.trend)
    if columns and len(columns) + 1 >= len(Z):
        raise ValueError(
            f"Too few runs: a trend in {len(options.trend)} inputs needs more than {len(options.trend) + 1} "
            f"distinct sites; got {len(Z)}. Use trend='auto', or add runs."
        )
    return Trend(columns)


def search_mean(sites: Sites, options: Options, noisy: bool = True, **search: Any) -> Surface:
    """The best constant-noise surface; `search` goes to `calibrate`."""
    pilot = sites.take(sites.subset(_PILOT_SITES)) if len(sites) > 1.4 * _PILOT_SITES else sites
    quick = {"tolerance": _PILOT_TOLERANCE, **search}
    best = _first_fit(pilot, user_logs(options), options, noisy, quick)
    if options.log_inputs is None:
        best = _with_logs(best, pilot, options, noisy, quick)
    if options.kernel is None:
        best = _with_best_kernel(best, pilot, quick)
    if pilot is not sites:
        trend = _widest_trend(best.features(sites.X), sites, options)
        best = Surface.fitted(best.features, sites, trend, best.hyperparameters, **quick)
        if options.kernel is None and best.hyperparameters.kernel.name != "matern52":
            best = _better_kernel(best, "matern52", -_KERNEL_MARGIN, sites, quick)
    if options.kernel is None and noisy:
        line = _line(best, sites, search)
        if line.evidence + _line_margin(line, best) + _chance_margin(sites) > best.evidence:
            return line
    if options.trend is None:
        best = replace(best, trend=_significant_slopes(best))
    return Surface.refitted(best, sites, **search)


def with_indices(best: Surface, sites: Sites, options: Options, **search: Any) -> Surface:
    """Try linear combinations of the inputs as further features; `sites` are those that `best` was fitted on.

    A response often bends along one direction, such as intensity over strength, that no axis follows. The
    candidates are the leading directions of the mean's gradient and of that gradient's variation.
    """
    inputs = sites.X.shape[1]
    if options.kernel is not None or inputs < 2 or len(sites) < _SITES_PER_INDEX_WEIGHT * inputs:
        return best
    if not best.hyperparameters.process_variance or best.features.index.size:
        return best
    Z = best.sites.X[best.sites.subset(2000)]
    gradients = best.posterior.mean_gradient(Z)
    for about, margin in zip((0.0, gradients.mean(axis=0)), _INDEX_MARGINS_PER_INPUT, strict=True):
        direction = np.linalg.svd(gradients - about, full_matrices=False)[2][0]
        taken = np.hstack([np.eye(inputs), best.features.index])
        spread = float(np.std(Z @ direction))
        if np.max(np.abs(direction @ taken) / np.linalg.norm(taken, axis=0)) > 0.97 or spread < 1e-6:
            continue
        features = replace(best.features, index=np.column_stack([best.features.index, direction / spread]))
        kernel = best.hyperparameters.kernel
        lengths = np.r_[2.5 * kernel.lengths, 2.0 * _LENGTH_FACTORS[kernel.family]]
        start = replace(best.hyperparameters, kernel=replace(kernel, lengths=lengths))
        rival = best.calibration.log_posterior + margin * inputs
        trial = Surface.fitted(
            features, sites, best.trend, start, tolerance=_PILOT_TOLERANCE, rival=rival, **search
        )
        if trial.evidence > best.evidence + max(margin * inputs, _KERNEL_MARGIN):
            best = trial
    return best


def _line_margin(line: Surface, process: Surface) -> float:
    """A process that is not needed costs little in few inputs, unless it passes the scatter off as signal."""
    displaced = 2.0 * np.log(max(line.scatter / process.scatter, 1.0))
    return min(_LINE_MARGIN, _LINE_MARGIN_PER_INPUT * (line.sites.X.shape[1] - 1) + displaced)


def _chance_margin(sites: Sites) -> float:
    """With few runs to spare for each input, some form fits the noise by chance."""
    inputs = sites.X.shape[1]
    return 6.0 * inputs / max(float(sites.count.sum()) - inputs - 1, 0.5 * inputs)


def _widest_trend(Z: Array, sites: Sites, options: Options) -> Trend:
    return user_trend(Z, options) or Trend(regression.linear_columns(Z, sites.mean))


def _first_fit(sites: Sites, logs: Logs, options: Options, noisy: bool, search: dict[str, Any]) -> Surface:
    features = FeatureMap.standardizing(sites.X, logs)
    Z = features(sites.X)
    trend = _widest_trend(Z, sites, options)
    variance = regression.residual_variance(Z, sites, trend.columns)
    starts = first_guesses(options.kernel or "matern52", sites, variance, noisy)
    if search.get("known_noise"):
        starts = [replace(start, noise_variance=1.0) for start in starts]
    return Surface.fitted(features, sites, trend, starts, **search)


def _with_logs(best: Surface, sites: Sites, options: Options, noisy: bool, search: dict[str, Any]) -> Surface:
    """An input whose runs crowd at the low end need only do no worse on a log scale; others must gain."""
    for logs, margin in zip(suggest_logs(sites.X, sites.mean), (0.0, _LOG_MARGIN), strict=True):
        if not logs:
            continue
        needed = (margin and margin + _chance_margin(sites)) * len(logs)
        racing = {**search, "rival": best.calibration.log_posterior + needed}
        if len(sites) <= _FEW_SITES or sites.X.shape[1] <= FEW_INPUTS:
            trial = _first_fit(sites, best.features.logs | logs, options, noisy, racing)
        else:
            features = FeatureMap.standardizing(sites.X, best.features.logs | logs)
            trend = _widest_trend(features(sites.X), sites, options)
            trial = Surface.fitted(features, sites, trend, best.hyperparameters, **racing)
        if trial.trend.size == best.trend.size and trial.evidence > best.evidence + needed:
            best = trial
    return best


def with_kernel(best: Surface, name: str, sites: Sites, **search: Any) -> Surface:
    """`best` fitted again with another kernel."""
    kernel = best.hyperparameters.kernel
    factor = _LENGTH_FACTORS[name.removeprefix("product_")] / _LENGTH_FACTORS[kernel.family]
    start = replace(best.hyperparameters, kernel=named_kernel(name, factor * kernel.lengths))
    return Surface.fitted(best.features, sites, best.trend, start, **search)


def _better_kernel(best: Surface, name: str, margin: float, sites: Sites, search: dict[str, Any]) -> Surface:
    trial = with_kernel(best, name, sites, rival=best.calibration.log_posterior + margin, **search)
    return trial if trial.evidence > best.evidence + margin else best


def _with_best_kernel(best: Surface, sites: Sites, search: dict[str, Any]) -> Surface:
    better = partial(_better_kernel, margin=_KERNEL_MARGIN, sites=sites, search=search)
    if sites.X.shape[1] > 1:
        best = better(best, "product_matern52")
    if len(sites) > _FEW_SITES:
        error, noise = best.posterior.leave_one_out()[1], best.scatter * sites.noise_shape / sites.count
        if error.mean() < _RESOLUTION_LIMITED * noise.mean():
            return best
    form = "product_" if best.hyperparameters.kernel.product else ""
    if (smoother := better(best, "squared_exponential")) is not best:
        return smoother
    if (rougher := better(best, f"{form}matern32")) is not best:
        return better(rougher, f"{form}matern12")
    return best


def _line(best: Surface, sites: Sites, search: dict[str, Any]) -> Surface:
    """Linear regression on the same features."""
    variance = regression.residual_variance(best.sites.X, sites, best.trend.columns)
    shared = 0.5 * variance * (sites.groups is not None)
    noise = 1.0 if search.get("known_noise") else variance - shared
    start = Hyperparameters(best.hyperparameters.kernel, 0.0, noise, shared)
    return Surface.fitted(best.features, sites, best.trend, start, **search)


def _significant_slopes(surface: Surface) -> Trend:
    posterior = surface.posterior
    significance = posterior.coefficients[1:] ** 2 / posterior.coefficient_variance[1:]
    return Trend(
        tuple(np.array(surface.trend.columns, dtype=int)[significance > _SLOPE_SIGNIFICANCE].tolist())
    )
