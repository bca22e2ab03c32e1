"""The probability, at given inputs, that the response passes its thresholds."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.risk.orthants import all_positive, any_positive

# An unbounded law always puts a few samples outside the training domain; this share earns no warning.
NEGLIGIBLE_SHARE = 1e-3


class Local(NamedTuple):
    """The emulator at n points: (outputs, n) on the modelling scale, and the (n,) chance of collapse."""

    mean: Array
    epistemic_variance: Array
    aleatoric_variance: Array
    collapse: Array | None

    def variance(self, total: bool) -> Array:
        return self.aleatoric_variance + self.epistemic_variance if total else self.aleatoric_variance


class Outputs:
    """Some outputs of an emulator as they are now: a later refit of the emulator changes nothing here."""

    def __init__(self, emulator: Any, chosen: list[int]) -> None:
        self.models = [emulator.models_[k] for k in chosen]
        self.names = [emulator.output_names_[k] for k in chosen]
        self.input_names = list(emulator.input_names_)
        self.collapse = emulator.collapse_
        self.domain = emulator.domain_
        self.scale = emulator.scale_.of(chosen)
        self.correlation = np.atleast_2d(emulator.noise_correlation_)[np.ix_(chosen, chosen)]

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
        return (self.domain.lower_limit > X) | (self.domain.upper_limit < X)

    def at(self, X: Array) -> Local:
        X = np.ascontiguousarray(X)
        moments = [model.moments(X) for model in self.models]
        local = Local(
            np.array([m.mean for m in moments]),
            np.array([m.epistemic_variance for m in moments]),
            np.array([m.aleatoric_variance for m in moments]),
            None if self.collapse is None else self.collapse.probability(X),
        )
        broken = ~np.isfinite(local.mean + local.variance(total=True)).all(axis=0)
        if broken.any():
            point = dict(zip(self.input_names, X[broken.argmax()].tolist(), strict=True))
            raise ValueError(
                f"The emulator has no finite prediction at {point}. Keep the inputs near the training data."
            )
        return local


def standardised(margin: Array, variance: Array) -> Array:
    """margin / sqrt(variance), which is plus or minus infinity, never NaN, where there is no scatter."""
    with np.errstate(over="ignore"):
        return margin / np.sqrt(np.maximum(variance, np.finfo(float).tiny))


class Event:
    """Each output passes each threshold: one column for every pair, thresholds varying slowest.

    p(x) = c(x) + (1 - c(x)) Phi((mean(x) - t) / sd(x)) in the upper tail, c being the chance of collapse.
    A collapse is an infinite response, so the lower tail has (1 - c(x)) Phi((t - mean(x)) / sd(x)).
    """

    # Uniform numbers that the event needs at each point, besides the inputs.
    n_uniforms = 0

    def __init__(self, outputs: Outputs, thresholds: Array, sign: float, total: bool = True) -> None:
        outputs.warn_if_collapse_is_safe(sign)
        self.outputs, self.sign, self.total = outputs, sign, total
        self.limits = outputs.scale.to_model(thresholds)
        self.n_columns = self.limits.size

    def warn_if_past_the_warp(self) -> None:
        """A warp is learned between the smallest and the largest run only."""
        for k, warp in enumerate(self.outputs.scale.warps):
            limits = self.limits[:, k][np.isfinite(self.limits[:, k])]
            if warp is not None and np.any(self.sign * limits > np.max(self.sign * warp.heights)):
                last = self.outputs.scale.of(k).to_units(warp.heights[-1 if self.sign > 0 else 0])
                warnings.warn(
                    f"A threshold of {self.outputs.names[k]!r} lies beyond its most extreme run, {last:.4g}. "
                    "There the learned shape is a guess, which the interval does not allow for. Add runs "
                    "that reach the threshold, as the sampler does.",
                    ExtrapolationWarning,
                    stacklevel=4,
                )

    def outputs_of(self, column: int) -> tuple[int, ...]:
        return (column % self.limits.shape[1],)

    def possible(self) -> Array:
        """(columns,): False where an infinite limit rules the event out, so that no search is wasted."""
        finite = (self.sign * self.limits < np.inf).reshape(self.n_columns, -1).any(axis=1)
        return np.asarray(finite | (self.sign > 0 and self.outputs.collapse is not None))

    def probability(self, local: Local, U: Array, total: bool) -> Array:
        """(columns, n)."""
        return self._with_collapse(
            ndtr(self._scores(local, total)).reshape(self.n_columns, -1), local.collapse
        )

    def log_probability(self, local: Local, U: Array) -> Array:
        """(columns, n); it still tells points apart where the probability underflows."""
        # Without any scatter all safe points would look alike, however near to failure.
        logs = self._log_given_no_collapse(
            local._replace(aleatoric_variance=local.aleatoric_variance + 1e-200), U
        )
        if local.collapse is None:
            return logs
        with np.errstate(divide="ignore"):
            logs = logs + np.log1p(-local.collapse)
            return np.logaddexp(logs, np.log(local.collapse)) if self.sign > 0 else logs

    def given(self, column: int, mean: Array, variance: Array, collapse: Array | None, U: Array) -> Array:
        """One column's (n, draws) probabilities for (outputs_of(column), n, draws) draws of the fields."""
        margin = self.sign * (mean[0] - self.limits.flat[column])
        return self._with_collapse(ndtr(standardised(margin, variance[0])), collapse)

    def _scores(self, local: Local, total: bool) -> Array:
        return standardised(self.sign * (local.mean - self.limits[:, :, None]), local.variance(total))

    def _log_given_no_collapse(self, local: Local, U: Array) -> Array:
        return log_ndtr(self._scores(local, self.total)).reshape(self.n_columns, -1)

    def _with_collapse(self, probability: Array, collapse: Array | None) -> Array:
        if collapse is None:
            return probability
        return (1 - collapse) * probability + (collapse if self.sign > 0 else 0.0)


class JointEvent(Event):
    """Any or all of the outputs pass their thresholds: one column for each row of thresholds."""

    def __init__(self, outputs: Outputs, thresholds: Array, sign: float, total: bool, every: bool) -> None:
        super().__init__(outputs, thresholds, sign, total)
        self.every, self.correlation = every, outputs.correlation
        self.n_columns = len(self.limits)
        self.n_uniforms = len(self.correlation) + 2

    def outputs_of(self, column: int) -> tuple[int, ...]:
        return tuple(range(len(self.correlation)))

    def probability(self, local: Local, U: Array, total: bool) -> Array:
        return self._with_collapse(self._orthants(self._scores(local, total), U), local.collapse)

    def given(self, column: int, mean: Array, variance: Array, collapse: Array | None, U: Array) -> Array:
        margin = self.sign * (mean - self.limits[column, :, None, None])
        return self._with_collapse(self._orthant(standardised(margin, variance), U), collapse)

    def _log_given_no_collapse(self, local: Local, U: Array) -> Array:
        scores = self._scores(local, self.total)
        estimate = self._orthants(scores, U)
        governing = log_ndtr(scores.min(axis=1) if self.every else scores.max(axis=1))
        return np.minimum(np.log(np.maximum(estimate, 1e-300)), np.where(estimate > 1e-300, 0.0, governing))

    def _orthants(self, scores: Array, U: Array) -> Array:
        return np.array([self._orthant(row[:, :, None], U)[:, 0] for row in scores])

    def _orthant(self, scores: Array, U: Array) -> Array:
        return (all_positive if self.every else any_positive)(scores, self.correlation, U)
