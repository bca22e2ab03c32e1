"""What the `Function`s of a result evaluate. These are classes so that the functions can be pickled."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.risk.response import RandomResponse


@dataclass
class Prediction:
    """`quantity` of a fitted emulator at (n, inputs) points; `level` is the probability of a quantile."""

    emulator: Emulator
    quantity: str
    level: float = 0.5
    warned: bool = False

    def values(self, points: Array) -> Array:
        emulator, X = self.emulator, self.check(points)
        if self.quantity == "collapse_probability":
            chance = emulator.predict_distribution(X, check_domain=False).collapse_probability
            return np.zeros(len(X)) if chance is None else chance.reshape(len(X), -1)[:, 0]
        if self.quantity == "quantile":
            return emulator.predict_distribution(X, check_domain=False).quantile(self.level)
        if self.quantity == "median":
            return emulator.scale_.to_units(np.stack([model.median(X) for model in self._models], axis=1))
        return np.stack([model.moment(X, self.quantity) for model in self._models], axis=1)

    def gradients(self, points: Array) -> Array:
        """(n, outputs, inputs), for the median, the mean and the variances."""
        X = self.check(points)
        steps = self.emulator.domain_.steps(X)
        if self.quantity != "median":
            return np.stack(
                [getattr(each.gradients(X, steps), self.quantity) for each in self._models], axis=1
            )
        slopes = np.stack([model.median_gradient(X, steps) for model in self._models], axis=1)
        medians = np.stack([model.median(X) for model in self._models], axis=1)
        return slopes * self.emulator.scale_.units_slope(medians)[:, :, None]

    @property
    def _models(self) -> list[Model]:
        return [model.given_no_collapse for model in self.emulator.response_models_]

    def check(self, points: Array, inside: int = 0) -> Array:
        """`inside` other points were evaluated since the last call, all within the domain."""
        emulator = self.emulator
        X = emulator.check_inputs(points)
        if not self.warned and (counts := emulator.domain_.count_outside(X)).any():
            self.warned = True  # an algorithm calls thousands of times
            emulator.domain_.warn(counts, len(X) + inside, emulator.input_names_)
        return X


@dataclass
class FixedNoise:
    """Each output's own g(x, u) at one value of u, which is a quantile of the response."""

    responses: list[RandomResponse]
    u: float

    def values(self, points: Array) -> Array:
        return np.column_stack([g(self._with_u(points)) for g in self.responses])

    def gradients(self, points: Array) -> Array:
        return np.stack([g.gradient(self._with_u(points))[:, :-1] for g in self.responses], axis=1)

    def _with_u(self, points: Array) -> Array:
        return np.column_stack([points, np.full(len(points), self.u)])
