"""What was learned of one output. Each figure is worked out when it is first asked for."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.base import Model, leading_form
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.emulators.summary.levels import similar_levels
from uq_stochemu.emulators.summary.words import ShapeWords, form_of_mean, percent
from uq_stochemu.emulators.tables.training import TrainingTable

Row = tuple[str, str]

_POINTS = 500
_MOST_INPUTS_NAMED, _LEAST_SHARE = 8, 0.005
# Scatter below this share of the runs' deviation is rounding.
_NO_SCATTER = 1e-3


class OutputSummary:
    """Figures are taken over the runs with a response, and are of y, or of ln y under `log_output`."""

    def __init__(
        self, table: TrainingTable, output: int, model: Model, scale: OutputScale, levels: Sequence[float]
    ) -> None:
        """`table` holds the runs at the highest of the `levels` of fidelity, if there are any."""
        self.name, self._inputs = table.output_names[output], list(table.input_names)
        self._model, self._leading, self._scale = model, leading_form(model), scale
        self._X, self._y, self._standing = table.X, table.y, ~table.collapsed
        self._present = self._standing & ~np.isnan(table.y[:, output])
        self._output, self._categories, self._levels = output, table.categories, levels

    @property
    def n_missing(self) -> int:
        """How many runs have other outputs, but not this one."""
        return int(self._standing.sum() - self._present.sum())

    @cached_property
    def mean(self) -> str:
        """The form of the mean, in words."""
        return form_of_mean(self._model, self._inputs)

    @cached_property
    def shape(self) -> str:
        """The shape of the scatter, in words."""
        if not self._has_scatter:
            return "none"
        return ShapeWords(self._points, self._values, self._scale.logged).of(self._model)

    @cached_property
    def aleatoric_std(self) -> dict[str, float]:
        """The 5%, 50% and 95% quantiles of the scatter's standard deviation."""
        deviations = np.sqrt(self._moments(self._points)[1])
        quantiles = np.quantile(deviations, [0.05, 0.5, 0.95]).tolist()
        return dict(zip(("low", "median", "high"), quantiles, strict=True))

    @cached_property
    def influence(self) -> dict[str, float]:
        """Each input's share in the changes of the mean, when inputs are swapped between runs one at a time.

        The weightiest comes first. For independent inputs these are total Sobol' indices, scaled to sum to 1.
        """
        points, changes = self._points, np.zeros(len(self._inputs))
        mean, others = self._moments(points)[0], np.random.default_rng(0).permutation(points)
        for column in range(len(changes)):
            swapped = np.where(np.arange(len(changes)) == column, others, points)
            changes[column] = np.mean((self._moments(swapped)[0] - mean) ** 2)
        shares = changes / changes.sum() if changes.sum() > 1e-20 * np.mean(mean**2) else 0 * changes
        return {self._inputs[k]: float(shares[k]) for k in np.argsort(-shares, kind="stable")}

    @cached_property
    def alike(self) -> dict[str, str]:
        """For each category, the sets of levels whose means differ by less than the scatter, in words."""
        found = {}
        for category in self._categories:
            sets = similar_levels(category, self._points, self._moments)
            found[category.name] = "; ".join(", ".join(map(str, each)) for each in sets) or "no two levels"
        return found

    @cached_property
    def fidelity_slopes(self) -> dict[str, float]:
        """How far the leading form's mean follows that of each lower level that it uses, on average."""
        slopes = self._leading.mean_field.guide_slopes(self._points)
        return {f"{guide.level:g}": float(guide.factor * slope.mean()) for guide, slope in slopes.items()}

    @property
    def rows(self) -> list[Row]:
        scale = "ln y" if self._scale.logged else "y"
        rows = [(f"Mean of {scale}", self.mean), ("Inputs that matter", self._influence_in_words())]
        if self.n_missing:
            rows.append(("Missing", f"in {self.n_missing:,} of {self._standing.sum():,} runs"))
        if self._levels:
            slopes = [
                f"a slope of {slope:.2g} on level {level}" for level, slope in self.fidelity_slopes.items()
            ]
            rows.append(("Cheaper runs", ", ".join(slopes) or "of no use, and given no weight"))
        rows += [
            (f"Alike in {name}", f"to within the scatter: {words}") for name, words in self.alike.items()
        ]
        if not self._has_scatter:
            return [*rows, (f"Scatter of {scale}", "none")]
        low, median, high = (f"{value:.3g}" for value in self.aleatoric_std.values())
        spread = "" if low == high else f", from {low} to {high} over 90% of the runs"
        return [*rows, (f"Scatter of {scale}", f"standard deviation {median}{spread}"), ("Shape", self.shape)]

    def to_dict(self) -> dict[str, Any]:
        posterior = self._leading.mean_field.leading.posterior
        terms = posterior.hyperparameters.summands
        return {
            "output": self.name,
            "n_missing": self.n_missing,
            "kernel": terms[0].kernel.name if terms else "none",
            "trend": "linear" if posterior.trend.columns else "constant",
            "aleatoric_std": self.aleatoric_std,
            "mean": self.mean,
            "shape": self.shape,
            "influence": self.influence,
            "alike": self.alike,
            "fidelity_slopes": self.fidelity_slopes,
        }

    @cached_property
    def _values(self) -> Array:
        return self._scale.to_model(self._y[self._present, self._output])

    @cached_property
    def _points(self) -> Array:
        rows = np.flatnonzero(self._present)
        return self._X[np.resize(np.random.default_rng(1).permutation(rows), _POINTS)]

    @property
    def _has_scatter(self) -> bool:
        return self.aleatoric_std["high"] > _NO_SCATTER * float(np.std(self._values))

    @single_blas_thread()
    def _moments(self, X: Array) -> tuple[Array, Array]:
        return self._model.law(X, epistemic=False).moments()

    def _influence_in_words(self) -> str:
        ranked = list(self.influence.items())
        named = [(name, share) for name, share in ranked[:_MOST_INPUTS_NAMED] if share >= _LEAST_SHARE]
        if not named:
            return "none stands out" if ranked[0][1] else "none"
        text, rest = ", ".join(f"{name} {percent(share)}" for name, share in named), ranked[len(named) :]
        if not rest:
            return text
        others = rest[0][0] if len(rest) == 1 else f"the other {len(rest)} together"
        return f"{text}; {others} {percent(sum(share for _, share in rest))}"
