"""From inputs in the user's units to the features that a Gaussian process sees."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.guides import Guide
from uq_stochemu.emulators.tables.places import LevelPlaces


def centre_and_spread(values: Array) -> tuple[Array, Array]:
    """Mean and standard deviation along the first axis; the latter is 0 where only rounding varies."""
    size = np.maximum(np.abs(values).max(axis=0), 1e-300)  # dividing first keeps squares from overflowing
    relative = values / size
    constant = np.ptp(relative, axis=0) <= 4 * np.finfo(float).eps
    return relative.mean(axis=0) * size, np.where(constant, 0.0, relative.std(axis=0) * size)


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """z = (w(x) - offset)·factor for each input, then the index features z @ `index` (features, indices).

    w(x) = x, or ln(x - origin) where `logged`. Below x - origin = `knee` the logarithm continues along its
    tangent, so that every input has a prediction; a knee of 0 is the plain logarithm. A constant input has
    the factor 0. So has a category, whose `places` put a block of features in its stead. Any `guides` come
    before all these, one feature each.
    """

    logged: Array
    origin: Array
    knee: Array
    offset: Array
    factor: Array
    index: Array
    places: tuple[LevelPlaces, ...] = ()
    guides: tuple[Guide, ...] = ()

    @classmethod
    def standardizing(
        cls,
        X: Array,
        logs: dict[int, tuple[float, float]] | None = None,
        places: tuple[LevelPlaces, ...] = (),
        guides: tuple[Guide, ...] = (),
    ) -> "FeatureMap":
        """Zero mean and unit variance over X; `logs` maps an input to its (origin, knee)."""
        inputs, categorical = X.shape[1], [each.column for each in places]
        logged, origin, knee = np.zeros(inputs, dtype=bool), np.zeros(inputs), np.zeros(inputs)
        for column, placement in (logs or {}).items():
            if column not in categorical:
                logged[column], (origin[column], knee[column]) = True, placement
        unscaled = cls(logged, origin, knee, np.zeros(inputs), np.ones(inputs), np.zeros((inputs, 0)))
        offset, spread = centre_and_spread(unscaled(X))
        spread[categorical] = 0.0
        factor = np.divide(1, spread, out=np.zeros(inputs), where=spread > 0)
        return replace(unscaled, offset=offset, factor=factor, guides=guides).with_places(places)

    def over(self, X: Array) -> "FeatureMap":
        """The same kinds of features without an index, standardised over X, which may have more inputs."""
        return self.standardizing(X, self.logs, tuple(each.untied() for each in self.places), self.guides)

    def with_places(self, places: tuple[LevelPlaces, ...]) -> "FeatureMap":
        """Without an index."""
        placed = replace(self, places=places)
        return replace(placed, index=np.zeros((len(placed.sources), 0)))

    @property
    def logs(self) -> dict[int, tuple[float, float]]:
        return {int(k): (float(self.origin[k]), float(self.knee[k])) for k in np.flatnonzero(self.logged)}

    @cached_property
    def sources(self) -> Array:
        """For each feature before the indices, the position of its input; -1 for a guide."""
        widths = np.ones(len(self.offset), dtype=int)
        for each in self.places:
            widths[each.column] = each.coordinates.shape[1]
        return np.r_[np.full(len(self.guides), -1), np.repeat(np.arange(len(widths)), widths)].astype(int)

    def positions(self, column: int) -> Array:
        """Of the features of one input."""
        return np.flatnonzero(self.sources == column)

    @property
    def sloped(self) -> tuple[int, ...]:
        """The features that can have a slope in a trend: those that vary, but for learned coordinates."""
        varies = (self.sources < 0) | (self.factor[self.sources] > 0)
        for each in self.places:
            varies[self.positions(each.column)[each.learned.shape[1] :]] = len(each.codes) > 1
        return tuple(np.flatnonzero(varies).tolist())

    def __call__(self, X: Array) -> Array:
        features = np.array(X, dtype=float)
        for column, (origin, knee) in self.logs.items():
            distance = X[:, column] - origin
            clipped = np.maximum(distance, knee)
            features[:, column] = np.log(clipped) + (distance - clipped) / clipped
        features -= self.offset
        features *= self.factor
        if self.places or self.guides:
            features = features.take(self.sources, axis=1)
            for each in self.places:
                features[:, self.positions(each.column)] = each.coordinates[each.level(X)]
            for position, guide in enumerate(self.guides):
                features[:, position] = guide(X)
        return np.hstack([features, features @ self.index]) if self.index.size else features

    def reach(self, X: Array, column: int) -> Array:
        """(n,) change in a varying input that moves its feature by one, to first order."""
        distance = np.maximum(X[:, column] - self.origin[column], self.knee[column])
        return (distance if self.logged[column] else np.ones(len(X))) / self.factor[column]

    def through_indices(self, by_feature: Array) -> Array:
        """Total derivatives by the features before the indices, from partial ones by all."""
        return by_feature[:, : len(self.index)] + by_feature[:, len(self.index) :] @ self.index.T

    def pull_back(self, X: Array, by_feature: Array) -> Array:
        """Turn derivatives by the features into derivatives by the inputs; zero by a category."""
        total = self.through_indices(by_feature)
        gradient = total[:, np.searchsorted(self.sources, np.arange(X.shape[1]))] * self.factor
        for column, (origin, knee) in self.logs.items():
            gradient[:, column] /= np.maximum(X[:, column] - origin, knee)
        for position, guide in enumerate(self.guides):
            gradient[:, : guide.field.inputs] += total[:, position, None] * guide.gradient(X)
        return gradient
