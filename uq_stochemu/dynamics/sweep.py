"""Solve a response at as few frequencies as a tolerance needs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.base import FEWEST_LINES, typical_magnitudes
from uq_stochemu.dynamics.checks import check_frequencies, check_response
from uq_stochemu.dynamics.emulator import MOST_CHANNELS, FRFEmulator
from uq_stochemu.dynamics.placement import choose_lines
from uq_stochemu.dynamics.projection import can_project, projected_model
from uq_stochemu.dynamics.response_model import MOST_EXACT_LINES, ResponseModel
from uq_stochemu.dynamics.system import LinearSystem

_FIRST_SOLVES, _SMALLEST_BATCH, _GROWTH = 16, 4, 0.25
_LARGEST_CHANGE_DB = 6.0
_MOST_CANDIDATES = 20_000


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `emulator` of all solves, its own estimate of its RMS error, and whether the tolerance was met."""

    emulator: FRFEmulator
    estimated_error_db: float
    converged: bool

    @property
    def n_solves(self) -> int:
        return self.emulator.frequencies_.size


class _Solves:
    """The lines so far, increasing, with the response and, while the system can be projected, its motions."""

    def __init__(self, system: LinearSystem | Callable[[Array], Any], n_jobs: int | None) -> None:
        self.system, self.n_jobs = system, n_jobs
        self.lines = self.response = self.motions = np.empty(0)

    def add(self, batch: Array) -> Array:
        """Solve `batch`, and return its response."""
        if isinstance(self.system, LinearSystem):
            keep = can_project(self.system, self.lines.size + batch.size)
            solved, motions = self.system._solve(batch, self.n_jobs, keep)
        else:
            solved, motions = self.system(batch), np.empty((batch.size, 0))
        response = solved = check_response(solved, batch).astype(complex)
        if self.lines.size:
            response = np.concatenate([self.response, solved])
            motions = np.vstack([self.motions[:, : motions.shape[1]], motions])
        lines = np.r_[self.lines, batch]
        order = np.argsort(lines)
        self.lines, self.response, self.motions = lines[order], response[order], motions[order]
        return solved

    def projection(self) -> ResponseModel | None:
        if not isinstance(self.system, LinearSystem):
            return None
        values = self.response.reshape(self.lines.size, -1)
        return projected_model(self.system, self.lines, values, self.motions)


def adaptive_sweep(
    system: LinearSystem | Callable[[Array], Any],
    frequencies: Any,
    tolerance_db: float = 0.5,
    *,
    max_solves: int = 200,
    n_jobs: int | None = None,
    callback: Callable[[Array, Array], None] | None = None,
) -> Sweep:
    """Solve batches of `frequencies` where the emulator is least sure, until it meets the tolerance.

    The sweep stops when the estimated error is below `tolerance_db` and the latest batch, predicted before it
    was solved, bears that out. It warns if `max_solves` comes first.

    Args:
        system: A `LinearSystem`, or a function from frequencies in Hz, (n,), to the exact complex response,
            (n,) or (n, channels). A `LinearSystem` is projected as in `FRFEmulator.fit_system`.
        frequencies: The full sweep that is to be emulated; the solves are chosen among them.
        tolerance_db: On the RMS error of the magnitude over `frequencies` and channels.
        max_solves: At most 1,000.
        n_jobs: Processes that share each batch of a `LinearSystem`.
        callback: Called with all frequencies and responses so far after each batch, to store or show them.
    """
    grid = np.unique(check_frequencies(frequencies))
    if grid.size < FEWEST_LINES:
        raise ValueError(
            f"frequencies must list the whole sweep, at least {FEWEST_LINES} values; got {grid.size}."
        )
    if not isinstance(max_solves, int | np.integer) or not FEWEST_LINES <= max_solves <= MOST_EXACT_LINES:
        raise ValueError(
            f"max_solves must lie between {FEWEST_LINES} and {MOST_EXACT_LINES:,}; got {max_solves!r}."
        )
    if not tolerance_db > 0:
        raise ValueError(f"tolerance_db must be positive; got {tolerance_db}.")
    solves = _Solves(system, n_jobs)
    budget, whole = min(max_solves, grid.size), grid.size
    grid = grid[np.linspace(0, whole - 1, min(whole, _MOST_CANDIDATES)).round().astype(int)]

    response = solves.add(grid[np.linspace(0, grid.size - 1, min(_FIRST_SOLVES, budget)).round().astype(int)])
    if response[0].size > MOST_CHANNELS:
        raise ValueError(f"The system has {response[0].size} channels, and the limit is {MOST_CHANNELS}.")
    confirmed, predicted = False, None
    while True:
        lines, response = solves.lines, solves.response
        if callback is not None:
            callback(lines, response)
        values, projection = response.reshape(lines.size, -1), solves.projection()
        if lines.size >= budget:
            break
        scale = typical_magnitudes(values)
        with single_blas_thread():
            moments = (projection or ResponseModel.draft(lines, values / scale)).moments(grid)
        squares = moments.squared_decibels()
        if confirmed and squares.mean() <= tolerance_db**2:
            break
        earlier, predicted = predicted, scale * moments.mean
        if earlier is not None:
            # Where the last batch still changed the curve, a weak resonance may be emerging.
            changes = _decibel_errors(predicted, earlier).clip(-_LARGEST_CHANGE_DB, _LARGEST_CHANGE_DB)
            squares = squares + np.mean(changes**2, axis=1)
        count = min(max(_SMALLEST_BATCH, int(_GROWTH * lines.size)), budget - lines.size)
        batch = choose_lines(lines, grid, squares, count)
        if not batch.size:
            break
        solved = solves.add(batch)
        expected = predicted[np.searchsorted(grid, batch)]
        # The batch lies where the errors are largest, so it is allowed twice the tolerance.
        confirmed = rms_decibels(expected, solved.reshape(expected.shape)) <= 2 * tolerance_db

    emulator = FRFEmulator(noise="none")
    if projection is None:
        emulator.fit(lines, response)
    else:
        emulator._adopt(projection, lines, values, response)
    error = float(np.sqrt(emulator.model_.moments(grid).squared_decibels().mean()))
    converged = lines.size < budget or lines.size == whole or (confirmed and error <= tolerance_db)
    if not converged:
        warnings.warn(
            f"The tolerance of {tolerance_db:g} dB was not confirmed within {lines.size} solves; the "
            f"estimated error is {error:.2g} dB. Allow more solves.",
            stacklevel=2,
        )
    return Sweep(emulator, error, converged)


def rms_decibels(predicted: Array, actual: Array) -> float:
    """RMS of 20 log₁₀ |predicted / actual|, over the values whose actual magnitude is not zero."""
    used = actual != 0
    return float(np.sqrt(np.sum(_decibel_errors(predicted[used], actual[used]) ** 2) / max(used.sum(), 1)))


def _decibel_errors(predicted: Array, actual: Array) -> Array:
    tiny = np.finfo(float).tiny
    return 20 * (np.log10(np.abs(predicted) + tiny) - np.log10(np.abs(actual) + tiny))
