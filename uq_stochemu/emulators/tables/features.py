"""From inputs in the user's units to the features that a Gaussian process sees."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.guides import Guide
from uq_stochemu.emulators.tables.periods import Circle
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
    the factor 0. So has a category, whose `places` put a block of features in its stead, and a periodic
    input, whose `circles` put two. Any `guides` come before all these, one feature each.
    """

    logged: Array
    origin: Array
    knee: Array
    offset: Array
    factor: Array
    index: Array
    places: tuple[LevelPlaces, ...] = ()
    guides: tuple[Guide, ...] = ()
    circles: tuple[Circle, ...] = ()

    @classmethod
    def standardizing(
        cls,
        X: Array,
        logs: dict[int, tuple[float, float]] | None = None,
        places: tuple[LevelPlaces, ...] = (),
        guides: tuple[Guide, ...] = (),
        circles: tuple[Circle, ...] = (),
    ) -> "FeatureMap":
        """Zero mean and unit variance over X; `logs` maps an input to its (origin, knee)."""
        inputs, replaced = X.shape[1], [each.column for each in places] + [each.column for each in circles]
        logged, origin, knee = np.zeros(inputs, dtype=bool), np.zeros(inputs), np.zeros(inputs)
        for column, placement in (logs or {}).items():
            if column not in replaced:
                logged[column], (origin[column], knee[column]) = True, placement
        unscaled = cls(logged, origin, knee, np.zeros(inputs), np.ones(inputs), np.zeros((inputs, 0)))
        offset, spread = centre_and_spread(unscaled(X))
        spread[replaced] = 0.0
        factor = np.divide(1, spread, out=np.zeros(inputs), where=spread > 0)
        scaled = replace(unscaled, offset=offset, factor=factor, guides=guides, circles=circles)
        return scaled.with_places(places)

    def over(self, X: Array) -> "FeatureMap":
        """The same kinds of features without an index, standardised over X, which may have more inputs."""
        places = tuple(each.untied() for each in self.places)
        return self.standardizing(X, self.logs, places, self.guides, self.circles)

    def with_places(self, places: tuple[LevelPlaces, ...]) -> "FeatureMap":
        """Without an index."""
        placed = replace(self, places=places)
        return replace(placed, index=np.zeros((len(placed.sources), 0)))

    @cached_property
    def logs(self) -> dict[int, tuple[float, float]]:
        return {int(k): (float(self.origin[k]), float(self.knee[k])) for k in np.flatnonzero(self.logged)}

    @cached_property
    def sources(self) -> Array:
        """For each feature before the indices, the position of its input; -1 for a guide."""
        widths = np.ones(len(self.offset), dtype=int)
        for each in self.places:
            widths[each.column] = each.coordinates.shape[1]
        widths[[circle.column for circle in self.circles]] = 2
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
        for circle in self.circles:
            varies[self.positions(circle.column)] = circle.radius > 0
        return tuple(np.flatnonzero(varies).tolist())

    @property
    def has_one_feature_each(self) -> bool:
        """Whether the features before the indices are the inputs, in their order."""
        return not (self.places or self.guides or self.circles)

    @property
    def continuous_inputs(self) -> list[int]:
        """Those by which the features have a derivative."""
        return np.flatnonzero(self.factor).tolist() + [each.column for each in self.circles if each.radius]

    def __call__(self, X: Array) -> Array:
        features = np.array(X, dtype=float)
        for column, (origin, knee) in self.logs.items():
            distance = X[:, column] - origin
            clipped = np.maximum(distance, knee)
            features[:, column] = np.log(clipped) + (distance - clipped) / clipped
        features -= self.offset
        features *= self.factor
        if not self.has_one_feature_each:
            features = features.take(self.sources, axis=1)
            for each in self.places:
                features[:, self.positions(each.column)] = each.coordinates[each.level(X)]
            for circle in self.circles:
                features[:, self.positions(circle.column)] = circle(X)
            for position, guide in enumerate(self.guides):
                features[:, position] = guide(X)
        return np.hstack([features, features @ self.index]) if self.index.size else features

    def reach(self, X: Array, column: int) -> Array:
        """(n,) change in a varying input that moves its feature by one, to first order."""
        for circle in self.circles:
            if circle.column == column:
                return np.full(len(X), 1 / (circle.radius * circle.frequency))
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
        for circle in self.circles:
            gradient[:, circle.column] = np.sum(total[:, self.positions(circle.column)] * circle.slopes(X), 1)
        for position, guide in enumerate(self.guides):
            gradient[:, : guide.field.inputs] += total[:, position, None] * guide.gradient(X)
        return gradient
