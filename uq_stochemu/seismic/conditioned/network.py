"""Where stations and targets are: checks of their coordinates, and the frames that kernels work in."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from uq_stochemu._support.rows import list_rows
from uq_stochemu._support.types import Array

LONGITUDE_NAMES = ("lon", "longitude", "long", "lng")
LATITUDE_NAMES = ("lat", "latitude")
# Further out, the tangent plane shortens distances by more than a tenth.
MAX_RADIUS_KM = 3000.0
_EQUATORIAL_RADIUS_KM, _ECCENTRICITY_SQUARED = 6378.137, 6.69437999014e-3  # WGS 84
_SAME_PLACE_KM = 1e-5
_OUTSIDE_SPACINGS = 0.1
_ISOLATED_RADII = 5.0


@dataclass(frozen=True, eq=False)
class Places:
    """`lon_lat` (n, 2) in degrees and `attributes` (n, k), one for each of `names`; "vs30" holds ln Vs30."""

    lon_lat: Array
    attributes: Array
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.lon_lat)

    def take(self, rows: Array | slice) -> "Places":
        return Places(self.lon_lat[rows], self.attributes[rows], self.names)


def check_places(lon_lat: Any, vs30: Any, attributes: Any, names: tuple[str, ...] | None = None) -> Places:
    """Validate what a user gave; `names` are the attributes that a fitted model needs, in its order."""
    coordinates = _coordinates(lon_lat)
    given = _attribute_columns(attributes)
    if "vs30" in (name.lower() for name in given):
        raise ValueError("Give Vs30 as vs30=..., in m/s, and not among the attributes.")
    given = given if vs30 is None else {"vs30": vs30, **given}
    if names is not None and set(given) != set(names):
        raise ValueError(
            f"The model was fitted with the site attributes {list(names) or 'none'}, but the targets have "
            f"{list(given) or 'none'}. Give the same ones (vs30=..., attributes=...), or fit again."
        )
    names = tuple(given) if names is None else names
    columns = np.empty((len(coordinates), len(names)))
    for index, name in enumerate(names):
        values = _numbers(given[name], name)
        if values.ndim and values.shape not in ((len(columns),), (len(columns), 1)):
            raise ValueError(
                f"{name} needs one value for each of {len(columns)} sites; got shape {values.shape}."
            )
        values = np.broadcast_to(values.ravel(), len(columns))
        if name == "vs30" and (values <= 0).any():
            row = int(np.argmax(values <= 0))
            raise ValueError(
                f"vs30 is {values[row]:g} in {list_rows([row])}. Give a positive velocity, in m/s."
            )
        columns[:, index] = np.log(values) if name == "vs30" else values
    return Places(coordinates, columns, names)


def _numbers(given: Any, name: str) -> Array:
    try:
        if np.iscomplexobj(given) or np.ma.is_masked(given):
            raise TypeError("complex or masked values")
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers ({error}).") from None
    if (bad := np.atleast_1d(~(np.abs(values) < 1e100))).any():
        row = int(np.argwhere(bad)[0, 0])
        raise ValueError(
            f"{name} is {np.atleast_1d(values)[row]} in {list_rows([row])}. Give a value, or drop that site."
        )
    return values


def _coordinates(lon_lat: Any) -> Array:
    labels = {str(label).strip().lower(): label for label in getattr(lon_lat, "columns", ())}
    named = [labels[name] for group in (LONGITUDE_NAMES, LATITUDE_NAMES) for name in group if name in labels]
    coordinates = np.atleast_2d(_numbers(lon_lat[named] if len(named) == 2 else lon_lat, "lon_lat"))
    if coordinates.ndim != 2 or coordinates.shape[1] != 2 or not len(coordinates):
        raise ValueError(f"lon_lat must have shape (sites, 2), in degrees; got {coordinates.shape}.")
    if (bad := (np.abs(coordinates) > (360, 90)).any(axis=1)).any():
        longitude, latitude = coordinates[bad][0]
        remedy = (
            "Longitude and latitude look swapped: give longitude first."
            if abs(longitude) <= 90 and abs(latitude) <= 360
            else "Give degrees, not projected coordinates."
        )
        raise ValueError(
            f"Row {np.argmax(bad)} of lon_lat has longitude {longitude:g} and latitude {latitude:g}. {remedy}"
        )
    return coordinates


def _attribute_columns(attributes: Any) -> dict[str, Any]:
    if attributes is None:
        return {}
    if hasattr(attributes, "keys") and getattr(attributes, "ndim", 2) == 2:
        return {str(name): attributes[name] for name in attributes}
    table = _numbers(attributes, "attributes")
    if table.ndim not in (1, 2):
        raise ValueError(f"attributes must be a dict, a DataFrame or (sites, k); got shape {table.shape}.")
    return {f"attribute_{k + 1}": column for k, column in enumerate(np.atleast_2d(table.T))}


def earth_centred(lon_lat: Array) -> Array:
    """Cartesian coordinates (n, 3) of points on the WGS 84 ellipsoid, in km."""
    longitude, latitude = np.radians(lon_lat).T
    normal = _EQUATORIAL_RADIUS_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring = normal * np.cos(latitude)
    height = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])


def standardize(values: Array, reference: Array, resolution: float = 0.0) -> Array:
    """Columns in standard deviations of `reference`; one that varies by under `resolution` becomes zero."""
    spread = reference.std(axis=0)
    varies = spread > np.maximum(resolution, 1e-12 * np.abs(reference).max(axis=0))
    return (values - reference.mean(axis=0)) / np.where(varies, spread, np.inf)


@dataclass(frozen=True, eq=False)
class Network:
    """The distinct `sites` of the stations, in an order of their own, and the site of each station."""

    sites: Places
    site_of_station: Array

    @classmethod
    def of(cls, stations: Places) -> "Network":
        """Stations within a centimetre of each other, with equal attributes, share a site."""
        order = np.lexsort(np.column_stack([stations.lon_lat, stations.attributes]).T[::-1])
        ordered = stations.take(order)
        points = np.hstack(
            [earth_centred(ordered.lon_lat), standardize(ordered.attributes, ordered.attributes)]
        )
        leaders = [min(close) for close in KDTree(points).query_ball_point(points, _SAME_PLACE_KM)]
        first, site = np.unique(leaders, return_inverse=True)
        network = cls(ordered.take(first), site[np.argsort(order)])
        if network.radius < _SAME_PLACE_KM:
            raise ValueError("All stations are at one place. Give records from at least two places.")
        return network

    def average(self, values: Array) -> Array:
        """Values (stations, ...) averaged over the stations of each site."""
        total = np.zeros((len(self.sites), *values.shape[1:]), dtype=values.dtype)
        for site, value, count in zip(self.site_of_station, values, self._counts, strict=True):
            total[site] += value / count
        return total

    def east_north(self, lon_lat: Array) -> Array:
        """Kilometres (n, 2) from the sites' mean, on the plane that touches the Earth at their centre."""
        return (earth_centred(lon_lat) - earth_centred(self.sites.lon_lat).mean(axis=0)) @ self._axes

    @cached_property
    def positions(self) -> Array:
        return self.east_north(self.sites.lon_lat)

    @cached_property
    def radius(self) -> float:
        """Root-mean-square distance of the sites from their mean, in km."""
        return float(np.sqrt(self.positions.var(axis=0).sum()))

    @cached_property
    def spacing(self) -> float:
        """Median distance between neighbouring places, in km."""
        distinct = np.unique(self.positions, axis=0)
        return float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]))

    def distance_outside(self, lon_lat: Array) -> Array:
        """Kilometres beyond the stations' convex hull, taken as the furthest reach in 720 directions."""
        angles = np.radians(np.arange(0, 360, 0.5))
        directions = np.array([np.cos(angles), np.sin(angles)])
        reach = (self.positions @ directions).max(axis=0)
        chunks = np.array_split(self.east_north(lon_lat), len(lon_lat) // 2048 + 1)
        beyond = np.concatenate([(chunk @ directions - reach).max(axis=1) for chunk in chunks])
        # The far side of the Earth projects onto the plane too.
        distance = self._from_centre(lon_lat)
        return np.where(distance > MAX_RADIUS_KM, distance, np.maximum(beyond, 0.0))

    def is_outside(self, lon_lat: Array) -> Array:
        return self.distance_outside(lon_lat) > _OUTSIDE_SPACINGS * self.spacing

    def flag_stations(self, stations: Places) -> None:
        """Warn of a station that lies alone, far away, and would lie among the others if swapped."""
        distance = self._from_centre(stations.lon_lat)
        far = min(_ISOLATED_RADII * np.median(distance), MAX_RADIUS_KM)
        swapped = (distance > far) & (self._from_centre(stations.lon_lat[:, ::-1]) < far)
        _flag_swapped_or_remote("station", swapped, distance)

    def flag_targets(self, targets: Places) -> None:
        """Warn of targets that the stations do not surround, in place or in their attributes."""
        outside, distance = self.is_outside(targets.lon_lat), self._from_centre(targets.lon_lat)
        extent = self._from_centre(self.sites.lon_lat).max()
        swapped = (distance > 2 * extent) & (self._from_centre(targets.lon_lat[:, ::-1]) < 1.5 * extent)
        _flag_swapped_or_remote("target", swapped, distance)
        if outside.any():
            warnings.warn(
                f"{outside.sum()} of {len(targets)} targets lie outside the network, by up to "
                f"{self.distance_outside(targets.lon_lat[outside]).max():.3g} km, in {_rows(outside)}. "
                "Their motions are extrapolated and less reliable.",
                stacklevel=4,
            )
        for name, known, wanted in zip(
            targets.names, self.sites.attributes.T, targets.attributes.T, strict=True
        ):
            low, high = known.min(), known.max()
            if (beyond := np.abs(wanted - (low + high) / 2) > 0.75 * (high - low) + 1e-9 * abs(high)).any():
                low, high = np.exp([low, high]) if name == "vs30" else (low, high)
                warnings.warn(
                    f"{name} lies well outside the stations' range, {low:.4g} to {high:.4g}, at "
                    f"{beyond.sum()} targets, in {_rows(beyond)}. Check its unit; the stations say little "
                    "of such sites.",
                    stacklevel=4,
                )

    @cached_property
    def _counts(self) -> Array:
        return np.bincount(self.site_of_station)[self.site_of_station]

    @cached_property
    def _centre(self) -> Array:
        """The median, which a stray station cannot move."""
        return np.median(earth_centred(self.sites.lon_lat), axis=0)

    @cached_property
    def _axes(self) -> Array:
        x, y, z = self._centre
        longitude, latitude = np.arctan2(y, x), np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
        east = [-np.sin(longitude), np.cos(longitude), 0.0]
        north = [
            -np.sin(latitude) * np.cos(longitude),
            -np.sin(latitude) * np.sin(longitude),
            np.cos(latitude),
        ]
        return np.array([east, north]).T

    def _from_centre(self, lon_lat: Array) -> Array:
        return np.linalg.norm(earth_centred(lon_lat) - self._centre, axis=1)


def _flag_swapped_or_remote(kind: str, swapped: Array, distance: Array) -> None:
    advice = (
        f"Longitude and latitude look swapped for {swapped.sum()} {kind}s, in {_rows(swapped)}: the other "
        "way round they would lie in the network. Give longitude first."
    )
    if (remote := distance > MAX_RADIUS_KM).any():
        raise ValueError(
            f"{remote.sum()} {kind}s lie over {MAX_RADIUS_KM:.0f} km from the network's centre, "
            f"in {_rows(remote)}. {advice if swapped.any() else 'Check their coordinates and signs.'}"
        )
    if swapped.any():
        warnings.warn(advice, stacklevel=5)


def _rows(mask: Array) -> str:
    return list_rows(np.flatnonzero(mask), most=5)
