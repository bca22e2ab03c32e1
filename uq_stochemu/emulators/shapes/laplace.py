"""Laplace's method for a few coefficients with independent normal priors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri, dtrtrs
from scipy.special import logsumexp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.weighing import weigh

STEP = 1e-6
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_TOLERANCE = 0.02  # in nats
_STEPS_A_ROUND, _MOST_HALVINGS = 6, 12


class Approximation(NamedTuple):
    """A posterior of the coefficients, with the log evidence of its prior."""

    mean: Array
    covariance: Array
    log_evidence: float

    def part(self, chosen: Array | slice) -> "Approximation":
        return self._replace(mean=self.mean[chosen], covariance=self.covariance[chosen][:, chosen])

    def occam(self, spreads: Array, chosen: Array | slice) -> float:
        """ln(prior / posterior density) of some coefficients at their mean: what their freedom costs."""
        (mean, covariance, _), spreads = self.part(chosen), spreads[chosen]
        narrowed = covariance / np.outer(spreads, spreads)
        return float(np.linalg.slogdet(narrowed)[1] - np.sum((mean / spreads) ** 2)) / 2


class ShapePrior(NamedTuple):
    """The standard deviation of each coefficient, and ln of the prior's own odds."""

    spreads: Array
    log_odds: float


class Quadratic(NamedTuple):
    """The log likelihood near the coefficients `at`."""

    at: Array
    value: float
    gradient: Array
    information: Array

    def posterior(self, spreads: Array) -> Approximation:
        """Under independent normal priors about zero; a spread of 0 holds a coefficient there."""
        factor, whitened, log_evidence = self._solved(spreads)
        root = dtrtri(factor, lower=True)[0] * spreads
        return Approximation(whitened @ root, root.T @ root, log_evidence)

    def log_evidence(self, spreads: Array) -> float:
        return self._solved(spreads)[2]

    def _solved(self, spreads: Array) -> tuple[Array, Array, float]:
        pull = self.information @ self.at
        at_zero, slope = self.value - self.at @ (self.gradient + pull / 2), self.gradient + pull
        factor = np.linalg.cholesky(np.eye(len(spreads)) + np.outer(spreads, spreads) * self.information)
        whitened = dtrtrs(factor, spreads * slope, lower=True)[0]
        return factor, whitened, float(at_zero + whitened @ whitened / 2 - np.log(np.diagonal(factor)).sum())


class LogLikelihood(ABC):
    """A log likelihood of some coefficients."""

    @abstractmethod
    def value(self, coefficients: Array) -> float: ...

    @abstractmethod
    def gradient(self, coefficients: Array) -> Array: ...

    @abstractmethod
    def quadratic(self, coefficients: Array) -> Quadratic: ...

    def climb(self, start: Quadratic, spreads: Array, rounds: int = 4) -> Quadratic:
        """To the posterior's top, by BFGS steps from a curvature that each round renews."""
        precision = np.divide(1.0, spreads**2, out=np.zeros(len(spreads)), where=spreads > 0)
        here = self.quadratic(start.at * (spreads > 0)) if start.at[spreads == 0].any() else start
        for _ in range(rounds):
            inverse, point = here.posterior(spreads).covariance, here.at
            height, slope = here.value - precision @ point**2 / 2, here.gradient - precision * point
            for _ in range(_STEPS_A_ROUND):
                step = inverse @ slope
                if arrived := step @ slope < 2 * _TOLERANCE:
                    break
                for _ in range(_MOST_HALVINGS):
                    reached = self.value(point + step) - precision @ (point + step) ** 2 / 2
                    if reached > height + 0.1 * step @ slope:
                        break
                    step = step / 2
                if arrived := not reached > height:
                    break
                point, height, before = point + step, reached, slope
                slope = self.gradient(point) - precision * point
                inverse = _updated(inverse, step, before - slope)
            here = here if point is here.at else self.quadratic(point)
            if arrived:
                break
        return here


