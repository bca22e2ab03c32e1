"""The probability, at given inputs, that the response passes its thresholds."""

import warnings
from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import Values, evaluate
from uq_stochemu.emulators.models.sketch import Sketch
from uq_stochemu.emulators.sharing.prediction import evaluate_shared

# An unbounded law always puts a few samples outside the training domain; this share earns no warning.
NEGLIGIBLE_SHARE = 1e-3


class Outputs:
    """Some outputs of an emulator as they are now: a later refit of the emulator changes nothing here."""

    def __init__(self, emulator: Emulator, chosen: list[int]) -> None:
        models = emulator.response_models_
        self.models = [models[k] for k in chosen]
        self.names = [emulator.output_names_[k] for k in chosen]
        self.input_names = list(emulator.input_names_)
        self.collapse = self.models[0].collapse
        self.domain, self.runs = emulator.domain_, emulator.X_train_
        self.scale = emulator.scale_
        self._correlation = np.atleast_2d(emulator.noise_correlation_)[np.ix_(chosen, chosen)]
        varying = emulator.varying_correlation_
        self.varying_correlation = None if varying is None else varying.among(chosen)

    @property
    def correlation(self) -> Array:
        """The overall one. A matrix that is set here holds at all inputs."""
        return self._correlation

    @correlation.setter
    def correlation(self, matrix: Array) -> None:
        self._correlation, self.varying_correlation = matrix, None

    def warn_if_collapse_is_safe(self, sign: float) -> None:
        """A user whose failures are small responses may well expect collapse to count among them."""
        if sign < 0 and self.collapse is not None:
            warnings.warn(
                "A collapse is an infinite response, so the lower tail leaves it out. If it is a failure "
                "too, add its probability (the upper tail at threshold inf), or emulate the negated output.",
                stacklevel=4,
            )

    def outside(self, X: Array) -> Array:
        """(n, inputs): where points lie well outside the training domain."""
        return self.domain.outside(X)


class Local:
    """The outputs' latents at n points, from which any of their models gives its (n,) law."""

    def __init__(
        self, outputs: Outputs, X: Array, epistemic: bool = True, sketch: Sketch | None = None
    ) -> None:
        self._names, self.X = outputs.input_names, np.ascontiguousarray(X)
        self._models, self._epistemic, self._sketch = outputs.models, epistemic, sketch

    @cached_property
    def latents(self) -> tuple[Values, Values]:
        """Their means and variances."""
        if self._sketch:
            return self._sketch.evaluate(self.X)
        return evaluate_shared(self._models, self.X, self._epistemic) or evaluate(self.X, self._epistemic)

    def law(self, model: Model, total: bool) -> Law:
        means, variances = self.latents
        law = model.predictive(means, variances) if total else model.link(means)
        if np.any(broken := means.broken() | variances.broken()):
            point = dict(zip(self._names, self.X[np.argmax(broken)].tolist(), strict=True))
            raise ValueError(
                f"The emulator has no finite prediction at {point}. Keep the inputs near the training data."
            )
        return law


class Event:
    """Each output passes each threshold: one column for every pair, thresholds varying slowest."""

    # Uniform numbers that the event needs at each point, besides the inputs.
    n_uniforms = 0
    # Stand-ins for the latents, where a `Shortcut` corrects for them.
    sketch: Sketch | None = None

    def __init__(self, outputs: Outputs, thresholds: Array, sign: float, total: bool = True) -> None:
        outputs.warn_if_collapse_is_safe(sign)
        self.outputs, self.sign, self.total = outputs, sign, total
        self.limits = outputs.scale.to_model(thresholds)
        self.n_columns = self.limits.size

    def sketched(self, sketch: Sketch | None) -> Self:
        event = copy(self)
        event.sketch = sketch
        return event

    def local(self, X: Array) -> Local:
        return Local(self.outputs, X, self.total, self.sketch)

    def outputs_of(self, column: int) -> tuple[int, ...]:
        return (column % self.limits.shape[1],)

    def possible(self) -> Array:
        """(columns,): False where an infinite limit rules the event out, so that no search is wasted."""
        finite = (self.sign * self.limits < np.inf).reshape(self.n_columns, -1).any(axis=1)
        return np.asarray(finite | (self.sign > 0 and self.outputs.collapse is not None))

    def probability(self, local: Local, U: Array, total: bool) -> Array:
        """(columns, n)."""
        by_output = [
            local.law(model, total).passing(limits[:, None], self.sign)
            for model, limits in zip(self.outputs.models, self.limits.T, strict=True)
        ]
        return np.stack(by_output, axis=1).reshape(self.n_columns, -1)

    def log_probability(self, local: Local, U: Array) -> Array:
        """(columns, n); it still tells points apart where the probability underflows."""
        return log_chance(self._scores(self.outputs.models, local, self.total)).reshape(self.n_columns, -1)

    def drawn(self, column: int, values: Values, choices: Array, U: Array, X: Array) -> Array:
        """One column's (draws, n) probabilities in drawn models.

        `values` holds the latents' (draws, n) values at X, and `choices` (outputs, draws) pick
        the alternatives.
        """
        [output] = self.outputs_of(column)
        result = np.empty((choices.shape[1], len(U)))
        for rows, law in self.outputs.models[output].drawn_laws(values, choices[output]):
            result[rows] = law.passing(self.limits.flat[column], self.sign)
        return result

    def _scores(self, models: Iterable[Model], local: Local, total: bool) -> Array:
        """(thresholds, outputs, n): Φ of these is each output's own probability."""
        by_output = [
            local.law(model, total).passing_score(limits[:, None], self.sign)
            for model, limits in zip(models, self.limits.T, strict=True)
        ]
        return np.stack(by_output, axis=1)


def log_chance(scores: Array) -> Array:
    # Without any scatter the scores are so large that their squares would overflow.
    return log_ndtr(np.where(scores < -1e100, 1e-50 * scores, scores))
