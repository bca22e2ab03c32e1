"""Some outputs of an emulator, and their laws at given inputs."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, collapsing
from uq_stochemu.emulators.models.latents import Latent, Values, evaluate, steadied
from uq_stochemu.emulators.models.sketch import Sketch
from uq_stochemu.emulators.sharing.prediction import evaluate_shared
from uq_stochemu.emulators.tables.screening import warn_caller

# An unbounded law always puts a few samples outside the training domain; this share earns no warning.
NEGLIGIBLE_SHARE = 1e-3
_MOST_RUNS = 256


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
        self.variances_at_runs: Values | None = None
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

    def steadied(self) -> Self:
        """With laws that hold less of the emulator's error, as `latents.steadied` says. Draws hold it all."""
        held, runs = copy(self), self.runs[:: -(-len(self.runs) // _MOST_RUNS)]
        ends = self.runs[np.r_[self.runs.argmin(axis=0), self.runs.argmax(axis=0)]]
        held.variances_at_runs = evaluate(np.vstack([runs, ends]))[1]
        return held

    def ending_at(self, gate: Latent) -> Self:
        """One output that is infinite with the probability Φ(gate), and else zero."""
        ending = copy(self)
        ending.models, ending.names = [collapsing(Atom(0.0), gate)], self.names[:1]
        ending.collapse, ending.correlation = ending.models[0].collapse, np.eye(1)
        return ending

    def warn_if_collapse_is_safe(self, sign: float) -> None:
        """A user whose failures are small responses may well expect collapse to count among them."""
        if sign < 0 and self.collapse is not None:
            warn_caller(
                "A collapse is an infinite response, so the lower tail leaves it out. If it is a failure "
                "too, add its probability (the upper tail at threshold inf), or emulate the negated output."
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
        self._at_runs = outputs.variances_at_runs

    @property
    def is_sketched(self) -> bool:
        return self._sketch is not None

    @cached_property
    def latents(self) -> tuple[Values, Values]:
        """Their means and variances."""
        if self._sketch:
            return self._sketch.evaluate(self.X)
        return evaluate_shared(self._models, self.X, self._epistemic) or evaluate(self.X, self._epistemic)

    def law(self, model: Model, total: bool) -> Law:
        means, variances = self.latents
        if self._at_runs is not None:
            variances = steadied(variances, self._at_runs)
        law = model.predictive(means, variances) if total else model.link(means)
        if np.any(broken := means.broken() | variances.broken()):
            point = dict(zip(self._names, self.X[np.argmax(broken)].tolist(), strict=True))
            raise ValueError(
                f"The emulator has no finite prediction at {point}. Keep the inputs near the training data."
            )
        return law
