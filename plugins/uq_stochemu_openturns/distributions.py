"""The law of a run at one point as an OpenTURNS distribution."""

from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.distribution import log_density
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu_openturns.samples import as_sample

_REACH = 8.5  # the normal score at which a range ends
_SCORES = np.linspace(-_REACH, _REACH, 4001)


def marginal_distribution(law: Law, scale: OutputScale) -> ot.Distribution:
    """A law of shape (1,) on the modelling scale, in y's units. It is native where the law is normal."""
    if not isinstance(law, NormalLaw):
        return ot.Distribution(_LearnedLaw(law, scale))
    mean, deviation = float(law.mean[0]), float(law.variance[0]) ** 0.5
    if deviation == 0:
        return ot.Dirac(float(scale.to_units(mean)))
    return ot.LogNormal(mean, deviation) if scale.logged else ot.Normal(mean, deviation)


class _LearnedLaw(ot.PythonDistribution):
    def __init__(self, law: Law, scale: OutputScale) -> None:
        super().__init__(1)
        self._law, self._scale = law, scale
        quantiles = law.at_score(_SCORES[:, None])
        self._on_atom = np.broadcast_to(law.log_mass(quantiles) > -np.inf, quantiles.shape).ravel()
        self._quantiles = scale.to_units(quantiles).ravel()

    def computeCDF(self, point: Any) -> float:
        return float(self._law.cdf(self._modelled(point))[0])

    def computeComplementaryCDF(self, point: Any) -> float:
        return float(self._law.sf(self._modelled(point))[0])

    def computeLogPDF(self, point: Any) -> float:
        """At an atom, of its probability, as in OpenTURNS' own mixtures."""
        return float(log_density(self._law, self._scale, np.array([point[0]]))[0])

    def computePDF(self, point: Any) -> float:
        return float(np.exp(self.computeLogPDF(point)))

    def computeQuantile(self, prob: float, tail: bool = False) -> list[float]:
        score = np.clip(ndtri(prob), -_REACH, _REACH) if prob in (0, 1) else ndtri(prob)
        return self._at(np.array([-score if tail else score])).tolist()

    def computeScalarQuantile(self, prob: float, tail: bool = False) -> float:
        return self.computeQuantile(prob, tail)[0]

    def getRealization(self) -> list[float]:
        return list(self.getSample(1)[0])

    def getSample(self, size: int) -> ot.Sample:
        return as_sample(self._at(np.array(ot.Normal().getSample(size)).ravel()))

    def getRange(self) -> ot.Interval:
        return ot.Interval(*self._quantiles[[0, -1]].tolist())

    def getMean(self) -> list[float]:
        return [self._moments()[0]]

    def getStandardDeviation(self) -> list[float]:
        return [self._moments()[1] ** 0.5]

    def isContinuous(self) -> bool:
        return not self._on_atom.any()

    def isDiscrete(self) -> bool:
        return bool(self._on_atom.all())

    def getSupport(self, interval: ot.Interval) -> ot.Sample:
        atoms = np.unique(self._quantiles[self._on_atom])
        return as_sample(
            atoms[(interval.getLowerBound()[0] <= atoms) & (atoms <= interval.getUpperBound()[0])]
        )

    def _modelled(self, point: Any) -> Array:
        return self._scale.to_model(np.array([point[0]]))

    def _at(self, scores: Array) -> Array:
        return self._scale.to_units(self._law.at_score(scores[:, None])).ravel()

    def _moments(self) -> tuple[float, float]:
        if not self._scale.logged:
            return tuple(float(np.ravel(each)[0]) for each in self._law.moments())  # type: ignore[return-value]
        weights = np.exp(-(_SCORES**2) / 2)
        mean = np.average(self._quantiles, weights=weights)
        return float(mean), float(np.average((self._quantiles - mean) ** 2, weights=weights))
