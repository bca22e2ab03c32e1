"""GM3: the two-mode evolutionary Kanai-Tajimi spectrum of Vlachos, Papakonstantinou and Deodatis (2018)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import fft

from uq_stochemu._support.jit import compiled
from uq_stochemu._support.types import Array
from uq_stochemu.seismic.excitation.model import GroundMotionModel
from uq_stochemu.seismic.excitation.predictive import conditional_features
from uq_stochemu.seismic.excitation.vlachos_relations import COVARIANCE, MARGINALS, REGRESSION
from uq_stochemu.seismic.record import GRAVITY, check_time_step
from uq_stochemu.seismic.variables import POSITIVE, REAL, Interval, Variables, check_inside, select

_HIGHEST = 220.0  # rad/s
_AUTHORS_STEP = 0.2  # rad/s
_CORNER = 0.2  # Hz
_TAPER = 0.5  # s
_FILTER_TAIL = 15.0  # s
_ENERGY_GRID = np.linspace(0.0, 1.0, 201)
# Between two nodes a mode moves by at most this share of its half-width, or ln sqrt(weight) by this much.
_NODE_SPACING = 0.6
_MAX_NODES = 200


@dataclass(frozen=True)
class Vlachos(GroundMotionModel):
    """Cosines of random phase under a spectrum whose two modes move as the energy arrives.

    Features: `arias_intensity` (expected, m/s), `duration` (s), `buildup_scale` and `buildup_shape` of the
    energy; for mode k = 1, 2 `frequency_k` (Hz, at half the energy), its exponents `alpha_k` and `beta_k`,
    and `damping_k`; and two bumps in the weight of mode 2, `bump_height_k`, `bump_centre_k`, `bump_width_k`.

    With the authors' frequency step the cosines repeat after 31 s; `repeating=False` refines it so that they
    never do. No published range of scenarios is known: `valid_range` is this package's own caution.
    """

    repeating: bool = True
    dt: float = 0.01

    scenario_defaults: ClassVar[dict[str, float | None]] = {
        "magnitude": None,
        "distance": None,
        "vs30": 760.0,
    }
    valid_range: ClassVar[dict[str, Interval]] = {
        "magnitude": (5.0, 8.0),
        "distance": (5.0, 100.0),
        "vs30": (180.0, 1500.0),
    }
    feature_limits: ClassVar[dict[str, Interval]] = (
        dict.fromkeys(MARGINALS, POSITIVE)
        | dict.fromkeys(["alpha_1", "beta_1", "alpha_2", "beta_2"], (-100.0, 100.0))
        | dict.fromkeys(["bump_centre_1", "bump_centre_2"], REAL)
        | dict.fromkeys(["damping_1", "damping_2"], (0.0, 1.0))
        | {"duration": (2 * _TAPER, np.inf)}
    )
    admissibility_rule: ClassVar[str] = (
        "mode 2 must stay above mode 1 in frequency, and bump_centre_1 must not exceed bump_centre_2"
    )

    def __post_init__(self) -> None:
        check_inside("dt", check_time_step(self.dt), (0.0, 0.0125), closed=True)

    def admissible(self, features: Mapping[str, Array]) -> Array:
        columns, energy = select(features, np.s_[:, None]), _ENERGY_GRID[::10]
        ordered = np.all(_log_frequency(columns, 2, energy) > _log_frequency(columns, 1, energy), axis=1)
        return ordered & (features["bump_centre_1"] <= features["bump_centre_2"])

    def record_length(self, features: Variables) -> Array:
        return features["duration"] + _FILTER_TAIL

    def _predict_features(self, scenario: Variables, fixed: Variables, scores: Array) -> Variables:
        size, vs30 = scenario["magnitude"] / 6, scenario["vs30"]
        path, site = np.log((scenario["distance"] + 5) / 30), np.log(vs30 / 450)
        classes = [vs30 <= 300, (vs30 > 300) & (vs30 <= 450), vs30 > 450]
        predictors = np.column_stack(
            [np.ones(len(size)), size, path, size * path, *(site * c for c in classes)]
        )
        return conditional_features(MARGINALS, predictors @ REGRESSION.T, COVARIANCE, fixed, scores)

    def _synthesize(self, features: Variables, steps: Array, generator: np.random.Generator) -> Array:
        from scipy.signal import sosfilt

        records = np.zeros((len(steps), steps.max()))
        taper = (1 - np.cos(np.pi * np.arange(round(_TAPER / self.dt)) / round(_TAPER / self.dt))) / 2
        for row in range(len(steps)):
            motion = self.raw_motion(select(features, row), generator)
            motion -= motion.mean()
            motion[: len(taper)] *= taper
            motion[-len(taper) :] *= taper[::-1]
            records[row, : len(motion)] = motion
        records = sosfilt(_highpass(self.dt), records)
        for record, count in zip(records, steps, strict=True):
            record[count:] = 0.0
        return records

    def raw_motion(self, features: Variables, generator: np.random.Generator) -> Array:
        """a(t) = 2 sum_n sqrt(S(w_n, t) dw) cos(w_n t + phase_n) for one row, before taper and filter.

        The shape of S depends on time only through the arrived energy. So a few stationary processes that
        share their phases, one FFT each, are interpolated in energy, instead of summing at every instant.
        """
        count = int(features["duration"] / self.dt) + 1
        length = int(2 * np.pi / (_AUTHORS_STEP * self.dt))
        if self.repeating or count <= length:
            length = fft.prev_fast_len(length, real=True)
        else:
            length = fft.next_fast_len(count, real=True)
        step = 2 * np.pi / (length * self.dt)
        phases = (2 * np.pi * generator.random(int(_HIGHEST / step) + 1)).astype(np.float32)
        nodes = _energy_nodes(features)
        modes = [2 * np.pi * np.exp(_log_frequency(features, mode, nodes)) for mode in (1, 2)]
        spectra = np.zeros((len(nodes), length // 2 + 1), dtype=np.complex64)
        dampings = features["damping_1"], features["damping_2"]
        share = 1 / (1 + np.exp(-_log_weight(features, nodes)))
        _fill_spectra(spectra, np.cos(phases), np.sin(phases), step, *modes, *dampings, share)
        energy, variance = _buildup(features, count, self.dt)
        return np.sqrt(variance) * _blend(fft.irfft(spectra, length, norm="forward"), nodes, energy)


@cache
def _highpass(dt: float) -> Array:
    from scipy.signal import butter

    return butter(4, _CORNER, "highpass", fs=1 / dt, output="sos")


def _log_frequency(features: Variables, mode: int, energy: Array) -> Array:
    return (
        np.log(features[f"frequency_{mode}"])
        + features[f"alpha_{mode}"] * np.log(0.5 + energy)
        + features[f"beta_{mode}"] * np.log(1.5 - energy)
    )


def _log_weight(features: Variables, energy: Array) -> Array:
    """Natural logarithm of mode 2's weight against mode 1."""
    first, second = (
        features[f"bump_height_{k}"]
        * np.exp(-(((energy - features[f"bump_centre_{k}"]) / features[f"bump_width_{k}"]) ** 2))
        for k in (1, 2)
    )
    return np.log(10.0) * (first + second - 2)


