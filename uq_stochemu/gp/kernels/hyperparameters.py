"""The parameters of a covariance, and their layout in the vector that calibration moves."""

from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.stationary import Kernel

# The vector holds the log lengths first; these count from its end. All but the power are logarithms.
POWER, PROCESS, NOISE, GROUP, GROUP_LENGTH = range(-5, 0)
_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """Two runs i, j with noise shapes s have the covariance

        process_variance·R(xᵢ, xⱼ)
        + √(sᵢsⱼ)·[noise_variance·1(i = j) + group_variance·G(xᵢ, xⱼ)·1(same group)]

    G is a Matérn 3/2 correlation of length `group_length`: a record's effect may drift with the inputs.
    A process variance of zero leaves linear regression.
    """

    kernel: Kernel
    process_variance: float = 1.0
    noise_variance: float = 0.0
    group_variance: float = 0.0
    group_length: float = 10.0

    def to_vector(self) -> Array:
        scales = [self.process_variance, self.noise_variance, self.group_variance, self.group_length]
        return np.concatenate(
            [np.log(self.kernel.lengths), [self.kernel.power], np.log(np.maximum(scales, _SMALLEST))]
        )

    def from_vector(self, vector: Array) -> "Hyperparameters":
        """These hyperparameters moved to `vector`; a variance of zero stays zero."""
        kernel = replace(self.kernel, lengths=np.exp(vector[:POWER]), power=float(min(vector[POWER], 2.0)))
        present = np.array([self.process_variance, self.noise_variance, self.group_variance, 1.0]) > 0
        return Hyperparameters(kernel, *(np.exp(vector[PROCESS:]) * present).tolist())
