"""Wave passage: the delay with which the shaking reaches each place.

Neighbours that record one wave a tenth of a second apart are out of phase at 5 Hz. Taking the delay out
before interpolating, and putting the target's back after, keeps what they have in common.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from uq_stochemu._support.types import Array
from uq_stochemu.gp import GaussianLikelihood, Hyperparameters, Kernel, Posterior, Sites, Trend, calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.seismic.conditioned.bands import power

_NEIGHBOURS = 4
_ENVELOPE_WINDOWS = 24
_PAIRS_AT_ONCE = 64
_FEWEST_SITES_FOR_A_CURVE = 8


@dataclass(frozen=True, eq=False)
class WavePassage:
    """delay(x) = `slowness`·x + `curve_scale`·`curve`(x), in time steps, for x in network radii."""

    slowness: Array
    curve: Posterior | None = None
    curve_scale: float = 0.0

    def delays(self, positions: Array) -> Array:
        plane = positions @ self.slowness
        return plane if self.curve is None else plane + self.curve_scale * self.curve.mean(positions)

    @classmethod
    def estimate(cls, positions: Array, records: Array) -> "WavePassage":
        """From the lags between neighbours; `records` are (sites, components, steps).

        A plane wave is robust. A curved front replaces it only if it aligns left-out sites better.
        """
        pairs = _neighbour_pairs(positions)
        size = fft.next_fast_len(records.shape[-1], real=True)
        signatures = _signatures(records, size)
        lags, similarity = _best_lags(signatures, pairs, size)
        offsets = positions[pairs[0]] - positions[pairs[1]]
        plane = cls(_robust_solution(offsets, lags, similarity))
        if len(positions) < _FEWEST_SITES_FOR_A_CURVE:
            return plane

        departures = _site_departures(pairs, lags - offsets @ plane.slowness, similarity, len(positions))
        scale = float(departures.std())
        if scale < 0.5:  # under half a step, the lags cannot resolve it
            return plane
        sites = Sites.from_runs(positions, departures / scale)
        start = Hyperparameters(Kernel("matern32", np.ones(2)), 0.7, 0.3)
        prior = Prior(log_length=(0.0, 0.3))
        found = calibrate(GaussianLikelihood(sites, Trend()), start, prior, nugget_floor=1e-4, tolerance=0.3)
        curve = Posterior.condition(sites, found.hyperparameters, Trend())
        curved = cls(plane.slowness, curve, scale)

        flat = plane.delays(positions)
        left_out = flat + scale * curve.leave_one_out()[0][KDTree(sites.X).query(positions)[1]]
        agreement = _agreement(signatures, pairs, size, left_out, curved.delays(positions))
        return curved if agreement > _agreement(signatures, pairs, size, flat, flat) else plane


def advance(delays: Array, size: int) -> Array:
    """Factors (sites, 1, frequencies) that move the real FFT of `size` steps earlier by `delays` steps."""
    turns = np.empty((len(delays), 1, size // 2 + 1), dtype=complex)
    turns[...] = np.exp(2j * np.pi * delays / size)[:, None, None]
    turns[..., 0] = 1.0
    return np.cumprod(turns, axis=-1, out=turns)  # far cheaper than one exponential a frequency


def _neighbour_pairs(positions: Array) -> Array:
    neighbours = KDTree(positions).query(positions, min(_NEIGHBOURS + 1, len(positions)))[1]
    pairs = np.array([np.repeat(np.arange(len(positions)), neighbours.shape[1]), neighbours.ravel()])
    return np.unique(np.sort(pairs[:, pairs[0] != pairs[1]], axis=0), axis=1)


def _signatures(records: Array, size: int) -> Array:
    """Spectra of the components and of their envelope, which still shows a lag where waveforms do not."""
    records = records - records.mean(axis=-1, keepdims=True)
    window = max(records.shape[-1] // _ENVELOPE_WINDOWS, 1)
    envelope = uniform_filter1d(np.sqrt((records**2).sum(axis=1, keepdims=True)), window)
    parts = [fft.rfft(part.astype(np.float32), size) for part in (records, envelope)]
    for part in parts:
        part[..., 0] = 0.0
        part /= np.sqrt(power(part).sum(axis=(1, 2), keepdims=True)) + np.float32(1e-30)
    return np.concatenate(parts, axis=1)


def _best_lags(signatures: Array, pairs: Array, size: int) -> tuple[Array, Array]:
    """Steps by which the first of each pair trails the second, and how alike the two then are."""
    lags, heights = [], []
    for first, second in np.array_split(pairs, pairs.shape[1] // _PAIRS_AT_ONCE + 1, axis=1):
        correlation = fft.irfft((signatures[first] * signatures[second].conj()).sum(axis=1), size)
        best = correlation.argmax(axis=1)
        before, peak, after = (correlation[np.arange(len(best)), (best + k) % size] for k in (-1, 0, 1))
        vertex = 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-30)
        lags.append((best + size // 2) % size - size // 2 + np.clip(vertex, -0.5, 0.5))
        heights.append(np.maximum(peak * size / 4, 1e-3))
    return np.concatenate(lags).astype(float), np.concatenate(heights).astype(float)


def _cauchy_weights(errors: Array, similarity: Array) -> Array:
    """A lag that skipped a cycle is far off, and counts for almost nothing."""
    return similarity**2 / (1 + (errors / max(2 * np.median(np.abs(errors)), 1.0)) ** 2)


def _robust_solution(offsets: Array, lags: Array, similarity: Array) -> Array:
    slowness = np.zeros(2)
    for _ in range(12):
        weighted = offsets.T * _cauchy_weights(lags - offsets @ slowness, similarity)
        # Stations along a line say nothing of the slowness across it.
        slowness = np.linalg.pinv(weighted @ offsets, rcond=1e-3, hermitian=True) @ (weighted @ lags)
    return slowness


def _site_departures(pairs: Array, lags: Array, similarity: Array, n_sites: int) -> Array:
    """Delays whose differences best match the lags; groups of sites that no pair joins stay near zero."""
    first, second = pairs
    delays = np.zeros(n_sites)
    for _ in range(5):
        weights = _cauchy_weights(lags - delays[first] + delays[second], similarity)
        normal = np.zeros((n_sites, n_sites))
        normal[first, second] = normal[second, first] = -weights
        normal[np.diag_indices(n_sites)] = 1e-4 * weights.mean() - normal.sum(axis=1)
        pull = np.bincount(first, weights * lags, n_sites) - np.bincount(second, weights * lags, n_sites)
        delays = np.linalg.solve(normal, pull)
    return delays


def _agreement(signatures: Array, pairs: Array, size: int, left_out: Array, known: Array) -> float:
    """Summed correlation of each site, moved by its `left_out` delay, with its aligned neighbours."""
    moved, aligned = (signatures * advance(delays, size).astype(np.complex64) for delays in (left_out, known))
    return float(
        sum((np.vdot(moved[i], aligned[j]) + np.vdot(moved[j], aligned[i])).real for i, j in pairs.T)
    )
