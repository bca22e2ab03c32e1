"""The probability, at given inputs, that the response passes its thresholds."""

import numpy as np
from scipy.special import expit, log_ndtr, logit

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.latents import Values
from uq_stochemu.risk.integration.integrand import Integrand, Terms
from uq_stochemu.risk.outputs import Local, Outputs
from uq_stochemu.risk.passing import passing_curve, rough_scores


class Event(Integrand):
    """Each output passes each threshold: one column for every pair, thresholds varying slowest."""

    ends, may_be_sketched, is_curve = (0.0, 1.0), True, True

    def __init__(self, outputs: Outputs, thresholds: Array, sign: float, total: bool = True) -> None:
        super().__init__(outputs, thresholds.size, total)
        self.sign, self.limits = sign, outputs.scale.to_model(thresholds)

    @property
    def width(self) -> int:
        return max(self.limits.size, self.n_uniforms**2)

    def rank(self, column: int) -> tuple[float, ...]:
        return tuple(self.limits.reshape(self.n_columns, -1)[column])

    def possible(self) -> Array:
        ends = np.array([model.ends[int(self.sign > 0)] for model in self.outputs.models])
        has_room = self.sign * self.limits < self.sign * ends
        collapses = self.sign > 0 and self.outputs.collapse is not None
        return np.asarray(has_room.reshape(self.n_columns, -1).any(axis=1) | collapses)

    def terms(self, local: Local, U: Array, total: bool) -> Terms:
        """The emulator's error moves p as sqrt(p (1 - p)) without noise, and as p (1 - p) under much."""
        probability = self.probability(local, U, total)
        root = np.sqrt(probability * np.maximum(1 - probability, 0.0))
        return Terms(probability, 1.0 * (probability >= 0.5), root * np.sqrt(root))

    def log_size(self, local: Local, U: Array) -> Array:
        return self.log_probability(local, U)

    def shrunk(self, totals: Array, centre: float, factor: float) -> Array:
        return expit(logit(centre) + factor * (logit(totals) - logit(centre)))

    def probability(self, local: Local, U: Array, total: bool) -> Array:
        """(columns, n)."""
        result = np.empty((*self.limits.shape, len(U)))
        for k, model in enumerate(self.outputs.models):
            law, limits = local.law(model, total), self.limits[:, k]
            result[:, k] = passing_curve(law, limits, self.sign, len(U), local.is_sketched)
        return result.reshape(self.n_columns, -1)

    def log_probability(self, local: Local, U: Array) -> Array:
        """(columns, n), roughly; it still tells points apart where the probability underflows."""
        by_output = [
            rough_scores(local.law(model, self.total), limits, self.sign)
            for model, limits in zip(self.outputs.models, self.limits.T, strict=True)
        ]
        return log_chance(np.stack(by_output, axis=1)).reshape(self.n_columns, -1)

    def drawn(self, column: int, values: Values, choices: Array, U: Array, X: Array) -> Array:
        [output] = self.outputs_of(column)
        result = np.empty((choices.shape[1], len(U)))
        for rows, law in self.outputs.models[output].drawn_laws(values, choices[output]):
            result[rows] = law.passing(self.limits.flat[column], self.sign)
        return result


def log_chance(scores: Array) -> Array:
    # Without any scatter the scores are so large that their squares would overflow.
    return log_ndtr(np.where(scores < -1e100, 1e-50 * scores, scores))
