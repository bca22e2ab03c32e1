"""An emulator as a `RunModel`, for UQpy's reliability, sensitivity and Monte Carlo classes."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from UQpy.run_model.RunModel import RunModel

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.categories import Category, coded
from uq_stochemu.emulators.tables.checks import as_numbers
from uq_stochemu.risk.arguments import one_of
from uq_stochemu.risk.response import RandomResponse, noise_advice


def run_model(
    emulator: Emulator,
    threshold: Any = None,
    *,
    noise: str = "input",
    scatter: str = "total",
    tail: str = "upper",
    output: Any = None,
    samples: Any = None,
    random_state: Seed = None,
) -> RunModel:
    """A `RunModel` of g(x, u), the run at x whose normal score is u. It works in memory, and writes no file.

    Args:
        emulator: A fitted emulator or surrogate. A later refit does not change the model.
        threshold: If given, the model is a limit state: negative where y passes the threshold.
        noise: Where u comes from. "input": the samples end in a u for each output (see `with_noise`), as
            FORM, SORM, subset simulation and sensitivity analyses need. "drawn": fresh draws for every
            sample, like the simulator itself, for Monte Carlo. "none": u = 0, the median alone, which
            understates risk.
        scatter: "total", which agrees with `exceedance`, or "aleatoric".
        tail: "upper" or "lower": the side of the threshold that is failure.
        output: A name, an index or a list of them; by default all outputs.
        samples: Run these at once, as `RunModel(model, samples)` does.
        random_state: Seeds the draws of `noise="drawn"`.

    Each entry of `qoi_list` is a float for one output, else an array (outputs,) whose scatter has the
    learned correlation.
    """
    one_of("noise", noise, ("input", "drawn", "none"))
    response = RandomResponse(emulator, threshold, output=output, scatter=scatter, tail=tail)
    if noise == "none" and threshold is not None:
        warnings.warn(
            "A limit state of the median alone leaves out the scatter, and so understates risk. "
            "Use noise='input' with with_noise(distributions).",
            stacklevel=1,
        )
    model = _BatchRunModel(model=_EmulatorModel(response, noise, as_generator(random_state)))
    model.categories = emulator.options_.categories
    if samples is not None:
        model.run(samples)
    return model


class _OneOutput(float):
    """A float that also unpacks as its one output, which UQpy's inference models iterate over."""

    __slots__ = ()

    def __iter__(self) -> Iterator[float]:
        yield float(self)


class _EmulatorModel:
    """The protocol of UQpy's models. `initialize` gets each whole batch, so all the work happens there."""

    def __init__(self, response: RandomResponse, noise: str, generator: np.random.Generator) -> None:
        self.response, self.noise, self.generator = response, noise, generator
        self.outputs = len(response.output_names)
        self.var_names = response.input_names[: None if noise == "input" else -self.outputs]
        self.pending: list[Any] = []
        self._served = 0

    def initialize(self, samples: Any) -> None:
        points = samples
        if self.noise != "input":
            draw = self.generator.standard_normal if self.noise == "drawn" else np.zeros
            points = np.column_stack([points, draw((len(points), self.outputs))])
        values = self.response(points)
        self.pending, self._served = list(map(_OneOutput, values.tolist()) if values.ndim == 1 else values), 0

    def preprocess_single_sample(self, index: int, sample: Any) -> Any:
        return sample

    def execute_single_sample(self, index: int, sample: Any) -> Any:
        self._served += 1  # `index` runs on across batches
        return self.pending[self._served - 1]

    def postprocess_single_file(self, index: int, output: Any) -> Any:
        return output

    def finalize(self) -> None:
        self.pending = []


class _BatchRunModel(RunModel):
    categories: tuple[Category, ...] = ()

    def run(self, samples: Any = None, append_samples: bool = True) -> None:
        names = self.model.var_names
        if hasattr(samples, "columns") and set(names) <= set(samples.columns):
            samples = samples[names]
        points = np.atleast_2d(as_numbers(coded(samples, self.categories, len(names)), "samples"))
        if points.ndim != 2 or points.shape[1] != len(names):
            remedy = (
                f"{noise_advice(self.model.outputs)} For plain Monte Carlo, use noise='drawn'."
                if self.model.noise == "input"
                else f"With noise={self.model.noise!r} there is no column for u."
            )
            raise ValueError(f"This model takes the columns {names}; got shape {points.shape}. {remedy}")
        before = dict(vars(self))
        try:
            super().run(points, append_samples)
        except BaseException:
            self.__dict__ = before  # UQpy stores the samples first, which would leave them without results
            raise

    def serial_execution(self) -> list[Any]:
        """Hands over the batch, in place of three Python calls for each sample."""
        return self.model.pending
