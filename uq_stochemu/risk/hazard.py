"""Mean annual rates of exceedance, from a hazard curve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.arguments import tail_area
from uq_stochemu.risk.events import Event
from uq_stochemu.risk.inputs.hazard import HazardCurve
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.estimator import Average
from uq_stochemu.risk.integration.replicates import REPLICATES, Workers, integrate, plan
from uq_stochemu.risk.integration.schemes import frozen_points, spread
from uq_stochemu.risk.integration.uncertainty import Uncertainty
from uq_stochemu.risk.questions.probability import FoundProbability
from uq_stochemu.risk.reach import warn_of_inputs

_CELLS, _POINTS_A_CELL, _POINTS_AT_AN_END = 128, 64, 256
# The share of a rate that may come from the hazard curve's ends unremarked.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True, eq=False)
class AnnualRate:
    """Mean rates of exceedance, in the hazard curve's unit of time, shaped like a fragility's `median`.

    Attributes:
        rate: The estimate.
        standard_error: The error of sampling the other inputs.
    """

    rate: Array
    standard_error: Array
    _found: FoundProbability = field(repr=False)

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """Lower and upper bounds from the emulator's own uncertainty; the hazard is taken as exact."""
        lower, upper = (
            each.reshape(np.shape(self.rate))[()] for each in self._found.bounds(tail_area(level))
        )
        return lower, upper


class _HazardCells:
    """A scheme for inputs whose law is known level by level: it takes cells of the hazard curve in turn."""

    def __init__(self, curve: HazardCurve, law_at: Callable[[float], InputLaw]) -> None:
        levels, rates, self.law_at = curve.levels_, curve.rates_, cache(law_at)
        grid = np.linspace(np.log(levels[0]), np.log(levels[-1]), _CELLS)
        log_rates = np.interp(grid, np.log(levels), np.log(rates))
        # Events crowd the low end of a cell; to first order their centre lies this far along it.
        centre = np.maximum(0.5 + np.diff(log_rates) / 12, 0.25)
        self.levels = np.append(np.exp(grid[:-1] + centre * np.diff(grid)), levels[-1])
        self.rates = np.append(-np.diff(np.exp(log_rates)), rates[-1])
        self.dimension = self.law_at(self.levels[0]).dimension

    def points(self, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, Array]:
        cells = np.arange(start, start + len(U)) // _POINTS_A_CELL
        parts = (spread(self.law_at(self.levels[cell]), U[cells == cell], rng) for cell in np.unique(cells))
        return np.vstack(list(parts)), self.rates[cells]


@single_blas_thread()
def annual_rate(
    event: Event,
    curve: HazardCurve,
    law_at: Callable[[float], InputLaw],
    shape: tuple[int, ...],
    seed: int,
    check_domain: bool,
) -> AnnualRate:
    """The integral of the fragility against |d rate|."""
    cells, rng, n = (
        _HazardCells(curve, law_at),
        np.random.default_rng(seed),
        REPLICATES * _CELLS * _POINTS_A_CELL,
    )
    value, error, sums = integrate(event, plan(cells, n, rng), Workers())
    average = Average(value, error, Uncertainty(event, sums, seed), "quasi-Monte Carlo", n)
    ends = [frozen_points(law_at(level), _POINTS_AT_AN_END, rng) for level in curve.levels_[[0, -1]]]
    _warn_of_ends(average, curve, ends)
    if check_domain:
        warn_of_inputs(event.outputs, [sums], of_the_law=False)
    found = FoundProbability(average, event.limits, float(curve.rates_[0]))
    return AnnualRate(found.value.reshape(shape)[()], found.standard_error.reshape(shape)[()], found)


def warn_of_hazard_ends(average: Average, law: InputLaw, is_rate: bool) -> None:
    """For a law that holds a hazard curve. `is_rate` if the answer is one, and not a level or a mean."""
    assert law.hazard is not None
    column, curve = law.hazard
    X, weights = frozen_points(law, _POINTS_AT_AN_END, np.random.default_rng(0))
    is_level = np.arange(law.dimension) == column
    ends = [(np.where(is_level, level, X), weights) for level in curve.levels_[[0, -1]]]
    _warn_of_ends(average, curve, ends, is_rate)


def _warn_of_ends(
    average: Average, curve: HazardCurve, ends: list[tuple[Array, Array]], is_rate: bool = True
) -> None:
    """`ends` are weighted points at the first level and at the last."""
    integrand, whole = average.uncertainty.integrand, np.abs(average.value)
    rng = np.random.default_rng(0)
    terms = [
        [
            part @ weights
            for part in integrand.terms(
                integrand.local(X), rng.random((len(X), integrand.n_uniforms)), integrand.total
            )
        ]
        for X, weights in ends
    ]
    # A probability may yet rise to one, and a mean for as long as the emulator's error can move it.
    room = 1 - terms[1][0] if isinstance(integrand, Event) else terms[1][2]
    subject = "The annual rate may be too low" if is_rate else "The answer may miss events that count"
    causes = (
        ("exceedance is not negligible", "exceedance is not certain")
        if is_rate
        else ("an event still adds to it", "a stronger event may add more")
    )
    for is_cut, end in (
        (np.abs(terms[0][0]) > 2 * _NEGLIGIBLE * whole, f"starts at {curve.levels_[0]:g}, where {causes[0]}"),
        (
            room * curve.rates_[-1] / curve.rates_[0] > _NEGLIGIBLE * whole,
            f"ends at {curve.levels_[-1]:g}, where {causes[1]}",
        ),
    ):
        if is_cut.any():
            warn_caller(f"{subject}: the hazard curve {end}. Extend it.")
