"""A first look at the lines: their poles, their scatter, and whether they are exact."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.barycentric import Interpolant
from uq_stochemu.dynamics.scatter import FIRST_FLOOR, LineScatter, local_level

_MOST_CHANNELS = 8
_AMPLE_LINES = 100


@dataclass(frozen=True, eq=False)
class Pilot:
    """Poles in x = (f / highest f) ** power, and the scatter of the held-out errors."""

    power: int
    poles: Array
    scatter: LineScatter
    looks_exact: bool

    @classmethod
    def fit(
        cls, frequencies: Array, values: Array, most_lines: int, powers: tuple[int, ...] = (2, 1)
    ) -> "Pilot":
        """Interpolate up to `most_lines` of the lines in each power of the frequency, and keep the best.

        A mode is one pole in f², exactly under hysteretic damping and nearly under light viscous damping.
        In f it takes two, but viscous and relaxing systems are then exact, which pays if the lines are too.
        """
        level = local_level(values)
        scale = np.sqrt(np.abs(values) ** 2 + FIRST_FLOOR * level**2)
        rows = _spread(len(values), most_lines)
        sample = np.ix_(rows, _spread(values.shape[1], _MOST_CHANNELS))
        trials = []
        for power in powers:
            x = (frequencies[rows] / frequencies[-1]) ** power
            interpolant = Interpolant.fit(x, values[sample], scale[sample])
            errors = interpolant.held_out_errors().clip(1e-7, 1.0)
            handicap = power == 1 and errors.max() > 1e-6
            trials.append((np.log10(errors).mean() + handicap, power, interpolant, errors))
            if rows.size > _AMPLE_LINES and np.median(errors) > 1e-4:
                break  # so many lines are noisy or too few for the modes, and twice the poles cannot help
        _, power, interpolant, errors = min(trials, key=lambda trial: trial[0])
        squares = np.interp(frequencies, frequencies[rows], np.mean(errors**2, axis=1))
        scatter = LineScatter.first(frequencies, level, squares)
        return cls(power, interpolant.poles(), scatter, _looks_exact(errors, errors * scale[sample]))


def _spread(size: int, most: int) -> Array:
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def _looks_exact(relative: Array, absolute: Array) -> bool:
    """Noise, proportional or additive, leaves errors everywhere; exact lines leave a part nearly free."""
    relative, absolute = relative.max(axis=1), absolute.max(axis=1)
    uneven = np.quantile(absolute, 0.1) < 1e-3 * np.quantile(absolute, 0.9)
    return bool(np.median(relative) < 1e-5 or (np.quantile(relative, 0.1) < 3e-4 and uneven))
