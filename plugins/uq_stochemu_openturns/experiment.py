"""The threshold-weighted variance sampler as an OpenTURNS design of experiments."""

from typing import Any

import numpy as np

from uq_stochemu._support.extras import require
from uq_stochemu.design.checks import check_count
from uq_stochemu.design.sampler.threshold_weighted import MAX_BATCH, ThresholdWeightedVariance
from uq_stochemu_openturns.samples import as_seed, emulator_of

ot = require("openturns", "openturns")


class ThresholdWeightedVarianceExperiment:
    """The `size` runs that most reduce the error of the answers to some questions.

    It is no subclass of `WeightedExperiment`, whose Python overrides OpenTURNS' algorithms would ignore in
    silence: they refuse this class instead. `ot.Experiment(experiment)` does call `generate`.

    Args:
        result: The result of one of our algorithms, the algorithm after `run()`, or a fitted emulator.
        distribution: The law of the inputs.
        thresholds: A `Question` or a list of them, or thresholds in the output's units.
        size: Number of points that `generate` returns.
        **options: Those of `uq_stochemu.ThresholdWeightedVariance`. Without `random_state`, the seed is
            drawn from `ot.RandomGenerator`, as for OpenTURNS' own experiments.
    """

    def __init__(
        self, result: Any, distribution: Any, thresholds: Any, size: int = 1, **options: Any
    ) -> None:
        self._sampler = ThresholdWeightedVariance(thresholds, **options)
        self._follows_host_generator = self._sampler.random_state is None
        self._pending: Any = None
        self.setResult(result)
        self.setDistribution(distribution)
        self.setSize(size)

    def generate(self) -> Any:
        """A `Sample` of new points, the best first. They are not a sample of the law."""
        if self._follows_host_generator:
            self._sampler.random_state = as_seed(None)
        emulator = emulator_of(self._result)
        sample = ot.Sample(
            self._sampler.propose_with_scores(
                emulator, self._distribution, self._size, pending=self._pending
            )[0]
        )
        sample.setDescription(emulator.input_names_)
        return sample

    def generateWithWeights(self) -> Any:
        raise NotImplementedError(
            "These points train an emulator and have no integration weights. Use generate(), refit, and "
            "estimate the probability on the result."
        )

    def setResult(self, result: Any) -> None:
        """Use the result of a refit."""
        emulator_of(result)
        self._result = result

    def setPendingSample(self, sample: Any) -> None:
        """Runs that have started but are not in the result yet; None for none."""
        self._pending = None if sample is None else np.array(sample, dtype=float)

    def getSize(self) -> int:
        return self._size

    def setSize(self, size: int) -> None:
        self._size = check_count(size, "size", most=MAX_BATCH)

    def getDistribution(self) -> Any:
        return self._distribution

    def setDistribution(self, distribution: Any) -> None:
        self._distribution = distribution

    def getClassName(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        return f"class={self.getClassName()} size={self._size} sampler={self._sampler!r}"
