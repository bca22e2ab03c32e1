"""The default model, which keeps the amplitude: a motion is a delay, a strength and a waveform.

    Xₛ(f) = exp(-2πi·f·delayₛ) · amplitudeₛ(f) · waveformₛ(f)

Each factor is interpolated by itself. A posterior mean of waveforms fades where they are incoherent, but a
posterior mean of log amplitudes does not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist

from uq_stochemu._support.types import Array
from uq_stochemu.gp import Hyperparameters, Kernel, calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.seismic.conditioned.amplitude import Amplitudes
from uq_stochemu.seismic.conditioned.bands import band_centres, band_weights, support
from uq_stochemu.seismic.conditioned.baseline import Baseline
from uq_stochemu.seismic.conditioned.network import Network, Places, standardize
from uq_stochemu.seismic.conditioned.passage import WavePassage, advance
from uq_stochemu.seismic.conditioned.shared_field import SharedField, band_likelihood
from uq_stochemu.seismic.conditioned.waveform_band import WaveformBand

_WAVEFORM_BANDS_PER_OCTAVE = 1.5
_LEVEL_BANDS_PER_OCTAVE = 1
# Neighbouring coefficients and levels are far from independent; these are what a band's are worth.
_WAVEFORM_WEIGHT, _LEVEL_WEIGHT = 16.0, 3.0
_TOLERANCE = 0.5
_PADDING = 0.1
_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Frame:
    """Inputs of the kernels: network radii along and across the wave's path, then standardised attributes."""

    network: Network
    passage: WavePassage

    def inputs(self, places: Places) -> Array:
        angle = np.arctan2(self.passage.slowness[1], self.passage.slowness[0])
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        attributes = standardize(places.attributes, self.network.sites.attributes)
        return np.hstack([self._positions(places) @ turn, attributes])

    def delays(self, places: Places) -> Array:
        return self.passage.delays(self._positions(places))

    def _positions(self, places: Places) -> Array:
        return self.network.east_north(places.lon_lat) / self.network.radius


@dataclass(frozen=True, eq=False)
class LevelModel:
    """The `levels` (sites, components, levels) as Gaussian fields, with one covariance for each octave."""

    levels: Array
    bands: Array
    fields: tuple[SharedField, ...]

    @classmethod
    def fit(cls, X: Array, levels: Array, frequencies: Array) -> "LevelModel":
        centres = band_centres(frequencies.min(), frequencies.max(), _LEVEL_BANDS_PER_OCTAVE)
        bands = band_weights(centres, frequencies)
        standard = standardize(levels, levels, 1e-9)
        # Strength drifts with distance from the source, and follows attributes such as ln Vs30.
        spreads = np.r_[3.0, 0.3, 0.3, np.full(X.shape[1] - 2, 0.3)]
        columns = (_weighted_columns(standard[..., band > 0], band[band > 0]) for band in bands)
        return cls(levels, bands, _calibrate_bands(X, columns, spreads, _LEVEL_WEIGHT))

    def mean(self, points: Array) -> Array:
        centre = self.levels.mean(axis=0)
        parts = (
            band * np.tensordot(field.weights(points), self.levels - centre, 1)
            for band, field in zip(self.bands, self.fields, strict=True)
        )
        return centre + sum(parts)

    def scatter(self, points: Array, n_samples: int, generator: np.random.Generator) -> Array:
        """Departures from the mean, (samples, points, components, levels).

        Random mixes of the sites' standardised leave-one-out errors have the size and the correlation between
        periods and components that were seen; the posterior covariance correlates them between points.
        """
        mixes = generator.standard_normal((n_samples, len(points), len(self.levels))) / np.sqrt(
            len(self.levels)
        )
        scatter = np.zeros((n_samples, len(points), *self.levels.shape[1:]))
        for band, field in zip(self.bands, self.fields, strict=True):
            centred = (self.levels - self.levels.mean(axis=0))[..., band > 0]
            errors, variance = field.leave_one_out(centred.reshape(len(centred), -1))
            errors = (errors / np.sqrt(variance)[:, None]).reshape(centred.shape)
            scatter[..., band > 0] += band[band > 0] * np.tensordot(
                field.covariance_root(points) @ mixes, errors, 1
            )
        return scatter


