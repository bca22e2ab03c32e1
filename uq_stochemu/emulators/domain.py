"""The box that the training runs cover, and the warning for leaving it."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.features import FeatureMap

_MARGIN = 0.25
_STEP = 1e-5


class ExtrapolationWarning(UserWarning):
    """Points lie well outside the training domain."""


@dataclass(frozen=True, eq=False)
class Domain:
    """Each input's training range, and the limits a quarter of that range further out.

    Below an input on a log scale, the margin is a quarter of the range of its logarithm. Each row of
    `unrun` holds the position of a category and the code of a level of it that no run had.
    """

    lower: Array
    upper: Array
    lower_limit: Array
    upper_limit: Array
    unrun: Array = field(default_factory=lambda: np.zeros((0, 2)))

    @classmethod
    def around(cls, X: Array, feature_maps: Iterable[FeatureMap] = ()) -> "Domain":
        lower, upper = X.min(axis=0), X.max(axis=0)
        margin = _MARGIN * upper - _MARGIN * lower + 1e-9 * np.abs(upper) * (upper == lower)
        lower_limit, upper_limit, unrun = lower - margin, upper + margin, set()
        for features in feature_maps:
            for each in features.places:
                lower_limit[each.column], upper_limit[each.column] = each.codes[[0, -1]] + [-0.5, 0.5]
                unrun |= {(each.column, code) for code in each.unrun}
            for column, (origin, _) in features.logs.items():
                near, far = lower[column] - origin, upper[column] - origin
                if far > near > 0:
                    lower_limit[column] = max(lower_limit[column], origin + near * (near / far) ** _MARGIN)
        return cls(lower, upper, lower_limit, upper_limit, np.reshape(sorted(unrun), (-1, 2)).astype(float))

    def steps(self, X: Array) -> Array:
        """(n, inputs) steps for central differences: small beside the range, and beside a positive input."""
        width = np.where(self.upper > self.lower, self.upper - self.lower, np.abs(self.upper) + 1.0)
        reach = np.where(self.lower > 0, np.minimum(width, np.maximum(X, self.lower)), width)
        return np.maximum(_STEP * reach, 1e3 * np.spacing(np.abs(X)))

    def count_outside(self, X: Array) -> Array:
        """How many rows are well outside, for each input."""
        outside = (self.lower_limit > X) | (self.upper_limit < X)
        for column, code in self.unrun:
            outside[:, int(column)] |= X[:, int(column)] == code
        return np.count_nonzero(outside, axis=0)

    def warn(
        self, counts: Array, n_samples: int, names: Sequence[str], negligible_share: float = 0.0
    ) -> None:
        """One warning that names every input whose share of outside samples is not negligible."""
        parts = [
            f"{names[k]!r} in {100 * counts[k] / n_samples:.3g}% of {n_samples:,} samples "
            + (
                "(a level that was never run)"
                if k in self.unrun[:, 0]
                else f"(trained on {self.lower[k]:.4g} to {self.upper[k]:.4g})"
            )
            for k in np.flatnonzero(counts > negligible_share * n_samples)
        ]
        if parts:
            message = (
                f"Well outside the training domain: {'; '.join(parts)}. Check the units, or add runs there."
            )
            warnings.warn(message, ExtrapolationWarning, stacklevel=3)
