"""Fragility: the probability of exceedance or collapse against one input, with the others integrated out."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from uq_stochemu._support import markup
from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.domain import Domain
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.arguments import includes_epistemic, position, sample_count, select_outputs
from uq_stochemu.risk.estimates import answer, report
from uq_stochemu.risk.events import Event
from uq_stochemu.risk.hazard import AnnualRate, annual_rate
from uq_stochemu.risk.inputs.conversion import input_names
from uq_stochemu.risk.inputs.given import law_given
from uq_stochemu.risk.inputs.hazard import HazardCurve
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.replicates import Workers
from uq_stochemu.risk.questions.probability import Probability
from uq_stochemu.risk.results import Answer, Asked

MAX_LEVELS = 2_000
MAX_VALUES = 5_000_000
_DEFAULT_LEVELS, _MOST_SHOWN = 41, 12


@dataclass(frozen=True, eq=False)
class Fragility:
    """Curves of shape (levels,) for collapse or a single number, else (levels, thresholds[, outputs]).

    Attributes:
        against: The input's name.
        levels: Its values.
        thresholds: In y's units, shaped like one level's probabilities; None for collapse.
        probability: The curves.
        standard_error: The error of sampling the other inputs.
        output_names: The outputs concerned; empty for collapse.
        tail: "upper" or "lower".
    """

    against: str
    levels: Array
    thresholds: Array | None
    probability: Array
    standard_error: Array
    output_names: list[str]
    tail: str
    _answer: Answer = field(repr=False)
    _law_at: Callable[[float], InputLaw] = field(repr=False)
    _seed: int = field(repr=False)

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """Pointwise lower and upper bands, shaped like `probability`, from the emulator's own uncertainty."""
        lower, upper = self._answer.interval(level)
        return lower.reshape(self.probability.shape), upper.reshape(self.probability.shape)

    @property
    def worst_case(self) -> Array:
        """The curves if every run that fails counts as passing. Without failed runs, `probability`."""
        return self._answer.worst_case.reshape(self.probability.shape)

    @property
    def median(self) -> Array:
        """The level at which the fitted lognormal curve is 1/2."""
        return np.exp(self._fit[0])[()]

    @property
    def dispersion(self) -> Array:
        """The fitted curve's logarithmic standard deviation."""
        return np.abs(self._fit[1])[()]

    def lognormal(self, levels: Any = None) -> Array:
        """The fitted curves Phi(ln(level / median) / dispersion), mirrored for a curve that falls."""
        levels = self.levels if levels is None else np.asarray(levels, dtype=float)
        with np.errstate(divide="ignore"):
            return ndtr(np.subtract.outer(np.log(np.maximum(levels, 0.0)), self._fit[0]) / self._fit[1])

    def annual_rate(self, levels: Any, rates: Any, check_domain: bool = True) -> AnnualRate:
        """Mean rates of exceedance under a hazard curve: `rates` at which `levels` are exceeded.

        The emulator is evaluated afresh across the hazard curve, so this rests neither on this object's
        levels nor on the lognormal fit.
        """
        event, shape = (
            cast("Event", self._answer._findings[0].average.uncertainty.integrand),
            self.probability.shape[1:],
        )
        return annual_rate(event, HazardCurve(levels, rates), self._law_at, shape, self._seed, check_domain)

    def _repr_html_(self) -> str:
        curves = ["collapse"]
        if self.thresholds is not None:
            sign, table = (
                ">" if self.tail == "upper" else "<",
                np.reshape(self.thresholds, (-1, len(self.output_names))),
            )
            curves = [f"{self.output_names[k]} {sign} {value:.4g}" for (_, k), value in np.ndenumerate(table)]
        rows = np.column_stack([self.levels, self.probability.reshape(len(self.levels), -1)[:, :_MOST_SHOWN]])
        rest = f"The first {_MOST_SHOWN} of {len(curves):,} curves are shown. " * (len(curves) > _MOST_SHOWN)
        return markup.notebook_cell(
            f"Fragility against {self.against}",
            markup.table([self.against, *curves[:_MOST_SHOWN]], rows.tolist()),
            markup.paragraph(f"{rest}plot_fragility draws the curves with their intervals."),
        )

    @cached_property
    def _fit(self) -> Array:
        """ln(median) and the signed dispersion, stacked."""
        positive = self.levels > 0
        if self.levels.min() < 0 or len(np.unique(self.levels[positive])) < 2:
            raise ValueError(
                f"A lognormal fit needs two positive levels of {self.against!r}, and none negative."
            )
        curves = self.probability[positive].reshape(positive.sum(), -1)
        fits = np.array([_fit_probit(np.log(self.levels[positive]), curve) for curve in curves.T])
        if np.isnan(fits).any():
            warn_caller(
                f"{np.isnan(fits[:, 0]).sum()} of {len(fits)} curves hardly change with the level, so "
                "their median and dispersion are NaN. Widen the levels, or change the threshold."
            )
        return fits.T.reshape(2, *self.probability.shape[1:])


def _fit_probit(x: Array, probability: Array) -> tuple[float, float]:
    """Centre and signed width of Phi((x - centre) / width), by maximum binomial likelihood."""
    from scipy.optimize import minimize

    if np.ptp(probability) < 1e-6:
        return np.nan, np.nan
    basis = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])

    def loss(coefficients: Array) -> tuple[float, Array]:
        z = basis @ coefficients
        above, below, density = log_ndtr(z), log_ndtr(-z), -0.5 * (z * z + np.log(2 * np.pi))
        slope = probability * np.exp(density - above) - (1 - probability) * np.exp(density - below)
        return -(probability @ above + (1 - probability) @ below), -slope @ basis

    start = np.linalg.lstsq(basis, ndtri(np.clip(probability, 1e-9, 1 - 1e-9)), rcond=None)[0]
    intercept, slope = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-10}).x
    if abs(intercept) * x.std() >= 50 * abs(slope):
        return np.nan, np.nan
    return x.mean() - intercept / slope * x.std(), x.std() / slope


