"""Weak priors on the hyperparameters, for inputs and outputs of unit standard deviation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import GROUP, GROUP_LENGTH, NOISE, POWER, PROCESS, Hyperparameters

# Centre, standard deviation of a level that all share, and that of each about the level.
_TERM_LOG_LENGTH, _TERM_LOG_VARIANCE, _SLOPE_LOG_VARIANCE = (
    (0.5, 1.0, 0.5),
    (-2.5, 2.0, 1.5),
    (-3.0, 2.0, 3.0),
)
# A correlation's reach in lengths, the neighbours that a site needs, and the softness of that limit.
_REACH, _NEIGHBOURS, _SOFTNESS = 2.4, 2.0, 0.3


@dataclass(frozen=True)
class Prior:
    """Normal laws, as (centre, standard deviation), on the logarithms of the hyperparameters.

    The log lengths share a common level, of standard deviation `length_level_spread`, and differ from it by
    `log_length[1]`: many inputs then pool their evidence. The last few may have laws of their own.
    The lengths of the other terms, their variances and the slopes' variances are pooled likewise. With
    `keeps_slopes` the last may not fall below their start. With `expects_signal`, the slopes of a form with
    no process are expected to explain half the variance. `sites` is for `unresolved`.
    """

    log_length: tuple[float, float] = (1.5, 1.5)
    length_level_spread: float = 1.5
    last_log_lengths: tuple[tuple[float, float], ...] = ()
    log_process_variance: tuple[float, float] = (-1.0, 3.0)
    log_noise_variance: tuple[float, float] = (-2.0, 4.0)
    keeps_slopes: bool = False
    expects_signal: bool = False
    sites: float = math.inf

    def unresolved(self, log_lengths: Array) -> tuple[float, Array]:
        """A penalty of ½·z², with z's gradient, on joint lengths too short for the sites to see one another.

        Such a process is noise by another name, and would pass the scatter off as something to be learned.
        Each feature leaves a share (1 + (reach / length)²)^-½ of the sites correlated with any one of them.
        """
        squares = _REACH**2 * np.exp(-2 * log_lengths)
        excess = 0.5 * float(np.log1p(squares).sum()) - math.log(self.sites / _NEIGHBOURS)
        return max(excess, 0.0) / _SOFTNESS, -float(excess > 0) * squares / (1 + squares) / _SOFTNESS

    def law(self, form: Hyperparameters) -> tuple[Array, Array]:
        """Centre (size,) and precision (size, size) over the parameter vector of `form`."""
        pooled = len(form.kernel.lengths) - len(self.last_log_lengths)
        terms = form.slots[bool(form.process_variance) :]
        slopes, of_slopes = len(form.slope_variances), _SLOPE_LOG_VARIANCE
        if self.expects_signal and slopes and not form.summands:  # a single slope is its own level
            of_slopes = -math.log(2 * slopes), 1.0, of_slopes[2] * math.sqrt(1 - 1 / slopes) + 0.1
        blocks: list[tuple[Sequence[int], tuple[float, float, float]]] = [
            (range(pooled), (self.log_length[0], self.length_level_spread, self.log_length[1])),
            ([slot for slots in terms for slot in slots[:-1]], _TERM_LOG_LENGTH),
            ([slots[-1] for slots in terms], _TERM_LOG_VARIANCE),
            (range(form.size)[form.slope_slots], of_slopes),
        ]
        alone = {
            **dict(enumerate(self.last_log_lengths, pooled)),
            POWER: (1.8, 0.5),
            PROCESS: self.log_process_variance,
            NOISE: self.log_noise_variance,
            GROUP: self.log_noise_variance,
            GROUP_LENGTH: (2.0, 2.0),
        }
        centre, precision = np.empty(form.size), np.zeros((form.size, form.size))
        for slot, (middle, spread) in alone.items():
            centre[slot], precision[slot, slot] = middle, spread**-2
        for slots, (middle, level, own) in blocks:
            places, shared = np.array(slots, dtype=int), level**2 / (own**2 + len(slots) * level**2)
            centre[places], precision[places[:, None], places] = (
                middle,
                (np.eye(len(slots)) - shared) / own**2,
            )
        return centre, precision
