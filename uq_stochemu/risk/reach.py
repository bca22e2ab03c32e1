"""Which thresholds and inputs the runs say nothing about."""

from collections.abc import Sequence

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.emulators.tables.support import support_of
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.tally import Tally
from uq_stochemu.risk.outputs import Outputs

# Runs that had less than this chance to pass a threshold cannot have shown the law out there.
_LEAST_CHANCE = 0.01
# Other units put a threshold this share of the runs' range outside it, and this factor from the nearest run.
_REMOTE, _OTHER_UNITS = 0.5, 2.5
_NOTABLE_SHARE = 0.05  # of an answer or of the law, from inputs where there are no runs
_MOST_RUNS = 4096
_LEAST_TIES, _ANGLES = 3, 512


def beyond_the_runs(emulator: Emulator, table: Array, outputs: list[int], sign: float) -> Array:
    """(thresholds, outputs): no run passed the threshold, and the model holds that none was likely to.

    A probability there rests on the law's shape and the mean's trend holding far past all that was seen.
    From the end of a stated `support` on, it is zero whatever the model.
    """
    X = emulator.X_train_[:: -(-len(emulator.X_train_) // _MOST_RUNS)]
    beyond, models = np.zeros(table.shape, dtype=bool), emulator.response_models_
    for column, k in enumerate(outputs):
        limits = emulator.scale_.to_model(table[:, column])
        farthest = np.max(sign * _extremes(emulator, k))
        end = np.max(
            sign * np.array(support_of(getattr(emulator, "support", None), emulator.output_names_[k]))
        )
        unseen = np.isfinite(limits) & (farthest < sign * table[:, column]) & (sign * table[:, column] < end)
        if unseen.any():
            law = models[k].given_no_collapse.law(X, epistemic=False)
            expected = [len(emulator.X_train_) * law.passing(limit, sign).mean() for limit in limits[unseen]]
            beyond[unseen, column] = np.array(expected) < _LEAST_CHANCE
    return beyond


def warn_of_thresholds(
    emulator: Emulator, table: Array, outputs: list[int], sign: float, beyond: Array, is_asked: bool
) -> None:
    """One warning for each output that has thresholds `beyond` the runs, or levels that were found there."""
    for k, thresholds, unseen in zip(outputs, table.T, beyond.T, strict=True):
        if unseen.any():
            nearest = sign * np.min(sign * thresholds[unseen])
            farthest = sign * np.max(sign * _extremes(emulator, k))
            warn_caller(
                f"The {'threshold' if is_asked else 'level'} {nearest:.4g} of {emulator.output_names_[k]!r} "
                f"lies beyond its most extreme run, {farthest:.4g}. From there on the answer and its "
                "interval rest on the model's form alone. Add runs that reach it, as the sampler does.",
                ExtrapolationWarning,
            )


def warn_of_remote_thresholds(emulator: Emulator, table: Array, outputs: list[int]) -> Array:
    """For which outputs it did. A curve may go far past the runs; if never near them, it has other units."""
    remote = np.array([_is_remote(emulator, each, k) for k, each in zip(outputs, table.T, strict=True)])
    for k in np.compress(remote, outputs):
        low, high = _extremes(emulator, k)
        warn_caller(
            f"Every threshold of {emulator.output_names_[k]!r} lies far outside its runs, which span "
            f"{low:.4g} to {high:.4g}. Check the units, or add runs that come closer.",
            ExtrapolationWarning,
        )
    return remote


def warn_of_inputs(outputs: Outputs, tallies: Sequence[Tally], of_the_law: bool = True) -> None:
    """Name the inputs outside the runs on which some answer rests, or else much of the law.

    Most of a hazard curve's events are too weak to have been run, so its law says nothing.
    """
    shares = np.max(
        [(each.size_outside / (each.size[:, None] + 1e-300)).max(axis=0) for each in tallies], axis=0
    )
    of = "the answer"
    if of_the_law and shares.max() <= _NOTABLE_SHARE:
        shares, of = np.max([each.weight_outside / each.weight for each in tallies], axis=0), "the law"
    outputs.domain.warn(shares, 1, outputs.input_names, _NOTABLE_SHARE, of=of)


def warn_of_atoms(emulator: Emulator, table: Array, outputs: list[int], sign: float) -> None:
    """Where runs pile up on a threshold and none passes it, reaching it is probably what was meant."""
    for k, thresholds in zip(outputs, table.T, strict=True):
        end = sign * np.max(sign * _extremes(emulator, k))
        count = np.count_nonzero(emulator.y_train_[~emulator.collapsed_train_, k] == end)
        if end in thresholds and count >= _LEAST_TIES:
            warn_caller(
                f"{count:,} runs of {emulator.output_names_[k]!r} equal the threshold {end:g}, and do not "
                f"count as passing it. To count them, {'lower' if sign > 0 else 'raise'} it slightly."
            )


def warn_of_angles(outputs: Outputs, law: InputLaw) -> None:
    """A periodic input has no limits, so only the spread of its law shows other units."""
    for k, period in outputs.domain.periods:
        angles = law.sample(_ANGLES, 0)[:, k]
        low, high = angles.min(), angles.max()
        in_radians = period in (180, 360) and -np.pi <= low < high <= (np.pi if low < 0 else 2 * np.pi)
        if in_radians or (np.isclose(period, [np.pi, 2 * np.pi], 1e-2).any() and high - low > 4 * period):
            warn_caller(
                f"The law of {outputs.input_names[k]!r} spans {low:.3g} to {high:.3g}, but its period is "
                f"{period:g}. If the law is in {'radians' if in_radians else 'degrees'}, convert it."
            )


def _extremes(emulator: Emulator, output: int) -> Array:
    responses = emulator.y_train_[~emulator.collapsed_train_, output]
    return np.array([np.nanmin(responses), np.nanmax(responses)])


def _is_remote(emulator: Emulator, thresholds: Array, output: int) -> bool:
    runs, limits = _extremes(emulator, output), emulator.scale_.to_model(thresholds)
    (low, high), thresholds = emulator.scale_.to_model(runs), thresholds[np.isfinite(limits)]
    margin, limits = _REMOTE * (high - low), limits[np.isfinite(limits)]
    if not (len(limits) and (limits.min() > high + margin or limits.max() < low - margin)):
        return False
    run, threshold = (runs[1], thresholds.min()) if limits.min() > high else (runs[0], thresholds.max())
    sizes = np.sort(np.abs([run, threshold]))
    return bool(threshold and (run * threshold < 0 or sizes[1] > _OTHER_UNITS * sizes[0]))
