"""What the runs cover besides a box: decades, a full turn, arcs of a circle, and lines or planes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.periods import Circle

# A point is well outside once it is this share of the runs' range beyond them.
MARGIN = 0.25
_LEAST_RATIO = 30.0  # of the largest run to the smallest, if they span decades
# As shares of a turn: how far a rounded end may pass it, the widest seam, and where a turn may start.
_ROUNDED_END, _WIDEST_SEAM, _STARTS = 0.005, 0.126, (0.0, -0.5, -0.25, -1.0)
# In standard deviations of the inputs: the most that tied runs scatter, and how far off a point may lie.
_THIN, _NEAR = 0.05, 0.1
_LEAST_WEIGHT, _SPARE_SITES = 0.02, 4


def floor_of_decades(values: Array) -> float:
    """The limit below positive runs that spread evenly over decades, a decade or more down; else -∞.

    Uniform runs from 0 to 1 also reach down a few decades, but their logarithms are far from symmetric.
    """
    low, high = values.min(), values.max()
    if not 0 < low <= high / _LEAST_RATIO:
        return -np.inf
    if 3 * _skewness(np.log(values)) <= -max(_skewness(values / high), 0.0):
        return -np.inf
    return float(low * min(0.1, (low / high) ** MARGIN))


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def full_turn(values: Array) -> tuple[float, float] | None:
    """The start and the length of a turn, in degrees or radians, that the runs fill as an angle's would."""
    low, high = values.min(), values.max()
    for turn in (360.0, 2 * np.pi):
        seam, slack = turn - (high - low), _ROUNDED_END * turn
        starts = [each * turn for each in _STARTS if -slack <= low - each * turn <= seam + slack]
        if not starts or seam > _WIDEST_SEAM * turn:
            continue
        levels = np.unique(values)
        if len(levels) < 5 or seam > 1.5 * np.diff(levels).max():
            continue
        # Standard normal runs also span about 2π, but thin out at the ends; and a grid may go from -3 to 3.
        near_the_seam = np.mean(np.minimum(levels - low, high - levels) < turn / 10)
        if turn == 360 or (near_the_seam >= 0.1 and (low % 0.5 or high % 0.5)):
            return starts[0], turn
    return None


def empty_arcs(values: Array, period: float) -> Array:
    """The (arcs, 2) start and length of each gap between the runs, less the margin at both its ends."""
    places = np.unique(values % period)
    gaps = np.diff(places, append=places[0] + period)
    margin = MARGIN * (period - gaps.max()) + 1e-9 * period
    return np.column_stack([places + margin, gaps - 2 * margin])[gaps > 2 * margin]


@dataclass(frozen=True, eq=False)
class Tie:
    """In every run, the `features` of the inputs at `columns` lie in the plane through 0 with this `normal`.

    A point is off the plane if it is further from it than `tolerance`.
    """

    columns: tuple[int, ...]
    features: FeatureMap
    normal: Array
    tolerance: float

    def is_broken(self, X: Array) -> Array:
        """(n,)."""
        return np.abs(self.features(X[:, self.columns]) @ self.normal) > self.tolerance


def find_ties(sites: Array, columns: Sequence[int], periods: Mapping[int, float]) -> tuple[Tie, ...]:
    """Among these columns of the distinct sites: linear ties, then power laws among the other inputs."""
    ties = _linear_ties(sites, list(columns), periods, logged=False)
    taken = {*periods, *(column for tie in ties for column in tie.columns)}
    positive = [k for k in columns if k not in taken and sites[:, k].min() > 1e-290]
    return (*ties, *_linear_ties(sites, positive, periods, logged=True))


def _features(sites: Array, columns: list[int], periods: Mapping[int, float], logged: bool) -> FeatureMap:
    X = sites[:, columns]
    logs = {k: (0.0, 1e-3 * float(low)) for k, low in enumerate(X.min(axis=0)) if logged}
    circles = tuple(Circle.over(X, k, periods[each]) for k, each in enumerate(columns) if each in periods)
    return FeatureMap.standardizing(X, logs, circles=circles)


def _linear_ties(sites: Array, columns: list[int], periods: Mapping[int, float], logged: bool) -> list[Tie]:
    """Each feature is regressed on the free ones before it, so a tie holds only the inputs that it needs."""
    if len(columns) < 2:
        return []
    features = _features(sites, columns, periods, logged)
    Z, inputs = features(sites[:, columns]), np.array(columns)[features.sources]
    gram, free, ties = Z.T @ Z / len(Z), list[int](), []
    # The cosine of a narrow arc hardly varies, which is no tie.
    for k in np.flatnonzero(np.diagonal(gram) > 0.1).tolist():
        if len(Z) < len(free) + 1 + _SPARE_SITES:
            break
        # Few sites lie near some plane by chance.
        thin = min(_THIN, 0.1 * (1 - np.sqrt((len(free) + 1) / (len(Z) - 1))))
        normal = _normal(gram, k, free)
        if normal @ gram @ normal > thin**2:
            free.append(k)
            continue
        normal = _normal(gram, k, [j for j in free if abs(normal[j]) > _LEAST_WEIGHT])
        tied = np.unique(inputs[normal != 0]).tolist()
        if len(tied) > 1:
            own, tolerance = _features(sites, tied, periods, logged), _NEAR + 2 * np.abs(Z @ normal).max()
            ties.append(Tie(tuple(tied), own, normal[np.isin(inputs, tied)], float(tolerance)))
    return ties


def _normal(gram: Array, feature: int, others: list[int]) -> Array:
    """Of the plane in which least squares puts one feature, given the others; a unit vector."""
    normal = np.zeros(len(gram))
    normal[feature] = 1.0
    if others:
        normal[others] = -np.linalg.solve(gram[np.ix_(others, others)], gram[others, feature])
    return normal / np.linalg.norm(normal)
