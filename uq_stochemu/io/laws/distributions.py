"""The marginal laws of an input-laws file, under the parameters that engineers quote.

A parameter is a number, or an array if it comes from a formula. A wrong number is an error; a wrong entry of
an array gives NaN in its row alone.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.columns import find_column
from uq_stochemu.risk.inputs.discrete import Discrete, StepQuantile
from uq_stochemu.risk.inputs.hazard import HazardCurve
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.inputs.marginals import Marginal

_POSITIVE = {"std", "cov", "log_std", "median", "shape", "scale", "rate", "alpha", "beta", "b"}
_LISTS = {"values", "probabilities", "levels", "rates"}
_SCIPY_PREFIX = "scipy."


def _where_valid(valid: Any, value: Any, fault: Callable[[], str]) -> Any:
    if np.ndim(valid) > 0:
        return np.where(valid, value, np.nan)
    if not valid:
        raise ValueError(fault())
    return value


def _positive(name: str, value: Any) -> Any:
    return _where_valid(value > 0, value, lambda: f"{name} must be positive; got {value:g}.")


def _lognormal(mean: Any, std: Any) -> Any:
    spread = 1 + (std / _positive("mean", mean)) ** 2
    return stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread))


def _gumbel(mean: Any, std: Any) -> Any:
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _triangular(lower: Any, mode: Any, upper: Any) -> Any:
    is_between = (lower <= mode) & (mode <= upper)
    mode = _where_valid(is_between, mode, lambda: f"mode must lie between lower and upper; got {mode:g}.")
    return stats.triang((mode - lower) / (upper - lower), lower, upper - lower)


def _gutenberg_richter(b: Any, lower: Any, upper: Any) -> Any:
    rate = b * math.log(10)
    return stats.truncexpon(rate * (upper - lower), lower, 1 / rate)


def _discrete(values: list[float], probabilities: list[float]) -> Discrete:
    if len(values) != len(probabilities) or min(probabilities) < 0 or abs(sum(probabilities) - 1) > 1e-3:
        raise ValueError("give one probability for each value, none negative, that add up to 1.")
    order = np.argsort(values)  # a rising quantile function keeps the sign of a correlation
    rising, shares = np.array(values)[order], np.array(probabilities)[order]
    return Discrete(rising, shares, StepQuantile(rising, np.cumsum(shares)[:-1] / sum(probabilities)))


@dataclass(frozen=True)
class _Truncated:
    """In the upper tail the distribution function rounds to 1, while its complement keeps every digit."""

    law: Any
    lower: Any
    upper: Any

    def ppf(self, u: Array) -> Array:
        return self._between(self.lower, self.upper, u, self.law.cdf(self.lower) > 0.5)

    def isf(self, u: Array) -> Array:
        return self._between(self.upper, self.lower, u, self.law.cdf(self.upper) > 0.5)

    def _between(self, first: Any, last: Any, share: Array, in_upper_tail: Any) -> Array:
        """The value that has this share of the probability between itself and the end `first`."""
        values: Any = np.nan
        for forward, inverse, chosen in (
            (self.law.sf, self.law.isf, in_upper_tail),
            (self.law.cdf, self.law.ppf, ~in_upper_tail),
        ):
            if np.any(chosen):
                start, end = forward(first), forward(last)
                end = _where_valid(start != end, end, self._emptiness)
                values = np.where(chosen, inverse(start + share * (end - start)), values)
        return np.clip(values, self.lower, self.upper)

    def _emptiness(self) -> str:
        return f"it has no probability between {self.lower:g} and {self.upper:g}."


# Each law's accepted sets of parameters are the signatures of its builders.
LAWS: dict[str, list[Callable[..., Any]]] = {
    "normal": [lambda mean, std: stats.norm(mean, std)],
    "lognormal": [
        _lognormal,
        lambda median, log_std: stats.lognorm(log_std, scale=median),
        lambda median, cov: stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=median),
        lambda log_mean, log_std: stats.lognorm(log_std, scale=np.exp(log_mean)),
    ],
    "uniform": [lambda lower, upper: stats.uniform(lower, upper - lower)],
    "loguniform": [lambda lower, upper: stats.loguniform(_positive("lower", lower), upper)],
    "triangular": [_triangular],
    "beta": [lambda alpha, beta, lower, upper: stats.beta(alpha, beta, lower, upper - lower)],
    "gamma": [
        lambda mean, std: stats.gamma((_positive("mean", mean) / std) ** 2, scale=std**2 / mean),
        lambda shape, scale: stats.gamma(shape, scale=scale),
    ],
    "gumbel": [_gumbel, lambda location, scale: stats.gumbel_r(location, scale)],
    "weibull": [
        lambda shape, scale: stats.weibull_min(shape, scale=scale),
        lambda shape, scale, location: stats.weibull_min(shape, location, scale),
    ],
    "exponential": [
        lambda mean: stats.expon(scale=_positive("mean", mean)),
        lambda rate: stats.expon(scale=1 / rate),
    ],
    "gutenberg_richter": [_gutenberg_richter],
    "discrete": [_discrete, lambda values: _discrete(values, [1 / len(values)] * len(values))],
    "hazard_curve": [HazardCurve],
}


def as_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise ValueError(f"{name} must be a finite number, without quotes; got {str(value)[:40]!r}.")
    return float(value)


def parse_entry(entry: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name and parameters of an entry such as {"distribution": "normal", "mean": 0, "std": "0.1 * x"}."""
    given = {key.strip().lower(): value for key, value in entry.items()}
    name = given.pop("distribution", None)
    if not isinstance(name, str) or len(given) + 1 != len(entry):
        raise ValueError(
            'it needs one key such as distribution = "normal", and each parameter once. '
            '(Put a name that has a dot in quotes. A category is written { levels = ["rock", "sand"] }.)'
        )
    return name.strip().lower(), {key: _parameter(key, value) for key, value in given.items()}


