"""SciPy's commonest laws by their formulas. Its quantile functions spend most of their time on checks."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.laws import InputLaw, Marginal


class _OfNormal(Marginal):
    """origin + scale·z, or origin + scale·exp(spread·z). Far upper scores keep their digits."""

    def __init__(self, origin: float, scale: float, spread: float | None = None) -> None:
        self.origin, self.scale, self.spread = origin, scale, spread
        super().__init__(self._from_unit)

    def _from_unit(self, U: Array) -> Array:
        return self._from_normal(ndtri(U))

    def _from_normal(self, Z: Array) -> Array:
        return self.origin + self.scale * (Z if self.spread is None else np.exp(self.spread * Z))


def with_formula(converted: InputLaw, law: Any) -> InputLaw:
    """An equal law, if `law` is SciPy's uniform, norm or lognorm of one input; else `converted`."""
    kind = type(getattr(law, "dist", None))
    if not (isinstance(converted, Marginal) and kind.__module__.startswith("scipy.stats")):
        return converted
    names = ["s"] * (kind.__name__ == "lognorm_gen") + ["loc", "scale"]
    if kind.__name__ not in ("uniform_gen", "norm_gen", "lognorm_gen"):
        return converted
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, law.args, strict=False)), **law.kwds}
    *spread, origin, scale = (float(np.squeeze(given[name])) for name in names)
    if kind.__name__ == "uniform_gen":
        return Marginal(partial(_between, origin, scale))
    return _OfNormal(origin, scale, *spread)


def _between(low: float, width: float, U: Array) -> Array:
    return U * width + low
