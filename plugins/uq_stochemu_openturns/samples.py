"""Between OpenTURNS' objects and the core's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.inputs.conversion import input_names


def emulator_of(source: Any) -> Emulator:
    """The fitted core emulator, given itself, an algorithm or its result."""
    if hasattr(source, "getResult"):
        source = source.getResult()
    emulator = source.getEmulator() if hasattr(source, "getEmulator") else source
    input_names(emulator)  # refuses what is not a fitted emulator
    return emulator


def as_seed(random_state: Seed) -> Seed:
    """None stands for a seed from `ot.RandomGenerator`."""
    return int(ot.RandomGenerator.IntegerGenerate(1, 2**31 - 1)[0]) if random_state is None else random_state


def as_sample(values: Array, description: Sequence[str] | None = None) -> ot.Sample:
    """A `Sample` of (n,) or (n, columns) values."""
    table = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values, dtype=float)
    sample = ot.Sample(table) if table.size else ot.Sample(*table.shape)
    if description is not None:
        sample.setDescription(list(description))
    return sample


def described(function: ot.Function, inputs: Sequence[str], outputs: Sequence[str]) -> ot.Function:
    """A copy of the function with these descriptions."""
    function = ot.Function(function)
    function.setInputDescription(list(inputs))
    function.setOutputDescription(list(outputs))
    return function
