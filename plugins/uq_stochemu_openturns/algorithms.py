"""The emulators as OpenTURNS algorithms: construct with samples, `run()`, `getResult()`."""

from typing import Any, ClassVar

import numpy as np
import openturns as ot
import pandas as pd

from uq_stochemu._support.types import Array
from uq_stochemu.emulators import ERSE, PRSE, GaussianProcess, HeteroscedasticGP
from uq_stochemu.emulators.tables.checks import as_numbers, column_names
from uq_stochemu_openturns.result import EmulatorResult
from uq_stochemu_openturns.samples import as_sample


class _Algorithm:
    """`options` are those of the emulator's constructor, and `groups` and `collapsed` of its `fit`."""

    _emulator_class: ClassVar[Any]
    _fit_option_names: ClassVar[tuple[str, ...]] = ("groups", "collapsed")

    def __init__(self, inputSample: Any, outputSample: Any, *others: Any, **options: Any) -> None:
        name = type(self).__name__
        if others:
            raise TypeError(
                f"{name} takes two samples, and chooses the covariance model and the basis itself. "
                "To fix them, pass keywords such as kernel='matern52', trend='linear'."
            )
        known = [*self._emulator_class().get_params(), *self._fit_option_names]
        if unknown := [option for option in options if option not in known]:
            raise TypeError(f"{name} has no option {unknown[0]!r}. Its options are {', '.join(known)}.")
        self._X, self._inputs = _table(inputSample, "inputSample")
        self._Y, self._outputs = _table(outputSample, "outputSample")
        if len(self._X) != len(self._Y):
            raise ValueError(
                f"inputSample has {len(self._X)} rows and outputSample {len(self._Y)}. "
                "Give one row for each run."
            )
        self._fit_options = {key: options.pop(key) for key in self._fit_option_names if key in options}
        self._options = options
        self._result: EmulatorResult | None = None

    def run(self) -> None:
        """Fit the emulator."""
        y = _named(self._Y, self._outputs)
        if self._Y.shape[1] == 1:
            y = y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y[:, 0]
        emulator = self._emulator_class(**self._options)
        emulator.fit(_named(self._X, self._inputs), y, **self._fit_options)
        self._result = EmulatorResult(emulator, self._inputs, self._outputs)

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

    def getClassName(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self._options.items())
        return f"{type(self).__name__}({len(self._X)} runs{options})"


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
    """`uq_stochemu.HeteroscedasticGP`, the recommended emulator: `(inputSample, outputSample, **options)`."""

    _emulator_class = HeteroscedasticGP


class ERSEAlgorithm(_Algorithm):
    """`uq_stochemu.ERSE`: `(inputSample, outputSample, **options)`."""

    _emulator_class = ERSE


class PRSEAlgorithm(_Algorithm):
    """`uq_stochemu.PRSE`: `(inputSample, outputSample, **options)`. The inputs must hold replications."""

    _emulator_class = PRSE


class GaussianProcessAlgorithm(_Algorithm):
    """`uq_stochemu.GaussianProcess`: `(inputSample, outputSample, **options)`."""

    _emulator_class = GaussianProcess
    _fit_option_names = ("groups", "collapsed", "noise_variance")

    def setNoise(self, noise: Any) -> None:
        """Known noise variances on the modelling scale, one for each run, as in `GaussianProcessFitter`."""
        self._fit_options["noise_variance"], self._result = np.array(as_numbers(noise, "noise")), None
