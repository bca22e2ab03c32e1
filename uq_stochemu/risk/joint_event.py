"""The probability, at given inputs, that any or all of several outputs pass their thresholds."""

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.mixed import score_with_collapse
from uq_stochemu.emulators.models.latents import Values
from uq_stochemu.risk.events import Event, log_chance
from uq_stochemu.risk.orthants import all_positive, any_positive
from uq_stochemu.risk.outputs import Local, Outputs


class JointEvent(Event):
    """Any or all of the outputs pass their thresholds: one column for each row of thresholds.

    Given no collapse, the outputs' normal scores have the scatter's correlation at those inputs. All collapse
    together.
    """

    is_curve = False

    def __init__(self, outputs: Outputs, thresholds: Array, sign: float, total: bool, every: bool) -> None:
        super().__init__(outputs, thresholds, sign, total)
        self.every, self.correlation = every, outputs.correlation
        self.n_columns = len(self.limits)
        self.n_uniforms = len(self.correlation) + 2
        self._standing = [model.given_no_collapse for model in outputs.models]

    def outputs_of(self, column: int) -> tuple[int, ...]:
        return tuple(range(len(self.correlation)))

    def probability(self, local: Local, U: Array, total: bool) -> Array:
        standing = self._orthants(self._scores(local, total), U, local.X)
        if self.outputs.collapse is None:
            return standing
        collapse = local.law(self.outputs.collapse, total)
        return ndtr(self._with_collapse(ndtri(np.minimum(standing, 1.0)), collapse))

    def log_probability(self, local: Local, U: Array) -> Array:
        scores = self._scores(local, self.total)
        estimate = np.minimum(self._orthants(scores, U, local.X), 1.0)
        governing = np.minimum(scores.min(axis=1) if self.every else scores.max(axis=1), ndtri(1e-300))
        joint = np.where(estimate > 1e-300, ndtri(estimate), governing)
        if self.outputs.collapse is not None:
            joint = self._with_collapse(joint, local.law(self.outputs.collapse, self.total))
        return log_chance(joint)

    def _scores(self, local: Local, total: bool) -> Array:
        """(thresholds, outputs, n): Φ of these is each output's own probability."""
        by_output = [
            local.law(model, total).passing_score(limits[:, None], self.sign)
            for model, limits in zip(self._standing, self.limits.T, strict=True)
        ]
        return np.stack(by_output, axis=1)

    def drawn(self, column: int, values: Values, choices: Array, U: Array, X: Array) -> Array:
        scores = np.empty((len(self._standing), choices.shape[1], len(U)))
        for k, model in enumerate(self._standing):
            for rows, law in model.drawn_laws(values, choices[k]):
                scores[k, rows] = law.passing_score(self.limits[column, k], self.sign)
        standing = self._orthant(scores.transpose(0, 2, 1), U, *self._correlations(X)).T
        if self.outputs.collapse is None:
            return standing
        collapse = self.outputs.collapse.link(values)
        return ndtr(self._with_collapse(ndtri(np.minimum(standing, 1.0)), collapse))

    def _with_collapse(self, score: Array, collapse: Law) -> Array:
        return score_with_collapse(score, -collapse.score(np.zeros(())), self.sign)

    def _correlations(self, X: Array) -> tuple[Array, Array | None]:
        """One matrix for all points, or several and each point's place among them."""
        varying = self.outputs.varying_correlation
        return (self.correlation, None) if varying is None else varying.rounded(X)

    def _orthants(self, scores: Array, U: Array, X: Array) -> Array:
        correlations = self._correlations(X)
        return np.array([self._orthant(row[:, :, None], U, *correlations)[:, 0] for row in scores])

    def _orthant(self, scores: Array, U: Array, correlation: Array, place: Array | None) -> Array:
        return (all_positive if self.every else any_positive)(scores, correlation, U, place)
