"""The answer to a question."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from uq_stochemu._support import markup
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.arguments import tail_area
from uq_stochemu.risk.questions.base import Found, Question
from uq_stochemu.risk.scenarios import label_columns

if TYPE_CHECKING:
    import pandas as pd


class Asked(NamedTuple):
    """A question about one emulator. `columns` and `labels` have an entry for each answer."""

    question: Question
    outputs: list[int]
    output_names: list[str]
    columns: dict[str, Array]
    labels: list[str]
    input_names: list[str]

    @classmethod
    def of(cls, question: Question, emulator: Emulator) -> "Asked":
        outputs, columns = question.outputs(emulator), question.columns(emulator)
        labels = [
            question.label(dict(zip(columns, row, strict=True)))
            for row in zip(*columns.values(), strict=True)
        ]
        names = [emulator.output_names_[k] for k in outputs]
        return cls(question, outputs, names, columns, labels, list(emulator.input_names_))


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """Arrays of the shape (cases,) for one output, and (cases, outputs) for several.

    A case is one threshold, probability, return period or power. With `given`, a first axis runs over its
    rows, and that of the cases is left out if there is only one.
    """

    _asked: Asked
    _findings: tuple[Found, ...]
    given: "pd.DataFrame | None"
    is_annual: bool
    _failures: Array
    _beyond_thresholds: Array  # (rows, cases, outputs)

    @cached_property
    def _beyond(self) -> Array:
        return self.question.is_beyond(self._beyond_thresholds)

    @property
    def question(self) -> Question:
        return self._asked.question

    @property
    def output_names(self) -> list[str]:
        """The outputs concerned."""
        return self._asked.output_names

    @property
    def labels(self) -> list[str]:
        """Of the answers in one row, for each output of each case in turn."""
        return self._asked.labels

    @cached_property
    def value(self) -> Array:
        """The estimate."""
        return self._gathered(lambda each: each.value)

    @cached_property
    def standard_error(self) -> Array:
        """The error of sampling the inputs, which more samples reduce. `interval` has the emulator's."""
        return self._gathered(lambda each: each.standard_error)

    @cached_property
    def worst_case(self) -> Array:
        """The value if every run that fails lies beyond all others. Without failed runs it is `value`."""
        pairs = zip(self._findings, self._failures, strict=True)
        return self._shaped([each.worst_case(failure) if failure else each.value for each, failure in pairs])

    @property
    def beyond_runs(self) -> Array:
        """True where no run passed the threshold or level, or was likely to: the model's form decides."""
        return self._shaped(self._beyond)

    @property
    def method(self) -> str:
        """How the inputs were integrated, such as "importance sampling" or "an exact sum"."""
        return " and ".join(dict.fromkeys(each.average.method for each in self._findings))

    @property
    def n_samples(self) -> int:
        """Samples of the inputs for one row, adaptation included."""
        return self._findings[0].average.n_samples

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """Lower and upper bounds, shaped like `value`, from the emulator's own uncertainty.

        They count the correlated errors of the mean, the scatter, its shape and the probability of collapse.
        They rest on some hundred drawn models, so levels above 0.98 are rough.
        """
        lower, upper = zip(*(each.bounds(tail_area(level)) for each in self._findings), strict=True)
        return self._shaped(lower), self._shaped(upper)

    def share_from_scatter(self, level: float) -> Array:
        """The share of each answer that rests on the scatter beyond its quantile at `level`, below 1/2."""
        return self._gathered(lambda each: each.share_from_scatter(level))

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """One row for each answer, with its standard error and interval.

        Further columns give the worst case if runs have failed, and mark what lies beyond the runs.
        """
        import pandas as pd

        return pd.DataFrame(self._columns(level))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._title}: {self._name}={self.value!r})"

    def _repr_html_(self) -> str:
        # Intervals cost time in proportion to their number, and showing a result should be quick.
        is_short = self.value.size <= markup.MOST_ROWS
        columns = self._columns(0.9 if is_short else None)
        notes = [
            f"Found {self._how}; the standard error is that of the sampling.",
            "Lower and upper bound the emulator's 90% interval."
            if is_short
            else "to_frame() adds the intervals.",
            *["Beyond the runs, an answer rests on the model's form alone."] * bool(self._beyond.any()),
        ]
        return markup.notebook_cell(
            self._title,
            markup.table(list(columns), list(zip(*columns.values(), strict=True))),
            markup.paragraph(" ".join(notes)),
        )

    _name = "value"

    @property
    def _title(self) -> str:
        return self.question.title(self.is_annual)

    @property
    def _how(self) -> str:
        if self.n_samples == 1:
            return "at fixed inputs"
        return f"by {self.method}" + f" ({self.n_samples:,} samples)" * (self.method != "an exact sum")

    @property
    def _row_labels(self) -> list[Any]:
        """The columns of `given` that are no inputs."""
        return [] if self.given is None else label_columns(self.given, self._asked.input_names)

    def _gathered(self, part: Callable[[Found], Array]) -> Array:
        return self._shaped([part(each) for each in self._findings])

    def _shaped(self, by_row: Any) -> Array:
        _, cases, outputs = self._beyond.shape
        leading = (cases,) if self.given is None else (len(self.given), *(cases,) * (cases > 1))
        return np.reshape(by_row, (*leading, *(outputs,) * (outputs > 1)))

    def _columns(self, level: float | None) -> dict[str, Array]:
        """For each row of `given`, each output's cases stay together."""
        rows = len(self._findings)
        values = {name: np.tile(each, rows) for name, each in self._asked.columns.items()}
        values |= {self._name: self.value, "standard_error": self.standard_error}
        if level is not None:
            values["lower"], values["upper"] = self.interval(level)
        if self._failures.any():
            values["worst_case"] = self.worst_case
        if self._beyond.any():
            values["beyond_runs"] = self._beyond
        fixed = {} if self.given is None else dict(self.given.items())
        return {
            f"given {name}" if name in values else str(name): cells.to_numpy().repeat(self.value.size // rows)
            for name, cells in fixed.items()
        } | {name: each.reshape(self._beyond.shape).swapaxes(1, 2).ravel() for name, each in values.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Exceedance(Answer):
    """An `Answer` of probabilities: (thresholds,) for one output or a joint event, else (thresholds,
    outputs).

    Attributes:
        thresholds: In y's units. For a joint event, (thresholds, outputs).
        event: "any" or "all" for a joint event, else None.
    """

    thresholds: Array
    event: str | None

    _name = "probability"

    @classmethod
    def of(cls, answer: Answer, event: str | None) -> "Exceedance":
        table = np.asarray(answer._findings[0].thresholds)
        parts = (getattr(answer, each.name) for each in fields(answer))
        return cls(*parts, table if event else table.reshape(answer.value.shape), event)  # type: ignore[call-arg]

    @property
    def probability(self) -> Array:
        """The same as `value`."""
        return self.value

    @property
    def tail(self) -> str:
        """Either "upper" for P(y > threshold), "lower" for P(y < threshold)."""
        return self.question.tail
