"""The level that a run passes with a given probability, such as a 50-year load."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.special import expit, logit, ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.arguments import one_of, tail_sign
from uq_stochemu.risk.events import Event
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.estimator import Estimator
from uq_stochemu.risk.integration.tally import tally
from uq_stochemu.risk.integration.uncertainty import Uncertainty
from uq_stochemu.risk.outputs import Outputs
from uq_stochemu.risk.questions.base import Aim, Found, Question, among_the_draws, positive_numbers
from uq_stochemu.risk.questions.curves import FrozenCurves
from uq_stochemu.risk.questions.probability import share_below, too_rare_to_sample

LEAST_PROBABILITY, MOST_LEVELS = 1e-12, 100
# The frozen points are trusted with a correction of the probability up to this factor.
_MOST_CORRECTION, _MOST_PASSES = 2.0, 3
# Drawn models are asked at the levels of these multiples of the odds. Those further out or in are added for
# as long as more than a share of the draws has its level beyond all that were asked.
_ODDS, _SHARE_FURTHER = np.array([1 / 100, 1 / 7, 6, 50]), 0.02
_FURTHER_OUT, _FURTHER_IN = (1e-5, 1e-10), (1e3, 3e4, 1e6, 1e9)
_LEAST_CLOSENESS = 0.15  # nearer levels than that are not solved finely enough to keep their order
_INTERPOLATION = 0.1  # a generous error of a drawn level, as a share of its probability
_FAR = 12.0  # a normal score that stands for certainty

# (cases, outputs) levels, and the (cases, outputs, draws) probabilities of passing them, in rising order.
_Point = tuple[Array, Array]


class ReturnLevel(Question):
    """The level that one run passes with a probability, or once in so many years on average.

    Args:
        probability: One or several. Under a `HazardCurve` it is that in one event, not in a year.
        tail: "upper" for a level that y exceeds, "lower" for one that it falls below.
        output: A name, an index or a list of them; by default all outputs.
        years: In place of `probability`: one or several return periods.
        runs_per_year: With `years`: how many runs make a year, such as 52,596 periods of ten minutes. Leave
            it out if the inputs have a `HazardCurve`.
    """

    def __init__(
        self,
        probability: Any = None,
        tail: str = "upper",
        output: Any = None,
        *,
        years: Any = None,
        runs_per_year: float | None = None,
    ) -> None:
        if (probability is None) == (years is None) or (years is None and runs_per_year is not None):
            raise ValueError(
                "Give a return level either its probability, as in ReturnLevel(1e-4), or its period, as in "
                "ReturnLevel(years=50, runs_per_year=52596)."
            )
        try:
            self.probability = None if years is not None else positive_numbers(probability, "probability", 1)
        except ValueError as error:
            raise ValueError(f"{error} For a return period, write ReturnLevel(years=...).") from None
        self.years = None if years is None else positive_numbers(years, "years")
        self.runs_per_year = None
        if runs_per_year is not None:
            try:
                (self.runs_per_year,) = positive_numbers(runs_per_year, "runs_per_year").tolist()
            except ValueError:
                raise ValueError(
                    f"runs_per_year must be one positive number; got {runs_per_year!r:.200}."
                ) from None
        self.tail, self.output = one_of("tail", tail, ("upper", "lower")), output
        if years is None or runs_per_year is not None:
            self._probabilities(None)

    def check(self, law: InputLaw) -> None:
        probability = self._probabilities(law.rate)[0]
        if law.rate and self.years is None:
            warn_caller(
                f"Under a hazard curve, a return level's probability is for one event, not for a year: at "
                f"{law.rate:.3g} events a year, {probability:.3g} gives the "
                f"{1 / (probability * law.rate):,.5g}-year level."
                " Give the return period instead, with years= (--return-period)."
            )

    def cases(self, emulator: Emulator) -> dict[str, Array]:
        given = {"probability": self.probability, "years": self.years}
        return {name: values[:, None] for name, values in given.items() if values is not None}

    def label(self, case: dict[str, Any]) -> str:
        output, side = case["output"], "level" if self.tail == "upper" else "low level"
        if "years" in case:
            return f"{case['years']:g}-year {side} of {output}"
        passes = "exceeds" if self.tail == "upper" else "falls below"
        return f"level that {output} {passes} with probability {case['probability']:.3g}"

    def title(self, is_annual: bool) -> str:
        title = f"Level that the response {'exceeds' if self.tail == 'upper' else 'falls below'}"
        return title + " in one event" * (is_annual and self.years is None)

    def find(self, emulator: Emulator, estimator: Estimator, total: bool) -> Found:
        """Frozen points give the level roughly, the estimator its probability, and those points the rest."""
        outputs, sign = Outputs(emulator, self.outputs(emulator)), tail_sign(self.tail)
        probabilities = self._probabilities(estimator.law.rate)
        curves = FrozenCurves(outputs, estimator.law, probabilities, sign, total, estimator.rng)
        wanted = probabilities[:, None] * (ratio := np.ones((len(probabilities), len(outputs.models))))
        for _ in range(_MOST_PASSES):
            levels, before = curves.levels(wanted * ratio), ratio
            event = Event(outputs, outputs.scale.to_units(levels), sign, total)
            event.n_draws //= 2
            average = estimator.average(event)
            found, rough = average.value.reshape(wanted.shape), curves.probabilities(levels)
            ratio = np.divide(rough, found, out=np.ones(wanted.shape), where=(found > 0) & (rough > 0))
            if np.abs(np.log(ratio / before)).max() < np.log(_MOST_CORRECTION):
                break
        return _FoundLevel(average, curves, wanted, ratio, int(estimator.rng.integers(2**63)))

    def aims(self, emulator: Emulator, law: InputLaw, rng: np.random.Generator) -> list[Aim]:
        """At the levels of the fitted model, which lie among the drawn ones and are quick to find."""
        chosen, sign = self.outputs(emulator), tail_sign(self.tail)
        probabilities = self._probabilities(law.rate)
        curves = FrozenCurves(Outputs(emulator, chosen), law, probabilities, sign, False, rng)
        wanted = probabilities[:, None] * np.ones(len(chosen))
        levels = curves.levels(wanted, is_rough=True)
        if emulator.collapse_ is not None and sign > 0:  # while it alone seems too likely, learn about it
            beside_collapse = np.minimum(2 * curves.probabilities(np.full(wanted.shape, np.inf)), 0.9)
            levels = np.where(np.isinf(levels), curves.levels(beside_collapse, is_rough=True), levels)
        return [Aim(chosen[k], float(level), sign) for (_, k), level in np.ndenumerate(levels)]

    def _probabilities(self, rate: float | None) -> Array:
        if self.years is None:
            probabilities = cast("Array", self.probability)
        elif (rate is None) == (self.runs_per_year is None):
            raise ValueError(
                "A return period needs runs_per_year, such as 52596 for runs of ten minutes, or a "
                f"HazardCurve among the inputs; it has {'neither' if rate is None else 'both'}."
            )
        elif rate and self.years.min() * rate <= 1:
            raise ValueError(
                f"The hazard curve starts at the {1 / rate:.3g}-year event, so it has no "
                f"{self.years.min():g}-year level. Ask for a longer period, or extend it to weaker events."
            )
        else:
            probabilities = 1 / (self.years * (rate or self.runs_per_year))
        if not (probabilities.min() >= LEAST_PROBABILITY and probabilities.max() < 1):
            raise ValueError(
                f"A return level needs a probability a run from {LEAST_PROBABILITY:g} to below 1; got "
                f"{', '.join(f'{each:.3g}' for each in probabilities[:9])}. Check years and runs_per_year."
            )
        if len(probabilities) > MOST_LEVELS:
            raise ValueError(f"{len(probabilities)} levels pass the limit of {MOST_LEVELS}. Ask for fewer.")
        return probabilities


@dataclass(frozen=True, eq=False)
class _FoundLevel(Found):
    """`ratio` is that of the frozen points' probability to the estimator's, near the levels `wanted`."""

    curves: FrozenCurves
    wanted: Array
    ratio: Array
    seed: int

    @cached_property
    def thresholds(self) -> Array:
        if not self._event.total:
            return self._inverse
        return among_the_draws(self._inverse, self._quantiles(0.25), self._shift(_INTERPOLATION))

    @property
    def value(self) -> Array:
        return self.thresholds.ravel()

    @property
    def averaged(self) -> Array:
        return self._inverse.ravel()

    @cached_property
    def standard_error(self) -> Array:
        """That of the probability, over the slope of the curve."""
        relative = self.average.standard_error / np.maximum(self.average.value, 1e-300)
        return self._shift(relative.reshape(self.wanted.shape)).ravel() if relative.any() else relative

    def bounds(self, tail_area: float) -> tuple[Array, Array]:
        lower, upper = self._quantiles(tail_area)
        return np.minimum(lower.ravel(), self.value), np.maximum(upper.ravel(), self.value)

    def share_from_scatter(self, level: float) -> Array:
        return share_below(self.average, level)

    def worst_case(self, failure: float) -> Array:
        return self._at(self.wanted - failure).ravel()

    def caveats(self, labels: Sequence[str], n_runs: int) -> list[str]:
        infinite = [
            f"The {labels[k]} is infinite: collapse alone is likelier than that."
            for k in np.flatnonzero(np.isinf(self.value))[:1]
        ]
        return infinite or too_rare_to_sample(self.average, [f"The {label}" for label in labels])

    @property
    def _event(self) -> Event:
        return cast("Event", self.average.uncertainty.integrand)

    @cached_property
    def _inverse(self) -> Array:
        return self._at(self.wanted)

    def _shift(self, share: Array | float) -> Array:
        """Of the level, if its probability were larger by this share."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.abs(self._at(self.wanted * (1 + share)) - self._inverse), posinf=np.inf)

    def _quantiles(self, tail_area: float) -> list[Array]:
        ends = np.quantile(self._drawn_levels, [tail_area, 1 - tail_area], axis=-1, method="nearest")
        return [self._event.outputs.scale.to_units(self.curves.on_atoms(end)) for end in ends]

    def _at(self, probabilities: Array) -> Array:
        return self._event.outputs.scale.to_units(self.curves.levels(probabilities * self.ratio))

    @cached_property
    def _drawn_levels(self) -> Array:
        """(cases, outputs, draws). A draw's level is where its curve crosses the probability.

        Curves fall, so the k-th of all levels is where the k-th of all probabilities crosses it.
        """
        shape, sign = self.wanted.shape, self._event.sign
        centre = self._event.limits, np.sort(self.average.uncertainty.draws).reshape(*shape, -1)
        closeness = _closeness(centre[1])
        beside = self._drawn_curves(_ODDS[:, None, None] ** closeness)
        points = self._with_jumps([*beside[:2], centre, *beside[2:]])
        for end, is_beyond, further in ((0, np.greater, _FURTHER_OUT), (-1, np.less, _FURTHER_IN)):
            for odds in (_ODDS[end], *further) if closeness.min() < 1 else further:
                if is_beyond(points[end][1], self.wanted[..., None]).mean(axis=-1).max() <= _SHARE_FURTHER:
                    break
                added = self._with_jumps(self._drawn_curves(np.array([odds])))
                points = points + added if end else added + points
        levels = sign * np.array([level for level, _ in points])[..., None]
        misses = np.clip(ndtri([drawn for _, drawn in points]), -_FAR, _FAR) - ndtri(self.wanted)[..., None]
        misses = np.maximum.accumulate(misses, axis=0)
        inner = np.clip(np.sum(misses <= 0, axis=0, keepdims=True), 1, len(points) - 1)
        (far, near), (at_far, at_near) = (
            [np.take_along_axis(np.broadcast_to(each, misses.shape), at, 0)[0] for at in (inner - 1, inner)]
            for each in (levels, misses)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            between = near + (far - near) * np.clip(np.nan_to_num(at_near / (at_near - at_far)), -1.0, 2.0)
        if self._collapse.any():  # in some draws it alone is likelier than the probability
            between = np.where(at_far > 0, np.inf, between)
        is_bounded = np.isfinite(far - np.where(np.isinf(near), 0.0, near))
        return sign * np.where(is_bounded, between, np.where(at_far > 0, far, near))

    @cached_property
    def _collapse(self) -> Array:
        """The part of each probability that no finite level removes."""
        if self._event.outputs.collapse is None or self._event.sign < 0:
            return np.zeros(self.wanted.shape)
        floor = self.curves.probabilities(np.full(self.wanted.shape, np.inf)) / self.ratio
        return np.where(floor < self.wanted, floor, 0.0)

    def _drawn_curves(self, odds: Array) -> list[_Point]:
        """At the levels of these multiples of the odds."""
        floor, log_odds = self._collapse, logit(self.wanted - self._collapse)
        probabilities = np.vstack([(floor + expit(log_odds + np.log(each))) * self.ratio for each in odds])
        levels = self.curves.levels(np.minimum(probabilities, 0.999), is_rough=True)
        return list(zip(np.split(levels, len(odds)), self._drawn_at(levels), strict=True))

    def _with_jumps(self, points: list[_Point]) -> list[_Point]:
        """A curve jumps at an atom, such as a cap. So each level comes again, with its own mass included."""
        levels = np.vstack([level for level, _ in points])
        if np.array_equal(before := self.curves.before_atoms(levels), levels):
            return points
        jumps = zip(points, self._drawn_at(before), np.split(before != levels, len(points)), strict=True)
        return [
            each
            for (level, beyond), with_mass, is_atom in jumps
            for each in ((level, beyond), (level, np.where(is_atom[..., None], with_mass, beyond)))
        ]

    def _drawn_at(self, levels: Array) -> Array:
        """(sets, cases, outputs, draws): the probabilities of stacked sets of levels, in rising order."""
        curves, outputs, rng = self.curves, self._event.outputs, np.random.default_rng(self.seed)
        event = Event(outputs, outputs.scale.to_units(levels), self._event.sign)
        event.n_draws = self._event.n_draws
        sums = tally(event, curves.X, curves.X[:, :0], curves.weights, 1 - rng.random(len(curves.X)))[0]
        drawn = np.sort(Uncertainty(event, sums, self.seed).draws)
        return np.minimum(drawn.reshape(-1, *self.wanted.shape, event.n_draws) / self.ratio[..., None], 1.0)


def _closeness(drawn: Array) -> Array:
    """The power of `_ODDS` at which the inner two just hold these draws. A curve may bend sharply beyond."""
    ends = logit(np.quantile(drawn, [0.01, 0.99], axis=-1).clip(1e-300, 1 - 1e-16))
    share = (ends[1] - ends[0]) / np.log(_ODDS[2] / _ODDS[1])
    return np.where(share > 0, np.clip(share, _LEAST_CLOSENESS, 1.0), 1.0)
