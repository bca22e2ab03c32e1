"""Put records that differ in start, step and length on one clock."""

import warnings
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array

# Of a time step: closer than this, two samples count as simultaneous.
_SAME_TIME = 1e-3
_FILTER_STARTS = 0.8
_MISSED_ENERGY = 0.05


@dataclass(frozen=True, eq=False)
class Channel:
    """One component of one station: `acceleration` in m/s² every `dt` seconds.

    `start` is in seconds, since 1970 (UTC) if `dated`, and None if unknown. `azimuth` is the file's own.
    """

    label: str
    acceleration: Array
    dt: float
    start: float | None = None
    dated: bool = False
    azimuth: float | None = None

    @property
    def duration(self) -> float:
        return (len(self.acceleration) - 1) * self.dt


def align(
    channels: list[Channel], common_start: bool, max_values: int
) -> tuple[Array, float, float, list[str]]:
    """Histories (channels, steps), their step, their start, and a note on each kind of change.

    The step is the coarsest, since only frequencies that all stations saw can be compared. The window covers
    every record, with zeros where one was not running.
    """
    starts = np.zeros(len(channels)) if common_start else _starts(channels)
    origin, dt = float(starts.min()), max(channel.dt for channel in channels)
    starts = starts - origin
    ends = starts + [channel.duration for channel in channels]
    _check_overlap(channels, starts, ends)
    if len(channels) * (ends.max() / dt + 1) > max_values:
        raise ValueError(
            f"on one clock the records span {ends.max():g} s and hold over {max_values:,} values, the limit. "
            "Cut them to the shaking, or use fewer stations."
        )
    histories = np.zeros((len(channels), int(ends.max() / dt + _SAME_TIME) + 1))
    covered = np.zeros(histories.shape, dtype=bool)
    for history, running, channel, start, end in zip(histories, covered, channels, starts, ends, strict=True):
        first, stop = int(np.ceil(start / dt - _SAME_TIME)), int(end / dt + _SAME_TIME) + 1
        if stop - first < 2:
            raise ValueError(
                f"{channel.label} is shorter than two of the coarsest time steps, {dt:g} s. Check dt."
            )
        history[first:stop], running[first:stop] = (
            _resample(channel, first * dt - start, dt, stop - first),
            True,
        )
    _warn_of_missed_shaking(channels, histories, covered)

    notes = []
    if resampled := sum(not _same_step(channel, dt) for channel in channels):
        notes.append(f"{resampled} records were filtered and resampled to the coarsest time step, {dt:g} s.")
    if padded := int(np.sum(~covered.all(axis=1))):
        notes.append(f"{padded} records were padded with zeros; starts differ by up to {starts.max():g} s.")
    return histories, dt, origin, notes


def _starts(channels: list[Channel]) -> Array:
    timed = [channel for channel in channels if channel.start is not None]
    remedy = "Add a `start` column, or, if all records begin together, set common_start (--common-start)."
    # A time column that starts at zero says no more than a file without one.
    if len(timed) < len(channels) and not any(channel.start or channel.dated for channel in timed):
        by_duration = sorted(channels, key=lambda channel: channel.duration)
        shortest, longest = by_duration[0], by_duration[-1]
        if longest.duration - shortest.duration > max(channel.dt for channel in channels) * (1 + _SAME_TIME):
            raise ValueError(
                f"{shortest.label} lasts {shortest.duration:g} s and {longest.label} {longest.duration:g} s, "
                f"and nothing says when they start. {remedy}"
            )
        return np.zeros(len(channels))
    if len(timed) < len(channels):
        untimed = next(channel for channel in channels if channel.start is None)
        raise ValueError(f"{timed[0].label} has a start time, but {untimed.label} has none. {remedy}")
    if len(by_kind := {channel.dated: channel for channel in channels}) > 1:
        raise ValueError(
            f"{by_kind[True].label} starts at a date, but {by_kind[False].label} at seconds from an unknown "
            "moment. Give all start times in one way, in a `start` column."
        )
    return np.array([channel.start for channel in channels])


def _check_overlap(channels: list[Channel], starts: Array, ends: Array) -> None:
    middle = np.argsort(starts + ends)[len(channels) // 2]
    gaps = np.maximum(starts - ends[middle], starts[middle] - ends)
    if gaps.max() >= 0:
        raise ValueError(
            f"{channels[np.argmax(gaps)].label} and {channels[middle].label} lie {gaps.max():g} s apart. "
            "Check that they show one earthquake, in one time zone."
        )


def _same_step(channel: Channel, dt: float) -> bool:
    """Single-precision headers blur a step; what counts is the drift by the last sample."""
    return abs(channel.dt - dt) * len(channel.acceleration) < 10 * _SAME_TIME * dt


def _resample(channel: Channel, offset: float, dt: float, count: int) -> Array:
    """The band-limited history at offset + k·dt seconds after its first sample, for k below `count`."""
    from scipy import fft, signal

    values = channel.acceleration
    if _same_step(channel, dt) and abs(offset) <= _SAME_TIME * dt:
        return np.pad(values, (0, max(count - len(values), 0)))[:count]
    # Mirrored, the history has no jump at its ends to ring.
    mirrored = np.r_[values, values[-2:0:-1]]
    frequencies = fft.rfftfreq(len(mirrored), channel.dt)
    spectrum = fft.rfft(mirrored) * np.exp(2j * np.pi * frequencies * offset) * 2 / len(mirrored)
    spectrum[[0, -1]] /= 2
    if not _same_step(channel, dt):
        fade = np.clip((2 * dt * frequencies - _FILTER_STARTS) / (1 - _FILTER_STARTS), 0, 1)
        spectrum = (spectrum * np.cos(np.pi / 2 * fade) ** 2)[fade < 1]
    return signal.czt(spectrum, count, np.exp(2j * np.pi * frequencies[1] * dt)).real


def _warn_of_missed_shaking(channels: list[Channel], histories: Array, covered: Array) -> None:
    if covered.all():
        return
    energy = (histories / (np.abs(histories).max(axis=1, keepdims=True) + 1e-300)) ** 2
    typical = (energy / (energy.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    missed = ~covered @ typical / (typical.sum() + 1e-300)
    if (count := int(np.sum(missed > _MISSED_ENERGY))) > 0:
        warnings.warn(
            f"{count} records were not running while the others shook: {channels[np.argmax(missed)].label} "
            f"misses {missed.max():.0%} of their energy. Zeros fill the gap, which lowers estimates nearby "
            "unless the ground there was still. Check the start times, or remove such stations.",
            stacklevel=4,
        )
