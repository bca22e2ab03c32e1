"""Observations as channels of an emulator's models, laid out in independent blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.calibration.channels import (
    AtomChannel,
    BranchChannel,
    MeanChannel,
    ObservedChannel,
    RunChannel,
)
from uq_stochemu.decisions.calibration.observations import Observations
from uq_stochemu.decisions.calibration.parts import Within, branches, outer_atoms
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.risk.outputs import Outputs

_MOST_SCENARIOS, _MOST_RUNS = 6, 256


class ChannelLayout:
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
        self.is_correlated = len({each.model for each in self.channels if isinstance(each, RunChannel)}) > 1
        # A value is on one of two branches, and so is read once by their two channels.
        read = (each for each in self.channels if not (isinstance(each, RunChannel) and each.branch > 0))
        self.n_readings = sum(int(np.sum(~np.isnan(each.values))) for each in read)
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


def _channels(emulator: Emulator, seen: Observations, models: Sequence[Model]) -> Iterator[ObservedChannel]:
    """Only a lone, exact output is split into parts: between outputs, whole scores carry the correlation."""
    collapsed = np.isinf(seen.values).any(axis=1)
    for k, model in enumerate(models):
        y = np.where(collapsed, np.nan, seen.values[:, k])
        whole = k, y, seen.error_std[:, k], seen.place, emulator.scale_
        if np.isnan(y).all():
            continue
        if seen.are_means:
            yield MeanChannel(*whole)
        elif len(models) > 1 or seen.error_std.any():
            yield RunChannel(*whole)
        else:
            yield from _split(RunChannel(*whole), emulator, model, seen.outputs[k])


def _split(run: RunChannel, emulator: Emulator, model: Model, output: int) -> Iterator[ObservedChannel]:
    X, scale = emulator.X_train_[:: -(-len(emulator.X_train_) // _MOST_RUNS)], run.scale
    runs, y, common = (
        emulator.y_train_[~emulator.collapsed_train_, output],
        run.values,
        (run.error_std, run.place, scale),
    )
    floor, cap = outer_atoms(model.law(X), scale.to_model([np.nanmin(runs), np.nanmax(runs)]))
    if floor is None and cap is None and any(branches(each.law(X, False)) for _, each in model.alternatives):
        yield from (BranchChannel(run.model, y, *common), replace(run, branch=-1), replace(run, branch=1))
        return
    z = np.where(scale.logged & (y < 0), np.nan, scale.to_model(y))
    for atom, edge, side in (
        (floor, partial(_floor_edge, floor), 0),
        (cap, partial(_cap_edge, floor, cap), 1),
    ):
        if atom is not None and not np.isnan(y).all():
            yield AtomChannel(run.model, np.where(np.isnan(y), np.nan, (z == atom) == side), *common, edge)
            y = np.where(z == atom, np.nan, y)
    if not np.isnan(y).all():
        yield replace(run, values=y, floor=floor, cap=cap)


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
