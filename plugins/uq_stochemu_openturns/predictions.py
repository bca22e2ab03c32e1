"""What the `Function`s of a result evaluate. These are classes so that the functions can be pickled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.risk.response import RandomResponse


@dataclass
class Prediction:
    """`quantity` of a fitted emulator at (n, inputs) points; `level` is the probability of a quantile."""

    emulator: Any
    quantity: str
    level: float = 0.5
    warned: bool = False

    def values(self, points: Array) -> Array:
        emulator, X = self.emulator, self._checked(points)
        if self.quantity == "collapse_probability":
            return np.zeros(len(X)) if emulator.collapse_ is None else emulator.collapse_.probability(X)
        if self.quantity == "quantile":
            return emulator.predict_distribution(X, check_domain=False).quantile(self.level)
        if self.quantity == "epistemic_variance":
            return np.stack([model.mean_field.predict(X)[1] for model in emulator.models_], axis=1)
        if self.quantity == "aleatoric_variance":
            return np.stack([model.aleatoric_variance(X) for model in emulator.models_], axis=1)
        mean = np.stack([model.mean(X) for model in emulator.models_], axis=1)
        return emulator.scale_.to_units(mean) if self.quantity == "median" else mean

    def gradients(self, points: Array) -> Array:
        """(n, outputs, inputs), for the median, the mean and the variances."""
        models, X = self.emulator.models_, self._checked(points)
        if self.quantity not in ("mean", "median"):
            return np.stack([getattr(model.gradients(X), self.quantity) for model in models], axis=1)
        slopes = np.stack([model.mean_field.mean_gradient(X) for model in models], axis=1)
        scale = self.emulator.scale_
        if self.quantity == "mean" or not (scale.logged or scale.is_warped):
            return slopes
        return slopes * scale.units_slope(np.stack([model.mean(X) for model in models], axis=1))[:, :, None]

    def _checked(self, points: Array) -> Array:
        emulator = self.emulator
        X = emulator.check_inputs(points)
        if not self.warned and (counts := emulator.domain_.count_outside(X)).any():
            self.warned = True  # an algorithm calls thousands of times
            emulator.domain_.warn(counts, len(X), emulator.input_names_)
        return X


@dataclass
class FixedNoise:
    """g(x, u) at one value of u, which is a quantile of the response."""

    response: RandomResponse
    u: float

    def values(self, points: Array) -> Array:
        return self.response(self._with_u(points))

    def gradients(self, points: Array) -> Array:
        return self.response.gradient(self._with_u(points))[..., :-1]

    def _with_u(self, points: Array) -> Array:
        return np.column_stack([points, np.full(len(points), self.u)])
