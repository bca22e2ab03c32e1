"""GM2: the modulated, filtered white noise of Rezaeian and Der Kiureghian (2010).

Coefficients follow SCEC's Broadband Platform and the Strut project's transcription of PEER report 2010/02.
Not verified against the report: the high-pass corner, the 0.3 Hz floor and the 1-99% bracket of the filter
frequency, redrawing when the envelope would not start from zero, and the range.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaincinv, gammaln

from uq_stochemu._support.jit import compiled
from uq_stochemu._support.types import Array
from uq_stochemu.seismic.excitation.model import GroundMotionModel, warn_of_range
from uq_stochemu.seismic.excitation.predictive import (
    Lognormal,
    SciPyMarginal,
    ScoreMap,
    TwoSidedExponential,
    conditional_features,
    covariance_from,
)
from uq_stochemu.seismic.record import GRAVITY, check_time_step
from uq_stochemu.seismic.variables import POSITIVE, Interval, Variables, check_inside

_MARGINALS: dict[str, ScoreMap] = {
    "significant_duration": SciPyMarginal("beta", (1.1314, 2.4474, 5.0, 40.0)),
    "mid_time": SciPyMarginal("beta", (1.5792, 3.6405, 0.5, 39.5)),
    "mid_frequency": SciPyMarginal("gamma", (4.0982, 0.0, 1.433)),
    "frequency_slope": TwoSidedExponential(6.7729, 17.095, -2.0, 0.5),
    "filter_damping": SciPyMarginal("beta", (1.425, 5.7208, 0.02, 0.98)),
}
# The two sources disagree on intensity, and each regression row belongs with its own marginal.
_INTENSITY = {
    "scec": ([-2.2962, -0.0707, 2.944, -1.3564, -0.2654], Lognormal(-4.8255, 1.4318, GRAVITY * np.pi / 2)),
    "printed": ([-1.844, -0.071, 2.944, -1.356, -0.265], Lognormal(-4.3550, 1.6082, GRAVITY)),
}
_REGRESSION = np.array(
    [
        [-6.195, -0.703, 6.792, 0.219, -0.523],
        [-5.011, -0.345, 4.638, 0.348, -0.185],
        [2.253, -0.081, -1.81, -0.211, 0.012],
        [-2.489, 0.044, 2.408, 0.065, -0.081],
        [-0.258, -0.477, 0.905, -0.289, 0.316],
    ]
)
_BETWEEN_EVENTS = [0.2738, 0.4574, 0.5114, 0.6918, 0.1286, 0.6815]
_WITHIN_EVENTS = [0.5937, 0.5688, 0.4145, 0.7228, 0.9529, 0.7601]
_COVARIANCE = covariance_from(
    np.hypot(_BETWEEN_EVENTS, _WITHIN_EVENTS),
    [
        [-0.3555],
        [0.0066, 0.6729],
        [-0.1545, -0.1303, -0.2761],
        [0.1341, -0.1576, -0.1977, -0.2034],
        [-0.0078, -0.1958, -0.2188, 0.2814, -0.0137],
    ],
)
_MID_ENERGY = 0.45
_LOWEST_FREQUENCY = 0.3  # Hz
_LARGEST_DURATION_RATIO = np.log(19.0) / -np.log(1 - _MID_ENERGY)  # of an exponential envelope, shape 1
_NODES = 4
_BAND_WIDTH = 0.3  # in damping ratio times frequency; with four nodes the process is right to about 1e-4


@dataclass(frozen=True)
class RezaeianDerKiureghian(GroundMotionModel):
    """White noise through an oscillator of drifting frequency, under a gamma envelope, then high-passed.

    Features: `arias_intensity` (expected, m/s), `significant_duration` (5-95%, s), `mid_time` (45% of the
    energy, s), `mid_frequency` (Hz), `frequency_slope` (Hz/s) and `filter_damping`. `highpass_corner` is in
    Hz. `intensity="printed"` takes the report's printed regression, about 2.5 times stronger in Arias
    intensity than the default from SCEC's code, which agrees better with empirical relations.
    """

    highpass_corner: float = 0.15
    intensity: str = "scec"
    dt: float = 0.005

    scenario_defaults: ClassVar[dict[str, float | None]] = {
        "magnitude": None,
        "distance": None,
        "vs30": 760.0,
        "reverse": 0.0,
    }
    valid_range: ClassVar[dict[str, Interval]] = {
        "magnitude": (6.0, 8.0),
        "distance": (10.0, 100.0),
        "vs30": (600.0, np.inf),
    }
    feature_limits: ClassVar[dict[str, Interval]] = {
        "arias_intensity": POSITIVE,
        "significant_duration": (5.0 - 1e-9, 45.0 + 1e-9),
        "mid_time": (0.5 - 1e-9, 40.0 + 1e-9),
        "mid_frequency": POSITIVE,
        "frequency_slope": (-2.0 - 1e-9, 0.5 + 1e-9),
        "filter_damping": (0.02 - 1e-9, 1.0),
    }
    admissibility_rule: ClassVar[str] = (
        f"significant_duration must be under {_LARGEST_DURATION_RATIO:.3f} times mid_time, "
        "or the envelope does not start from zero"
    )

    def __post_init__(self) -> None:
        if self.intensity not in _INTENSITY:
            raise ValueError(f"intensity must be 'scec' or 'printed'; got {self.intensity!r}.")
        check_inside("highpass_corner", self.highpass_corner, (0.01, 2.0), closed=True)
        check_inside("dt", check_time_step(self.dt), (0.0, 0.05), closed=True)

    def admissible(self, features: Mapping[str, Array]) -> Array:
        return features["significant_duration"] < _LARGEST_DURATION_RATIO * features["mid_time"]

    def record_length(self, features: Variables) -> Array:
        """Until 99% of the energy has arrived and the high-pass filter has come to rest."""
        shape, rate = envelope_parameters(features)
        settled = gammaincinv(shape, 0.99) / rate + 20 / (2 * np.pi * self.highpass_corner)
        return np.maximum(settled, 3 * features["significant_duration"])

    def _predict_features(self, scenario: Variables, fixed: Variables, scores: Array) -> Variables:
        row, marginal = _INTENSITY[self.intensity]
        shared = [np.ones(len(scores)), scenario["reverse"], scenario["magnitude"] / 7]
        path_and_site = [scenario["distance"] / 25, scenario["vs30"] / 750]
        if not path_and_site[0].all():
            raise ValueError("distance must be above zero: this model's intensity goes with its logarithm.")
        mean = np.vstack(
            [
                row @ np.vstack([shared, np.log(path_and_site)]),
                _REGRESSION @ np.vstack([shared, path_and_site]),
            ]
        )
        marginals = {"arias_intensity": marginal, **_MARGINALS}
        return conditional_features(marginals, mean.T, _COVARIANCE, fixed, scores)

    def _synthesize(self, features: Variables, steps: Array, generator: np.random.Generator) -> Array:
        shape, rate = envelope_parameters(features)
        first, last, faded = (gammaincinv(shape, share) / rate for share in (0.01, 0.99, 1 - 1e-7))
        energy = features["arias_intensity"] * 2 * GRAVITY / np.pi
        log_level = np.log(energy) + shape * np.log(rate) - gammaln(shape)
        records, time = np.zeros((len(steps), steps.max())), self.dt * np.arange(1, steps.max())
        log_time, highest = np.log(time), 0.0
        for row, count in enumerate(steps):
            active = min(count - 1, int(faded[row] / self.dt))
            since_mid = np.clip(time[:active], first[row], last[row]) - features["mid_time"][row]
            hertz = features["mid_frequency"][row] + features["frequency_slope"][row] * since_mid
            highest = max(highest, hertz[0], hertz[-1])
            angles = 2 * np.pi * self.dt * np.maximum(hertz, _LOWEST_FREQUENCY)
            process = filtered_noise(
                generator.standard_normal(active), angles, features["filter_damping"][row]
            )
            log_variance = log_level[row] + (shape[row] - 1) * log_time[:active] - rate[row] * time[:active]
            records[row, 1 : active + 1] = process * np.exp(log_variance / 2)
            _critically_damped_highpass(records[row, :count], np.pi * self.highpass_corner * self.dt)
        if 4 * highest * self.dt > 1:
            warn_of_range(
                f"A filter frequency exceeds {0.25 / self.dt:g} Hz, too fast for dt. Use a smaller dt.",
            )
        return records


def envelope_parameters(features: Variables) -> tuple[Array, Array]:
    """Shape and rate of the gamma density, in time, that the squared envelope follows."""
    ratio = features["significant_duration"] / features["mid_time"]
    shape = np.exp(_log_shape_from_log_ratio()(np.log(ratio)))
    return shape, gammaincinv(shape, _MID_ENERGY) / features["mid_time"]


@cache
def _log_shape_from_log_ratio() -> Any:
    from scipy.interpolate import CubicSpline

    shape = np.geomspace(2000.0, 0.9, 200)
    ratio = (gammaincinv(shape, 0.95) - gammaincinv(shape, 0.05)) / gammaincinv(shape, _MID_ENERGY)
    return CubicSpline(np.log(ratio), np.log(shape))


@compiled
def filtered_noise(pulses: Array, angles: Array, damping: float) -> Array:
    """y_n = sum_j h_j(n - j) u_j / sqrt(sum_j h_j(n - j)²), where pulse j rings at w_j dt = angles[j].

    The sum as written costs steps². Within a narrow band of frequencies h_j is a polynomial blend of the
    responses at a few nodes, and each of those is a recursive filter, so the cost here is linear.
    """
    count = len(pulses)
    response, variance = np.zeros(count), np.zeros(count)
    chebyshev = np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    start = 0
    while start < count:
        reach, stop = _BAND_WIDTH * damping * angles[start], start + 1
        while stop < count and abs(angles[stop] - angles[start]) <= reach:
            stop += 1
        band = angles[start:stop]  # monotone, so its ends are its extremes
        nodes = (band[0] + band[-1]) / 2 + max(abs(band[-1] - band[0]) / 2, 1e-3 * reach) * chebyshev
        end = min(count, stop + 2 + int(10 / (damping * nodes[-1])))
        for node in nodes:
            others = nodes[nodes != node]
            blend = (band - others[0]) * (band - others[1]) * (band - others[2]) / np.prod(node - others)
            _ring(pulses[start:stop], blend, node, damping, response[start:end], variance[start:end])
        start = stop
    for i in range(count):
        response[i] = response[i] / np.sqrt(variance[i]) if variance[i] > 0 else 0.0
    return response


@compiled
def _ring(
    pulses: Array, blend: Array, angle: float, damping: float, response: Array, variance: Array
) -> None:
    """Add one node's share. h = Im z for z -> pole z, and 2 h² = |z|² - Re z²."""
    pole = np.exp(angle * complex(-damping, np.sqrt(1 - damping**2)))
    pole_squared, decay = pole * pole, abs(pole) ** 2
    state, state_squared, power = 0j, 0j, 0.0
    for i in range(len(response)):
        state, state_squared, power = pole * state, pole_squared * state_squared, decay * power
        response[i] += state.imag
        variance[i] += 0.5 * (power - state_squared.real)
        if i < len(pulses):
            weight = blend[i] * angle
            state += weight * pulses[i]
            state_squared += weight * angle
            power += weight * angle


@compiled
def _critically_damped_highpass(record: Array, half_angle: float) -> None:
    """s² / (s + wc)² in place, as two bilinear first-order stages; half_angle is wc dt / 2."""
    gain, pole = 1 / (1 + half_angle), (1 - half_angle) / (1 + half_angle)
    previous = once = twice = 0.0
    for i in range(len(record)):
        filtered = pole * once + gain * (record[i] - previous)
        twice = pole * twice + gain * (filtered - once)
        previous, once = record[i], filtered
        record[i] = twice