def _buildup(features: Variables, count: int, dt: float) -> tuple[Array, Array]:
    """The share of the energy that has arrived, and the variance of acceleration, at each step."""
    scale, shape, duration = features["buildup_scale"], features["buildup_shape"], (count - 1) * dt
    elapsed = np.maximum(np.arange(count), 1e-6 / dt) / (count - 1)
    # The cap keeps exp off its slow path to underflow; the energy is nil there anyway.
    remaining = np.exp(np.minimum(shape * np.log(scale / elapsed), np.log(scale**shape + 500.0)))
    energy = np.exp(scale**shape - remaining)
    total = features["arias_intensity"] * 2 * GRAVITY / np.pi
    return energy, (total * shape / duration) * remaining * energy / elapsed


def _energy_nodes(features: Variables) -> Array:
    """Energies that lie closer together where the spectrum changes faster."""
    positions = np.array(
        [_log_frequency(features, k, _ENERGY_GRID) / features[f"damping_{k}"] for k in (1, 2)]
        + [_log_weight(features, _ENERGY_GRID) / 2, 4 * _ENERGY_GRID]
    )
    moves = positions[:, 1:] - positions[:, :-1]
    squared = (moves * moves).sum(axis=0)
    squared[1:] += 2 * np.abs(moves[2, 1:] - moves[2, :-1])  # a narrow bump's top and feet bend, but are flat
    path = np.zeros(len(_ENERGY_GRID))
    np.cumsum(np.sqrt(squared), out=path[1:])
    count = min(4 * int(path[-1] / (4 * _NODE_SPACING) + 1), _MAX_NODES)  # SciPy transforms four at once
    return np.interp(np.arange(count) * (path[-1] / (count - 1)), path, _ENERGY_GRID)