@dataclass(frozen=True, eq=False)
class LinearParameters(LogLikelihood):
    """Run i has the parameters designs[k][i] @ coefficients[k], and each run counts `weight` times.

    `log_density(parameters, values)` and `from_normal(parameters, u)` take parameters (k, n), and
    broadcast their second argument against (n,).
    """

    designs: list[Array]
    log_density: Callable[[Array, Array], Array]
    from_normal: Callable[[Array, Array], Array]
    values: Array
    weight: float = 1.0

    @cached_property
    def blocks(self) -> list[slice]:
        ends = np.cumsum([design.shape[1] for design in self.designs])
        return [slice(end - design.shape[1], end) for end, design in zip(ends, self.designs, strict=True)]

    def parameters(self, coefficients: Array) -> Array:
        return np.array(
            [design @ coefficients[k] for design, k in zip(self.designs, self.blocks, strict=True)]
        )

    def value(self, coefficients: Array) -> float:
        return self.weight * float(self.log_density(self.parameters(coefficients), self.values).sum())

    def gradient(self, coefficients: Array) -> Array:
        scores = self._scores(self.parameters(coefficients), self.values)
        return self.weight * np.concatenate(
            [row @ part for row, part in zip(scores, self.designs, strict=True)]
        )

    def quadratic(self, coefficients: Array) -> Quadratic:
        """With Fisher's information: unlike the observed one, it is positive and no outlier sways it."""
        parameters, designs, blocks = self.parameters(coefficients), self.designs, self.blocks
        scores = self._scores(parameters, self.from_normal(parameters, _NODES[:, None]))
        information = np.empty((len(coefficients), len(coefficients)))
        for j, k in combinations_with_replacement(range(len(designs)), 2):
            by_run = self.weight * _WEIGHTS / _WEIGHTS.sum() @ (scores[j] * scores[k])
            information[blocks[j], blocks[k]] = designs[j].T @ (by_run[:, None] * designs[k])
            information[blocks[k], blocks[j]] = information[blocks[j], blocks[k]].T
        return Quadratic(coefficients, self.value(coefficients), self.gradient(coefficients), information)

    def _scores(self, parameters: Array, values: Array) -> list[Array]:
        """Derivatives of the log density by each parameter."""
        centre = self.log_density(parameters, values)
        moves = STEP * np.eye(len(parameters))[:, :, None]
        return [(self.log_density(parameters + move, values) - centre) / STEP for move in moves]


def settled(top: Quadratic, spreads: Array) -> Approximation:
    """The posterior about the point that a climb reached, with no credit for what a further step promises."""
    free = spreads > 0
    slope = top.gradient.copy()
    slope[free] = top.at[free] / spreads[free] ** 2
    return top._replace(gradient=slope).posterior(spreads)


class Weighed(NamedTuple):
    """Over some priors: the log evidence and the mean. Under the likeliest: its posterior, and its top."""

    log_evidence: float
    mean: Array
    spreads: Array
    posterior: Approximation
    top: Quadratic


def weigh_priors(
    likelihood: LogLikelihood, priors: Sequence[ShapePrior], top: Quadratic, climbs: int
) -> Weighed:
    """Only the likeliest `climbs` are climbed. The rest are judged from there, and may not pass them."""
    climbed: dict[int, tuple[Approximation, Quadratic]] = {}
    while True:
        evidences = np.array([top.log_evidence(spreads) + odds for spreads, odds in priors])
        evidences[list(climbed)] = [
            each.log_evidence + priors[k].log_odds for k, (each, _) in climbed.items()
        ]
        if (best := int(np.argmax(evidences))) in climbed or len(climbed) == climbs:
            break
        top = likelihood.climb(top, priors[best].spreads)
        climbed[best] = settled(top, priors[best].spreads), top
    best = max(climbed, key=lambda k: evidences[k], default=best)
    posterior, top = climbed.get(best) or (top.posterior(priors[best].spreads), top)
    evidences = np.minimum(evidences, evidences[best])
    weights = weigh(evidences)
    means = [
        posterior.mean if k == best else top.posterior(priors[k].spreads).mean
        for k in np.flatnonzero(weights)
    ]
    return Weighed(
        float(logsumexp(evidences)), weights[weights > 0] @ means, priors[best].spreads, posterior, top
    )


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    if (along := step @ change) <= 0:
        return inverse
    image = inverse @ change
    mixed = np.outer(image, step)
    return inverse + ((1 + change @ image / along) * np.outer(step, step) - mixed - mixed.T) / along
