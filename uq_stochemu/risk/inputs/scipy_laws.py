"""SciPy's laws of one input. The commonest go by their formulas, since SciPy spends its time on checks."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.discrete import Discrete
from uq_stochemu.risk.inputs.laws import MOST_COMBINATIONS, InputLaw
from uq_stochemu.risk.inputs.marginals import Marginal, Quantile, at_scores, from_quantile


def quantile_functions(law: Any) -> tuple[Quantile, Quantile | None] | None:
    """The inverse distribution and survival functions of SciPy's laws, old and new, and their like."""
    if _family(law) == "vonmises_gen":
        loc, scale, kappa = _parameters(law, "kappa")
        return partial(_von_mises, loc, scale, kappa, 1), partial(_von_mises, loc, scale, kappa, -1)
    if quantile := getattr(law, "ppf", None) or getattr(law, "icdf", None):
        return quantile, getattr(law, "isf", None) or getattr(law, "iccdf", None)
    return None


def from_scipy(law: Any) -> InputLaw | None:
    """None unless `law` has a quantile function."""
    if (functions := quantile_functions(law)) is None:
        return None
    converted = from_quantile(*functions)
    if not isinstance(converted, Marginal):
        return converted
    if _family(law) == "uniform_gen":
        return Marginal(partial(_between, *(each.item() for each in _parameters(law))))
    if _family(law) in ("norm_gen", "lognorm_gen"):
        return _OfNormal(*(each.item() for each in _normal_parameters(law)))
    if atoms := _atoms(law):
        return Discrete(*atoms, converted.quantile)
    return converted


def scipy_values(law: Any, z: Array) -> Array:
    """The (n,) values at the normal scores z, of a law whose parameters are numbers or (n,) arrays."""
    if _family(law) in ("norm_gen", "lognorm_gen"):
        parameters = _normal_parameters(law)
        valid = np.all(np.broadcast_arrays(*(each > 0 for each in parameters[1:])), axis=0)
        return np.where(valid, _of_normal(z, *parameters), np.nan)
    if (functions := quantile_functions(law)) is None:
        raise TypeError(f"a {type(law).__name__} has no quantile function")
    return at_scores(*functions, z, array_parameters=True)


class _OfNormal(Marginal):
    def __init__(self, *parameters: float) -> None:
        self.parameters = parameters
        super().__init__(self._from_unit)

    def _from_unit(self, U: Array) -> Array:
        return self._from_normal(ndtri(U))

    def _from_normal(self, Z: Array) -> Array:
        return _of_normal(Z, *self.parameters)


def _of_normal(Z: Array, origin: Any, scale: Any, spread: Any = None) -> Array:
    return origin + scale * (Z if spread is None else np.exp(spread * Z))


def _between(low: float, width: float, U: Array) -> Array:
    return U * width + low


def _family(law: Any) -> str | None:
    """The name of the class behind one of SciPy's frozen laws."""
    kind = type(getattr(law, "dist", None))
    return kind.__name__ if kind.__module__.startswith("scipy.stats") else None


def _parameters(law: Any, *shapes: str) -> list[Array]:
    """A frozen law's loc and scale, and then its shapes."""
    names = [*shapes, "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, law.args, strict=False)), **law.kwds}
    return [np.asarray(given[name], dtype=float) for name in ("loc", "scale", *shapes)]


def _normal_parameters(law: Any) -> list[Array]:
    return _parameters(law, "s") if _family(law) == "lognorm_gen" else _parameters(law)


def _atoms(law: Any) -> tuple[Array, Array] | None:
    """The values of a discrete law that has few enough, and their probabilities."""
    if not (hasattr(law, "pmf") and hasattr(law, "support")):
        return None
    low, high = (float(np.squeeze(end)) for end in law.support())
    if hasattr(listed := getattr(law, "dist", law), "xk"):  # rv_discrete(values=...), perhaps shifted
        return listed.xk + (low - listed.xk.min()), listed.pk
    if not high - low < MOST_COMBINATIONS:
        return None
    values = low + np.arange(round(high - low) + 1)
    probabilities = np.ravel(law.pmf(values))
    # SciPy's newer continuous laws have a pmf too, which is zero.
    return (values, probabilities) if abs(probabilities.sum() - 1) < 1e-9 else None


def _von_mises(loc: Array, scale: Array, kappa: Array, sign: int, p: Array) -> Array:
    """Quantiles from the lower end (sign 1) or the upper (-1), wrapped into [-pi, pi] as SciPy's draws are.

    All roots are sought at once; SciPy's own `ppf` takes milliseconds for each.
    """
    from scipy.optimize.elementwise import find_root
    from scipy.stats import vonmises

    def excess(x: Array, kappa: Array, tail: Array) -> Array:
        return np.where(x > -np.pi, vonmises.cdf(x, kappa), 0.0) - tail

    tail = np.minimum(p, 1 - p)
    root = find_root(excess, (-np.pi, 1.0), args=(kappa, tail), tolerances={"xatol": 1e-14}).x
    angle = loc + sign * np.where(scale > 0, scale, np.nan) * np.sign(0.5 - p) * root
    return np.where(np.abs(angle) <= np.pi, angle, np.mod(angle + np.pi, 2 * np.pi) - np.pi)
