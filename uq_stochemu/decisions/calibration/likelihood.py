"""The likelihood of the calibrated inputs, with the emulator's error integrated out."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.decisions.calibration.channels import (
    MISSING,
    STEP,
    LatentRoles,
    ObservedChannel,
    Reading,
)
from uq_stochemu.decisions.calibration.observed import ChannelLayout
from uq_stochemu.decisions.calibration.shared_error import Loadings, joint_scores
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.ensemble import Ensemble
from uq_stochemu.emulators.models.latents import Latent, Values
from uq_stochemu.risk.integration.proposal import log_sum_exp
from uq_stochemu.risk.outputs import Local, Outputs

_DRAWS, _CHUNK_VALUES = 256, 2**14
_LEAST_REST = 1e-4  # of a score's variance, as far as the choice of directions goes
# A value past this score is impossible, and costs more than any other. If it is so everywhere, it has no say.
_FARTHEST_SCORE = 1e5
_IMPOSSIBLE = -(_FARTHEST_SCORE**2)


class Agreement(NamedTuple):
    """For each row of parameters: the log likelihood, and how the likeliest models fit.

    `impossible` counts the values that they rule out. `JointScores` explains the others.
    """

    log_likelihood: Array
    impossible: Array
    misfit: Array
    strain: Array
    freedom: Array
    farthest: Array


class MarginalLikelihood:
    """The sizes of the errors follow the parameters. Their correlations are those at the `typical` rows."""

    def __init__(self, observed: ChannelLayout, typical: Array, rng: np.random.Generator) -> None:
        self.observed = observed
        X, self._place = observed.observations.points(typical), observed.observations.place
        counts = np.transpose(
            [np.bincount(self._place, ~np.isnan(each.values)) for each in observed.channels]
        )
        latents = Local(observed.outputs, X).latents
        near = _near_draws(observed.outputs, np.split(X, len(typical)), latents[0], rng)
        errors = cache(partial(self._drawn_errors, latents, near, len(typical)))
        self._loadings, self._roles = [], dict[tuple[ObservedChannel, Model], LatentRoles]()
        with np.errstate(all="ignore"):
            for models in observed.scenarios:
                parts = zip(*(errors(each, models[each.model]) for each in observed.channels), strict=True)
                locations, spreads, odds = (np.stack(part, axis=-1) for part in parts)
                self._loadings.append(Loadings.of(locations, spreads, odds, counts, observed.cells))

    @single_blas_thread()
    def __call__(self, parameters: Array) -> Agreement:
        """At (rows, calibrated inputs), with codes for levels."""
        entries = self.observed.entries
        width = entries.size * -(-entries.shape[1] // 8)
        step = max(_CHUNK_VALUES // width, 1)
        with np.errstate(all="ignore"):
            parts = [self._chunk(parameters[i : i + step]) for i in range(0, len(parameters), step)]
        return Agreement(*np.hstack(parts))

    def _chunk(self, parameters: Array) -> Array:
        observed, count = self.observed, len(parameters)
        X = observed.observations.points(parameters)
        latents, correlation = Local(observed.outputs, X).latents, observed.correlation(X)
        known, found = dict[tuple[ObservedChannel, Model], Array](), []
        for weight, models, loadings in zip(
            observed.weights, observed.scenarios, self._loadings, strict=True
        ):
            keys = [(each, models[each.model]) for each in observed.channels]
            known |= {
                key: key[0].read(key[1], self._roles[key], *latents, count)
                for key in keys
                if key not in known
            }
            gap = np.broadcast_to(np.reshape(MISSING, (-1, 1, 1)), (len(MISSING), count, 1))
            readings = np.concatenate([*(known[key] for key in keys), gap], axis=-1)
            alone, low, high, *_ = readings
            is_possible = np.isfinite(alone) & (low < _FARTHEST_SCORE) & (high > -_FARTHEST_SCORE)
            readings, is_possible = np.where(is_possible, readings, gap), is_possible[:, :-1]
            blocks = Reading(*readings[..., observed.entries])
            log_ratio, *fit = joint_scores(blocks, observed.repeats, loadings, correlation)
            total = np.where(is_possible, alone[:, :-1], _IMPOSSIBLE) @ observed.counts
            total += np.log(weight) + log_ratio
            found.append([np.where(total < np.inf, total, -np.inf), ~is_possible @ observed.counts, *fit])
        table = np.array(found)
        likeliest = table[table[:, 0].argmax(axis=0), :, np.arange(count)].T
        return np.vstack([log_sum_exp(table[:, 0], axis=0), likeliest[1:]])

    def _drawn_errors(
        self, latents: tuple[Values, Values], near: Values, count: int, channel: ObservedChannel, model: Model
    ) -> tuple[Array, Array, Array]:
        """One channel's part of what `Loadings.of` takes, pooled over the `count` typical rows."""
        law, conditions = model.link(latents[0]), len(self.observed.observations.conditions)
        gauge, step = channel.gauge(law), max(4 * _CHUNK_VALUES // (count * conditions), 1)
        drawn = [gauge(model.link(near.take(slice(i, i + step)))) for i in range(0, _DRAWS, step)]
        moves = (np.concatenate(drawn, axis=1) - np.reshape(gauge(law), (2, 1, -1))) / STEP
        location, spread = np.nan_to_num(moves, posinf=0.0, neginf=0.0)
        location = location / np.maximum(np.abs(location).max(axis=0), 1e-300)  # or its square may overflow
        location = location / np.maximum(np.sqrt(np.mean(location**2, axis=0)), 1e-300)
        few = slice(None, None, -(-count * conditions // _DRAWS))
        roles = self._roles[channel, model] = channel.roles(model, *(each.take(few) for each in latents))
        share = np.nan_to_num(Reading(*channel.read(model, roles, *latents, count)).error)
        odds = np.zeros(conditions)
        place = self._place[channel.distinct[0]]
        np.maximum.at(odds, place, np.mean(share / np.maximum(1 - share, _LEAST_REST), axis=0))
        return location.reshape(-1, conditions), spread.reshape(-1, conditions), odds


def _near_draws(outputs: Outputs, blocks: Sequence[Array], means: Values, rng: np.random.Generator) -> Values:
    """The (draws, points) latents of drawn models, a `STEP` from their means. Blocks are drawn apart."""
    drawn = [
        Ensemble(outputs.models, outputs.correlation, 2 * _DRAWS, int(rng.integers(2**63))).at(
            X, range(len(outputs.models))
        )
        for X in blocks
    ]

    def near(latent: Latent) -> Array:
        values = np.hstack([each[latent][:_DRAWS] for each in drawn])
        return means[latent] + STEP * np.nan_to_num(values - means[latent])

    return Values(near)
