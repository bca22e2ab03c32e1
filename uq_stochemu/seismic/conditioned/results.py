"""What a conditioned motion returns besides histories."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.conditioned.measures import spectral_nrmse, spectrum_of, waveform_correlation

SHORT_PERIOD = 0.5


@dataclass(frozen=True, eq=False)
class SpectralBands:
    """Spectra (sites, [components,] periods): the predicted motion's, and quantiles over realisations.

    `lower` and `upper` hold a share `level` of the realisations between them, period by period.
    """

    kind: str
    periods: Array
    level: float
    estimate: Array
    lower: Array
    median: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class MotionScores:
    """How close estimates come to the records, station by station.

    `log_ratio` is ln(estimated / recorded) of the 5%-damped spectra, (stations, components, periods), and
    `rotd50_log_ratio` the same for RotD50, (stations, periods), or None with one component. `correlation`
    is that of the waveforms, (stations, components).
    """

    periods: Array
    log_ratio: Array
    rotd50_log_ratio: Array | None
    correlation: Array

    @classmethod
    def of(cls, estimated: Array, recorded: Array, dt: float, periods: Array) -> "MotionScores":
        def log_ratio(kind: str) -> Array:
            ratio = spectrum_of(kind, estimated, dt, periods) / spectrum_of(kind, recorded, dt, periods)
            return np.log(np.maximum(ratio, 1e-300))

        horizontal = log_ratio("rotd50")[:, 0] if recorded.shape[1] > 1 else None
        return cls(periods, log_ratio("acceleration"), horizontal, waveform_correlation(estimated, recorded))

    @property
    def nrmse(self) -> Array:
        """Spectral NRMSE, (stations, components)."""
        return spectral_nrmse(np.exp(self.log_ratio), np.ones(1))

    @property
    def rotd50_nrmse(self) -> Array | None:
        """NRMSE of RotD50, (stations,), or None with one component."""
        ratio = self.rotd50_log_ratio
        return None if ratio is None else spectral_nrmse(np.exp(ratio), np.ones(1))

    def summary(self) -> dict[str, Any]:
        """Means over the stations, one for each component; None for what cannot be computed.

        "short_period_bias" is the mean of `log_ratio` below 0.5 s.
        """
        short, horizontal = self.log_ratio[..., self.periods < SHORT_PERIOD], self.rotd50_nrmse
        return {
            "nrmse": self.nrmse.mean(axis=0).tolist(),
            "short_period_bias": short.mean(axis=(0, 2)).tolist() if short.size else None,
            "correlation": self.correlation.mean(axis=0).tolist(),
            "rotd50_nrmse": None if horizontal is None else float(horizontal.mean()),
        }


@dataclass(frozen=True, eq=False)
class MotionValidation:
    """Each station estimated without its fold, by the model (`scores`) and by copying the `nearest` one.

    `estimated` and `recorded` are (stations, components, steps). `outside` marks the stations that the
    remaining ones did not surround.
    """

    lon_lat: Array
    dt: float
    folds: Array
    outside: Array
    estimated: Array
    recorded: Array
    scores: MotionScores
    nearest: MotionScores
