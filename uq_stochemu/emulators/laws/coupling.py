"""The responses at several points that share one standard normal u, as g(x, u) has them."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.output_scale import OutputScale


@dataclass(frozen=True, eq=False)
class Profile:
    """A law's mean and standard deviation in the units that a scale leads to, and how it follows u."""

    mean: Array
    sd: Array
    # A normal or lognormal law needs only its sd on the modelling scale; others, g - mean at each u.
    _normal_sd: Array | None
    _departures: Array | None
    _logged: bool

    @classmethod
    def of(cls, law: Law, scale: OutputScale, u: Array) -> "Profile":
        """`u` holds a few standard normal draws along its first axis; the rest broadcasts against the law."""
        if isinstance(law, NormalLaw):
            mean, variance = law.moments()
            return cls(*scale.units_moments(mean, variance), np.sqrt(variance), None, scale.logged)
        mean, variance = law.moments_of(scale.to_units) if scale.logged else law.moments()
        if mean.ndim == 1 and u.ndim == 2:  # a search costs a few laws much the same for all the draws
            departures = scale.to_units(law.at_score(u)) - mean
        else:
            departures = np.array([scale.to_units(law.at_score(each)) - mean for each in u])
        return cls(mean, np.sqrt(variance), None, departures, scale.logged)

    def covariance(self, other: "Profile") -> Array:
        """Of the two responses: exact, or an unbiased estimate from the draws of u."""
        if self._normal_sd is None or other._normal_sd is None:
            assert self._departures is not None and other._departures is not None
            return np.mean(self._departures * other._departures, axis=0)
        product = self._normal_sd * other._normal_sd
        return self.mean * other.mean * np.expm1(product) if self._logged else product