@dataclass(frozen=True, eq=False)
class PreservingModel:
    """`waveforms` (sites, components, 2·frequencies) hold real and imaginary parts in turn, of order one.

    `drifts` (sites, components, 4) describe the baselines. Accelerations are counted in `unit`s.
    """

    frame: Frame
    amplitudes: Amplitudes
    level_model: LevelModel
    waveforms: Array
    centres: Array
    fields: tuple[SharedField, ...]
    drifts: Array
    unit: float

    @classmethod
    def fit(cls, network: Network, records: Array, wave_passage: bool) -> "PreservingModel":
        """`records` are (stations, components, steps)."""
        unit, n_steps = float(np.abs(records).max()), records.shape[-1]
        records = records / unit
        passage = WavePassage(np.zeros(2))
        if wave_passage:
            passage = WavePassage.estimate(network.positions / network.radius, network.average(records))
        frame = Frame(network, passage)
        X, delays = frame.inputs(network.sites), frame.delays(network.sites)

        # Room for the delays and for the gains' ringing, so that neither wraps round.
        size = fft.next_fast_len(int(n_steps * (1 + _PADDING) + min(np.ptp(delays), n_steps)) + 1, real=True)
        coefficients = fft.rfft(records, size)
        amplitudes = Amplitudes.suited_to(coefficients, n_steps, size)
        levels = amplitudes.measure(records, coefficients)
        waveforms = network.average(coefficients / amplitudes.smooth_spectrum(levels)) * advance(delays, size)
        level_model = LevelModel.fit(X, network.average(levels), amplitudes.frequencies)

        centres = band_centres(6 / n_steps, min(amplitudes.oscillators[-1], 0.35), _WAVEFORM_BANDS_PER_OCTAVE)
        # Calibration looks at where the energy is, and not at the floor of noise above it.
        weights = band_weights(centres, fft.rfftfreq(size))
        weights[-1] *= fft.rfftfreq(size) < 1.5 * centres[-1]
        columns = (
            _weighted_columns(waveforms[..., support(band)].view(float), np.repeat(band[support(band)], 2))
            for band in weights
        )
        fields = _calibrate_bands(X, columns, np.zeros(1 + X.shape[1]), _WAVEFORM_WEIGHT)
        drifts = network.average(Baseline(n_steps).measure(records))
        return cls(frame, amplitudes, level_model, waveforms.view(float), centres, fields, drifts, unit)

    @property
    def network(self) -> Network:
        return self.frame.network

    def predict(self, targets: Places) -> Array:
        """The likeliest waveform at the median strength, (targets, components, steps)."""
        points = self.frame.inputs(targets)
        waveforms, nearness = self._silence(len(points)), self._nearness(points)
        for band in self._bands:
            waveforms[..., band.span] += band.restored_mean(points, nearness)
        levels = self.level_model.mean(points)
        return self._assemble(waveforms, levels, self._delays(targets), self._drifts(points))

    def sample(self, targets: Places, n_samples: int, generator: np.random.Generator) -> Array:
        """Realisations that are joint over the targets, (samples, targets, components, steps)."""
        points = self.frame.inputs(targets)
        delays, drifts = self._delays(targets), self._drifts(points)
        levels = self.level_model.mean(points) + self.level_model.scatter(points, n_samples, generator)
        waveforms, nearness = self._silence(n_samples, len(points)), self._nearness(points)
        for band in self._bands:
            waveforms[..., band.span] += band.mean(points)
            band.add_scatter(waveforms, points, nearness, generator)
        motions = np.empty((*waveforms.shape[:-1], self.amplitudes.n_steps))
        step = max(_VALUES_AT_ONCE // self.waveforms[0].size, 1)
        sample, target = np.indices(motions.shape[:2]).reshape(2, -1)
        for start in range(0, len(sample), step):
            rows = sample[start : start + step], target[start : start + step]
            motions[rows] = self._assemble(waveforms[rows], levels[rows], delays[rows[1]], drifts[rows[1]])
        return motions

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _silence(self, *shape: int) -> Array:
        return np.zeros((*shape, self.waveforms.shape[1], self.amplitudes.size // 2 + 1), dtype=complex)

    def _nearness(self, points: Array) -> Array:
        nearness = (cdist(points[:, :2], self.fields[0].X[:, :2], "sqeuclidean") + 1e-12) ** -2
        return nearness / nearness.sum(axis=1, keepdims=True)

    def _assemble(self, waveforms: Array, levels: Array, delays: Array, drifts: Array) -> Array:
        coefficients = (
            waveforms * self.amplitudes.smooth_spectrum(levels) * advance(-delays, self.amplitudes.size)
        )
        return self.unit * self._baseline.impose(self.amplitudes.impose(coefficients, levels), drifts)

    def _drifts(self, points: Array) -> Array:
        return np.tensordot(self.fields[0].weights(points), self.drifts, 1)

    def _delays(self, targets: Places) -> Array:
        """Far outside the network the delay stops growing, where the padding ends."""
        known, room = self.frame.delays(self.network.sites), _PADDING * self.amplitudes.n_steps
        return np.clip(self.frame.delays(targets), known.min() - room, known.max() + room)

    @cached_property
    def _baseline(self) -> Baseline:
        return Baseline(self.amplitudes.n_steps)

    @cached_property
    def _bands(self) -> list[WaveformBand]:
        coefficients = np.ascontiguousarray(self.waveforms).view(complex)
        weights = band_weights(self.centres, fft.rfftfreq(self.amplitudes.size))
        return [
            WaveformBand(field, coefficients, band) for field, band in zip(self.fields, weights, strict=True)
        ]


def _weighted_columns(values: Array, weights: Array) -> Array:
    """(sites, columns) in which each column counts by its weight, scaled to a mean square of one."""
    columns = (values * np.sqrt(weights)).reshape(len(values), -1)
    return columns / (np.sqrt(np.mean(columns**2)) + 1e-300)


def _calibrate_bands(
    X: Array, columns_by_band: Iterator[Array], trend_spreads: Array, weight: float
) -> tuple[SharedField, ...]:
    """One covariance for each band, searched from that of the band below."""
    # Lengths are centred on half a radius of the network, and on several standard deviations of an attribute.
    units = np.r_[0.5, 0.5, np.full(X.shape[1] - 2, 5.0)]
    X, trend_spreads = X / units, trend_spreads * np.r_[1.0, units]
    prior = Prior(log_length=(0.0, 0.7), log_process_variance=(-0.5, 1.5), log_noise_variance=(-2.0, 3.0))
    found = Hyperparameters(Kernel("generalized_exponential", np.full(X.shape[1], 2.0), power=1.5), 1.0, 0.05)
    fields = []
    for columns in columns_by_band:
        likelihood = band_likelihood(X, columns, trend_spreads, weight)
        found = calibrate(likelihood, found, prior, nugget_floor=1e-4, tolerance=_TOLERANCE).hyperparameters
        kernel = Kernel(found.kernel.family, found.kernel.lengths * units, power=found.kernel.power)
        in_given_units = Hyperparameters(kernel, found.process_variance, found.noise_variance)
        fields.append(SharedField(X * units, in_given_units, trend_spreads / np.r_[1.0, units]))
    return tuple(fields)
