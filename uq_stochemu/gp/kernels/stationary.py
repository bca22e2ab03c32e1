"""Stationary correlation functions with one length for each input."""

import math
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels import loops

# For each family: the factor on its distance, and the a, b and power of the formula in `loops`.
_FAMILIES: dict[str, tuple[float, float, float, float | None]] = {
    "matern12": (1.0, 0.0, 0.0, 1.0),
    "matern32": (math.sqrt(3.0), 1.0, 0.0, 1.0),
    "matern52": (math.sqrt(5.0), 1.0, 1 / 3, 1.0),
    "squared_exponential": (math.sqrt(0.5), 0.0, 0.0, 2.0),
    "generalized_exponential": (1.0, 0.0, 0.0, None),
}
FAMILIES = tuple(_FAMILIES)


@dataclass(frozen=True, eq=False)
class Kernel:
    """R(h) of the Euclidean norm h of Δx/lengths or, with `product`, Π R(|Δxₖ|/lengthₖ).

    matern12: exp(-h); matern32: (1 + √3h)·exp(-√3h); matern52: (1 + √5h + 5h²/3)·exp(-√5h);
    squared_exponential: exp(-h²/2); generalized_exponential: exp(-h^power), with 0 < power ≤ 2.
    """

    family: str
    lengths: Array
    product: bool = False
    power: float = 2.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "lengths", np.array(self.lengths, dtype=float, ndmin=1))
        if self.family not in FAMILIES:
            raise ValueError(f"Unknown kernel family {self.family!r}; choose from {', '.join(FAMILIES)}.")
        if self.lengths.ndim != 1 or not (self.lengths > 0).all():
            raise ValueError(f"A kernel needs one positive length for each input; got {self.lengths}.")
        if not 0 < self.power <= 2:
            raise ValueError(f"The kernel's power must lie in (0, 2]; got {self.power}.")

    @property
    def name(self) -> str:
        return f"product_{self.family}" if self.product else self.family

    @property
    def has_power(self) -> bool:
        return self.family == "generalized_exponential"

    @property
    def form(self) -> loops.Form:
        _, a, b, power = _FAMILIES[self.family]
        # A product of squared exponentials is the radial one, which is quicker.
        return a, b, power or float(self.power), bool(self.product) and power != 2.0

    @property
    def inverse_lengths(self) -> Array:
        """What the `loops` expect the points to be multiplied by."""
        return _FAMILIES[self.family][0] / self.lengths

    def correlation(self, A: Array, B: Array, variance: float = 1.0, add_to: Array | None = None) -> Array:
        """variance·R between the rows of A (a, inputs) and B (b, inputs); shape (a, b)."""
        out = np.empty((len(A), len(B))) if add_to is None else _of_shape(add_to, len(A), len(B))
        loops.fill_covariance(*self._pairs(A, B), float(variance), False, out is add_to, out)
        return out

    def fill_lower(self, X: Array, variance: float, out: Array, add: bool = False) -> None:
        """Write or `add` variance·R(X, X) into the lower triangle of the column-major matrix `out`."""
        loops.fill_covariance(
            *self._pairs(X, X), float(variance), True, add, _of_shape(out.T, len(X), len(X))
        )

    def weighted_sum(self, A: Array, B: Array, weights: Array) -> Array:
        """Σⱼ weights[j]·R(Aᵢ, Bⱼ), shape (a,), without the matrix R."""
        return self._weighted_derivatives(A, B, weights, 0, by_length=False)[:, 0]

    def weighted_gradient(self, A: Array, B: Array, weights: Array) -> Array:
        """Σⱼ weights[..., j]·∂R(Aᵢ, Bⱼ)/∂Aᵢ, shape (a, inputs); weights are (b,) or (a, b)."""
        scale = self.inverse_lengths
        return self._weighted_derivatives(A, B, weights, len(scale), by_length=False)[:, :-1] * scale

    def weighted_length_gradient(self, A: Array, B: Array, weights: Array) -> Array:
        """Σⱼ weights[j]·D(Aᵢ, Bⱼ), shape (a, inputs + 1), for D = ∂R/∂(each ln length), and then R."""
        return self._weighted_derivatives(A, B, weights, len(self.lengths), by_length=True)

    def length_derivatives(self, A: Array, B: Array) -> Array:
        """Each D(Aᵢ, Bⱼ) of `weighted_length_gradient`, shape (a, inputs + 1, b)."""
        out = np.empty((len(A), len(self.lengths) + 1, len(B)))
        loops.length_derivatives(*self._pairs(A, B), out)
        return out

    def derivatives(self, X: Array, lower: Array, vector: Array) -> tuple[Array, Array]:
        """tr(M·D), shape (p,), and D·vector, (p, n), for D = ∂R/∂(each ln length, any power), then R.

        The symmetric M is given by the lower triangle of the column-major `lower`.
        """
        size = len(self.lengths) + self.has_power + 1
        traces, images = np.zeros(size), loops.padded(size + 1, len(X))
        matrix, images[size, : len(X)] = _of_shape(lower.T, len(X), len(X)), vector
        loops.parameter_derivatives(*self._pairs(X, X), matrix, images[size], traces, images[:size])
        return traces, images[:size, : len(X)]

    def _weighted_derivatives(self, A: Array, B: Array, weights: Array, count: int, by_length: bool) -> Array:
        weights = np.array(weights, dtype=float, order="C", ndmin=2)
        weights = _of_shape(weights, 1 if len(weights) == 1 else len(A), len(B))
        out = np.zeros((len(A), count + 1))
        loops.weighted_derivatives(*self._pairs(A, B), weights, by_length, out)
        return out

    def _pairs(self, A: Array, B: Array) -> tuple[loops.Form, Array, Array, Array]:
        """The first arguments of every loop. They are new arrays, so that one compiled version serves."""
        scale = self.inverse_lengths
        points = np.multiply(_of_shape(A, len(A), len(scale)), scale, order="C")
        columns = loops.padded(len(scale) + loops.WORK_ROWS, len(B))
        np.multiply(_of_shape(B, len(B), len(scale)), scale, out=columns[: len(scale), : len(B)].T)
        return self.form, points, columns[: len(scale)], columns[len(scale) :]


def _of_shape(array: Array, *shape: int) -> Array:
    """Compiled loops check no bounds, so all that they are given passes through here."""
    if array.shape != shape:
        raise ValueError(f"The kernel expected an array of shape {shape}; got {array.shape}.")
    return array
