"""Where the training runs are, and the warning for leaving them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables.coverage import (
    MARGIN,
    Tie,
    empty_arcs,
    find_ties,
    floor_of_decades,
    full_turn,
)
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.gp.sites import distinct_rows

_STEP = 1e-5
_TURN_MARGIN = 0.01  # of the turn


class ExtrapolationWarning(UserWarning):
    """Points lie well outside the training domain."""


@dataclass(frozen=True, eq=False)
class Domain:
    """Each input's training range, and the limits a quarter of that range further out.

    Below an input on a log scale, or one whose runs span decades, the margin is a quarter of the range of its
    logarithm. A periodic input has no limits.

    Attributes:
        unrun: Rows of a category's position and the code of a level of it that no run had.
        periods: The position and the period of each periodic input.
        arcs: Rows of a periodic input's position, and the start and the length of an arc that is outside.
        turns: The position and the likely period of each other input whose runs fill a turn. Its limits
            are hardly beyond that turn.
        ties: The lines and planes in which all runs lie; None until the domain is `narrowed`.
    """

    lower: Array
    upper: Array
    lower_limit: Array
    upper_limit: Array
    unrun: Array = field(default_factory=lambda: np.zeros((0, 2)))
    periods: tuple[tuple[int, float], ...] = ()
    arcs: Array = field(default_factory=lambda: np.zeros((0, 3)))
    turns: tuple[tuple[int, float], ...] = ()
    ties: tuple[Tie, ...] | None = None

    @classmethod
    def around(
        cls, X: Array, feature_maps: Iterable[FeatureMap] = (), periods: Mapping[int, float] | None = None
    ) -> "Domain":
        lower, upper = X.min(axis=0), X.max(axis=0)
        margin = MARGIN * upper - MARGIN * lower + 1e-9 * np.abs(upper) * (upper == lower)
        lower_limit, upper_limit, unrun, categories = lower - margin, upper + margin, set(), set()
        for features in feature_maps:
            for each in features.places:
                lower_limit[each.column], upper_limit[each.column] = each.codes[[0, -1]] + [-0.5, 0.5]
                unrun |= {(each.column, code) for code in each.unrun}
                categories.add(each.column)
            for column, (origin, _) in features.logs.items():
                near, far = lower[column] - origin, upper[column] - origin
                if far > near > 0:
                    lower_limit[column] = max(lower_limit[column], origin + near * (near / far) ** MARGIN)
        levels = np.reshape(sorted(unrun), (-1, 2)).astype(float)
        box = cls(lower, upper, lower_limit, upper_limit, levels, tuple((periods or {}).items()))
        return box.narrowed(X, categories)

    def narrowed(self, X: Array, categories: Collection[int]) -> "Domain":
        """This box, less the parts of it that the runs X leave out."""
        sites, periods = X[distinct_rows(X)[0]], dict(self.periods)
        lower_limit, upper_limit = self.lower_limit.copy(), self.upper_limit.copy()
        numbers, arcs, turns = [k for k in range(X.shape[1]) if k not in categories], [], []
        for k in numbers:
            if k in periods:
                lower_limit[k], upper_limit[k] = -np.inf, np.inf
                arcs += [(k, *arc) for arc in empty_arcs(sites[:, k], periods[k])]
            elif found := full_turn(sites[:, k]):
                start, turn = found
                lower_limit[k] = max(lower_limit[k], start - _TURN_MARGIN * turn)
                upper_limit[k] = start + (1 + _TURN_MARGIN) * turn
                turns.append((k, turn))
            else:
                lower_limit[k] = max(lower_limit[k], floor_of_decades(sites[:, k]))
        return replace(
            self,
            lower_limit=lower_limit,
            upper_limit=upper_limit,
            arcs=np.reshape(arcs, (-1, 3)).astype(float),
            turns=tuple(turns),
            ties=find_ties(sites, numbers, periods),
        )

    @property
    def is_box(self) -> bool:
        """Whether every point within the limits is inside, if its levels were run."""
        return not (self.ties or len(self.arcs))

    def wrapped(self, X: Array) -> Array:
        """A copy of the (n, inputs) points, with each periodic input in the period that the runs use.

        That is the one from zero, or the one centred on zero, or else the one centred on the runs.
        """
        points = np.array(X, dtype=float)
        for k, period in self.periods:
            low, high = self.lower[k], self.upper[k]
            starts = [each for each in (0.0, -period / 2) if each <= low and high <= each + 1.005 * period]
            start, values = starts[0] if starts else (low + high - period) / 2, points[:, k]
            is_within = (values >= start) & (values <= start + period)
            points[:, k] = np.where(is_within, values, start + (values - start) % period)
        return points

    def steps(self, X: Array) -> Array:
        """(n, inputs) steps for central differences: small beside the range, and beside a positive input."""
        width = np.where(self.upper > self.lower, self.upper - self.lower, np.abs(self.upper) + 1.0)
        reach = np.where(self.lower > 0, np.minimum(width, np.maximum(X, self.lower)), width)
        for k, period in self.periods:
            reach[:, k] = min(width[k], period)
        return np.maximum(_STEP * reach, 1e3 * np.spacing(np.abs(X)))

    def outside(self, X: Array) -> Array:
        """(n, inputs): True for the inputs that put a point where there are no runs; for all of a tie."""
        outside = (self.lower_limit > X) | (self.upper_limit < X)
        for column, code in self.unrun:
            outside[:, int(column)] |= X[:, int(column)] == code
        for column, start, length in self.arcs:
            outside[:, int(column)] |= (X[:, int(column)] - start) % dict(self.periods)[column] < length
        for tie in self.ties or ():
            outside[:, tie.columns] |= tie.is_broken(X)[:, None]
        return outside

    def count_outside(self, X: Array) -> Array:
        """How many rows are well outside, for each input."""
        return np.count_nonzero(self.outside(X), axis=0)

    def warn(
        self,
        counts: Array,
        n_samples: int,
        names: Sequence[str],
        negligible_share: float = 0.0,
        *,
        of: str | None = None,
    ) -> None:
        """One warning that names every input whose share `counts / n_samples` is not negligible.

        `of` says what the shares are of; by default, of so many samples.
        """
        named, whole = (
            np.flatnonzero(counts > negligible_share * n_samples).tolist(),
            f"{n_samples:,} samples",
        )
        if not named:
            return
        parts = [
            f"{names[k]!r} in {100 * counts[k] / n_samples:.3g}% of {of or whole} "
            f"({self._covered(k, named, names)})"
            for k in named
        ]
        message = (
            f"Well outside the training domain: {'; '.join(parts)}. Add runs there, unless the units differ."
        )
        if angles := {
            names[k]: 360 if turn == 360 else round(turn, 6) for k, turn in self.turns if k in named
        }:
            message += f" If an angle wraps around, fit with periodic={angles} (--periodic)."
        warn_caller(message, ExtrapolationWarning)

    def _covered(self, column: int, named: list[int], names: Sequence[str]) -> str:
        """What the runs cover of one input, in words. A broken tie has all its inputs `named`."""
        if column in self.unrun[:, 0]:
            return "a level that was never run"
        words = f"trained on {self.lower[column]:.4g} to {self.upper[column]:.4g}"
        if column in self.arcs[:, 0]:
            words += ", with a wide arc that no run has"
        ties = [tie for tie in self.ties or () if column in tie.columns and set(tie.columns) <= set(named)]
        if others := sorted({k for tie in ties for k in tie.columns} - {column}):
            words += f", and tied to {', '.join(repr(names[k]) for k in others)} in every run"
        return words
