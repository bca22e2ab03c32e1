"""What an observation tells of one model: a run's value, whether it lies on an atom, or the mean.

A channel reads each observation as a normal score under the predictive law, and says how much of that
score's variance is the emulator's error. Whether a run is a collapse, a zero, a cap or on the upper of two
branches has a channel of its own, because the error of that probability is not that of the values.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.calibration.measurement import measured, units_moments
from uq_stochemu.decisions.calibration.parts import Within, divide
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.models.base import Doubt, Model
from uq_stochemu.emulators.models.latents import Latent, Values
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.gp.sites import distinct_rows

STEP = 1e-3  # of the latents' deviations, for slopes
_NEGLIGIBLE, _NOTABLE = 0.03, 0.1  # shares of the variance of an error

# The location and the log spread of a law, in the normal scores of a law close to it.
Gauge = Callable[[Law], tuple[Array, Array]]


class Reading(NamedTuple):
    """Of each observation: its log likelihood alone, and the ends of its score, which differ on an atom.

    `error` and `scatter` are the shares of the score's variance that the emulator's error and the simulator's
    scatter have. The measurement has the rest.
    """

    log_density: Array
    low: Array
    high: Array
    error: Array
    scatter: Array


class LatentRoles(NamedTuple):
    """The latents that move the `location`, and those that move only the `spread`.

    The first are all that need differences. The second are left out of the predictive law, since their
    error is integrated out as a shared one, and would count twice.
    """

    location: tuple[Latent, ...]
    spread: list[Latent]


MISSING = Reading(*np.array([0.0, -np.inf, np.inf, 0.0, 0.0]))


@dataclass(frozen=True, eq=False)
class ObservedChannel(ABC):
    """The (n,) `values` of one of the likelihood's models, with NaN where there is none.

    `place` is each observation's row among the distinct conditions.
    """

    model: int
    values: Array
    error_std: Array
    place: Array
    scale: OutputScale

    @abstractmethod
    def gauge(self, law: Law) -> Gauge:
        """For laws close to this law of a run."""

    @abstractmethod
    def _read(
        self, model: Model, means: Values, variances: Values, moved: Array, y: Array, error_std: Array
    ) -> Reading:
        """Of one value at each point. `moved` is the epistemic variance of the gauge's location."""

    def roles(self, model: Model, means: Values, variances: Values) -> LatentRoles:
        """What the model's latents do at these points."""
        gauge, movers = self.gauge(model.link(means)), model.latents

        def share(latents: Sequence[Latent], part: int, whole: Array) -> Array:
            """At the points that say anything."""
            shares = _moved(_Restricted(model, tuple(latents)), gauge, means, variances, part) / whole
            return shares[np.isfinite(shares)]

        location, spread = (_moved(model, gauge, means, variances, part) for part in (0, 1))
        for latent in reversed(model.latents):
            fewer = tuple(each for each in movers if each != latent)
            if len(kept := share(fewer, 0, location)) and np.isfinite(location).all():
                movers = fewer if np.abs(kept - 1).mean() < _NEGLIGIBLE else movers
        others = {each: share([each], 1, spread) for each in model.latents if each not in movers}
        return LatentRoles(
            movers, [each for each, own in others.items() if len(own) and own.mean() > _NOTABLE]
        )

    def read(self, model: Model, roles: LatentRoles, means: Values, variances: Values, count: int) -> Array:
        """A `Reading` (count, `distinct` values), from latents at `count` parameters by the conditions."""
        rows, _ = self.distinct
        moved = _moved(_Restricted(model, roles.location), self.gauge(model.link(means)), means, variances)
        for latent in roles.spread:
            variances = variances.but(latent, np.zeros(len(moved)))
        index = (np.arange(count)[:, None] * (self.place.max() + 1) + self.place[rows]).ravel()
        observed = (np.tile(each[rows], count) for each in (self.values, self.error_std))
        reading = self._read(model, means.take(index), variances.take(index), moved[index], *observed)
        return np.reshape(np.broadcast_arrays(*reading), (len(reading), count, len(rows)))

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """One of each set of equal observations, and each observation's place among those; -1 if missing."""
        seen, back = np.flatnonzero(~np.isnan(self.values)), np.full(len(self.values), -1)
        first, back[seen] = distinct_rows(np.column_stack([self.place, self.values, self.error_std])[seen])
        return seen[first], back


