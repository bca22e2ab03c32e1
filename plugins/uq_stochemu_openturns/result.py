"""A fitted emulator as an OpenTURNS `MetaModelResult`."""

import copy
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtri

from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.risk.arguments import includes_epistemic
from uq_stochemu.risk.response import RandomResponse
from uq_stochemu_openturns.functions import as_function
from uq_stochemu_openturns.predictions import FixedNoise, Prediction
from uq_stochemu_openturns.samples import as_sample, emulator_of
from uq_stochemu_openturns.study.native import units_function

# Outputs that are multiples of each other have a singular correlation, which NormalCopula refuses.
_CORRELATION_SHRINKAGE = 1 - 1e-10
_NORMAL_REACH = 8.5


class EmulatorResult(ot.MetaModelResult):
    """What `getResult()` returns; `EmulatorResult(emulator)` wraps any fitted emulator, such as a loaded one.

    `getMetaModel()` is the median in y's units. It holds no scatter, so probabilities computed from it
    understate risk: use `getRandomResponse()`. The modelling scale is that of `emulator.scale_`.
    Functions have one component for each output, and do not change if the emulator is refitted.
    """

    def __init__(
        self,
        emulator: Any,
        inputDescription: Sequence[str] | None = None,
        outputDescription: Sequence[str] | None = None,
    ) -> None:
        self._emulator = emulator = copy.copy(emulator_of(emulator))
        self._inputs = list(emulator.input_names_ if inputDescription is None else inputDescription)
        self._outputs = list(emulator.output_names_ if outputDescription is None else outputDescription)
        X, Y = as_sample(emulator.X_train_, self._inputs), as_sample(emulator.y_train_, self._outputs)
        self._median: ot.Function = self._function("median")
        super().__init__(X, Y, self._median)

    def getEmulator(self) -> Any:
        """The core emulator, for `exceedance`, `save` and the rest of uq_stochemu."""
        return copy.copy(self._emulator)

    def getMetaModel(self) -> ot.Function:
        """x → the median given no collapse, in y's units. Propagating it alone understates risk."""
        return self._median

    def setMetaModel(self, metaModel: ot.Function) -> None:
        super().setMetaModel(metaModel)
        self._median = metaModel

    def getMeanFunction(self) -> ot.Function:
        """x → the mean on the modelling scale."""
        return self._function("mean")

    def getAleatoricVarianceFunction(self) -> ot.Function:
        """x → the variance of the simulator's own scatter, on the modelling scale."""
        return self._function("aleatoric_variance")

    def getEpistemicVarianceFunction(self) -> ot.Function:
        """x → the emulator's uncertainty about the mean, as a variance on the modelling scale."""
        return self._function("epistemic_variance")

    def getCollapseProbabilityFunction(self) -> ot.Function:
        """x → the probability of collapse, which is 0 if no training run collapsed."""
        values = Prediction(self._emulator, "collapse_probability").values
        return as_function(values, None, self._inputs, ["collapse_probability"], self._emulator.domain_)

    def getQuantileFunction(self, probability: float) -> ot.Function:
        """x → the quantile of a new run, in y's units; +∞ where collapse takes that part of the tail."""
        if not isinstance(probability, Real) or not 0 < probability < 1:
            raise ValueError(f"probability must lie strictly between 0 and 1; got {probability!r}.")
        emulator = self._emulator
        if emulator.collapse_ is None:
            quantile = FixedNoise(RandomResponse(emulator), float(ndtri(probability)))
            return as_function(
                quantile.values, quantile.gradients, self._inputs, self._outputs, emulator.domain_
            )
        values = Prediction(emulator, "quantile", float(probability)).values
        return as_function(values, None, self._inputs, self._outputs, emulator.domain_)

    def getRandomResponse(
        self, threshold: Any = None, *, scatter: str = "total", tail: str = "upper", output: Any = None
    ) -> ot.Function:
        """(x, u) → mean(x) + sd(x)·u in y's units, for a standard normal u; see `with_noise`.

        With a threshold it is the limit state, negative where y passes the threshold on the side of `tail`.
        `scatter` is "total", which agrees with `exceedance`, or "aleatoric". `output` picks outputs by name
        or index; several outputs share the one u.
        """
        emulator = self._emulator
        response = RandomResponse(emulator, threshold, output=output, scatter=scatter, tail=tail)
        outputs = [self._outputs[emulator.output_names_.index(name)] for name in response.output_names]
        inputs = [*self._inputs, response.input_names[-1]]
        return as_function(response, response.gradient, inputs, outputs, emulator.domain_)

    def getConditionalMean(self, x: Any) -> Any:
        """The mean on the modelling scale at a point or a sample."""
        return self.getMeanFunction()(x)

    def getConditionalMarginalVariance(self, x: Any, marginalIndex: int = 0) -> Any:
        """One output's epistemic variance, as OpenTURNS' GP gives it: a float, or a `Sample` (n, 1)."""
        variance = self.getEpistemicVarianceFunction()(x)
        return (
            variance[marginalIndex] if isinstance(variance, ot.Point) else variance.getMarginal(marginalIndex)
        )

    def getConditionalDistribution(self, point: Any, *, scatter: str = "total") -> ot.Distribution:
        """The distribution of a new run at one point, in y's units and given no collapse.

        Its marginals are `Normal`, or `LogNormal` under `log_output`, joined by the scatter's normal copula.
        A warped output's is a `CompositeDistribution`.
        """
        X = np.atleast_2d(np.asarray(point, dtype=float))
        if len(X) != 1:
            raise ValueError(f"getConditionalDistribution takes one point; got {len(X)}. Call it for each.")
        emulator = self._emulator
        predicted = emulator.predict_distribution(X)
        variance = predicted.variance if includes_epistemic(scatter) else predicted.aleatoric_variance
        if emulator.collapse_ is not None:
            chance = predicted.collapse_probability.flat[0]
            warnings.warn(
                f"This distribution leaves out collapse, whose probability here is {chance:.3g}.",
                stacklevel=1,
            )
        marginals = [
            _marginal(float(mean), float(variance.flat[k]) ** 0.5, emulator.scale_.of(k))
            for k, mean in enumerate(predicted.mean.flat)
        ]
        distribution = marginals[0]
        if len(marginals) > 1:
            correlation = _CORRELATION_SHRINKAGE * emulator.noise_correlation_
            np.fill_diagonal(correlation, 1.0)
            copula = ot.NormalCopula(ot.CorrelationMatrix((correlation + correlation.T) / 2))
            distribution = ot.JointDistribution(marginals, copula)
        distribution.setDescription(self._outputs)
        return distribution

    def _function(self, quantity: str) -> ot.Function:
        prediction = Prediction(self._emulator, quantity)
        return as_function(
            prediction.values, prediction.gradients, self._inputs, self._outputs, self._emulator.domain_
        )

    def __repr__(self) -> str:
        return f"EmulatorResult({self._emulator!r}, {self._inputs} -> {self._outputs})"

    __str__ = __repr__

    def __reduce__(self) -> tuple[Any, ...]:
        return EmulatorResult, (self._emulator, self._inputs, self._outputs)


def _marginal(mean: float, deviation: float, scale: OutputScale) -> ot.Distribution:
    if deviation == 0:
        return ot.Dirac(float(scale.to_units(mean)))
    if scale.is_warped:
        # Giving the bounds spares OpenTURNS a search for where the function turns.
        bounds = mean + deviation * np.array([-_NORMAL_REACH, _NORMAL_REACH])
        normal = ot.Normal(mean, deviation)
        return ot.CompositeDistribution(units_function(scale), normal, bounds, scale.to_units(bounds))
    return ot.LogNormal(mean, deviation) if scale.logged else ot.Normal(mean, deviation)