def distribution(name: str, parameters: Mapping[str, Any]) -> Any:
    """An `InputLaw`, or an object with SciPy's `ppf` and `isf`."""
    parameters = dict(parameters)
    lower, upper = parameters.get("lower", -math.inf), parameters.get("upper", math.inf)
    lower = _where_valid(
        lower < upper, lower, lambda: f"lower must be less than upper; got {lower:g} and {upper:g}."
    )
    law, truncated = _build(name, parameters)
    return _Truncated(law, lower, upper) if truncated else law


def marginal(name: str, parameters: Mapping[str, Any]) -> InputLaw:
    """The law of an entry whose parameters are all numbers."""
    try:
        with np.errstate(all="ignore"):
            law = distribution(name, parameters)
            if isinstance(law, InputLaw):
                return law
            if np.isfinite(law.ppf(np.array([0.001, 0.5, 0.999]))).all():
                return Marginal(law.ppf, law.isf)
    except ArithmeticError:
        pass
    raise ValueError(f"these parameters give no valid {name} law. Check their sizes and signs.")


def _parameter(key: str, value: Any) -> Any:
    if key not in _LISTS:
        return value if isinstance(value, str) else as_number(key, value)
    if not isinstance(value, list) or not value:
        raise ValueError(f"{key} must be a list of numbers, such as [0.4, 0.6].")
    return [as_number(key, item) for item in value]


def _build(name: str, parameters: dict[str, Any]) -> tuple[Any, bool]:
    """The law, and whether `lower` or `upper` is left over to truncate it."""
    is_scipy = name.startswith(_SCIPY_PREFIX)
    if not is_scipy:
        name = find_column(LAWS, name.replace("log-", "log").replace("-", "_"), "distribution")
        parameters |= {key: _positive(key, parameters[key]) for key in sorted(_POSITIVE & set(parameters))}
    unbounded = {key: value for key, value in parameters.items() if key not in ("lower", "upper")}
    if is_scipy:
        return _scipy_law(name.removeprefix(_SCIPY_PREFIX), unbounded), len(unbounded) < len(parameters)
    if {"mean", "cov"} <= set(unbounded) and "std" not in unbounded:
        std = _positive("cov times the mean's size", unbounded.pop("cov") * abs(unbounded["mean"]))
        unbounded["std"] = std
    accepted = [list(inspect.signature(builder).parameters) for builder in LAWS[name]]
    for builder, keys in zip(LAWS[name], accepted, strict=True):
        if set(keys) == set(parameters):
            return builder(**parameters), False
        if set(keys) == set(unbounded) and not _LISTS & set(keys):
            return builder(**unbounded), "lower" in parameters or "upper" in parameters
    choices = " or ".join(f"({', '.join(keys)})" for keys in accepted)
    raise ValueError(f"a {name} law takes {choices}; got ({', '.join(parameters)}).")


def _scipy_law(name: str, parameters: dict[str, Any]) -> Any:
    family = vars(stats).get(name)
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(f"scipy.stats has no continuous distribution {name!r}.")
    if type(family)._ppf is stats.rv_continuous._ppf:
        raise ValueError(f"SciPy finds each quantile of {name} by a slow search. Give samples of it instead.")
    shapes = (family.shapes or "").replace(",", " ").split()
    if set(parameters) - {"loc", "scale"} != {shape.lower() for shape in shapes}:
        raise ValueError(
            f"scipy.{name} takes ({', '.join([*shapes, 'loc', 'scale'])}); got ({', '.join(parameters)})."
        )
    return family(
        *(parameters[shape.lower()] for shape in shapes), parameters.get("loc", 0), parameters.get("scale", 1)
    )
