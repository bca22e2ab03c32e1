"""What the two emulators of a frequency response share: their lines, channels and checks."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.checks import check_frequencies, check_response
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.emulators.tables.checks import column_names

FEWEST_LINES = 6
# Lines closer than this share of the highest frequency are repeats of one line.
_SAME_LINE = 1e-10
_FARTHEST = 1e6


class HeldOutErrors(NamedTuple):
    """Real errors, (n,), with their frequencies, (n, 1), their predicted means and their covariance."""

    points: Array
    predicted: Array
    errors: Array
    covariance: Array
    degrees_of_freedom: float


class LineEmulator(BaseEstimator):
    """Attributes, after `fit`:

    frequencies_: The distinct frequencies, increasing, (lines,).
    response_: What was fitted at them, (lines, channels); repeats are averaged.
    channel_names_: The columns of a DataFrame, or else channel1, channel2, ...
    """

    frequencies_: Array
    response_: Array
    channel_names_: list[str]
    flat_output_: bool

    def _store_lines(self, frequencies: Array, values: Array, response: Any) -> None:
        self.frequencies_, self.response_, self.flat_output_ = frequencies, values, np.ndim(response) == 1
        self.channel_names_ = column_names(response) or [f"channel{k + 1}" for k in range(values.shape[1])]

    def _points(self, frequencies: Any) -> Array:
        if not hasattr(self, "frequencies_"):
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit(frequencies, response)."
            )
        points, (low, high) = check_frequencies(frequencies), self.frequencies_[[0, -1]]
        if points.max(initial=0.0) > _FARTHEST * high:
            raise ValueError(
                f"{points.max():g} Hz is far beyond the last line, at {high:g} Hz. Check the units."
            )
        # A random design leaves a gap at each end, which is no cause for alarm.
        margin = 2 * (high - low) / self.frequencies_.size
        if outside := np.count_nonzero((points < low - margin) | (points > high + margin)):
            warnings.warn(
                f"{outside} of {points.size} frequencies lie outside the band, {low:g} to {high:g} Hz. "
                "Resonances there are unknown: add lines.",
                ExtrapolationWarning,
                stacklevel=3,
            )
        return points

    def _held_out(self, frequencies: Any, response: Any, channel: int) -> tuple[Array, Array]:
        points = self._points(frequencies)
        values = check_response(response, points).reshape(points.size, -1)
        if values.shape[1] != len(self.channel_names_):
            raise ValueError(
                f"response needs the {len(self.channel_names_)} fitted channels; got {values.shape[1]}."
            )
        if (reused := points[np.isin(points, self.frequencies_)]).size:
            raise ValueError(
                f"The line at {reused[0]:g} Hz was used in the fit. Give other frequencies only."
            )
        return points, values[:, channel]

    def _shaped(self, by_channel: Array) -> Array:
        return by_channel[:, 0] if self.flat_output_ else by_channel


def distinct_lines(frequencies: Array, values: Array, exact: bool) -> tuple[Array, Array]:
    """Sort the lines and average the repeats, which must agree if `exact`. Values become 2-D."""
    order = np.argsort(frequencies, kind="stable")
    frequencies = frequencies[order]
    starts = np.flatnonzero(np.diff(frequencies, prepend=-np.inf) > _SAME_LINE * frequencies.max(initial=0))
    if starts.size < FEWEST_LINES:
        raise ValueError(
            f"A fit needs at least {FEWEST_LINES} distinct frequencies; got {starts.size}. Add lines."
        )
    values = values[order].reshape(order.size, -1)
    counts = np.diff(np.r_[starts, order.size])
    means = np.add.reduceat(values, starts) / counts[:, None]
    differing = np.flatnonzero(
        (np.abs(values - means.repeat(counts, axis=0)) > 1e-6 * np.abs(values)).any(axis=1)
    )
    if exact and differing.size:
        raise ValueError(
            f"The line at {frequencies[differing[0]]:g} Hz is given more than once, with different values, "
            "so the lines are not exact. Use FRFEmulator(noise='auto')."
        )
    return frequencies[starts], means


def typical_magnitudes(values: Array) -> Array:
    """The median of each channel's magnitudes that are not zero; dividing by it removes the units."""
    magnitudes = np.abs(values)
    if (silent := np.flatnonzero(magnitudes.max(axis=0) == 0)).size:
        raise ValueError(f"Channel {silent[0]} (from 0) of the response is zero at every line. Leave it out.")
    typical = np.array([np.median(column[column > 0]) for column in magnitudes.T])
    smallest = np.where(magnitudes > 0, magnitudes, np.inf).min(axis=0)
    if smallest.min() < 1e-100 or magnitudes.max() > 1e100 or (magnitudes > 1e40 * smallest).any():
        raise ValueError(
            f"The response's magnitudes run from {smallest.min():.3g} to {magnitudes.max():.3g}, which is "
            "too extreme to fit. Rescale them, or remove lines that blew up."
        )
    return typical
