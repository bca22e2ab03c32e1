"""The mean of a function of the response: an expected loss, or a damage-equivalent load."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from scipy.special import ndtri, softmax

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.inputs.composites import Curtailed
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.estimator import Average, Estimator
from uq_stochemu.risk.integration.pool import STAGE_SIZE, STAGES, Pool, explore
from uq_stochemu.risk.integration.schemes import frozen_points, resample
from uq_stochemu.risk.outputs import Outputs
from uq_stochemu.risk.questions.base import Aim, Found, Question, among_the_draws, positive_numbers
from uq_stochemu.risk.questions.function_mean import INFINITE, SCORES, FunctionMean
from uq_stochemu.risk.questions.probability import too_rare_to_sample

# A mean that takes this share from the scatter beyond this probability has not settled where the rule ends.
_UNSETTLED_SHARE, _LAST_LEVEL = 0.02, 1e-8
_NOTABLE_SHARE = 0.2  # from scatter past the runs
_DRAWS_ERROR = 0.02  # relative: a drawn mean rests on few points
_AIMS, _AIMING_POINTS = 6, 384


class Expectation(Question):
    """The mean of function(y) over the inputs and the scatter; under a `HazardCurve`, its sum over a year.

    Args:
        function: Of y in its own units, by default y itself. A collapse is y = inf. A function that takes
            arrays is much quicker than one that takes numbers.
        output: A name, an index or a list of them; by default all outputs, each by itself.
    """

    default_samples = 2**15

    def __init__(self, function: Callable[[Any], Any] | None = None, output: Any = None) -> None:
        if function is not None and not callable(function):
            raise TypeError(f"function must be a function of y, or None; got {function!r:.200}.")
        try:
            with suppress(ValueError):  # a compiled function may have no signature
                inspect.signature(function or abs).bind(0.0)
        except TypeError as error:
            raise TypeError(f"function must take y alone: {error}.") from None
        self.function, self.output = function, output

    def label(self, case: dict[str, Any]) -> str:
        name, output = getattr(self.function, "__name__", ""), case["output"]
        return (
            f"mean of {name if name.isidentifier() else 'f'}({output})"
            if self.function
            else f"mean of {output}"
        )

    def title(self, is_annual: bool) -> str:
        subject = "the response" if self.function is None else "a function of the response"
        return f"{'Expected annual sum' if is_annual else 'Mean'} of {subject}"

    def find(self, emulator: Emulator, estimator: Estimator, total: bool) -> Found:
        average = self._average(emulator, estimator, total)
        return _FoundMean(average, estimator.law.rate or 1.0, np.ones(len(average.value)))

    def aims(self, emulator: Emulator, law: InputLaw, rng: np.random.Generator) -> list[Aim]:
        """The mean sums f′(t)·P(y > t) over all levels t. A few of them share its error equally."""
        integrand, chosen = self._integrand(emulator, True), self.outputs(emulator)
        X, weights, influences = _where_it_matters(integrand, _curtailed(law), rng)
        aims = []
        for column, influence in enumerate(influences):
            case, k = divmod(column, len(chosen))
            rows = resample(weights * influence, _AIMING_POINTS, rng)
            standing = integrand.outputs.models[k].given_no_collapse
            scores = np.add.outer(SCORES, rng.random(len(rows)))
            z = np.mean(integrand.local(X[rows]).law(standing, True).bracket(scores), axis=0)  # near enough
            rises = np.abs(np.diff(integrand.at(z, case)[0], axis=0)) + 1e-200
            shares = (rises * np.exp(-((scores[1:] - 0.5) ** 2) / 2) / influence[rows]).ravel()
            order = np.argsort(middles := ((z[1:] + z[:-1]) / 2).ravel())
            levels = middles[order[resample(shares[order], _AIMS, rng)]]
            median = np.median(standing.median(X[resample(weights, _AIMING_POINTS // 4, rng)]))
            aims += [Aim(chosen[k], each, 1.0 if each >= median else -1.0, _AIMS**-0.5) for each in levels]
        return aims

    def _average(self, emulator: Emulator, estimator: Estimator, total: bool) -> Average:
        return replace(estimator, law=_curtailed(estimator.law)).average(self._integrand(emulator, total))

    def _functions(self, emulator: Emulator) -> list[Callable[[Array], Array]]:
        if self.function is None:
            return [np.asarray]
        trial = np.nanquantile(
            emulator.y_train_[:, self.outputs(emulator)[0]], [0.3, 0.5, 0.7], method="lower"
        )
        try:
            takes_arrays = np.shape(self.function(trial)) == trial.shape
        except (TypeError, ValueError):
            takes_arrays = False
        return [self.function if takes_arrays else np.vectorize(self.function, otypes=[float])]

    def _integrand(self, emulator: Emulator, total: bool) -> FunctionMean:
        """A high power of the doubt about the scatter, or about remote inputs, would make the whole mean."""
        outputs = Outputs(emulator, self.outputs(emulator)).steadied()
        return FunctionMean(outputs, self._functions(emulator), total)


class PowerMean(Expectation):
    """(E |y|^m)^(1/m). With the slope m of an S-N curve, it is the damage-equivalent load over all inputs.

    Args:
        power: m; one or several.
        output: A name, an index or a list of them; by default all outputs.
    """

    def __init__(self, power: Any, output: Any = None) -> None:
        self.power, self.output = positive_numbers(power, "power", 50.0), output

    def cases(self, emulator: Emulator) -> dict[str, Array]:
        return {"power": self.power[:, None]}

    def label(self, case: dict[str, Any]) -> str:
        return f"power mean {case['power']:g} of {case['output']}"

    def title(self, is_annual: bool) -> str:
        return "Power mean of the response" + " in one event" * is_annual

    def find(self, emulator: Emulator, estimator: Estimator, total: bool) -> Found:
        average = self._average(emulator, estimator, total)
        return _FoundMean(average, self._unit(emulator), self.power.repeat(len(self.outputs(emulator))))

    def _functions(self, emulator: Emulator) -> list[Callable[[Array], Array]]:
        return [partial(_power, power=each, unit=self._unit(emulator)) for each in self.power]

    def _unit(self, emulator: Emulator) -> float:
        """Keeps high powers within range, whatever y's units."""
        sizes = np.abs(emulator.y_train_[~emulator.collapsed_train_][:, self.outputs(emulator)])
        return float(np.exp(np.mean(np.log(np.nanmax(sizes, axis=0) + 1e-100))))


