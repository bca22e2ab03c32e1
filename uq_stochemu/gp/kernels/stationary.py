"""Stationary correlation functions with one length for each input."""

import math
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled import pair_loops

FAMILIES = ("matern12", "matern32", "matern52", "squared_exponential", "generalized_exponential")
_DISTANCE_FACTORS = {"matern32": math.sqrt(3.0), "matern52": math.sqrt(5.0)}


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

    def correlation(self, A: Array, B: Array, variance: float = 1.0, add_to: Array | None = None) -> Array:
        """variance·R between the rows of A (a, inputs) and B (b, inputs); shape (a, b)."""
        out = np.empty((len(A), len(B))) if add_to is None else add_to
        rows, columns = self._rows(A), self._columns(B)
        pair_loops.fill_covariance(self._form, rows, columns, float(variance), False, out is add_to, out)
        return out

    def fill_lower(self, X: Array, variance: float, out: Array, add: bool = False) -> None:
        """Write or `add` variance·R(X, X) into the lower triangle of the column-major matrix `out`."""
        rows = self._rows(X)
        pair_loops.fill_covariance(self._form, rows, rows.T.copy(), float(variance), True, add, out.T)

    def weighted_gradient(self, A: Array, B: Array, weights: Array) -> Array:
        """Σⱼ weights[..., j]·∂R(Aᵢ, Bⱼ)/∂Aᵢ, shape (a, inputs); weights are (b,) or (a, b)."""
        out = np.empty(A.shape)
        weights = np.array(weights, dtype=float, order="C", ndmin=2)
        if weights.shape not in ((1, len(B)), (len(A), len(B))):
            raise ValueError(f"weights must have shape ({len(B)},) or {len(A), len(B)}; got {weights.shape}.")
        pair_loops.weighted_derivatives(self._form, self._rows(A), self._columns(B), weights, False, out)
        return out * self._inverse_lengths

    def weighted_length_gradient(self, A: Array, B: Array, weights: Array) -> Array:
        """Σⱼ weights[j]·D(Aᵢ, Bⱼ), shape (a, inputs + 1), for D = ∂R/∂(each ln length), and then R."""
        out, row = np.empty((len(A), len(self.lengths) + 1)), np.array(weights.reshape(1, len(B)))
        pair_loops.weighted_derivatives(self._form, self._rows(A), self._columns(B), row, True, out)
        return out

    def length_derivatives(self, A: Array, B: Array) -> Array:
        """Each D(Aᵢ, Bⱼ) of `weighted_length_gradient`, shape (a, inputs + 1, b)."""
        out = np.empty((len(A), len(self.lengths) + 1, len(B)))
        pair_loops.length_derivatives(self._form, self._rows(A), self._columns(B), out)
        return out

    def derivatives(self, X: Array, lower: Array, vector: Array) -> tuple[Array, Array]:
        """tr(M·D), shape (p,), and D·vector, (p, n), for D = ∂R/∂(each ln length, any power), then R.

        The symmetric M is given by the lower triangle of the column-major `lower`.
        """
        size = len(self.lengths) + self.has_power + 1
        traces, images, rows = np.zeros(size), np.zeros((size, len(X))), self._rows(X)
        vector = np.ascontiguousarray(vector, dtype=float)
        pair_loops.parameter_derivatives(self._form, rows, rows.T.copy(), lower.T, vector, traces, images)
        return traces, images

    @property
    def _form(self) -> tuple[int, bool, float]:
        return FAMILIES.index(self.family), bool(self.product), float(self.power)

    @property
    def _inverse_lengths(self) -> Array:
        return _DISTANCE_FACTORS.get(self.family, 1.0) / self.lengths

    def _rows(self, X: Array) -> Array:
        # The compiled loops do not check bounds.
        if np.ndim(X) != 2 or np.shape(X)[1] != len(self.lengths):
            raise ValueError(f"Expected points of shape (n, {len(self.lengths)}); got {np.shape(X)}.")
        return np.ascontiguousarray(X * self._inverse_lengths)

    def _columns(self, X: Array) -> Array:
        return np.ascontiguousarray(self._rows(X).T)
