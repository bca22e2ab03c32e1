"""Keep a mean non-negative, with room for its uncertainty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erfcx

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.knowledge.process import conditioned
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.dense import site_noise

MOST_POINTS = 2000
_ROOM = 0.97  # aiming inside the bound lets the sweeps end
_SWEEPS = 20
# A mean this many deviations below zero is the runs' own word, and stays.
_CONTRADICTED = -8.0


@dataclass(frozen=True, eq=False)
class NonNegative:
    """mean ≥ `deviations`·(its epistemic deviation) at `points`, and the mean within `misfit` of each run."""

    points: Array
    deviations: float
    misfit: float

    def __post_init__(self) -> None:
        if len(self.points) > MOST_POINTS:
            raise ValueError(f"A constraint takes at most {MOST_POINTS:,} points; got {len(self.points):,}.")

    def imposed(self, field: Field, X: Array, y: Array) -> tuple[Field, bool]:
        """The field given the constraint, and whether it holds. X and y are the runs.

        Each point in breach gets a made-up observation that moves it to its law truncated at zero, as in
        expectation propagation, and narrows it if that is not enough.
        """
        posterior = field.posterior
        noise = site_noise(posterior.sites, posterior.hyperparameters) * posterior.sites.count
        for share in 0.25 ** np.arange(_SWEEPS):
            sites = posterior.sites.with_noise_shape(share * noise)
            closer = _given(field, sites)
            if fits := bool(np.abs(closer.mean(X) - y).max() <= self.misfit):
                closer = self._lifted(closer)
                fits = bool(np.abs(closer.mean(X) - y).max() <= self.misfit)
            if fits:
                break
        else:
            closer = self._lifted(_given(field, posterior.sites.with_noise_shape(noise)))
        mean, variance = closer.predict(self.points)
        return closer, fits and bool(np.all(mean >= self.deviations * np.sqrt(variance)))

    def _lifted(self, field: Field) -> Field:
        mean, covariance = field.mean(self.points), field.covariance(self.points, self.points)
        precision, pull = np.zeros(len(mean)), np.zeros(len(mean))
        for _ in range(_SWEEPS * len(mean)):
            deviation = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
            score = mean / deviation
            worst = int(np.argmin(np.where(score > _CONTRADICTED, score, np.inf)))
            if not _CONTRADICTED < score[worst] < self.deviations / _ROOM**0.5:
                break
            old, width = mean[worst], deviation[worst]
            hazard = np.sqrt(2 / np.pi) / erfcx(-score[worst] / np.sqrt(2))
            new = old + width * hazard
            narrow = width * np.sqrt(min(1 - hazard * (hazard + score[worst]), _ROOM))
            narrow = min(narrow, _ROOM * new / self.deviations) if self.deviations > 0 else narrow
            precision[worst] += narrow**-2 - width**-2
            pull[worst] += new / narrow**2 - old / width**2
            reach = covariance[worst] / width**2
            mean += (new - old) * reach
            covariance -= (width**2 - narrow**2) * np.outer(reach, reach)
        used, sites = precision > 0, field.posterior.sites
        ones = np.ones(used.sum())
        both = Sites(
            np.vstack([sites.X, field.features(self.points[used])]),
            np.r_[sites.mean, (pull[used] / precision[used] - field.offset) / field.scale],
            np.r_[sites.count, ones],
            np.r_[sites.scatter, 0 * ones],
            np.r_[sites.noise_shape, 1 / (precision[used] * field.scale**2)],
        )
        return _given(field, both)


def _given(field: Field, sites: Sites) -> Field:
    """The field's prior given other sites, whose noise shape is the variance of one run."""
    earlier = field.posterior
    hyperparameters = replace(earlier.hyperparameters, noise_variance=1.0)
    return replace(field, posterior=conditioned(sites, hyperparameters, earlier.trend))
