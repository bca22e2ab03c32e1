"""Weak priors on the hyperparameters, for inputs and outputs of unit standard deviation."""

from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.hyperparameters import GROUP, GROUP_LENGTH, NOISE, POWER, PROCESS


@dataclass(frozen=True)
class Prior:
    """Normal laws, as (centre, standard deviation), on the logarithms of the hyperparameters.

    The log lengths share a common level, of standard deviation `length_level_spread`, and differ from it by
    `log_length[1]`: many inputs then pool their evidence. The last few may have laws of their own.
    """

    log_length: tuple[float, float] = (1.5, 1.5)
    length_level_spread: float = 1.5
    last_log_lengths: tuple[tuple[float, float], ...] = ()
    log_process_variance: tuple[float, float] = (-1.0, 3.0)
    log_noise_variance: tuple[float, float] = (-2.0, 4.0)

    def terms(self, size: int) -> tuple[Array, Array]:
        """Centre (size,) and precision (size, size) over a parameter vector of that size."""
        centre, spread = np.full(size, float(self.log_length[0])), np.full(size, float(self.log_length[1]))
        centre[POWER], spread[POWER] = 1.8, 0.5
        centre[PROCESS], spread[PROCESS] = self.log_process_variance
        centre[[NOISE, GROUP]], spread[[NOISE, GROUP]] = self.log_noise_variance
        centre[GROUP_LENGTH], spread[GROUP_LENGTH] = 2.0, 2.0
        pooled = size + POWER - len(self.last_log_lengths)
        for slot, law in enumerate(self.last_log_lengths, pooled):
            centre[slot], spread[slot] = law
        covariance = np.diag(spread**2)
        covariance[:pooled, :pooled] += self.length_level_spread**2
        return centre, np.linalg.inv(covariance)
