"""A fitted emulator as an OpenTURNS `GaussianProcessRegressionResult`."""

import copy
import warnings
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtri

from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.arguments import includes_epistemic, tail_sign, threshold_table
from uq_stochemu.risk.response import RandomResponse, noise_names
from uq_stochemu_openturns.arguments import HostProcess
from uq_stochemu_openturns.distributions import marginal_distribution
from uq_stochemu_openturns.functions import as_function
from uq_stochemu_openturns.predictions import FixedNoise, Prediction
from uq_stochemu_openturns.process import native_result, run_noise
from uq_stochemu_openturns.samples import as_sample, emulator_of
from uq_stochemu_openturns.study.one_point import OnePointShortcut

# Outputs that are multiples of each other have a singular correlation, which NormalCopula refuses.
_CORRELATION_SHRINKAGE = 1 - 1e-10


class EmulatorResult(ot.GaussianProcessRegressionResult):
    """What `getResult()` returns; `EmulatorResult(emulator)` wraps any fitted emulator, such as a loaded one.

    `getMetaModel()` is the median in y's units. It holds no scatter, so probabilities computed from it
    understate risk: use `getRandomResponse()`. The modelling scale is that of `emulator.scale_`.
    Functions have one component for each output, and do not change if the emulator is refitted.

    OpenTURNS' own classes see this metamodel, with the covariance of the one plain process nearest to the
    emulator. The inherited accessors, such as `getCovarianceModel`, describe that process.
    """

    def __init__(
        self,
        emulator: Emulator,
        inputDescription: Sequence[str] | None = None,
        outputDescription: Sequence[str] | None = None,
        _given: HostProcess | None = None,
    ) -> None:
        self._emulator = emulator = copy.copy(emulator_of(emulator))
        self._inputs = list(emulator.input_names_ if inputDescription is None else inputDescription)
        self._outputs = list(emulator.output_names_ if outputDescription is None else outputDescription)
        self._given = _given or HostProcess()
        self._median: ot.Function = self._function("median")

    @cached_property
    def this(self) -> Any:
        """The C++ object, which SWIG asks for by this name. It is costly, so it waits till then."""
        try:
            self._native = native_result(self._emulator, self._given, self._inputs, self._outputs)
        except Exception as error:  # SWIG would report a wrong argument type in its place
            warnings.warn(
                f"OpenTURNS could not build the Gaussian process of this result: {error}", stacklevel=1
            )
            raise
        self._native.setMetaModel(self._median)
        return self._native.this

    def getInputSample(self) -> ot.Sample:
        return as_sample(self._emulator.X_train_, self._inputs)

    def getOutputSample(self) -> ot.Sample:
        return as_sample(self._emulator.y_train_, self._outputs)

    def getCovarianceModel(self) -> ot.CovarianceModel:
        """That of the plain process. If the call had a nugget, the mean scatter is given as one."""
        model = ot.CovarianceModel(super().getCovarianceModel())
        has_noise = len(self.getGaussianProcessFitterResult().getNoise())
        if self._given.has_nugget and not self._given.fixed and has_noise:
            variances = np.nanmean(run_noise(self._emulator, self._given), axis=0)
            model.setNuggetFactor(float(np.mean(variances / np.array(model.getAmplitude()) ** 2)))
        return model

    def getEmulator(self) -> Emulator:
        """The core emulator, for `exceedance`, `save` and the rest of uq_stochemu."""
        return copy.copy(self._emulator)

    def getMetaModel(self) -> ot.Function:
        """x → the median given no collapse, in y's units. Propagating it alone understates risk."""
        return self._median

    def setMetaModel(self, metaModel: ot.Function) -> None:
        if "this" in vars(self):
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
        return as_function(values, None, self._inputs, ["collapse_probability"], self._emulator)

    def getQuantileFunction(self, probability: float) -> ot.Function:
        """x → the quantile of a new run, in y's units; +∞ where collapse takes that part of the tail."""
        if not isinstance(probability, Real) or not 0 < probability < 1:
            raise ValueError(f"probability must lie strictly between 0 and 1; got {probability!r}.")
        emulator = self._emulator
        if emulator.collapse_ is None:
            each = [
                RandomResponse(emulator, output=k, check_domain=k == 0) for k in range(len(self._outputs))
            ]
            quantile = FixedNoise(each, float(ndtri(probability)))
            return as_function(quantile.values, quantile.gradients, self._inputs, self._outputs, emulator)
        values = Prediction(emulator, "quantile", float(probability)).values
        return as_function(values, None, self._inputs, self._outputs, emulator)

    def getRandomResponse(
        self, threshold: Any = None, *, scatter: str = "total", tail: str = "upper", output: Any = None
    ) -> ot.Function:
        """(x, u) → the run at x whose normal score is u, in y's units; see `with_noise`.

        With a threshold it is the limit state, negative where y passes the threshold on the side of `tail`.
        `scatter` is "total", which agrees with `exceedance`, or "aleatoric". `output` picks outputs by name
        or index; each takes a u of its own, and g gives them the learned correlation.
        """
        emulator = self._emulator
        response = RandomResponse(emulator, threshold, output=output, scatter=scatter, tail=tail)
        chosen = [emulator.output_names_.index(name) for name in response.output_names]
        inputs, outputs = (
            [*self._inputs, *noise_names(self._inputs, len(chosen))],
            [self._outputs[k] for k in chosen],
        )
        shortcut = None
        if threshold is None or emulator.collapse_ is None:
            limits = (
                None
                if threshold is None
                else threshold_table(emulator, threshold, chosen, vector_is_row=True)[0].tolist()
            )
            epistemic = includes_epistemic(scatter)
            shortcut = OnePointShortcut(
                emulator, response, response.check, chosen, epistemic, None, limits, tail_sign(tail)
            )
        return as_function(response, response.gradient, inputs, outputs, emulator, shortcut)

    def getConditionalMean(self, x: Any) -> Any:
        """The mean on the modelling scale at a point or a sample."""
        return self.getMeanFunction()(x)

    def getConditionalMarginalVariance(self, x: Any, marginalIndex: Any = 0) -> Any:
        """The epistemic variance of one output or of a list of them, in the shapes of `KrigingResult`."""
        variance = self.getEpistemicVarianceFunction()(x)
        return (
            variance[marginalIndex] if isinstance(variance, ot.Point) else variance.getMarginal(marginalIndex)
        )

    def getConditionalCovariance(self, x: Any) -> ot.CovarianceMatrix:
        """The joint epistemic covariance of the mean, with the outputs of each point side by side."""
        X, outputs = np.atleast_2d(np.array(x, dtype=float)), len(self._outputs)
        by_output = self._emulator.predict_covariance(X).reshape(len(X), len(X), outputs)
        joint = np.einsum("ijk,kl->ikjl", by_output, np.eye(outputs)).reshape(len(X) * outputs, -1)
        return ot.CovarianceMatrix(np.ascontiguousarray((joint + joint.T) / 2))

    def getConditionalMarginalCovariance(self, x: Any) -> Any:
        """`getConditionalCovariance` at a point, or a collection with that of each point of a sample."""
        variances = np.array(self.getEpistemicVarianceFunction()(x))
        matrices = [ot.CovarianceMatrix(np.diag(row)) for row in np.atleast_2d(variances)]
        return matrices[0] if variances.ndim == 1 else ot.CovarianceMatrixCollection(matrices)

    def __call__(self, x: Any) -> ot.Normal:
        """The epistemic law of the mean at a point or a sample, as a `KrigingResult` gives it."""
        return ot.Normal(np.ravel(self.getConditionalMean(x)).tolist(), self.getConditionalCovariance(x))

    def getConditionalDistribution(self, point: Any, *, scatter: str = "total") -> ot.Distribution:
        """The distribution of a new run at one point, in y's units and given no collapse.

        Its marginals are the learned laws, joined by the scatter's normal copula. A normal one is a `Normal`,
        or a `LogNormal` under `log_output`; others call Python.
        """
        X = np.atleast_2d(np.asarray(point, dtype=float))
        if len(X) != 1:
            raise ValueError(f"getConditionalDistribution takes one point; got {len(X)}. Call it for each.")
        emulator = self._emulator
        predicted = emulator.predict_distribution(X)
        if predicted.collapse_probability is not None:
            chance = predicted.collapse_probability.flat[0]
            warnings.warn(
                f"This distribution leaves out collapse, whose probability here is {chance:.3g}.",
                stacklevel=1,
            )
        marginals = [
            marginal_distribution(
                model.given_no_collapse.law(X, includes_epistemic(scatter)), emulator.scale_
            )
            for model in emulator.response_models_
        ]
        distribution = marginals[0]
        if len(marginals) > 1:
            varying = emulator.varying_correlation_
            here = varying.at(emulator.check_inputs(X))[0] if varying else emulator.noise_correlation_
            correlation = _CORRELATION_SHRINKAGE * here
            np.fill_diagonal(correlation, 1.0)
            copula = ot.NormalCopula(ot.CorrelationMatrix((correlation + correlation.T) / 2))
            distribution = ot.JointDistribution(marginals, copula)
        distribution.setDescription(self._outputs)
        return distribution

    def _function(self, quantity: str) -> ot.Function:
        emulator, shortcut = self._emulator, None
        prediction = Prediction(emulator, quantity)
        if quantity == "median":
            shortcut = OnePointShortcut(
                emulator, prediction.values, prediction.check, range(len(self._outputs)), u=0.0
            )
        return as_function(
            prediction.values, prediction.gradients, self._inputs, self._outputs, emulator, shortcut
        )

    def __repr__(self) -> str:
        return f"EmulatorResult({self._emulator!r}, {self._inputs} -> {self._outputs})"

    __str__ = __repr__

    def __reduce__(self) -> tuple[Any, ...]:
        return EmulatorResult, (self._emulator, self._inputs, self._outputs, self._given)
