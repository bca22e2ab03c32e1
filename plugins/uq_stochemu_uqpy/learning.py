"""The threshold-weighted variance sampler as a learning function of UQpy's `AdaptiveKriging`."""

from typing import Any

from uq_stochemu import design
from uq_stochemu._support.extras import require
from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.assessment import estimate_risk
from uq_stochemu.design.campaigns.estimate import Estimate, has_settled
from uq_stochemu.design.checks import check_positive
from uq_stochemu.emulators import Emulator

LearningFunction: Any = require("UQpy.sampling", "uqpy").LearningFunction


class ThresholdWeightedVariance(LearningFunction):
    """Adds the runs that most reduce the error of the answers to some questions.

    Args:
        thresholds: A `Question` or a list of them, or thresholds in the model's units. UQpy's limit states
            fail below zero: use `0, tail="lower"`.
        tolerance: Stop learning once each 90% interval's half-width has been at most this share of its
            value in two iterations in a row. None runs to `nsamples`.
        **options: Those of `uq_stochemu.ThresholdWeightedVariance`.

    Attributes:
        history: With a tolerance, the `Estimate` at each iteration, made before its runs were added.
    """

    def __init__(self, thresholds: Any, *, tolerance: float | None = None, **options: Any) -> None:
        self.sampler = design.ThresholdWeightedVariance(thresholds, **options)
        self.tolerance = check_positive(tolerance, "tolerance")
        self.history: list[Estimate] = []

    def evaluate_function(
        self,
        distributions: Any,
        n_add: int,
        surrogate: Any,
        population: Any = None,
        qoi: Any = None,
        samples: Any = None,
    ) -> tuple[Array, Array, bool]:
        """The new points (n_add, inputs), their relative scores (n_add,), and whether to stop.

        `population` is not used: a Latin hypercube of a few thousand points misses the tails that small
        probabilities come from, so the sampler draws its own candidates from `distributions`.
        """
        if not isinstance(surrogate, Emulator):
            raise TypeError(
                f"ThresholdWeightedVariance needs the covariances of one of our surrogates; got "
                f"{type(surrogate).__name__}. Pass surrogate=uq_stochemu_uqpy.HeteroscedasticGP()."
            )
        points, scores = self.sampler.propose_with_scores(surrogate, distributions, n_add)
        if self.tolerance is not None:
            if self.history and self.history[-1].n_runs >= len(surrogate.X_train_):
                self.history = []  # reused for a new analysis
            self.history.append(
                estimate_risk(surrogate, distributions, self.sampler, self.sampler.random_state)
            )
        return points, scores, has_settled(self.history, self.tolerance)
