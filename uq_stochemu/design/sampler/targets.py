"""The probabilities that a campaign is after, and how each depends on the emulator at a point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.elementary import LEAST_DEVIATION
from uq_stochemu.emulators.laws.mixed import score_with_collapse
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import Values, evaluate
from uq_stochemu.risk.arguments import select_outputs, tail_sign, threshold_table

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
    """Target j is P(output `outputs[j]` passes `levels[j]`); levels are on the modelling scale."""

    def __init__(self, emulator: Emulator, thresholds: Any, output: Any, tail: str) -> None:
        chosen = select_outputs(emulator, output, thresholds)
        table = threshold_table(emulator, thresholds, chosen)
        if table.size > MAX_TARGETS:
            raise ValueError(
                f"{table.size} thresholds in all pass the sampler's limit of {MAX_TARGETS}. "
                "A few that span the range serve a whole curve."
            )
        levels = emulator.scale_.to_model(table).ravel()
        finite = np.isfinite(levels)
        if not finite.any():
            raise ValueError(
                f"The thresholds {table.ravel().tolist()} are certain to be passed or not. "
                "Give a finite one, which must be positive under log_output."
            )
        self.emulator, self.models, self.sign = emulator, emulator.response_models_, tail_sign(tail)
        self.outputs, self.levels = np.tile(chosen, len(table))[finite], levels[finite]

    def __len__(self) -> int:
        return len(self.levels)

    def beliefs(self, X: Array) -> Beliefs:
        latents, (margin, spread) = evaluate(X), np.empty((2, len(self), len(X)))
        for output in np.unique(self.outputs):
            rows = self.outputs == output
            own = self.beliefs_of(self.models[output], rows, *latents)
            margin[rows], spread[rows] = own.margin, own.spread
        return Beliefs(margin, spread, own.collapse_score)

    def beliefs_of(self, model: Model, rows: Array, means: Values, variances: Values) -> Beliefs:
        """For the targets of one output, under one model of it."""
        law, levels = model.given_no_collapse.predictive(means, variances), self.levels[rows, None]
        mean, variance = law.moments()
        spread, score = np.maximum(np.sqrt(variance), LEAST_DEVIATION), law.passing_score(levels, self.sign)
        # Beyond a law's bounds the score is infinite, and only the distance still tells points apart.
        remote = np.sign(score) * (_SURE * spread + np.abs(mean - levels))
        margin = np.where(np.isfinite(score), score * spread, remote)
        collapse = np.full(len(mean), -np.inf)
        if model.collapse is not None:
            collapse = -model.collapse.predictive(means, variances).score(np.zeros(()))
        return Beliefs(margin, np.broadcast_to(spread, margin.shape), collapse[None])

    def scores(self, beliefs: Beliefs, widths: Array) -> Array:
        """Phi^-1 of the probability p(x) that a run passes, if each target's law were wider by its width."""
        scale = np.hypot(beliefs.spread, widths[:, None])
        scores = np.clip(beliefs.margin, -_FARTHEST * scale, _FARTHEST * scale) / scale
        if self.models[0].collapse is None:
            return scores
        return score_with_collapse(scores, np.clip(beliefs.collapse_score, -_FARTHEST, _FARTHEST), self.sign)

    def log_probability(self, beliefs: Beliefs, widths: Array) -> Array:
        return log_ndtr(self.scores(beliefs, widths))

    def log_closeness(self, beliefs: Beliefs, widths: Array) -> Array:
        """The density of the scores: large where p(x) is in doubt."""
        return log_normal_density(self.scores(beliefs, widths))
