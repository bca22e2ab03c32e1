"""What a family of laws is: a support, a link for each parameter, a density, a distribution and a start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit, logit, ndtri

from uq_stochemu._support.types import Array

# The line; (0, ∞); (0, 1); 0, 1, 2, ...; the same up to a number of trials; and ordered states.
Support: TypeAlias = Literal["real", "positive", "unit", "counts", "trials", "states"]

_LARGEST_PREDICTOR = 30.0


class Link(NamedTuple):
    """From a parameter to its linear predictor, and back."""

    link: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


def _bounded(predictor: Array) -> Array:
    return np.minimum(np.maximum(predictor, -_LARGEST_PREDICTOR), _LARGEST_PREDICTOR)


IDENTITY = Link(np.asarray, np.asarray)
LOG = Link(np.log, lambda predictor: np.exp(_bounded(predictor)))
LOGIT = Link(logit, lambda predictor: expit(_bounded(predictor)))
# For a shape or a precision, which falls as the scatter grows: the predictor is ln of the relative scatter.
LOG_INVERSE_ROOT = Link(lambda value: -np.log(value) / 2, lambda predictor: LOG.inverse(-2 * predictor))


class FamilyParameter(NamedTuple):
    """`spread` is the prior standard deviation of a shape's predictor about its start.

    `unit` tells how the parameter follows y: as a "place" on its axis, as a "length" along it, or not at all.
    """

    name: str
    link: Link
    unit: Literal["place", "length", "none"] = "none"
    spread: float = 1.5


@dataclass(frozen=True, eq=False)
class Family:
    """Laws of a variable r on the standard `support`. A `Placement` puts them on the axis of y.

    The first parameter locates the law, and the second, if any, has ln of its scatter as predictor. The rest
    are shapes. Each function takes them as arrays that broadcast, and then the number of trials if the
    support has one. Ordered states repeat their last parameter, for each state but the first and the last.

    Attributes:
        log_density: (r, *parameters) for r within the support; for whole numbers, ln of the probability.
        score: (r, *parameters), likewise: Φ⁻¹ of the distribution function.
        at_score: (u, *parameters): its inverse. Whole numbers need none, and are searched for.
        moments: (*parameters): the mean and the variance.
        start: (mean, variance): parameters with about those moments. For ordered states, `shares` follows.
        is_symmetric: Whether the family holds its own mirror images.
        most_trials: That it is tried with, if its distribution is a sum over them.
        variations: The usual coefficients of variation between which it is tried without being named.
        tails: (r, *parameters): the distribution and survival functions, if they are quicker than `score`.
    """

    name: str
    title: str
    support: Support
    parameters: tuple[FamilyParameter, ...]
    log_density: Callable[..., Array]
    score: Callable[..., Array]
    at_score: Callable[..., Array] | None
    moments: Callable[..., tuple[Array, Array]]
    start: Callable[..., tuple[Any, ...]]
    is_symmetric: bool = False
    most_trials: float = np.inf
    variations: tuple[float, float] = (0.0, np.inf)
    tails: Callable[..., tuple[Array, Array]] | None = None

    @property
    def is_discrete(self) -> bool:
        return self.support in ("counts", "trials", "states")

    def __reduce__(self) -> tuple[object, ...]:
        return _registered, (self.name,)


def _registered(name: str) -> Family:
    from uq_stochemu.emulators.families import REGISTRY

    return REGISTRY[name]


def score_from(tails: Callable[..., tuple[Array, Array]]) -> Callable[..., Array]:
    """A family's `score`, from its `tails`."""

    def score(*arguments: Array) -> Array:
        below, above = tails(*arguments)
        return np.copysign(ndtri(np.minimum(below, above)), below - above)

    return score


def tails_of_exponent(exponent: Array) -> tuple[Array, Array]:
    """exp(-exponent), and its complement."""
    return np.exp(-exponent), -np.expm1(-exponent)
