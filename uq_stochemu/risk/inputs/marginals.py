"""Laws given by quantile functions, which keep their digits and stay finite in both tails."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.laws import InputLaw, open_unit

Quantile: TypeAlias = Callable[[Array], Any]

# Where a law's own functions fail far out, it is cut off at the first of these normal scores that works.
CUT_OFFS = (20.0, 12.0, 10.0, 9.0, 8.2, 8.0, 7.5, 7.0, 6.5, 6.0, 5.5, 5.0)
# Up to this score, 1 - p keeps 13 digits, so the quantile function alone is enough.
_UPPER_TAIL = 3.0


def at_scores(quantile: Quantile, upper: Quantile | None, Z: Array, array_parameters: bool = False) -> Array:
    """The values whose standard normal scores are Z.

    Args:
        quantile: The inverse of the distribution function.
        upper: The inverse of the survival function, if the law has one.
        Z: Scores of any shape.
        array_parameters: Whether the law's parameters broadcast against Z, so that it takes no subset of Z.
    """
    values = np.full(Z.shape, np.nan)

    def fill(function: Quantile, scores: Array, chosen: Array) -> None:
        if array_parameters and chosen.any():
            values[chosen] = np.asarray(function(open_unit(ndtr(np.where(chosen, scores, 0.0)))))[chosen]
        elif chosen.any():
            values[chosen] = np.ravel(function(open_unit(ndtr(scores[chosen]))))

    def attempt(scores: Array, chosen: Array) -> None:
        high = chosen & (scores > _UPPER_TAIL) & (upper is not None)
        for function, sign, part in ((quantile, 1, chosen & ~high), (upper or quantile, -1, high)):
            try:
                with np.errstate(all="ignore"):
                    fill(function, sign * scores, part)
            except (
                ArithmeticError,
                RuntimeError,
                TypeError,
                ValueError,
            ):  # hosts raise where SciPy gives NaN
                if np.abs(scores[part]).max() <= CUT_OFFS[-1]:
                    raise
                fill(function, sign * scores, part & (np.abs(scores) <= CUT_OFFS[-1]))

    attempt(Z, np.ones(Z.shape, dtype=bool))
    for reach in CUT_OFFS:
        if not (failed := ~np.isfinite(values)).any():
            break
        if (failed & (np.abs(Z) > reach)).any():
            attempt(np.clip(Z, -reach, reach), failed)
    return values


class Marginal(InputLaw):
    """One input, given by its vectorised quantile function and, if there is one, that of its upper tail."""

    dimension = 1
    independent = True

    def __init__(self, quantile: Quantile, upper: Quantile | None = None) -> None:
        self.quantile, self.upper = quantile, upper

    def _from_unit(self, U: Array) -> Array:
        values = np.array(self.quantile(U[:, 0]), dtype=float).reshape(-1, 1)
        if (failed := ~np.isfinite(values)).any():
            values[failed] = at_scores(self.quantile, self.upper, ndtri(U[failed]))
        return values

    def _from_normal(self, Z: Array) -> Array:
        return at_scores(self.quantile, self.upper, Z)


class Marginals(InputLaw):
    """Independent inputs of one family, whose parameters are vectors."""

    independent = True

    def __init__(self, dimension: int, quantile: Quantile, upper: Quantile | None) -> None:
        self.dimension, self.quantile, self.upper = dimension, quantile, upper

    def _from_unit(self, U: Array) -> Array:
        values = np.asarray(self.quantile(U), dtype=float)
        return values if np.isfinite(values).all() else self._from_normal(ndtri(U))

    def _from_normal(self, Z: Array) -> Array:
        return at_scores(self.quantile, self.upper, Z, array_parameters=True)


def from_quantile(quantile: Quantile, upper: Quantile | None = None) -> InputLaw:
    """The law of a quantile function; one with vectors for parameters describes independent inputs."""
    try:
        median = np.asarray(quantile(np.array([0.5])), dtype=float)
    except TypeError as error:
        raise TypeError(
            f"The distribution lacks parameters ({error}). Give them, as in norm(0, 1)."
        ) from None
    if not np.isfinite(median).all():
        raise ValueError(f"The distribution's median is {median.squeeze()}. Check its parameters.")
    return Marginal(quantile, upper) if median.size == 1 else Marginals(median.size, quantile, upper)
