"""The one plain Gaussian process that comes nearest to an emulator, for programs that know no other."""

from dataclasses import replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.surface import named_kernel
from uq_stochemu.emulators.knowledge.process import FunctionField, StatedProcess
from uq_stochemu.emulators.laws.base import normal_nodes
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.tables.features import FeatureMap, centre_and_spread
from uq_stochemu.gp.calibration.climb import calibrate
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.gaussian import GaussianLikelihood
from uq_stochemu.gp.sites import Sites

_CALIBRATION_SITES = 1000
_FIRST_LENGTHS = (1.5, 0.3)
_NEGLIGIBLE_SHARE = 1e-12
_CLEAR_SCORE = 2.0


def scatter_variance(emulator: Emulator, output: int, X: Array) -> Array:
    """The variance of the scatter in y's units, given no collapse."""
    law = emulator.response_models_[output].given_no_collapse.law(X, epistemic=False)
    scale = emulator.scale_
    if not scale.logged:
        return np.broadcast_to(law.moments()[1], len(X))
    nodes, weights = normal_nodes()
    values = scale.to_units(law.at_score(np.asarray(nodes)[:, None] + np.zeros(len(X))))
    return weights @ (values - weights @ values) ** 2


def stand_in(emulator: Emulator, output: int, kernel_name: str | None = None) -> StatedProcess:
    """A process of y on the inputs as they are, for runs whose noise is `scatter_variance`.

    It is the emulator's leading form where that is such a process. Otherwise it is the likeliest one with
    the named kernel, by default that of the leading form.
    """
    rows = ~emulator.collapsed_train_ & ~np.isnan(emulator.y_train_[:, output])
    X, y = emulator.X_train_[rows], emulator.y_train_[rows, output]
    field, scale = emulator.models_[output].mean_field.leading, emulator.scale_
    posterior, inputs = field.posterior, X.shape[1]
    kernel_name = kernel_name or posterior.kernel.name
    trend = _clear_trend(field)
    is_plain = (
        isinstance(emulator.response_models_[output].given_no_collapse, NormalModel)
        and not (scale.logged or field.features.logged.any() or field.features.index.size)
        and not posterior.hyperparameters.terms
        and field.features.has_one_feature_each
        and trend.columns == posterior.trend.columns
        and kernel_name == posterior.kernel.name
        and not isinstance(field, FunctionField)
    )
    if is_plain:
        return _in_units(posterior.hyperparameters, field.features, field.scale or 1.0, trend)
    features, (centre, deviation) = FeatureMap.standardizing(X), centre_and_spread(y)
    spread = float(deviation) or 1.0
    noise = scatter_variance(emulator, output, X) / spread**2
    sites = Sites.from_runs(features(X), (y - centre) / spread, np.maximum(noise, _NEGLIGIBLE_SHARE))
    starts = [
        Hyperparameters(named_kernel(kernel_name, np.full(inputs, length * inputs**0.5)), 1.0, 1.0)
        for length in _FIRST_LENGTHS
    ]
    likelihood = GaussianLikelihood(sites.take(sites.subset(_CALIBRATION_SITES)), trend, True)
    return _in_units(calibrate(likelihood, starts, known_noise=True).hyperparameters, features, spread, trend)


def _clear_trend(field: Field) -> Trend:
    """A host's slopes have no prior, so of those that lean on one, only the clearly nonzero ones stay."""
    posterior, features = field.posterior, field.features
    inputs = np.r_[features.sources, np.full(features.index.shape[1], -1)]
    columns = inputs[list(posterior.trend.columns)]
    kept = (columns >= 0) & (features.factor[columns] != 0)
    if len(posterior.hyperparameters.slope_variances):
        kept &= posterior.coefficients[1:] ** 2 > _CLEAR_SCORE**2 * posterior.coefficient_variance[1:]
        kept &= 2 * (kept.sum() + 1) <= len(posterior.sites)
    return Trend(tuple(columns[kept].tolist()))


def _in_units(found: Hyperparameters, features: FeatureMap, spread: float, trend: Trend) -> StatedProcess:
    lengths = found.kernel.lengths / np.where(features.factor > 0, features.factor, 1.0)
    variance = max(found.process_variance, _NEGLIGIBLE_SHARE) * spread**2
    return StatedProcess(replace(found.kernel, lengths=lengths), variance, trend)
