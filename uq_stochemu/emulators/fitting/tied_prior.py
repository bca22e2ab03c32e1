"""The prior under which the features of one category, or of one periodic input, act as one input."""

from dataclasses import dataclass, fields

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend

# How far, on the log scale, one feature's length or offset variance may differ from its input's.
_OWN_SPREAD = 0.5


def tied(prior: Prior, features: FeatureMap, trend: Trend) -> Prior:
    if not (features.places or features.circles):
        return prior
    return _TiedPrior(*(getattr(prior, each.name) for each in fields(prior)), features=features, trend=trend)


@dataclass(frozen=True, kw_only=True)
class _TiedPrior(Prior):
    features: FeatureMap
    trend: Trend

    def unresolved(self, log_lengths: Array) -> tuple[float, Array]:
        """However far apart the levels lie, the runs of one level still see each other."""
        lengths = log_lengths.copy()
        for places in self.features.places if len(lengths) else ():
            lengths[self.features.positions(places.column)] = np.inf
        for circle in self.features.circles if len(lengths) else ():  # a circle has one dimension
            lengths[self.features.positions(circle.column)[0]] = np.inf
        return Prior.unresolved(self, lengths)

    def law(self, form: Hyperparameters) -> tuple[Array, Array]:
        centre, precision = Prior.law(self, form)
        centre, covariance = centre.copy(), np.linalg.inv(precision)
        for places in self.features.places:
            block = self.features.positions(places.column)
            slopes = np.flatnonzero(np.isin(self.trend.columns, block))[: len(form.slope_variances)]
            _tie(covariance, form.slope_slots.start + slopes)
            for term, slots in zip(form.summands, form.slots, strict=True):
                lengths = np.array(slots)[np.flatnonzero(np.isin(term.columns, block))]
                if len(lengths) == len(places.log_lengths):
                    centre[lengths] += places.log_lengths
                    _tie(covariance, lengths)
                elif len(lengths) == len(block):
                    _tie(covariance, lengths[places.learned.shape[1] :])
        for circle in self.features.circles:
            block = self.features.positions(circle.column)
            for term, slots in zip(form.summands, form.slots, strict=True):
                _tie(covariance, np.array(slots)[np.flatnonzero(np.isin(term.columns, block))])
        return centre, np.linalg.inv(covariance)


def _tie(covariance: Array, slots: Array) -> None:
    if len(slots) > 1:
        covariance[np.ix_(slots, slots)] = covariance[slots[0], slots[0]] + _OWN_SPREAD**2 * np.eye(
            len(slots)
        )
