"""The estimator that users meet: its options, its checks, and the work that both methods share."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.seismic.conditioned.measures import default_periods, spectrum_of
from uq_stochemu.seismic.conditioned.network import Network, Places, check_places, earth_centred
from uq_stochemu.seismic.conditioned.preserving import PreservingModel
from uq_stochemu.seismic.conditioned.published import PublishedModel
from uq_stochemu.seismic.conditioned.results import MotionScores, MotionValidation, SpectralBands
from uq_stochemu.seismic.record import check_acceleration, check_time_step

METHODS = ("preserving", "published")
COVARIANCES = ("isotropic", "separate", "product")
MAX_STATIONS = 2_000
MAX_RECORD_VALUES = 30_000_000
MAX_JOINT_TARGETS = 5_000
MAX_RESULT_VALUES = 250_000_000
_FEWEST_STEPS = 32
_MOST_COMPONENTS = 12
_VALUES_AT_ONCE = 2**20


class ConditionedMotion(BaseEstimator):
    """Acceleration histories of one earthquake at sites without instruments, from the records around them.

    Args:
        method: "preserving" interpolates arrival time, amplitude and waveform apart, and so keeps the energy
            that is incoherent between stations. "published" is the posterior mean of Tamhidi et al.
        wave_passage: Whether "preserving" estimates the delays between stations.
        covariance: For "published": "isotropic" as in the paper, "separate" lengths for all inputs, or the
            "product" of eq. 12.
        penalty: For "published": the SCAD penalty λ, or "auto" to choose it by five-fold cross-validation.
        random_state: Seeds realisations where the call gives no seed. Fitting uses no random numbers.

    Attributes:
        dt_: The time step, in seconds.
        n_steps_: Samples in a history.
        n_components_: Components at each site.
        penalty_: For "published", each component's λ; otherwise None.
        slowness_: The best plane wave's slowness to the east and north, in s/km; None for "published".
    """

    def __init__(
        self,
        method: str = "preserving",
        *,
        wave_passage: bool = True,
        covariance: str = "isotropic",
        penalty: float | str = "auto",
        random_state: Seed = None,
    ) -> None:
        self.method = method
        self.wave_passage = wave_passage
        self.covariance = covariance
        self.penalty = penalty
        self.random_state = random_state

    def fit(
        self,
        lon_lat: ArrayLike,
        accelerations: ArrayLike,
        dt: float,
        vs30: Any = None,
        attributes: Any = None,
        *,
        component_names: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> "ConditionedMotion":
        """Learn from records that share one clock and one orientation.

        Args:
            lon_lat: (stations, 2), in degrees.
            accelerations: (stations, steps) or (stations, components, steps), in any one unit.
            dt: The time step, in seconds.
            vs30: (stations,), in m/s.
            attributes: Further site attributes, such as basin depth: a dict, a DataFrame or (stations, k).
            component_names: Labels for files and figures.
            unit: The records' unit, such as "m/s2". Only a label: nothing is converted.
        """
        self._check_options()
        stations, step = check_places(lon_lat, vs30, attributes), check_time_step(dt)
        records = _check_records(accelerations, len(stations))
        histories = records.reshape(len(stations), -1, records.shape[-1]).copy()
        names = [str(name) for name in range(1, histories.shape[1] + 1)]
        if component_names is not None:
            names = [str(name) for name in component_names]
            if not len(set(names)) == len(names) == histories.shape[1]:
                raise ValueError(
                    f"component_names must be {histories.shape[1]} different names; got {names}."
                )
        network = Network.of(stations)
        network.flag_stations(stations)
        self._fit(stations, network, histories, step)
        self.has_component_axis_, self.component_names_ = records.ndim == 3, names
        self.unit_ = None if unit is None else str(unit)
        return self

    def predict(self, lon_lat: ArrayLike, vs30: Any = None, attributes: Any = None) -> Array:
        """One history for each site, (sites, steps) or (sites, components, steps), in the records' unit.

        Give `vs30` and `attributes` if `fit` had them. Sites outside the network raise a warning.
        """
        targets = self._targets(lon_lat, vs30, attributes)
        return self._as_given(self._predict(targets))

    def sample(
        self,
        lon_lat: ArrayLike,
        n_samples: int = 1,
        vs30: Any = None,
        attributes: Any = None,
        random_state: Seed = None,
    ) -> Array:
        """Realisations (samples, sites, [components,] steps), each coherent across all of the sites."""
        targets = self._targets(lon_lat, vs30, attributes)
        model, generator = self._sampler(n_samples, random_state)
        if len(targets) > MAX_JOINT_TARGETS:
            raise ValueError(
                f"Realisations are joint over at most {MAX_JOINT_TARGETS:,} sites; got {len(targets):,}. "
                "Draw them for one district at a time."
            )
        self._check_size(n_samples * len(targets))
        with single_blas_thread():
            return self._as_given(model.sample(targets, n_samples, generator))

    def predict_spectra(
        self,
        lon_lat: ArrayLike,
        periods: ArrayLike | None = None,
        vs30: Any = None,
        attributes: Any = None,
        *,
        kind: str = "acceleration",
        damping: float = 0.05,
        level: float = 0.9,
        n_samples: int = 100,
        random_state: Seed = None,
    ) -> SpectralBands:
        """Spectra at the sites, with bands from `n_samples` realisations that are not kept.

        `kind` is "acceleration" or "velocity" (pseudo-spectra), "rotd50" of the first two components, or
        "fourier" (the smoothed amplitude at 1 / period). `periods` are in seconds; by default 0.1 to 5.
        """
        targets = self._targets(lon_lat, vs30, attributes)
        model, generator = self._sampler(n_samples, random_state)
        if not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.9; got {level!r}.")
        if (n_samples + 1) * (1 - level) < 2 - 1e-9:
            raise ValueError(f"A band of level {level} needs n_samples of at least {2 / (1 - level):.0f}.")
        self._check_size(n_samples)
        checked, shares, parts = self._periods(periods), [(1 - level) / 2, 0.5, (1 + level) / 2], []
        with single_blas_thread():
            for rows in self._chunks(len(targets), n_samples):
                estimate = spectrum_of(kind, model.predict(targets.take(rows)), self.dt_, checked, damping)
                motions = model.sample(targets.take(rows), n_samples, generator)
                drawn = spectrum_of(kind, motions, self.dt_, checked, damping)
                # With these plotting positions, a band holds its share of new draws however few made it.
                parts.append([estimate, *np.quantile(drawn, shares, axis=0, method="weibull")])
        spectra = np.concatenate(parts, axis=1)
        spectra = spectra[:, :, 0] if kind == "rotd50" else self._as_given(spectra)
        return SpectralBands(kind, checked, level, *spectra)

    def cross_validate(
        self, folds: int | ArrayLike = 5, periods: ArrayLike | None = None
    ) -> MotionValidation:
        """Estimate each fitted station from the other folds, fitting everything anew for each.

        `folds` is their number (a station's fold is its row modulo that), or one label for each station.
        Stations at one place are left out together.
        """
        self._check_fitted()
        stations, records, checked = self.stations_, self.records_, self._periods(periods)
        labels, points = _fold_labels(folds, stations), earth_centred(stations.lon_lat)
        estimated, nearest = np.empty(records.shape), np.empty(len(records), dtype=int)
        outside = np.empty(len(records), dtype=bool)
        for label in np.unique(labels):
            held, kept = labels == label, np.flatnonzero(labels != label)
            if len(np.unique(stations.lon_lat[kept], axis=0)) < 2:
                raise ValueError(
                    "Without one of the folds, fewer than two places remain. Use more stations or folds."
                )
            network, trial = Network.of(stations.take(kept)), clone(self)
            trial._fit(stations.take(kept), network, records[kept], self.dt_)
            estimated[held] = trial._predict(stations.take(held))
            outside[held] = network.is_outside(stations.lon_lat[held])
            nearest[held] = kept[KDTree(points[kept]).query(points[held])[1]]
        scores = (
            MotionScores.of(guess, records, self.dt_, checked) for guess in (estimated, records[nearest])
        )
        return MotionValidation(stations.lon_lat, self.dt_, labels, outside, estimated, records, *scores)

    def _check_options(self) -> None:
        for name, choices in (
            ("method", METHODS),
            ("covariance", COVARIANCES),
            ("wave_passage", (True, False)),
        ):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}; got {getattr(self, name)!r}.")
        if self.penalty != "auto" and not (
            isinstance(self.penalty, numbers.Real) and 0 <= self.penalty < 1e6
        ):
            raise ValueError(
                f"penalty must be 'auto' or a number that is not negative; got {self.penalty!r}."
            )
        if self.method != "published" and (self.covariance, self.penalty) != ("isotropic", "auto"):
            raise ValueError(
                "covariance and penalty are options of method='published'. Choose that method, or leave them "
                "out: the default method finds separate lengths by itself."
            )

    @single_blas_thread()
    def _fit(self, stations: Places, network: Network, records: Array, dt: float) -> None:
        model: PreservingModel | PublishedModel
        if self.method == "published":
            penalty = None if self.penalty == "auto" else float(self.penalty)
            model = PublishedModel.fit(network, records, dt, self.covariance, penalty)
        else:
            model = PreservingModel.fit(network, records, self.wave_passage)
        self.model_, self.stations_, self.records_, self.dt_ = model, stations, records, dt

    @property
    def n_components_(self) -> int:
        return int(self.records_.shape[1])

    @property
    def n_steps_(self) -> int:
        return int(self.records_.shape[2])

    @property
    def penalty_(self) -> Array | None:
        return self.model_.penalties if isinstance(self.model_, PublishedModel) else None

    @property
    def slowness_(self) -> Array | None:
        if isinstance(self.model_, PublishedModel):
            return None
        return self.model_.frame.passage.slowness * self.dt_ / self.model_.network.radius

    def _check_fitted(self) -> None:
        if not hasattr(self, "model_"):
            raise NotFittedError(
                "This ConditionedMotion is not fitted yet. Call fit with the stations' records."
            )

    def _targets(self, lon_lat: ArrayLike, vs30: Any, attributes: Any) -> Places:
        self._check_fitted()
        targets = check_places(lon_lat, vs30, attributes, self.stations_.names)
        self.model_.network.flag_targets(targets)
        return targets

    def _sampler(self, n_samples: int, random_state: Seed) -> tuple[PreservingModel, np.random.Generator]:
        if not isinstance(self.model_, PreservingModel):
            raise ValueError(
                "The published method gives a mean only. For realisations and bands, fit the default."
            )
        if not isinstance(n_samples, numbers.Integral) or n_samples < 1:
            raise ValueError(f"n_samples must be a whole number of at least 1; got {n_samples!r}.")
        return self.model_, as_generator(self.random_state if random_state is None else random_state)

    @single_blas_thread()
    def _predict(self, targets: Places) -> Array:
        self._check_size(len(targets))
        motions = np.empty((len(targets), *self.records_.shape[1:]))
        for rows in self._chunks(len(targets)):
            motions[rows] = self.model_.predict(targets.take(rows))
        return motions

    def _chunks(self, n_targets: int, n_samples: int = 1) -> list[slice]:
        size = max(_VALUES_AT_ONCE // (n_samples * max(self.records_[0].size, len(self.records_))), 1)
        return [slice(start, start + size) for start in range(0, n_targets, size)]

    def _check_size(self, n_motions: int) -> None:
        if (size := int(n_motions) * self.records_[0].size) > MAX_RESULT_VALUES:
            raise ValueError(
                f"{n_motions:,} motions hold {size:,} values, past the limit of {MAX_RESULT_VALUES:,} for "
                "one call. Ask for fewer sites or samples at a time."
            )

    def _periods(self, periods: ArrayLike | None) -> Array:
        if periods is None:
            return default_periods(self.dt_, self.n_steps_)
        checked = np.array(periods, dtype=float, ndmin=1)
        if checked.ndim != 1 or not len(checked) or not np.all(np.isfinite(checked) & (checked >= 0)):
            raise ValueError(f"periods must be a list of seconds, none negative; got {periods!r}.")
        return checked

    def _as_given(self, values: Array) -> Array:
        return values if self.has_component_axis_ else values[..., 0, :]


def _check_records(accelerations: ArrayLike, n_stations: int) -> Array:
    if n_stations > MAX_STATIONS:
        raise ValueError(
            f"The limit is {MAX_STATIONS:,} stations; got {n_stations:,}. Keep those near the targets."
        )
    if (size := getattr(accelerations, "size", 0)) > MAX_RECORD_VALUES:
        raise ValueError(
            f"accelerations hold {size:,} values, past the limit of {MAX_RECORD_VALUES:,}. "
            "Cut the records to the shaking, or use fewer stations."
        )
    records = check_acceleration(accelerations, "accelerations")
    shaped = records.ndim == 2 or (records.ndim == 3 and 0 < records.shape[1] <= _MOST_COMPONENTS)
    if not shaped or len(records) != n_stations or records.shape[-1] < _FEWEST_STEPS:
        raise ValueError(
            f"accelerations must have shape ({n_stations}, steps) or ({n_stations}, components, steps), "
            f"a row for each station, with at least {_FEWEST_STEPS} steps and at most {_MOST_COMPONENTS} "
            f"components; got {records.shape}."
        )
    if (dead := np.ptp(records, axis=-1) <= 1e-12 * np.abs(records).max()).any():
        station, *component = np.argwhere(dead)[0]
        raise ValueError(
            f"The record in row {station}{f', component {component[0]},' if component else ''} is constant "
            "beside the others: a dead channel, or a wrong unit. Correct or remove that station."
        )
    return records


def _fold_labels(folds: int | ArrayLike, stations: Places) -> Array:
    if isinstance(folds, numbers.Integral) and folds >= 2:
        labels = np.arange(len(stations)) % min(int(folds), len(stations))
    elif np.shape(folds) == (len(stations),):
        labels = np.unique(np.asarray(folds), return_inverse=True)[1]
    else:
        raise ValueError(
            f"folds must be 2 or more, or one label for each of {len(stations)} stations; got {folds!r}."
        )
    place = Network.of(Places(stations.lon_lat, stations.attributes[:, :0], ())).site_of_station
    return labels[np.unique(place, return_index=True)[1]][place]
