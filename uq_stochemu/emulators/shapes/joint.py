"""A pilot's mean and variance, fitted together with the parameters of some other law."""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.special import expit

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.shapes.laplace import LinearParameters, settled
from uq_stochemu.emulators.shapes.pilot import ShapePilot, Terms

_TRUST_SPREAD = 2.0


def with_known_terms(pilot: ShapePilot, parameters: Array) -> tuple[Array, Array]:
    """The mean and ln(variance) from the first four parameters: their own terms, and their trusts."""
    mean = parameters[0] + expit(parameters[2]) * pilot.mean_terms.known
    return mean, np.clip(parameters[1] + expit(parameters[3]) * pilot.variance_terms.known, -30.0, 30.0)


class Joint:
    """The law's parameters are those of `with_known_terms`, then one for each of the `extra` terms.

    The law is that of the pilot's standardised values or, if `raw`, of the response.

    Attributes:
        gain: Of the score, over the pilot's with a normal law.
        occam: What the extra terms cost in log evidence.
    """

    def __init__(
        self,
        pilot: ShapePilot,
        extra: list[Terms],
        start: Array,
        log_density: Callable[[Array, Array], Array],
        from_normal: Callable[[Array, Array], Array],
        raw: bool = False,
    ) -> None:
        self.pilot, trust = pilot, Terms.fixed(len(pilot.values), _TRUST_SPREAD)
        self.terms = [pilot.mean_terms, pilot.variance_terms, trust, trust, *extra]
        values = pilot.held.values if raw else pilot.values
        designs = [each.columns for each in self.terms]
        self.likelihood = LinearParameters(designs, log_density, from_normal, values, pilot.held.weight)
        self.spreads = np.concatenate([each.spreads for each in self.terms])
        # The trusts start at a half, and the scatter from one size: the normal law's may be far off.
        mean, variance = (
            pilot.smoothed(pilot.whole.mean.fitted - pilot.level / 2),
            np.zeros(len(designs[1].T)),
        )
        known = pilot.variance_terms.known * expit(-_TRUST_SPREAD)
        variance[0] = np.log(np.mean((pilot.values - pilot.whole.mean.fitted) ** 2 / np.exp(known)) + 1e-12)
        self._top = self.likelihood.quadratic(np.r_[mean.coefficients, variance, 0.0, -_TRUST_SPREAD, start])
        self.gain = -np.inf

    @property
    def parameters(self) -> Array:
        return self.likelihood.parameters(self._top.at)

    def advance(self) -> Self:
        """Climb for a while, and then tune the priors."""
        self._top = self.likelihood.climb(self._top, self.spreads, rounds=2)
        self.posterior = mean, covariance, self.log_evidence = settled(self._top, self.spreads)
        own = slice(self.likelihood.blocks[3].stop, None)
        self.occam, whole = self.posterior.occam(self.spreads, own), self.pilot.whole
        freedom = np.sum(1 - (np.diagonal(covariance) / self.spreads**2)[: own.start])
        normal = self.pilot.held.weight * whole.log_density.sum() - whole.freedom
        self.gain = float(self._top.value - freedom + self.occam - normal)
        for terms, block in zip(self.terms, self.likelihood.blocks, strict=True):
            self.spreads[block] = terms.retuned(
                self.spreads[block], mean[block], np.diagonal(covariance)[block]
            )
        return self
