"""The regression part of a Gaussian process."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array


@dataclass(frozen=True, eq=False)
class Trend:
    """A constant plus a linear term in each input of `columns`.

    The constant has a flat prior. The slopes have a zero-mean normal prior of `slope_precision`, flat at 0.
    """

    columns: tuple[int, ...] = ()
    slope_precision: float = 0.0

    @property
    def size(self) -> int:
        return 1 + len(self.columns)

    @property
    def precision(self) -> Array:
        """Prior precision of each coefficient, shape (size,)."""
        return np.array([0.0] + [self.slope_precision] * len(self.columns))

    def basis(self, X: Array) -> Array:
        """f(x) for each row, shape (n, size), column-major."""
        basis = np.ones((len(X), self.size), order="F")
        basis[:, 1:] = X[:, list(self.columns)]
        return basis

    def gradient(self, coefficients: Array, shape: tuple[int, ...]) -> Array:
        """∂(f(x)·coefficients)/∂x with the given (n, inputs) shape; coefficients are (size,) or (n, size)."""
        gradient = np.zeros(shape)
        gradient[:, list(self.columns)] = coefficients[..., 1:]
        return gradient
