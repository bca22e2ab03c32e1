"""A posterior of inputs: its samples, its table, and its likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_stochemu._support import markup
from uq_stochemu._support.types import Array
from uq_stochemu.decisions.calibration.likelihood import MarginalLikelihood
from uq_stochemu.emulators.tables.categories import Category, coded, labelled
from uq_stochemu.emulators.tables.checks import as_numbers, require_finite, select_by_name
from uq_stochemu.risk.arguments import tail_area
from uq_stochemu.risk.inputs.laws import Samples
from uq_stochemu.risk.inputs.levels import categories_of

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["mean", "std", "median", "lower", "upper", "prior_mean", "prior_std"]


@dataclass(eq=False, repr=False)
class InputPosterior(Samples):
    """What `calibrate` returns. It is an `InputLaw` of the calibrated inputs, so `estimate` takes it.

    Attributes:
        samples: A DataFrame of equally likely rows, with a column for each calibrated input. Rows repeat.
        prior_samples: As many rows of the prior.
        effective_samples: How many independent samples the rows are worth.
        power: 1, unless no parameters explain the observations. Then the likelihood was raised to this
            lower power, which widens the posterior.
    """

    points: Array
    names: list[str] = field()
    levels: Mapping[int, Category] = field()
    effective_samples: float
    power: float
    _prior_points: Array
    _likelihood: MarginalLikelihood

    def __post_init__(self) -> None:
        super().__init__(self.points, self.names)

    @cached_property
    def samples(self) -> "pd.DataFrame":
        return labelled(self.points.copy(), self.names, categories_of(self))

    @cached_property
    def prior_samples(self) -> "pd.DataFrame":
        return labelled(self._prior_points.copy(), self.names, categories_of(self))

    def log_likelihood(self, parameters: Any) -> Array:
        """ln of the observations' density, times `power`, at each row of the calibrated inputs.

        `parameters` is a DataFrame, or an array (rows, inputs) in the order of the columns of `samples`.
        The emulator's error is integrated out, with the correlation that it has near the posterior.
        """
        if hasattr(parameters, "columns"):
            parameters = select_by_name(parameters, self.names)
        points = np.atleast_2d(
            as_numbers(coded(parameters, categories_of(self), self.dimension), "parameters")
        )
        if points.shape[1:] != (self.dimension,) or not len(points):
            raise ValueError(f"parameters needs rows of the columns {self.names}; got shape {points.shape}.")
        require_finite(points, "parameters", self.names, "Correct or remove those rows.")
        return self.power * self._likelihood(points).log_likelihood

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """Each input's mean, deviation, median and central credible interval, beside those of its prior.

        A category has a row for each level, whose mean is that level's probability.
        """
        import pandas as pd

        area, rows = tail_area(level), {}
        for name in self.names:
            after, before = self.samples[name], self.prior_samples[name]
            if isinstance(after.dtype, pd.CategoricalDtype):
                for each in after.cat.categories:
                    shares = {"mean": np.mean(after == each), "prior_mean": np.mean(before == each)}
                    rows[f"{name} = {each}"] = shares
            else:
                quantiles = after.quantile([0.5, area, 1 - area])
                values = after.mean(), after.std(), *quantiles, before.mean(), before.std()
                rows[name] = dict(zip(_COLUMNS, values, strict=True))
        return pd.DataFrame.from_dict(rows, "index").reindex(rows, columns=_COLUMNS).rename_axis("input")

    def __repr__(self) -> str:
        table = self.to_frame().to_string(float_format="{:.4g}".format, na_rep="-")
        return "\n".join([self._title, table, *self._notes()])

    def _repr_html_(self) -> str:
        table = self.to_frame().reset_index()
        rows = table.astype(object).where(table.notna(), "").to_numpy().tolist()
        notes = map(markup.paragraph, self._notes())
        return markup.notebook_cell(self._title, markup.table(list(table), rows), *notes)

    @property
    def _title(self) -> str:
        return f"Posterior from {len(self._likelihood.observed.observations.values):,} observation(s)"

    def _notes(self, level: float = 0.9) -> list[str]:
        return [
            f"Lower and upper bound the {level * 100:g}% credible interval. "
            f"The {len(self.points):,} samples are worth {self.effective_samples:,.0f} independent ones.",
            *["No parameters explain the observations, so the posterior was widened."] * (self.power < 1),
        ]
