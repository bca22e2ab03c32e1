"""The probabilities that a campaign is after, and how each depends on the emulator at a point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.risk.arguments import select_outputs, threshold_table

MAX_TARGETS = 200
_TINY = 1e-300
# Beyond this many standard deviations every point is equally hopeless, and squares stay finite.
_FARTHEST = 1e6


@dataclass(frozen=True)
class Beliefs:
    """The emulator at n points, for each target, on the modelling scale. Arrays are (targets, n).

    `margin` is mean - threshold for the upper tail and its negative for the lower. `latent_mean` and
    `latent_variance`, (1, n), give the probability of collapse Phi(mean / sqrt(1 + variance)).
    """

    margin: Array
    epistemic: Array
    aleatoric: Array
    latent_mean: Array
    latent_variance: Array

    def take(self, rows: Array) -> "Beliefs":
        return Beliefs(*(part[:, rows] for part in vars(self).values()))

    def join(self, other: "Beliefs") -> "Beliefs":
        return Beliefs(*map(np.hstack, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def collapse_score(self) -> Array:
        return np.clip(self.latent_mean / np.sqrt(1 + self.latent_variance), -_FARTHEST, _FARTHEST)


@dataclass(frozen=True)
class Sensitivities:
    """Logarithms of the conditional probability p(x) and of its derivatives' sizes, (targets, n)."""

    log_probability: Array
    log_closeness: Array  # the density of the scores h and g: large where p(x) is in doubt
    log_by_mean: Array
    variance_over_mean: Array  # dp/d ln(aleatoric variance) over dp/d margin
    log_by_latent: Array


def log_normal_density(score: Array) -> Array:
    return -0.5 * (score**2 + np.log(2 * np.pi))


class Targets:
    """Target j is P(output `outputs[j]` passes `levels[j]`); levels are on the modelling scale."""

    def __init__(self, emulator: Any, thresholds: Any, output: Any, tail: str) -> None:
        chosen = select_outputs(emulator, output, thresholds)
        table = threshold_table(emulator, thresholds, chosen)
        if table.size > MAX_TARGETS:
            raise ValueError(
                f"{table.size} thresholds in all pass the sampler's limit of {MAX_TARGETS}. "
                "A few that span the range serve a whole curve."
            )
        levels = emulator.scale_.of(chosen).to_model(table).ravel()
        finite = np.isfinite(levels)
        if not finite.any():
            raise ValueError(
                f"The thresholds {table.ravel().tolist()} are certain to be passed or not. "
                "Give a finite one, which must be positive under log_output."
            )
        self.emulator, self.upper = emulator, tail == "upper"
        self.outputs, self.levels = np.tile(chosen, len(table))[finite], levels[finite]

    def __len__(self) -> int:
        return len(self.levels)

    def beliefs(self, X: Array) -> Beliefs:
        mean, epistemic, aleatoric = np.empty((3, len(self), len(X)))
        for output in np.unique(self.outputs):
            moments, rows = self.emulator.models_[output].moments(X), self.outputs == output
            mean[rows], epistemic[rows] = moments.mean, moments.epistemic_variance
            aleatoric[rows] = moments.aleatoric_variance
        collapse = self.emulator.collapse_
        latent = (np.full(len(X), -np.inf), np.zeros(len(X))) if collapse is None else collapse.latent(X)
        margin = (mean - self.levels[:, None]) * (1 if self.upper else -1)
        return Beliefs(margin, epistemic, aleatoric, latent[0][None], latent[1][None])

    def sensitivities(self, beliefs: Beliefs, widths: Array) -> Sensitivities:
        """With h = margin / s and s^2 = epistemic + aleatoric + width^2, and collapse score g:

        p = Phi(-g) Phi(h), plus Phi(g) for the upper tail, since a collapse is an infinite response.
        """
        variance = np.maximum(beliefs.epistemic + beliefs.aleatoric + widths[:, None] ** 2, _TINY)
        scale = np.sqrt(variance)
        h = np.clip(beliefs.margin, -_FARTHEST * scale, _FARTHEST * scale) / scale
        log_density, log_probability = log_normal_density(h), log_ndtr(h)
        log_closeness, log_by_latent = log_density, np.full(h.shape, -np.inf)
        if self.emulator.collapse_ is not None:
            g = beliefs.collapse_score
            log_collapse = log_normal_density(g) + log_ndtr(-h if self.upper else h)
            log_density, log_probability = log_density + log_ndtr(-g), log_probability + log_ndtr(-g)
            if self.upper:
                log_probability = np.logaddexp(log_probability, log_ndtr(g))
            log_closeness = np.logaddexp(log_density, log_collapse)
            log_by_latent = log_collapse - 0.5 * np.log1p(beliefs.latent_variance)
        ratio = -0.5 * h * beliefs.aleatoric / scale
        return Sensitivities(
            log_probability, log_closeness, log_density - np.log(scale), ratio, log_by_latent
        )
