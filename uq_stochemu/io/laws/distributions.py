"""The marginal laws of an input-laws file, under the parameters that engineers quote."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.columns import find_column

_POSITIVE = {"std", "cov", "log_std", "median", "shape", "scale", "rate", "alpha", "beta", "b"}
_LISTS = {"values", "probabilities"}
_SCIPY_PREFIX = "scipy."


def _positive(name: str, value: float) -> float:
    if not value > 0:
        raise ValueError(f"{name} must be positive; got {value:g}.")
    return value


def _lognormal(mean: float, std: float) -> Any:
    spread = 1 + (std / _positive("mean", mean)) ** 2
    return stats.lognorm(math.sqrt(math.log(spread)), scale=mean / math.sqrt(spread))


def _gumbel(mean: float, std: float) -> Any:
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _triangular(lower: float, mode: float, upper: float) -> Any:
    if not lower <= mode <= upper:
        raise ValueError(f"mode must lie between lower and upper; got {mode:g}.")
    return stats.triang((mode - lower) / (upper - lower), lower, upper - lower)


def _gutenberg_richter(b: float, lower: float, upper: float) -> Any:
    rate = b * math.log(10)
    return stats.truncexpon(rate * (upper - lower), lower, 1 / rate)


@dataclass(frozen=True)
class _Discrete:
    values: Array
    cumulative: Array

    def ppf(self, u: Array) -> Array:
        return self.values[np.searchsorted(self.cumulative[:-1], u)]


def _discrete(values: list[float], probabilities: list[float]) -> _Discrete:
    if len(values) != len(probabilities) or min(probabilities) < 0 or abs(sum(probabilities) - 1) > 1e-3:
        raise ValueError("give one probability for each value, none negative, that add up to 1.")
    order = np.argsort(values)  # a rising quantile function keeps the sign of a correlation
    return _Discrete(np.array(values)[order], np.cumsum(np.array(probabilities)[order]) / sum(probabilities))


@dataclass(frozen=True)
class _Truncated:
    law: Any
    lower: float
    upper: float

    def ppf(self, u: Array) -> Array:
        # In the upper tail the distribution function rounds to 1, while its complement keeps every digit.
        in_upper_tail = self.law.cdf(self.lower) > 0.5
        forward, inverse = (self.law.sf, self.law.isf) if in_upper_tail else (self.law.cdf, self.law.ppf)
        start, end = forward(self.lower), forward(self.upper)
        if start == end:
            raise ValueError(f"it has no probability between {self.lower:g} and {self.upper:g}.")
        return np.clip(inverse(start + u * (end - start)), self.lower, self.upper)


# Each law's accepted sets of parameters are the signatures of its builders.
LAWS: dict[str, list[Callable[..., Any]]] = {
    "normal": [lambda mean, std: stats.norm(mean, std)],
    "lognormal": [
        _lognormal,
        lambda median, log_std: stats.lognorm(log_std, scale=median),
        lambda median, cov: stats.lognorm(math.sqrt(math.log1p(cov**2)), scale=median),
        lambda log_mean, log_std: stats.lognorm(log_std, scale=math.exp(log_mean)),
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
    "weibull": [lambda shape, scale: stats.weibull_min(shape, scale=scale)],
    "exponential": [
        lambda mean: stats.expon(scale=_positive("mean", mean)),
        lambda rate: stats.expon(scale=1 / rate),
    ],
    "gutenberg_richter": [_gutenberg_richter],
    "discrete": [_discrete, lambda values: _discrete(values, [1 / len(values)] * len(values))],
}


def as_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise ValueError(f"{name} must be a finite number, without quotes; got {str(value)[:40]!r}.")
    return float(value)


def quantile_function(entry: Mapping[str, Any]) -> Callable[[Array], Array]:
    """The quantile function of an entry such as {"distribution": "normal", "mean": 0, "std": 1}."""
    given = {key.strip().lower(): value for key, value in entry.items()}
    name = given.pop("distribution", None)
    if not isinstance(name, str) or len(given) + 1 != len(entry):
        raise ValueError(
            'it needs one key such as distribution = "normal", and each parameter once. '
            '(Put a name that has a dot in quotes. A category is written { levels = ["rock", "sand"] }.)'
        )
    parameters = {key: _parameter(key, value) for key, value in given.items()}
    lower, upper = parameters.get("lower", -math.inf), parameters.get("upper", math.inf)
    if not lower < upper:
        raise ValueError(f"lower must be less than upper; got {lower:g} and {upper:g}.")
    try:
        with np.errstate(all="ignore"):
            law, truncated = _build(name.strip().lower(), parameters)
            quantile = (_Truncated(law, lower, upper) if truncated else law).ppf
            valid = np.isfinite(quantile(np.array([0.001, 0.5, 0.999]))).all()
    except ArithmeticError:
        valid = False
    if not valid:
        raise ValueError(f"these parameters give no valid {name} law. Check their sizes and signs.")
    return quantile


def _parameter(key: str, value: Any) -> Any:
    if key not in _LISTS:
        return as_number(key, value)
    if not isinstance(value, list) or not value:
        raise ValueError(f"{key} must be a list of numbers, such as [0.4, 0.6].")
    return [as_number(key, item) for item in value]


def _build(name: str, parameters: dict[str, Any]) -> tuple[Any, bool]:
    """The law, and whether `lower` or `upper` is left over to truncate it."""
    unbounded = {key: value for key, value in parameters.items() if key not in ("lower", "upper")}
    if name.startswith(_SCIPY_PREFIX):
        return _scipy_law(name.removeprefix(_SCIPY_PREFIX), unbounded), unbounded != parameters
    name = find_column(LAWS, name.replace("log-", "log").replace("-", "_"), "distribution")
    for key in sorted(_POSITIVE & set(parameters)):
        _positive(key, parameters[key])
    if {"mean", "cov"} <= set(unbounded) and "std" not in unbounded:
        std = _positive("cov times the mean's size", unbounded.pop("cov") * abs(unbounded["mean"]))
        unbounded["std"] = std
    accepted = [list(inspect.signature(builder).parameters) for builder in LAWS[name]]
    for builder, keys in zip(LAWS[name], accepted, strict=True):
        if set(keys) == set(parameters):
            return builder(**parameters), False
        if set(keys) == set(unbounded) and name != "discrete":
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