def fragility(
    emulator: Emulator,
    against: str | int,
    thresholds: Any = None,
    inputs: Any = None,
    levels: Any = None,
    *,
    given_level: Callable[[float], Any] | None = None,
    n_samples: int = 1024,
    random_state: Seed = None,
    tail: str = "upper",
    output: Any = None,
    scatter: str = "total",
    check_domain: bool = True,
) -> Fragility:
    """P(the response exceeds a threshold, or collapses | one input's level).

    Args:
        emulator: A fitted emulator.
        against: The input, by name or index.
        thresholds: As for `exceedance`. None gives the fragility of collapse itself.
        inputs: The law of the other inputs, the same at every level; a law of all the inputs has its
            `against` column overwritten. By default, the distinct training values.
        levels: Values of the input; by default 41 across its training range.
        given_level: Instead of `inputs`, a function from a level to the other inputs' law at that level.
        n_samples: Samples of the other inputs at each level. Given samples are each used once.

    The other arguments are those of `exceedance`.
    """
    import pandas as pd

    column = position("against", against, input_names(emulator))
    if (name := emulator.input_names_[column]) in emulator.categories_:
        raise ValueError(
            f"against is the category {name!r}, along which there is no curve. Choose a number, and hold "
            f"{name!r} at one level in `inputs`."
        )
    chosen = select_outputs(emulator, output, thresholds)
    if thresholds is None and (emulator.collapse_ is None or tail != "upper"):
        raise ValueError(
            "Without thresholds this is the fragility of collapse, which needs the upper tail and "
            "collapsed runs. Give thresholds, or mark those runs by `collapsed` or `collapse_cap`."
        )
    question = (
        Probability(np.inf, tail, chosen[:1]) if thresholds is None else Probability(thresholds, tail, chosen)
    )
    asked, table = Asked.of(question, emulator), question.table(emulator)
    levels, rng = _levels(levels, emulator.domain_, column), as_generator(random_state)
    n = sample_count(n_samples, 2, MAX_VALUES)
    if n * table.size > MAX_VALUES or len(levels) * table.size > 10 * MAX_LEVELS:
        raise ValueError(
            f"{table.size:,} curves of {len(levels):,} levels and {n:,} samples pass a limit: "
            f"{MAX_VALUES:,} for curves times samples, {10 * MAX_LEVELS:,} for curves times levels."
        )
    law_at = _laws_by_level(emulator, column, inputs, given_level, n, rng)
    laws, given = list(map(law_at, levels)), pd.DataFrame({name: levels})
    options: dict[str, Any] = {"n": n, "method": "direct", "workers": Workers()}
    found = answer(emulator, asked, laws, given, includes_epistemic(scatter), rng, **options)
    report(emulator, found, laws[0], check_domain)
    several = len(asked.outputs) > 1
    shape = table.shape if several else (len(table),) * (table.size > 1 or np.ndim(thresholds) > 0)
    return Fragility(
        against=name,
        levels=levels,
        thresholds=None if thresholds is None else table.reshape(shape)[()],
        probability=found.value.reshape(-1, *shape),
        standard_error=found.standard_error.reshape(-1, *shape),
        output_names=[] if thresholds is None else asked.output_names,
        tail=tail,
        _answer=found,
        _law_at=law_at,
        _seed=int(rng.integers(2**63)),
    )


def _laws_by_level(
    emulator: Emulator,
    column: int,
    inputs: Any,
    given_level: Callable[[float], Any] | None,
    n: int,
    rng: np.random.Generator,
) -> Callable[[float], InputLaw]:
    if inputs is not None and given_level is not None:
        raise ValueError("Give the other inputs' law as `inputs` or as `given_level`, not both.")
    fixed = partial(law_given, copy(emulator), names=[emulator.input_names_[column]])
    if emulator.n_features_in_ == 1:
        inputs, given_level = {}, None
    elif inputs is None:
        # Distinct rows, so that a record which stood up to more levels does not count for more.
        inputs = np.unique(np.delete(emulator.X_train_, column, axis=1), axis=0)
        inputs = inputs if len(inputs) <= n else rng.choice(inputs, n, replace=False)
    if given_level is None:
        return partial(_at_level, fixed(inputs))
    return lambda level: _at_level(fixed(given_level(float(level))), level)


def _at_level(law_at: Callable[[Array], InputLaw], level: float) -> InputLaw:
    return law_at(np.array([level]))


def _levels(levels: Any, domain: Domain, column: int) -> Array:
    if levels is None:
        low, high = domain.lower[column], domain.upper[column]
        if low < 0:
            return np.linspace(low, high, _DEFAULT_LEVELS)
        # Closer together at low levels, where a lognormal curve is steepest.
        return np.clip(np.linspace(np.sqrt(low), np.sqrt(high), _DEFAULT_LEVELS) ** 2, low, high)
    levels = np.array(levels, dtype=float, ndmin=1)
    if levels.ndim != 1 or not 0 < len(levels) <= MAX_LEVELS or not np.isfinite(levels).all():
        raise ValueError(
            f"levels must be a list of 1 to {MAX_LEVELS:,} finite numbers; got shape {levels.shape}."
        )
    return levels
