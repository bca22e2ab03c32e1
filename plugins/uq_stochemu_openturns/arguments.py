"""What the covariance model, the basis and the noise of an OpenTURNS call say, in the core's terms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.knowledge.process import (
    FunctionKernel,
    FunctionTrend,
    Level,
    StatedProcess,
    linear_trend,
)
from uq_stochemu.emulators.tables.checks import as_numbers
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu_openturns.samples import as_sample

# A nugget factor up to this only steadies the factorisation; a larger one says that the runs are noisy.
_NUMERICAL_NUGGET = 1e-6
_FAMILIES = {"SquaredExponential": "squared_exponential", "ExponentialModel": "matern12"}
_MATERN = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52"}


@dataclass(frozen=True, eq=False)
class HostProcess:
    """The process of a call. `trend` is a known function, in place of a `basis` to estimate.

    With `fixed`, the covariance model's parameters stand. `noise` holds known variances, (runs, outputs).
    """

    covariance: ot.CovarianceModel | None = None
    basis: ot.Basis | None = None  # never empty
    trend: ot.Function | None = None
    noise: Array | None = None
    fixed: bool = False

    @property
    def has_nugget(self) -> bool:
        return self.covariance is not None and (
            self.covariance.getNuggetFactor() > _NUMERICAL_NUGGET
            or "nuggetFactor" in self.covariance.getParameterDescription()
        )

    @property
    def holds_some_parameters(self) -> bool:
        """Whether `setActiveParameter` has taken a scale or an amplitude out of the search."""
        assert self.covariance is not None
        idle = set(self.covariance.getFullParameterDescription())
        idle -= set(self.covariance.getParameterDescription())
        return any(name.startswith(("scale", "amplitude")) for name in idle)

    def marginals(self) -> list[ot.CovarianceModel]:
        model = self.covariance
        assert model is not None
        outputs = model.getOutputDimension()
        return [model] if outputs == 1 else [model.getMarginal(k) for k in range(outputs)]

    def kernel_name(self) -> str | None:
        """The core's name for the kernel, if it has one, and the same for every output."""
        kernels = [kernel_of(model) for model in self.marginals()]
        names = {kernel.name if kernel else None for kernel in kernels}
        return names.pop() if len(names) == 1 else None

    def linear_trend(self, X: Array, output: int = 0) -> Trend | None:
        return linear_trend(_Columns(functions_of(self.basis), output), X) if self.basis else None

    def stated(self, X: Array) -> list[StatedProcess]:
        processes = []
        for k, model in enumerate(self.marginals()):
            model = ot.CovarianceModel(model)
            model.setNuggetFactor(0.0)
            variances = [model(point, point)[0, 0] for point in X[:20]]
            if np.ptp(variances) > 1e-9 * variances[0]:
                raise ValueError(
                    "Parameters can be fixed only in a covariance model whose variance is the same at every "
                    "point. Leave them active, or choose a stationary model."
                )
            kernel = kernel_of(model) or FunctionKernel(
                lengths=np.ones(X.shape[1]), function=_Correlation(model, variances[0])
            )
            processes.append(StatedProcess(kernel, variances[0], self._trend(X, k)))
        return processes

    def with_nugget_as_noise(self, runs: int) -> "HostProcess":
        assert self.covariance is not None
        nugget = self.covariance.getNuggetFactor() * np.array(self.covariance.getAmplitude()) ** 2
        return replace(self, noise=np.tile(nugget, (runs, 1)) + (0.0 if self.noise is None else self.noise))

    def _trend(self, X: Array, output: int) -> Trend:
        if self.trend is not None:
            return FunctionTrend(function=_Columns((self.trend,), output), terms=1, known=True)
        if not self.basis:
            return FunctionTrend(function=Level(0.0), terms=1, known=True)
        columns = _Columns(functions_of(self.basis), output)
        return self.linear_trend(X, output) or FunctionTrend(function=columns, terms=len(columns.functions))


@dataclass(frozen=True, eq=False)
class _Columns:
    functions: tuple[ot.Function, ...]
    output: int

    def __call__(self, X: Array) -> Array:
        sample = as_sample(X)
        return np.column_stack([np.array(function(sample))[:, self.output] for function in self.functions])


@dataclass(frozen=True, eq=False)
class _Correlation:
    model: ot.CovarianceModel
    variance: float

    def __call__(self, A: Array, B: Array) -> Array:
        return np.array(self.model.computeCrossCovariance(as_sample(A), as_sample(B))) / self.variance


def functions_of(basis: ot.Basis) -> tuple[ot.Function, ...]:
    return tuple(basis.build(k) for k in range(basis.getSize()))


def kernel_of(model: Any) -> Kernel | None:
    """The core's kernel for a model of one output, if it has one."""
    model = ot.CovarianceModel(model).getImplementation()
    kind, lengths = model.getClassName(), np.array(model.getScale())
    if kind == "ProductCovarianceModel":
        parts = [kernel_of(part) for part in model.getCollection()]
        forms = {part and (part.family, part.power, len(part.lengths)) for part in parts}
        if len(forms) > 1 or parts[0] is None or len(parts[0].lengths) > 1:
            return None
        return replace(parts[0], lengths=lengths, product=True)
    if kind == "AbsoluteExponential":
        return Kernel("matern12", lengths, product=True)
    if kind == "GeneralizedExponential":
        return Kernel("generalized_exponential", lengths, power=model.getP())
    family = _MATERN.get(model.getNu()) if kind == "MaternModel" else _FAMILIES.get(kind)
    return None if family is None else Kernel(family, lengths)


def noise_table(noise: Any, runs: int, outputs: int) -> tuple[Array, bool]:
    """Variances (runs, outputs) from numbers or covariance matrices, and whether outputs were correlated."""
    if isinstance(noise, ot.CovarianceMatrixCollection | list | tuple):
        noise = [np.array(each) for each in noise]
    table = np.array(as_numbers(noise, "noise"))
    if table.shape not in ((), (runs,), (runs, 1), (runs, outputs), (runs, outputs, outputs)):
        raise ValueError(
            f"noise must hold a variance or a covariance matrix of dimension {outputs} for each of the "
            f"{runs} runs; got the shape {table.shape}."
        )
    if table.ndim == 3:
        return table.diagonal(axis1=1, axis2=2).copy(), bool(np.tril(table, -1).any())
    return np.broadcast_to(table[:, None] if table.ndim == 1 else table, (runs, outputs)).copy(), False


def was_optimised(fitted: ot.GaussianProcessFitterResult) -> bool:
    """False if the fitter surely had `setOptimizeParameters(False)`, of which its result keeps no record.

    A search sets the amplitude by a formula, which leaves the whitened residuals a mean square of exactly 1.
    """
    model, residuals = fitted.getCovarianceModel(), fitted.getStandardizedOutput()
    by_formula = (
        ot.ResourceMap.GetAsBool("GaussianProcessFitter-UseAnalyticalAmplitudeEstimate")
        and "amplitude_0" in model.getParameterDescription()
        and model.getOutputDimension() == 1
        and not len(fitted.getNoise())
    )
    freedoms = len(residuals) - np.array([0, len(fitted.getTrendCoefficients())])
    tells = by_formula and freedoms.min() > 0 and residuals.normSquare() > 0
    return not tells or bool(np.isclose(residuals.normSquare(), freedoms, rtol=1e-9).any())