def _curtailed(law: InputLaw) -> InputLaw:
    """Inputs end where the rule for the scatter does: far enough out, an exponential trend outgrows them."""
    return Curtailed(law, -SCORES[0]) if law.rows is None else law


def _power(y: Array, power: float, unit: float) -> Array:
    return np.abs(y / unit) ** power


def _where_it_matters(
    integrand: FunctionMean, law: InputLaw, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Weighted points, and the (columns, points) influence of the emulator's error there."""
    parts = []

    def influences(X: Array) -> Array:
        parts.append(integrand.terms(integrand.local(X), rng.random((len(X), 1)), True).influence + 1e-150)
        return np.hstack(parts)

    def need(pool: Pool, X: Array) -> Array:
        return softmax(pool.log_weights() + np.log(influences(X)), axis=1).mean(axis=0)

    if law.rows is None and law.has_quantile_map:
        pool = explore(law, need, rng, STAGE_SIZE // 2)
        return pool.X, softmax(pool.log_weights()), np.hstack(parts)
    X, weights = frozen_points(law, STAGES * STAGE_SIZE, rng)
    rows = rng.permutation(len(X))[: 10 * STAGES * STAGE_SIZE]
    return X[rows], weights[rows], influences(X[rows])


@dataclass(frozen=True, eq=False)
class _FoundMean(Found):
    """The answer is `factor` times the root of the mean, of the order `powers`."""

    factor: float
    powers: Array

    @cached_property
    def value(self) -> Array:
        return self._finished(self._mean)

    @property
    def averaged(self) -> Array:
        return self._finished(self.average.value)

    @property
    def standard_error(self) -> Array:
        mean, error = self.average.value, self.average.standard_error
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.abs(self._finished(mean + error) - self._finished(mean)), posinf=np.inf)

    def bounds(self, tail_area: float) -> tuple[Array, Array]:
        lower, upper = map(self._finished, self.average.uncertainty.bounds(tail_area))
        return np.minimum(lower, self.value), np.maximum(upper, self.value)

    def share_from_scatter(self, level: float) -> Array:
        sums, shares = self.average.uncertainty.sums, np.zeros(len(self.value))
        for column in np.flatnonzero(sums.size):
            kept, weights = sums.weights_of(column)
            if len(kept.rows):
                X, U = np.hsplit(sums.support.points[kept.rows], [-1])
                added = weights @ self._integrand.from_scatter(column, X, U, -ndtri(level))
                shares[column] = min(added * sums.weight / sums.size[column], 1.0)
        return shares

    def worst_case(self, failure: float) -> Array:
        beyond = self._integrand.at(np.full(len(self._integrand.outputs.models), np.inf)).ravel()
        return self._finished(self._mean + failure * (beyond - self._mean))

    def caveats(self, labels: Sequence[str], n_runs: int) -> list[str]:
        if np.isinf(self.value).any():
            cause = (
                "runs can collapse"
                if self._integrand.outputs.collapse
                else "the function overflows or is infinite at values that y can take"
            )
            return [
                f"The {labels[int(np.isinf(self.value).argmax())]} is infinite, because {cause}. Ask for the "
                "Expectation of a function that stays finite, such as a loss with a cap."
            ]
        if (shares := self.share_from_scatter(0.5 / n_runs)).max() < _UNSETTLED_SHARE:
            return too_rare_to_sample(self.average, [f"The {label}" for label in labels])
        if (last := self.share_from_scatter(_LAST_LEVEL)).max() > _UNSETTLED_SHARE:
            return [
                f"The {labels[int(last.argmax())]} may be infinite: it still grows with scatter that is "
                f"rarer than {_LAST_LEVEL:g}. Cap the function, or give the fit the response's family or "
                "support."
            ]
        return [
            f"{shares[k]:.0%} of the {labels[k]} rests on scatter that is rarer than any of {n_runs:,} runs "
            "has shown, and so on the shape of the law alone. Add runs, or name the family if you know it."
            for k in np.flatnonzero(shares > _NOTABLE_SHARE)[:1]
        ]

    @cached_property
    def _mean(self) -> Array:
        if not self._integrand.total:
            return self.average.value
        quartiles = self.average.uncertainty.bounds(0.25)
        return among_the_draws(self.average.value, quartiles, _DRAWS_ERROR * np.abs(quartiles).max(axis=0))

    @property
    def _integrand(self) -> FunctionMean:
        return cast("FunctionMean", self.average.uncertainty.integrand)

    def _finished(self, mean: Array) -> Array:
        mean = np.where(np.abs(mean) > INFINITE, np.copysign(np.inf, mean), mean)
        return self.factor * np.sign(mean) * np.abs(mean) ** (1 / self.powers)
