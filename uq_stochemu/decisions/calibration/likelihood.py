"""The likelihood of the calibrated inputs, with the emulator's error integrated out."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.decisions.calibration.channels import (
    MISSING,
    STEP,
    AtomChannel,
    MeanChannel,
    ObservedChannel,
    Reading,
    Roles,
    RunChannel,
    Within,
)
from uq_stochemu.decisions.calibration.observations import Observations
from uq_stochemu.decisions.calibration.shared_error import Loadings, joint_scores
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.ensemble import Ensemble
from uq_stochemu.emulators.models.latents import Latent, Values
from uq_stochemu.risk.integration.proposal import log_sum_exp
from uq_stochemu.risk.outputs import Local, Outputs

_DRAWS, _MOST_SCENARIOS, _CHUNK_VALUES = 256, 6, 2**14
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


class Observed:
    """Observations as channels of an emulator's models as they are now.

    A scenario takes one of the alternatives of each model. One scenario holds for all the observations.
    """

    def __init__(self, emulator: Emulator, observations: Observations) -> None:
        self.observations, self.outputs = observations, Outputs(emulator, observations.outputs)
        models = [model.given_no_collapse for model in self.outputs.models]
        self.channels = list(_channels(emulator, observations, models))
        if self.outputs.collapse is not None and not observations.are_means:
            self.channels.append(_collapse_channel(emulator, observations, len(models)))
            models.append(self.outputs.collapse)
        self.weights, self.scenarios = _scenarios(models)
        self.is_correlated = sum(isinstance(each, RunChannel) for each in self.channels) > 1
        self._lay_out()

    def _lay_out(self) -> None:
        """Independent blocks: an observation's correlated outputs, or else each distinct value by itself.

        `entries` (blocks, size) index the channels' distinct values side by side, with -1 for none. `cells`
        index their conditions and channels, and `repeats` (blocks,) says how often each block was observed.
        """
        rows, backs = zip(*(each.distinct for each in self.channels), strict=True)
        place, starts = self.observations.place, np.cumsum([0, *map(len, rows)])
        entries = np.column_stack([np.where(each < 0, -1, each + starts[k]) for k, each in enumerate(backs)])
        cells = np.concatenate([place[each] * len(rows) + k for k, each in enumerate(rows)])
        self.counts = np.bincount(entries[entries >= 0])
        if self.is_correlated:
            self.entries, self.repeats = entries, np.ones(len(entries))
        else:
            self.entries, self.repeats = np.arange(len(cells))[:, None], self.counts.astype(float)
        self.cells = cells[self.entries]

    def correlation(self, X: Array) -> Array:
        """Of the scatter within a block: (size, size), or with (rows, blocks) before that."""
        if not self.is_correlated:
            return np.eye(1)
        runs = np.array(
            [k for k, each in enumerate(self.channels) if isinstance(each, RunChannel)], dtype=int
        )
        among, correlation = [self.channels[k].model for k in runs], self.outputs.correlation
        if varying := self.outputs.varying_correlation:
            shape = (-1, len(self.observations.conditions), *correlation.shape)
            correlation = varying.at(X).reshape(shape)[:, self.observations.place]
        full = np.tile(np.eye(len(self.channels)), (*correlation.shape[:-2], 1, 1))
        full[..., runs[:, None], runs] = correlation[..., among, :][..., among]
        return full


class MarginalLikelihood:
    """The sizes of the errors follow the parameters. Their correlations are those at the `typical` rows."""

    def __init__(self, observed: Observed, typical: Array, rng: np.random.Generator) -> None:
        self.observed = observed
        X, self._place = observed.observations.points(typical), observed.observations.place
        counts = np.transpose(
            [np.bincount(self._place, ~np.isnan(each.values)) for each in observed.channels]
        )
        latents = Local(observed.outputs, X).latents
        near = _near_draws(observed.outputs, np.split(X, len(typical)), latents[0], rng)
        errors = cache(partial(self._drawn_errors, latents, near, len(typical)))
        self._loadings, self._roles = [], dict[tuple[ObservedChannel, Model], Roles]()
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
        known, found = {}, []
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


def _channels(emulator: Emulator, seen: Observations, models: Sequence[Model]) -> Iterator[ObservedChannel]:
    """Atoms are split off a lone output only: between outputs, their scores carry the correlation."""
    scale, collapsed = emulator.scale_, np.isinf(seen.values).any(axis=1)
    for k, model in enumerate(models):
        y, common = np.where(collapsed, np.nan, seen.values[:, k]), (seen.error_std[:, k], seen.place, scale)
        if np.isnan(y).all():
            continue
        if seen.are_means:
            yield MeanChannel(k, y, *common)
            continue
        may_split = len(models) == 1 and not seen.error_std.any()
        floor, cap = _outer_atoms(emulator, model, seen.outputs[k]) if may_split else (None, None)
        z = np.where(scale.logged & (y < 0), np.nan, scale.to_model(y))
        for atom, edge, side in (
            (floor, partial(_floor_edge, floor), 0),
            (cap, partial(_cap_edge, floor, cap), 1),
        ):
            if atom is not None and not np.isnan(y).all():
                yield AtomChannel(k, np.where(np.isnan(y), np.nan, (z == atom) == side), *common, edge)
                y = np.where(z == atom, np.nan, y)
        if not np.isnan(y).all():
            yield RunChannel(k, y, *common, floor, cap)


def _outer_atoms(emulator: Emulator, model: Model, output: int) -> list[float | None]:
    """The least and the greatest run, where a law that is otherwise continuous has an atom there."""
    runs = emulator.y_train_[~emulator.collapsed_train_, output]
    ends = emulator.scale_.to_model([np.nanmin(runs), np.nanmax(runs)])
    law = model.law(emulator.X_train_[:: -(-len(emulator.X_train_) // 256)])
    is_continuous = any(np.any(law.logpdf(each) > -np.inf) for each in np.linspace(*np.nan_to_num(ends), 5))
    return [float(end) if is_continuous and np.any(law.log_mass(end) > -np.inf) else None for end in ends]


def _floor_edge(floor: float | None, law: Law) -> Array:
    return law.score(np.array(floor))


def _cap_edge(floor: float | None, cap: float | None, law: Law) -> Array:
    return Within(law, floor, None).score_below(np.array(cap))


def _collapse_channel(emulator: Emulator, seen: Observations, model: int) -> AtomChannel:
    sides = np.where(np.isnan(seen.values).all(axis=1), np.nan, np.isinf(seen.values).any(axis=1))
    return AtomChannel(
        model, sides, np.zeros(len(sides)), seen.place, emulator.scale_, partial(_floor_edge, 0.0)
    )


def _scenarios(models: Sequence[Model]) -> tuple[Array, list[list[Model]]]:
    """One uniform picks the alternative of every model, which keeps the scenarios few."""
    alternatives = [model.alternatives for model in models]
    edges = [np.cumsum([weight for weight, _ in each])[:-1] for each in alternatives]
    cuts = np.unique(np.concatenate([[0.0, 1.0], *edges]))
    kept = np.argsort(-np.diff(cuts), kind="stable")[:_MOST_SCENARIOS]
    weights, middles = np.diff(cuts)[kept], (cuts[kept] + cuts[kept + 1]) / 2
    pairs = list(zip(alternatives, edges, strict=True))
    return weights / weights.sum(), [
        [each[np.searchsorted(own, u)][1] for each, own in pairs] for u in middles
    ]