@dataclass(frozen=True, eq=False)
class RunChannel(ObservedChannel):
    """The value of a run, given that it lies between the atoms `floor` and `cap` of the modelling scale.

    With a `branch` of -1 or 1, it is given that the run lies below or above the divide, and reads no others.
    """

    floor: float | None = None
    cap: float | None = None
    branch: int = 0

    def gauge(self, law: Law) -> Gauge:
        within = self._within(law)
        law = within(law)
        probes = _edge_at(law, law.at_score(np.reshape([-1.0, 1.0], (2, 1, 1))))

        def gauge(other: Law) -> tuple[Array, Array]:
            low, high = probes(within(other))
            return -(low + high) / 2, -np.log(np.abs(high - low))

        return gauge

    def _read(
        self, model: Model, means: Values, variances: Values, moved: Array, y: Array, error_std: Array
    ) -> Reading:
        law = self._within(model.link(means))(model.predictive(means, variances))
        scatter = _scatter_share(moved)
        parts = []
        if (is_exact := error_std == 0).any():
            z = self.scale.to_model(y)
            mass, high = law.log_mass(z), law.score(z)
            is_atom = mass > -np.inf
            low = np.where(is_atom, law.score_below(z), high) if is_atom.any() else high
            density = np.where(is_atom, mass, law.logpdf(z) + self.scale.log_slope(y))
            density = np.where(self.scale.logged & (y < 0), -np.inf, density)
            parts.append(Reading(density, low, high, 1 - scatter, scatter))
        if not is_exact.all():
            density, score, share = measured(
                law, self.scale, y, np.where(is_exact, error_std.max(), error_std)
            )
            parts.append(Reading(density, score, score, share * (1 - scatter), share * scatter))
        reading = parts[0] if len(parts) == 1 else Reading(*np.where(is_exact, *parts))
        if self.branch:
            is_own = (self.scale.to_model(y) > divide(model.link(means))) == (self.branch > 0)
            return Reading(*(np.where(is_own, part, gap) for part, gap in zip(reading, MISSING, strict=True)))
        return reading

    def _within(self, fitted: Law) -> Callable[[Law], Law]:
        """The fitted law places the divide."""
        if self.branch:
            cut = divide(fitted)
            return lambda law: Within(law, cut, None) if self.branch > 0 else Within(law, None, cut)
        is_whole = self.floor is None and self.cap is None
        return lambda law: law if is_whole else Within(law, self.floor, self.cap)


@dataclass(frozen=True, eq=False)
class AtomChannel(ObservedChannel):
    """Whether a run lies above (1) or below (0) an edge, whose normal score under a law is `edge(law)`."""

    edge: Callable[[Law], Array]

    def gauge(self, law: Law) -> Gauge:
        return lambda other: _location_alone(-self.edge(other))

    def _read(
        self, model: Model, means: Values, variances: Values, moved: Array, y: Array, error_std: Array
    ) -> Reading:
        return _sided(self.edge(model.predictive(means, variances)), y > 0, moved)


class BranchChannel(ObservedChannel):
    """On which side of the divide between two branches a run lies."""

    def gauge(self, law: Law) -> Gauge:
        cut = divide(law)
        return lambda other: _location_alone(-other.score(cut))

    def _read(
        self, model: Model, means: Values, variances: Values, moved: Array, y: Array, error_std: Array
    ) -> Reading:
        cut = divide(model.link(means))
        return _sided(model.predictive(means, variances).score(cut), self.scale.to_model(y) > cut, moved)


class MeanChannel(ObservedChannel):
    """The mean in y's units."""

    def gauge(self, law: Law) -> Gauge:
        return lambda other: _location_alone(units_moments(other, self.scale)[0])

    def _read(
        self, model: Model, means: Values, variances: Values, moved: Array, y: Array, error_std: Array
    ) -> Reading:
        law = NormalLaw(units_moments(model.link(means), self.scale)[0], moved + error_std**2)
        score = law.score(y)
        return Reading(law.logpdf(y), score, score, moved / law.deviation**2, np.zeros(()))


@dataclass(frozen=True, eq=False)
class _Restricted(Model):
    model: Model
    kept: tuple[Latent, ...]

    @property
    def latents(self) -> tuple[Latent, ...]:
        return self.kept

    def link(self, values: Values) -> Law:
        return self.model.link(values)


def _moved(model: Model, gauge: Gauge, means: Values, variances: Values, part: int = 0) -> Array:
    """The epistemic variance of the gauge's location, or of its other `part`."""
    small = Values(lambda latent: STEP**2 * variances[latent])
    doubt = Doubt(model, means, small, lambda law: gauge(law)[part].ravel())
    return doubt.variance / STEP**2


def _location_alone(location: Array) -> tuple[Array, Array]:
    return location, np.zeros(location.shape)


def _sided(edge: Array, is_above: Array, moved: Array) -> Reading:
    low, high, scatter = (
        np.where(is_above, edge, -np.inf),
        np.where(is_above, np.inf, edge),
        _scatter_share(moved),
    )
    return Reading(log_ndtr(np.where(is_above, -edge, edge)), low, high, 1 - scatter, scatter)


def _scatter_share(moved: Array) -> Array:
    """A law with no scatter overflows `moved`, and one that is all on an atom leaves it undefined."""
    return 1 / (1 + np.nan_to_num(moved))


def _edge_at(law: Law, z: Array) -> Callable[[Law], Array]:
    """The score of z under a law. Where z is this law's greatest value, it is the score below z."""
    if not (is_top := law.score(z) == np.inf).any():
        return lambda other: other.score(z)
    return lambda other: np.where(is_top, other.score_below(z), other.score(z))