@compiled
def _fill_spectra(
    spectra: Array,
    cosines: Array,
    sines: Array,
    step: float,
    first_modes: Array,
    second_modes: Array,
    first_damping: float,
    second_damping: float,
    second_shares: Array,
) -> None:
    """Fourier coefficients of a stationary process of unit variance at each node."""
    squared = (step * np.arange(len(cosines))) ** 2
    highpass = (squared / (2 * np.pi * _CORNER) ** 2) ** 4
    highpass /= 1 + highpass
    density = np.empty(len(cosines))
    for node in range(len(spectra)):
        first, second, share = first_modes[node] ** -2.0, second_modes[node] ** -2.0, second_shares[node]
        total = 0.0
        for n in range(len(density)):
            density[n] = highpass[n] * (
                (1 - share) * _kanai_tajimi(squared[n] * first, first_damping)
                + share * _kanai_tajimi(squared[n] * second, second_damping)
            )
            total += density[n]
        total -= density[-1] / 2  # the trapezoid rule
        parts = spectra[node].view(np.float32)
        for n in range(len(density)):
            amplitude = np.sqrt(np.float32(density[n] / (2 * total)))
            parts[2 * n], parts[2 * n + 1] = amplitude * cosines[n], amplitude * sines[n]


@compiled
def _kanai_tajimi(ratio_squared: float, damping: float) -> float:
    viscous = 4 * damping * damping * ratio_squared
    return (1 + viscous) / ((1 - ratio_squared) ** 2 + viscous)


@compiled
def _blend(processes: Array, nodes: Array, energy: Array) -> Array:
    """Cubic interpolation between the periodic processes (nodes, period), at an energy that only grows."""
    blended = np.empty(len(energy))
    first = instant = 0
    for i in range(len(energy)):
        while first + 4 < len(nodes) and energy[i] > nodes[first + 2]:
            first += 1
        a, b, c, d = nodes[first], nodes[first + 1], nodes[first + 2], nodes[first + 3]
        from_a, from_b, from_c, from_d = energy[i] - a, energy[i] - b, energy[i] - c, energy[i] - d
        blended[i] = (
            processes[first, instant] * from_b * from_c * from_d / ((a - b) * (a - c) * (a - d))
            + processes[first + 1, instant] * from_a * from_c * from_d / ((b - a) * (b - c) * (b - d))
            + processes[first + 2, instant] * from_a * from_b * from_d / ((c - a) * (c - b) * (c - d))
            + processes[first + 3, instant] * from_a * from_b * from_c / ((d - a) * (d - b) * (d - c))
        )
        instant = instant + 1 if instant + 1 < processes.shape[1] else 0
    return blended
