"""A pilot's mean and variance, fitted together with the parameters of some other law."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.special import expit

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.shapes.pilot import PilotTerms, ShapePilot
from uq_stochemu.gp.likelihoods.laplace import LogLikelihood, Quadratic

STEP = 1e-6
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_TRUST_SPREAD = 2.0


def with_known_terms(pilot: ShapePilot, parameters: Array) -> tuple[Array, Array]:
    """The mean and ln(variance) from the first four parameters: their own terms, and their trusts."""
    mean = parameters[0] + expit(parameters[2]) * pilot.mean_terms.known
    return mean, np.clip(parameters[1] + expit(parameters[3]) * pilot.variance_terms.known, -30.0, 30.0)


@dataclass(frozen=True, eq=False)
class LinearParameters(LogLikelihood):
    """Run i has the parameters designs[k][i] @ coefficients[k], and each run counts `weight` times.

    `log_density(parameters, values)` and `from_normal(parameters, u)` take parameters (k, n), and
    broadcast their second argument against (n,).
    """

    steps_a_round = 6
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


class Joint:
    """The law's parameters are those of `with_known_terms`, then one for each of the `extra` terms.

    The law is that of the pilot's standardised values.

    Attributes:
        gain: Of the score, over the pilot's with a normal law.
        occam: What the extra terms cost in log evidence.
    """

    def __init__(
        self,
        pilot: ShapePilot,
        extra: list[PilotTerms],
        start: Array,
        log_density: Callable[[Array, Array], Array],
        from_normal: Callable[[Array, Array], Array],
    ) -> None:
        self.pilot, trust = pilot, PilotTerms.fixed(len(pilot.values), _TRUST_SPREAD)
        self.terms = [pilot.mean_terms, pilot.variance_terms, trust, trust, *extra]
        designs = [each.columns for each in self.terms]
        self.likelihood = LinearParameters(designs, log_density, from_normal, pilot.values, pilot.held.weight)
        self.spreads = np.concatenate([each.spreads for each in self.terms])
        # The trusts start at a half, and the scatter from one size: the normal law's may be far off.
        mean, variance = (
            pilot.smoothed(pilot.whole.mean.fitted - pilot.level / 2),
            np.zeros(len(designs[1].T)),
        )
        known = pilot.variance_terms.known * expit(-_TRUST_SPREAD)
        variance[0] = np.log(np.mean((pilot.values - pilot.whole.mean.fitted) ** 2 / np.exp(known)) + 1e-12)
        self._at = np.r_[mean.coefficients, variance, 0.0, -_TRUST_SPREAD, start]
        self.gain = -np.inf

    def advance(self) -> Self:
        """Climb for a while, and then tune the priors."""
        top = self.likelihood.climb(self._at, self.spreads, rounds=2).quadratic
        self._at = top.at
        self.posterior = mean, covariance, self.log_evidence = top.settled(self.spreads)
        own = slice(self.likelihood.blocks[3].stop, None)
        self.occam, whole = self.posterior.occam(self.spreads, own), self.pilot.whole
        freedom = np.sum(1 - (np.diagonal(covariance) / self.spreads**2)[: own.start])
        normal = self.pilot.held.weight * whole.log_density.sum() - whole.freedom
        self.gain = float(top.value - freedom + self.occam - normal)
        for terms, block in zip(self.terms, self.likelihood.blocks, strict=True):
            self.spreads[block] = terms.retuned(
                self.spreads[block], mean[block], np.diagonal(covariance)[block]
            )
        return self
