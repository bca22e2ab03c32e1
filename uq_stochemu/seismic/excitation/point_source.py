"""GM1: Boore's (2003) stochastic method with the two-corner source of Atkinson and Silva (2000).

Coefficients follow Boore's SMSIM, pyrvt and OpenCossan. Not verified against the papers: kappa, fmax, the
soil table and the calibration range.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.excitation.model import GroundMotionModel
from uq_stochemu.seismic.record import check_time_step
from uq_stochemu.seismic.variables import POSITIVE, Interval, Variables, check_inside, select

_SHEAR_VELOCITY = 3.5  # km/s
_DENSITY = 2.8  # g/cm³
# Radiation pattern, one horizontal component and free surface. 1e-15 takes N m, km and g/cm³ to m/s.
_SOURCE_CONSTANT = 1e-15 * 0.55 * np.sqrt(0.5) * 2 / (4 * np.pi * _DENSITY * _SHEAR_VELOCITY**3)
_SPREADING_HINGE = 40.0  # km
_FMAX = 100.0  # Hz
# The envelope peaks at 0.2 of the window and has fallen to 0.05 at its end.
_PEAK_AT = 0.2
_ENVELOPE_POWER = -_PEAK_AT * np.log(0.05) / (1 + _PEAK_AT * (np.log(_PEAK_AT) - 1))
_SHORTEST_PAD = 3.0  # s

_BOORE_JOYNER_HZ = (0.01, 0.09, 0.16, 0.51, 0.84, 1.25, 2.26, 3.17, 6.05, 16.6, 61.2)
# fmt: off
_AMPLIFICATION = {
    "rock_620": (_BOORE_JOYNER_HZ, (1.0, 1.1, 1.18, 1.42, 1.58, 1.74, 2.06, 2.25, 2.58, 3.13, 4.0)),
    "soil_310": (_BOORE_JOYNER_HZ, (1.0, 1.34, 1.57, 2.24, 2.57, 2.76, 2.98, 2.95, 3.05, 3.18, 3.21)),
    "rock_760": (
        (0.01, 0.015, 0.021, 0.031, 0.045, 0.065, 0.095, 0.138, 0.2, 0.291, 0.423, 0.615, 0.894, 1.301,
         1.892, 2.751, 4.0, 5.817, 8.459, 12.301, 17.889, 26.014, 37.83, 55.012, 80.0),
        (1.0, 1.01, 1.02, 1.02, 1.04, 1.06, 1.09, 1.13, 1.18, 1.25, 1.32, 1.41, 1.51, 1.64,
         1.8, 1.99, 2.18, 2.38, 2.56, 2.75, 2.95, 3.17, 3.42, 3.68, 3.96),
    ),
}
# fmt: on


@dataclass(frozen=True)
class PointSource(GroundMotionModel):
    """Windowed white noise shaped to a Fourier spectrum. Only the noise is random, not the features.

    `site` is "rock_620", "rock_760" or "soil_310" (the number is Vs30), and `kappa` the site's decay of high
    frequencies, in seconds. Features: `moment` (N m), `lower_corner` and `upper_corner` (Hz), `upper_weight`,
    `effective_distance` (km) and `duration` (s).
    """

    site: str = "rock_620"
    kappa: float = 0.03
    dt: float = 0.005

    scenario_defaults: ClassVar[dict[str, float | None]] = {"magnitude": None, "distance": None}
    valid_range: ClassVar[dict[str, Interval]] = {"magnitude": (4.0, 8.0), "distance": (1.0, 200.0)}
    feature_limits: ClassVar[dict[str, Interval]] = dict.fromkeys(
        ["moment", "lower_corner", "upper_corner", "upper_weight", "effective_distance", "duration"], POSITIVE
    )
    random_features: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.site not in _AMPLIFICATION:
            raise ValueError(f"site must be one of {', '.join(_AMPLIFICATION)}; got {self.site!r}.")
        check_inside("kappa", self.kappa, (0.0, 1.0), closed=True)
        check_inside("dt", check_time_step(self.dt), (0.0, 0.05), closed=True)

    def fourier_amplitude(self, frequencies: ArrayLike, **variables: ArrayLike) -> Array:
        """Root-mean-square Fourier amplitude of acceleration in m/s, (scenarios, frequencies in Hz)."""
        hertz = check_inside("frequencies", frequencies, POSITIVE, closed=True).ravel()
        features = select(self.features_at(0.0, **variables), np.s_[:, None])
        return _amplitude(features, *_frequency_terms(self.site, self.kappa, hertz))

    def record_length(self, features: Variables) -> Array:
        return 2 * features["duration"] + 2 * _pad(features)

    def _predict_features(self, scenario: Variables, fixed: Variables, scores: Array) -> Variables:
        magnitude = scenario["magnitude"]
        features = {
            "moment": 10 ** (1.5 * magnitude + 9.05),
            "lower_corner": 10 ** (2.181 - 0.496 * magnitude),
            "upper_corner": 10 ** (2.41 - 0.408 * magnitude),
            "upper_weight": 10 ** (0.605 - 0.255 * magnitude),
            "effective_distance": np.hypot(scenario["distance"], 10 ** (-0.05 + 0.15 * magnitude)),
        } | fixed
        features["duration"] = 0.5 / features["lower_corner"] + 0.05 * features["effective_distance"]
        return features

    def _synthesize(self, features: Variables, steps: Array, generator: np.random.Generator) -> Array:
        records = np.zeros((len(steps), steps.max()))
        starts = (_pad(features) / self.dt).astype(int)
        for row, (start, count) in enumerate(zip(starts, steps, strict=True)):
            window = 2 * features["duration"][row]
            rise = np.arange(1, max(int(window / self.dt), 1) + 1) * (self.dt / (_PEAK_AT * window))
            length = fft.next_fast_len(int(count), real=True)
            noise = np.zeros(length)
            noise[start : start + len(rise)] = generator.standard_normal(len(rise)) * np.exp(
                _ENVELOPE_POWER * (np.log(rise) + 1 - rise)
            )
            spectrum = fft.rfft(noise)
            interior = spectrum[1:-1].view(float)
            scale = self.dt * np.sqrt(2 * np.mean(interior * interior))
            terms = _fft_terms(self.site, self.kappa, self.dt, length)
            spectrum *= _amplitude(select(features, row), *terms) / scale
            records[row, :count] = fft.irfft(spectrum, length)[:count]
        return records


def _pad(features: Variables) -> Array:
    """Quiet time at each end: the zero-phase shaping spreads the noise as exp(-2 pi lower_corner |t|)."""
    return np.maximum(_SHORTEST_PAD, 1 / features["lower_corner"])


def _frequency_terms(site: str, kappa: float, hertz: Array) -> tuple[Array, Array, Array]:
    """What no scenario changes: f², the product of constants and site terms, and the loss per km."""
    table_hertz, table_gain = np.log(_AMPLIFICATION[site])
    gain = np.exp(np.interp(np.log(np.maximum(hertz, 1e-9)), table_hertz, table_gain))
    diminution = np.exp(-np.pi * kappa * hertz) / np.sqrt(1 + (hertz / _FMAX) ** 8)
    loss = np.pi * hertz**0.55 / (180.0 * _SHEAR_VELOCITY)  # Q = 180 f^0.45
    return hertz**2, _SOURCE_CONSTANT * (2 * np.pi * hertz) ** 2 * gain * diminution, loss


@lru_cache(maxsize=128)
def _fft_terms(site: str, kappa: float, dt: float, length: int) -> tuple[Array, Array, Array]:
    return _frequency_terms(site, kappa, fft.rfftfreq(length, dt))


def _amplitude(features: Variables, hertz_squared: Array, site_terms: Array, loss: Array) -> Array:
    distance, weight = features["effective_distance"], features["upper_weight"]
    level = features["moment"] / np.sqrt(distance * np.minimum(distance, _SPREADING_HINGE))
    lower, upper = features["lower_corner"] ** 2, features["upper_corner"] ** 2
    source = (level * (1 - weight) * lower) / (lower + hertz_squared)
    source += (level * weight * upper) / (upper + hertz_squared)
    return source * site_terms * np.exp(-distance * loss)
