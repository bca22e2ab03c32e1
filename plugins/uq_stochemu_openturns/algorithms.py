"""The emulators as OpenTURNS algorithms: construct, `run()`, `getResult()`."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import openturns as ot
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.emulators import ERSE, PRSE, Emulator, GaussianProcess, HeteroscedasticGP
from uq_stochemu.emulators.knowledge.fit import Knowledge, fit_knowing, summary_of
from uq_stochemu.emulators.knowledge.stand_in import scatter_variance
from uq_stochemu.emulators.tables.categories import coded, find_categories
from uq_stochemu.emulators.tables.checks import as_numbers, column_names
from uq_stochemu_openturns.arguments import HostProcess, functions_of, noise_table, was_optimised
from uq_stochemu_openturns.process import host_fitter
from uq_stochemu_openturns.result import EmulatorResult
from uq_stochemu_openturns.samples import as_sample

_CALLS = "(fitterResult), (inputSample, outputSample) or (inputSample, outputSample, covarianceModel, basis)"


def _host_setter(name: str) -> Callable[..., None]:
    def setter(self: "_Algorithm", value: Any) -> None:
        if name == "setMethod" and isinstance(value, str):  # as KrigingAlgorithm takes it
            value = getattr(ot.GaussianProcessFitterResult, value, value)
        getattr(self._fitter(self._process), name)(value)  # OpenTURNS checks it
        self._settings[name], self._result = value, None

    setter.__doc__ = f"As `GaussianProcessFitter.{name}`."
    return setter


def _host_getter(name: str) -> Callable[..., Any]:
    def getter(self: "_Algorithm") -> Any:
        self._kept.append(fitter := self._fitter(self._process))
        return getattr(fitter, name)()

    getter.__doc__ = "That of OpenTURNS' `GaussianProcessFitter` with the same arguments."
    return getter


class _Algorithm:
    """Takes the arguments of `GaussianProcessRegression`, `GaussianProcessFitter` or `KrigingAlgorithm`.

    `options` are those of the emulator's constructor and of its `fit`.
    """

    _emulator_class: ClassVar[type[Emulator]]
    # The published algorithms run step for step, whatever a covariance model says of the noise by default.
    _doubts_scatter: ClassVar[bool] = True

    def __init__(self, inputSample: Any, outputSample: Any = None, *others: Any, **options: Any) -> None:
        name = type(self).__name__
        columns = list(inspect.signature(self._emulator_class.fit).parameters)[3:]
        known = [*self._emulator_class().get_params(), *columns]
        if unknown := [option for option in options if option not in known]:
            raise TypeError(f"{name} has no option {unknown[0]!r}. Its options are {', '.join(known)}.")
        self._settings: dict[str, Any] = {}
        self._kept: list[ot.GaussianProcessFitter] = []  # a likelihood function points into its fitter
        self._correlated_noise = False
        fitted = inputSample if outputSample is None else None
        if isinstance(fitted, ot.GaussianProcessFitterResult | EmulatorResult):
            inputSample, outputSample = fitted.getInputSample(), fitted.getOutputSample()
        elif outputSample is None or len(others) > 2:
            raise TypeError(f"{name} takes {_CALLS}.")
        # Text in a DataFrame becomes codes, and the emulator keeps the levels.
        takes_levels = hasattr(inputSample, "iloc") and "categorical" in known
        self._frame = inputSample.copy() if takes_levels else None
        categories = find_categories(inputSample, options.get("categorical")) if takes_levels else ()
        self._X, self._inputs = _table(coded(inputSample, categories), "inputSample")
        self._inputs = (takes_levels and column_names(inputSample)) or self._inputs
        self._Y, self._outputs = _table(outputSample, "outputSample")
        if len(self._X) != len(self._Y):
            raise ValueError(
                f"inputSample has {len(self._X)} rows and outputSample {len(self._Y)}. "
                "Give one row for each run."
            )
        self._fit_options = {key: options.pop(key) for key in columns if key in options}
        self._options, self._process = options, self._checked_process(*others)
        if isinstance(fitted, EmulatorResult):
            self._process = fitted._given
        elif fitted is not None:
            process = self._checked_process(fitted.getCovarianceModel(), fitted.getBasis())
            self._process = replace(process, fixed=not was_optimised(fitted))
            if len(fitted.getNoise()):
                self.setNoise(fitted.getNoise())
        if (noise := self._fit_options.pop("noise_variance", None)) is not None:
            self.setNoise(noise)
        # Where our class stood for the fitter too, the work is done.
        self._result = fitted if isinstance(fitted, EmulatorResult) and not options else None
        if self._result is not None and type(self._result.getEmulator()) is not self._emulator_class:
            self._result = None
        self._is_second_step = self._result is not None

    def run(self) -> None:
        """Fit the emulator. One warning names whatever of the call it does not use."""
        if self._is_second_step and self._result is not None:
            return
        process, options = self._process, dict(self._options)
        unused = ["the correlation between the outputs' noise"] if self._correlated_noise else []
        settings = [
            f"{name}()" for name in self._settings if name not in ("setName", "setKeepCholeskyFactor")
        ]
        if process.fixed and process.covariance is None:
            raise ValueError("setOptimizeParameters(False) needs a covariance model to keep. Pass one.")
        if process.covariance is None:
            knowledge = Knowledge(noise_variance=process.noise)
        elif process.fixed or process.holds_some_parameters:
            is_diagonal = process.covariance.isDiagonal()
            if not process.fixed:
                process, settings = self._completed(process), []
            noise = process.with_nugget_as_noise(len(self._X)).noise if process.has_nugget else process.noise
            knowledge = Knowledge("unlikely", noise, process.stated(self._X))
            if not is_diagonal:
                unused.append("the covarianceModel's correlation between outputs")
        else:
            unused += self._follow_form(process, options)
            doubts_kernel = self._doubts_scatter and "kernel" in options and "kernel" not in self._options
            doubts = self._doubts_scatter and not process.has_nugget and "noise" not in options
            knowledge = Knowledge(
                "unlikely" if doubts else "learned", process.noise, doubts_kernel=doubts_kernel
            )
        emulator = self._emulator_class(**options)
        notes = self._fit(emulator, knowledge)
        self._result = EmulatorResult(emulator, self._inputs, self._outputs, _given=process)
        if message := summary_of(type(self).__name__, unused + settings, notes):
            warnings.warn(message, stacklevel=2)

    def getResult(self) -> EmulatorResult:
        """The result of `run()`, which is called first if need be."""
        if self._result is None:
            self.run()
        assert self._result is not None
        return self._result

    def getInputSample(self) -> ot.Sample:
        return as_sample(self._X, self._inputs)

    def getOutputSample(self) -> ot.Sample:
        return as_sample(self._Y, self._outputs)

    def setNoise(self, noise: Any) -> None:
        """Known noise on the modelling scale: a variance or a `CovarianceMatrix` for each run."""
        variances, self._correlated_noise = noise_table(noise, *self._Y.shape)
        self._process, self._result = replace(self._process, noise=variances), None

    def setOptimizeParameters(self, optimizeParameters: bool) -> None:
        """False keeps the covariance model's parameters as they were given."""
        self._process, self._result = replace(self._process, fixed=not optimizeParameters), None

    def getOptimizeParameters(self) -> bool:
        return not self._process.fixed

    setOptimizationAlgorithm = _host_setter("setOptimizationAlgorithm")
    setOptimizationBounds = _host_setter("setOptimizationBounds")
    setKeepCholeskyFactor = _host_setter("setKeepCholeskyFactor")
    setDistribution = _host_setter("setDistribution")
    setMethod = _host_setter("setMethod")
    setName = _host_setter("setName")
    getOptimizationAlgorithm = _host_getter("getOptimizationAlgorithm")
    getOptimizationBounds = _host_getter("getOptimizationBounds")
    getKeepCholeskyFactor = _host_getter("getKeepCholeskyFactor")
    getReducedLogLikelihoodFunction = _host_getter("getReducedLogLikelihoodFunction")
    getDistribution = _host_getter("getDistribution")
    getMethod = _host_getter("getMethod")
    getName = _host_getter("getName")
    hasName = _host_getter("hasName")
    getNoise = _host_getter("getNoise")
    getWeights = _host_getter("getWeights")

    def getClassName(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self._options.items())
        return f"{type(self).__name__}({len(self._X)} runs{options})"

    def _checked_process(self, covariance: Any = None, mean: Any = None) -> HostProcess:
        if covariance is None and mean is None:
            return HostProcess()
        try:
            covariance = ot.CovarianceModel(covariance)
            is_known = isinstance(mean, ot.Function)
            basis = ot.Basis(0) if is_known or mean is None else ot.Basis(mean)
        except TypeError:
            raise TypeError(f"{type(self).__name__} takes {_CALLS}.") from None
        inputs, outputs = self._X.shape[1], self._Y.shape[1]
        functions = [mean] if is_known else functions_of(basis)
        for argument, part in [("covarianceModel", covariance), *(("basis", each) for each in functions)]:
            if (found := (part.getInputDimension(), part.getOutputDimension())) != (inputs, outputs):
                raise ValueError(
                    f"The {argument} has {found[0]} input(s) and {found[1]} output(s), and the samples "
                    f"{inputs} and {outputs}. Build it with the samples' dimensions."
                )
        if is_known:
            return HostProcess(covariance, trend=mean, fixed=True)
        return HostProcess(covariance, basis if functions else None)

    def _follow_form(self, process: HostProcess, options: dict[str, Any]) -> list[str]:
        """Put the kernel's family and the trend among the options, and name what has no place there."""
        assert process.covariance is not None
        unused = ["the covarianceModel's values, which it learns unless setOptimizeParameters(False)"]
        name, trend = process.kernel_name(), process.linear_trend(self._X)
        if name is None or options.setdefault("kernel", name) != name:
            unused.append(f"the form of the {process.covariance.getImplementation().getClassName()}")
        columns = None if trend is None else list(trend.columns) or "constant"
        if columns is None or options.setdefault("trend", columns) != columns:
            unused.append("the basis" if process.basis else "the zero trend of an empty basis")
        return unused

    def _completed(self, process: HostProcess) -> HostProcess:
        """With some parameters fixed, OpenTURNS' own fitter finds the others, given the runs' scatter."""
        assert process.covariance is not None
        if not len(process.covariance.getActiveParameter()):
            return replace(process, fixed=True)
        noise = process.noise
        if noise is None and not process.has_nugget:
            self._fit(pilot := self._emulator_class(**self._options), Knowledge("unlikely"))
            noise = np.column_stack([scatter_variance(pilot, k, self._X) for k in range(self._Y.shape[1])])
        if others := [*self._fit_options, *filter(self._options.get, ["log_output"])]:
            raise ValueError(f"With {others[0]}, fix all of the covariance model's parameters or none.")
        fitter = self._fitter(replace(process, noise=noise))
        if process.noise is None and noise is not None and noise.any() and not self._settings:
            # Makes it notice the noise, beside which its formula for the amplitude does not hold.
            fitter.setOptimizeParameters(False)
            fitter.setOptimizeParameters(True)
        fitter.run()
        return replace(process, covariance=fitter.getResult().getCovarianceModel(), fixed=True)

    def _fit(self, emulator: Emulator, knowledge: Knowledge) -> list[str]:
        y = _named(self._Y, self._outputs)
        if self._Y.shape[1] == 1:
            y = y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y[:, 0]
        X = _named(self._X, self._inputs) if self._frame is None else self._frame.reset_index(drop=True)
        return fit_knowing(emulator, X, y, knowledge, **self._fit_options)

    def _fitter(self, process: HostProcess) -> ot.GaussianProcessFitter:
        models = [ot.MaternModel([1.0] * self._X.shape[1], 2.5)] * self._Y.shape[1]
        covariance = process.covariance or (
            models[0] if len(models) == 1 else ot.TensorizedCovarianceModel(models)
        )
        fitter = host_fitter(
            self.getInputSample(),
            self.getOutputSample(),
            covariance,
            process.basis or ot.Basis(0),
            process.noise,
        )
        for name, value in self._settings.items():
            getattr(fitter, name)(value)
        return fitter


