"""Choose the form of the mean from the data: log scales, trend and kernel."""

from dataclasses import replace
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators import regression
from uq_stochemu.emulators.features import FeatureMap
from uq_stochemu.emulators.options import Options
from uq_stochemu.emulators.surface import Surface, first_guesses, named_kernel
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.trends import Trend


def chosen_logs(sites: Sites, options: Options) -> dict[int, tuple[float, float]]:
    if options.log_inputs is None:
        return regression.suggest_logs(sites.X, sites.mean)
    return dict.fromkeys(options.log_inputs, (0.0, 0.0))


def chosen_trend(Z: Array, options: Options) -> Trend | None:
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
    features = FeatureMap.standardizing(sites.X, chosen_logs(sites, options))
    Z = features(sites.X)
    trend = chosen_trend(Z, options) or Trend(regression.linear_columns(Z, sites.mean))
    variance = regression.residual_variance(Z, sites, trend.columns)
    starts = first_guesses(options.kernel or "matern52", sites, Z.shape[1], variance, noisy)
    if search.get("known_noise"):
        starts = [replace(start, noise_variance=1.0) for start in starts]
    best = Surface.fitted(features, sites, trend, starts, **search)
    if options.kernel is None:
        start = best.hyperparameters
        start = replace(start, kernel=named_kernel("product_matern52", start.kernel.lengths))
        best = max(best, Surface.fitted(features, sites, trend, start, **search), key=lambda s: s.evidence)
        if noisy:
            line = Surface.fitted(features, sites, trend, replace(starts[0], process_variance=0.0), **search)
            if line.evidence + 1.5 > best.evidence:
                return line
    return best
