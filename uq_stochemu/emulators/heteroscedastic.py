"""The recommended emulator."""

from dataclasses import replace

import numpy as np

from uq_stochemu.emulators.base import Emulator, OutputFit
from uq_stochemu.emulators.features import FeatureMap
from uq_stochemu.emulators.mean_search import search_mean
from uq_stochemu.emulators.options import Options
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.surface import Surface, constant_model, named_kernel
from uq_stochemu.emulators.training import OutputRuns
from uq_stochemu.emulators.variance_search import Residuals, fit_log_variance
from uq_stochemu.gp.hyperparameters import Hyperparameters
from uq_stochemu.gp.priors import Prior
from uq_stochemu.gp.trends import Trend


class HeteroscedasticGP(Emulator):
    """Gaussian processes for the mean and for ln(aleatoric variance), each fitted given the other.

    See `Emulator` for the options.
    """

    def _fit_output(self, runs: OutputRuns, options: Options, previous: OutputModel | None) -> OutputFit:
        if runs.is_constant:
            return constant_model(runs), {}
        X = runs.sites.X
        mean = search_mean(runs.sites, options)
        size = X.shape[1] + 1
        start = Hyperparameters(named_kernel("matern52", np.full(size, 2 * size**0.5)), 0.5)
        prior = Prior(log_process_variance=(-1.0, 1.5))
        for repeat in range(2):
            inputs = np.column_stack([X, mean.field(runs.offset, runs.scale).mean(X)])
            features = FeatureMap.standardizing(inputs, mean.features.logs)
            residuals = Residuals.of(mean)
            variance = fit_log_variance(residuals, inputs, features, Trend(), start, prior)
            start = variance.hyperparameters
            if repeat == 0:
                flat = fit_log_variance(
                    residuals, inputs, features, Trend(), replace(start, process_variance=0), prior
                )
                if flat.evidence + 1 > variance.evidence:
                    return mean.model(runs), {}
            field = variance.field(-np.log(mean.scatter))
            mean = Surface.refitted(mean.field(), runs.sites.with_noise_shape(np.exp(field.mean(inputs))))
        return mean.model(runs, field, uses_mean=True), {}