def _table(sample: Any, argument: str) -> tuple[Array, list[str] | None]:
    table = np.array(as_numbers(sample, argument))  # a copy: NumPy only borrows a Sample's memory
    if table.ndim not in (1, 2):
        raise ValueError(f"{argument} must have the shape (runs, columns); got {table.shape}.")
    names = list(sample.getDescription()) if isinstance(sample, ot.Sample) else column_names(sample)
    return table[:, None] if table.ndim == 1 else table, names or None


def _named(table: Array, names: list[str] | None) -> Any:
    """Descriptions may be blank or repeated; the emulator then goes by position."""
    usable = names is not None and all(names) and len(set(names)) == len(names)
    return pd.DataFrame(table, columns=names) if usable else table


class HeteroscedasticGPAlgorithm(_Algorithm):
    """`uq_stochemu.HeteroscedasticGP`, the recommended emulator, as an algorithm."""

    _emulator_class = HeteroscedasticGP


class ERSEAlgorithm(_Algorithm):
    """`uq_stochemu.ERSE` as an algorithm."""

    _emulator_class = ERSE
    _doubts_scatter = False


class PRSEAlgorithm(_Algorithm):
    """`uq_stochemu.PRSE` as an algorithm. The inputs must hold replications."""

    _emulator_class = PRSE
    _doubts_scatter = False


class GaussianProcessAlgorithm(_Algorithm):
    """`uq_stochemu.GaussianProcess` as an algorithm."""

    _emulator_class = GaussianProcess
