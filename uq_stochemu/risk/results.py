"""The result of an exceedance calculation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from uq_stochemu._support import markup
from uq_stochemu._support.types import Array
from uq_stochemu.risk.arguments import tail_area
from uq_stochemu.risk.uncertainty import Uncertainty

if TYPE_CHECKING:
    import pandas as pd


def monotone(lower: Array, upper: Array, thresholds: Array, sign: float) -> tuple[Array, Array]:
    """Remove the draws' slight jitter from bounds whose last axes are (thresholds, outputs)."""
    order = np.broadcast_to(np.argsort(sign * thresholds, axis=0), lower.shape)
    back = np.argsort(order, axis=-2)
    lower = np.minimum.accumulate(np.take_along_axis(lower, order, -2), axis=-2)
    upper = np.maximum.accumulate(np.take_along_axis(upper, order, -2)[..., ::-1, :], axis=-2)[..., ::-1, :]
    return np.take_along_axis(lower, back, -2), np.take_along_axis(upper, back, -2)


@dataclass(frozen=True, eq=False)
class Exceedance:
    """Probabilities of passing thresholds: (thresholds,) for one output, else (thresholds, outputs).

    Attributes:
        thresholds: In y's units. For a joint event, (thresholds, outputs).
        probability: The estimate.
        standard_error: The error of sampling the inputs, which more samples reduce. The emulator's own
            error, which only more runs reduce, is in `interval`.
        output_names: The outputs concerned.
        tail: "upper" for P(y > threshold), "lower" for P(y < threshold).
        event: "any" or "all" for a joint event, else None.
        method: "quasi-Monte Carlo", "Monte Carlo", "importance sampling" or "given samples".
        n_samples: Samples of the inputs, adaptation included.
        beyond_runs: Shaped like `probability`: true where no run passed the threshold or was likely to, so
            that the probability and its interval rest on the model's form alone.
    """

    thresholds: Array
    probability: Array
    standard_error: Array
    output_names: list[str]
    tail: str
    event: str | None
    method: str
    n_samples: int
    _uncertainty: Uncertainty = field(repr=False)
    beyond_runs: Array = field(default_factory=lambda: np.zeros((), dtype=bool), repr=False)

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """Lower and upper bounds, shaped like `probability`, from the emulator's own uncertainty.

        They count the correlated errors of the mean, the scatter, its shape and the probability of collapse.
        They rest on 1,024 drawn models, so levels above 0.99 are rough.
        """
        lower, upper = self._uncertainty.bounds(tail_area(level), self.probability)
        if self.event is not None:
            return lower, upper
        table = (len(self.thresholds), -1)
        sign = 1.0 if self.tail == "upper" else -1.0
        lower, upper = monotone(
            lower.reshape(table), upper.reshape(table), self.thresholds.reshape(table), sign
        )
        return lower.reshape(self.probability.shape), upper.reshape(self.probability.shape)

    def share_from_scatter(self, level: float) -> Array:
        """The share of each probability that comes from inputs where a run passes less often than `level`.

        That part rests on the tail of the scatter beyond its quantile at `level`, which is below 1/2.
        """
        return self._uncertainty.share_below(level).reshape(self.probability.shape)

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """One row for each probability, with its thresholds, standard error and interval.

        If some threshold lies beyond the runs, a last column says which.
        """
        import pandas as pd

        return pd.DataFrame(self._columns(level))

    def _repr_html_(self) -> str:
        # Intervals cost time in proportion to their number, and showing a result should be quick.
        is_short = self.probability.size <= markup.MOST_ROWS
        columns = self._columns(0.9 if is_short else None)
        passes = "exceeds" if self.tail == "upper" else "falls below"
        subject = {None: "the response", "any": "any output", "all": "every output"}[self.event]
        notes = [
            f"From {self.n_samples:,} samples ({self.method}); the standard error is that of the sampling."
        ]
        notes.append(
            "Lower and upper bound the emulator's 90% interval."
            if is_short
            else "to_frame() adds the intervals."
        )
        if self.beyond_runs.any():
            notes.append("Beyond the runs, a probability rests on the model's form alone.")
        return markup.notebook_cell(
            f"Probability that {subject} {passes} its threshold",
            markup.table(list(columns), list(zip(*columns.values(), strict=True))),
            markup.paragraph(" ".join(notes)),
        )

    def _columns(self, level: float | None) -> dict[str, Array]:
        thresholds = self.thresholds.reshape(len(self.thresholds), -1)
        if self.event is None:
            labels = {
                "output": np.repeat(self.output_names, len(thresholds)),
                "threshold": thresholds.T.ravel(),
            }
        else:
            labels = {f"threshold {name}": t for name, t in zip(self.output_names, thresholds.T, strict=True)}
        values = {"probability": self.probability, "standard_error": self.standard_error}
        if level is not None:
            values["lower"], values["upper"] = self.interval(level)
        if self.beyond_runs.any():
            values["beyond_runs"] = self.beyond_runs
        return labels | {name: value.T.ravel() for name, value in values.items()}
