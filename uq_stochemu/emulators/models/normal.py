"""The normal kind: a field for the mean and one for the logarithm of the scatter."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import LogVarianceOf, MeanOf, NormalForm, Values, draw_latents
from uq_stochemu.emulators.models.prediction import OutputPrediction
from uq_stochemu.emulators.output_model import Moments, OutputModel

# Drawn log variances far from the runs would overflow.
_MOST_LOG_VARIANCE = 700.0


@dataclass(frozen=True, eq=False)
class NormalModel(Model):
    """Normal(mean, aleatoric variance). It has a formula for all that `Model` works out numerically."""

    form: NormalForm

    @property
    def latents(self) -> tuple[MeanOf, LogVarianceOf]:
        return MeanOf(self.form), LogVarianceOf(self.form)

    def link(self, values: Values) -> NormalLaw:
        mean, log_variance = self.latents
        return NormalLaw(values[mean], np.exp(np.minimum(values[log_variance], _MOST_LOG_VARIANCE)))

    def predictive(self, means: Values, variances: Values) -> NormalLaw:
        """The form's aleatoric variance is already the expected one, so only the mean's error is added."""
        law = self.link(means)
        return NormalLaw(law.mean, law.variance + variances[MeanOf(self.form)])

    def median(self, X: Array) -> Array:
        return self.form.mean(X)

    def median_gradient(self, X: Array, steps: Array) -> Array:
        return self.gradients(X, steps).mean

    def moment(self, X: Array, name: str) -> Array:
        if name == "epistemic_variance":
            return self.median_variance(X)
        return self.law(X, epistemic=False).moments()[name != "mean"]

    def median_variance(self, X: Array) -> Array:
        return self.form.moments(X).epistemic_variance

    def median_paths(self, X: Array, size: int, rng: np.random.Generator) -> Array:
        return draw_latents(X, lambda _, count: rng.standard_normal((size, count)))[MeanOf(self.form)]

    def prediction(self, X: Array, latents: tuple[Values, Values] | None = None) -> OutputPrediction:
        if latents is None:
            moments = self.form.moments(X)
        else:
            true = self.link(latents[0])
            moments = Moments(true.mean, latents[1][MeanOf(self.form)], true.variance)
        return OutputPrediction.normal(moments, lambda: self.log_variance_variance(X))

    def gradients(self, X: Array, steps: Array) -> Moments:
        return self.form.gradients(X)

    def mean_covariance(self, X: Array) -> Array:
        return self.form.mean_covariance(X, X)

    def log_variance_variance(self, X: Array) -> Array:
        return self.form.log_variance_variance(X)


def form_of(model: Model | None) -> OutputModel | None:
    """The whole form of a normal model, from which a refit can start; None for any other."""
    return model.form if isinstance(model, NormalModel) and isinstance(model.form, OutputModel) else None
