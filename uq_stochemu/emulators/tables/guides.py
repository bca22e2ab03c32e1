"""What cheaper runs have taught, as one more feature for the model of the dearer ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from uq_stochemu._support.types import Array


class GuidingField(Protocol):
    """What a guide asks of a fitted field. A field's features hold guides, so its class lies above them."""

    @property
    def inputs(self) -> int: ...

    def mean(self, X: Array, /) -> Array: ...

    def predict(self, X: Array, /) -> tuple[Array, Array]: ...

    def mean_gradient(self, X: Array, /) -> Array: ...

    def covariance(self, A: Array, B: Array, /) -> Array: ...


class GuidingModel(Protocol):
    """What the sampler asks of a level's normal form, to weigh a cheaper run."""

    def aleatoric_variance(self, X: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Guide:
    """The feature (`field`'s mean - offset)·factor, learned from the runs at the fidelity `level`.

    `model` is the level's own, where the field is its mean. Points may have further inputs after the field's.
    """

    field: GuidingField
    level: float
    offset: float
    factor: float
    model: GuidingModel | None = None

    def __call__(self, X: Array) -> Array:
        return self._recalled("_mean", X, lambda X: self.factor * (self.field.mean(X) - self.offset))

    def variance(self, X: Array) -> Array:
        return self._recalled("_variance", X, lambda X: self.factor**2 * self.field.predict(X)[1])

    def gradient(self, X: Array) -> Array:
        return self.factor * self.field.mean_gradient(X[:, : self.field.inputs])

    def covariance(self, A: Array, B: Array) -> Array:
        first = A[:, : self.field.inputs]
        return self.factor**2 * self.field.covariance(first, first if B is A else B[:, : self.field.inputs])

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    def _recalled(self, name: str, X: Array, compute: Callable[[Array], Array]) -> Array:
        """Every field of a model asks about the same points in turn, so the last answer is kept."""
        X, latest = X[:, : self.field.inputs], vars(self).get(name)
        if latest is None or not np.array_equal(latest[0], X):
            latest = vars(self)[name] = X.copy(), compute(X)
        return latest[1]
