"""The probabilities on which a campaign's answers rest, and how each depends on the emulator at a point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.elementary import LEAST_DEVIATION
from uq_stochemu.emulators.laws.mixed import score_with_collapse
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import Values, evaluate
from uq_stochemu.risk.questions.base import Aim

MAX_TARGETS = 200
# Beyond this many standard deviations every point is equally hopeless, and squares stay finite.
_FARTHEST = 1e6
_SURE = 40.0


@dataclass(frozen=True)
class Beliefs:
    """The emulator at n points, for each target, on the modelling scale. Arrays are (targets, n).

    Given no collapse, the threshold is passed with probability Phi(margin / spread), where `spread` is the
    law's standard deviation. For a normal law `margin` is thus the mean's distance past the threshold.
    Phi(`collapse_score`), (1, n), is the probability of collapse.
    """

    margin: Array
    spread: Array
    collapse_score: Array

    def take(self, rows: Array) -> "Beliefs":
        return Beliefs(*(part[:, rows] for part in vars(self).values()))

    def join(self, other: "Beliefs") -> "Beliefs":
        return Beliefs(*map(np.hstack, zip(vars(self).values(), vars(other).values(), strict=True)))


def log_normal_density(score: Array) -> Array:
    return -0.5 * (score**2 + np.log(2 * np.pi))


class Targets:
    """Target j is P(output `outputs[j]` passes `levels[j]` on the side `signs[j]`), as in an `Aim`."""

    def __init__(self, emulator: Emulator, aims: Sequence[Aim]) -> None:
        if len(aims) > MAX_TARGETS:
            raise ValueError(
                f"{len(aims)} thresholds in all pass the sampler's limit of {MAX_TARGETS}. "
                "A few that span the range serve a whole curve."
            )
        if not (finite := [aim for aim in aims if np.isfinite(aim.level)]):
            thresholds = emulator.scale_.to_units([aim.level for aim in aims])
            raise ValueError(
                f"The thresholds {thresholds.tolist()} are certain to be passed or not. "
                "Give a finite one, which must be positive under log_output."
            )
        self.emulator, self.models = emulator, emulator.response_models_
        self.outputs, self.levels, self.signs, self.weights = map(np.array, zip(*finite, strict=True))

    def __len__(self) -> int:
        return len(self.levels)

    def beliefs(self, X: Array) -> Beliefs:
        latents, (margin, spread) = evaluate(X), np.empty((2, len(self), len(X)))
        for output in np.unique(self.outputs):
            rows = self.outputs == output
            own = self._beliefs_of(self.models[output], rows, *latents)
            margin[rows], spread[rows] = own.margin, own.spread
        return Beliefs(margin, spread, own.collapse_score)

    def scores_of(self, model: Model, rows: Array, means: Values, variances: Values, widths: Array) -> Array:
        """Of one output's targets under one model. Only widths need its moments, which are dear."""
        return self.scores(self._beliefs_of(model, rows, means, variances, widths[rows].any()), widths, rows)

    def _beliefs_of(
        self, model: Model, rows: Array, means: Values, variances: Values, has_spread: bool = True
    ) -> Beliefs:
        law, levels = model.given_no_collapse.predictive(means, variances), self.levels[rows, None]
        mean, variance = law.moments() if has_spread else (levels, np.ones(()))
        spread = np.maximum(np.sqrt(variance), LEAST_DEVIATION)
        score = self._by_side(rows, lambda own, sign: law.passing_score(levels[own], sign))
        # Beyond a law's bounds the score is infinite, and only the distance still tells points apart.
        remote = np.sign(score) * (_SURE * spread + np.abs(mean - levels))
        margin = np.where(np.isfinite(score), score * spread, remote)
        collapse = np.full(margin.shape[1], -np.inf)
        if model.collapse is not None:
            collapse = -model.collapse.predictive(means, variances).score(np.zeros(()))
        return Beliefs(margin, np.broadcast_to(spread, margin.shape), collapse[None])

    def scores(self, beliefs: Beliefs, widths: Array, rows: Array | slice = slice(None)) -> Array:
        """Phi^-1 of the probability p(x) that a run passes, if each target's law were wider by its width."""
        scale = np.hypot(beliefs.spread, widths[rows, None])
        scores = np.clip(beliefs.margin, -_FARTHEST * scale, _FARTHEST * scale) / scale
        if self.models[0].collapse is None:
            return scores
        collapse = np.clip(beliefs.collapse_score, -_FARTHEST, _FARTHEST)
        return self._by_side(rows, lambda own, sign: score_with_collapse(scores[own], collapse, sign))

    def _by_side(self, rows: Array | slice, work: Callable[[Array, float], Array]) -> Array:
        """`work` gives the scores of those among the targets `rows` that have one sign."""
        signs = self.signs[rows]
        parts = [work(signs == sign, sign) for sign in (-1.0, 1.0) if sign in signs]
        return np.vstack(parts)[np.argsort(np.argsort(signs, kind="stable"))]

    def log_probability(self, beliefs: Beliefs, widths: Array) -> Array:
        return log_ndtr(self.scores(beliefs, widths))

    def log_closeness(self, beliefs: Beliefs, widths: Array) -> Array:
        """The density of the scores: large where p(x) is in doubt."""
        return log_normal_density(self.scores(beliefs, widths))
