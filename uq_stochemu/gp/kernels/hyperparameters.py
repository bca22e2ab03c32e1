"""The parameters of a covariance, and their layout in the vector that calibration moves."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.terms import Term
from uq_stochemu.gp.kernels.trends import Trend

# The vector holds the joint kernel's lengths, each term's lengths and variance, the slopes' variances, and
# then these, which count from its end. All but the power are logarithms.
POWER, PROCESS, NOISE, GROUP, GROUP_LENGTH = range(-5, 0)
_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """Two runs i, j with noise shapes s have the covariance

        process_variance·R(xᵢ, xⱼ) + Σ terms(xᵢ, xⱼ)
        + √(sᵢsⱼ)·[noise_variance·1(i = j) + group_variance·G(xᵢ, xⱼ)·1(same group)]

    R is the joint `kernel` over all features, which a process variance of zero leaves out. G is a Matérn 3/2
    correlation of length `group_length`: a record's effect may drift with the inputs. `slope_variances`, if
    given, are the prior variances of the trend's slopes.
    """

    kernel: Kernel
    process_variance: float = 1.0
    noise_variance: float = 0.0
    group_variance: float = 0.0
    group_length: float = 10.0
    terms: tuple[Term, ...] = ()
    slope_variances: Array = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def summands(self) -> tuple[Term, ...]:
        """The joint term, if there is one, and the others. With none, the model is linear regression."""
        if not self.process_variance:
            return self.terms
        return Term(tuple(range(len(self.kernel.lengths))), self.kernel, self.process_variance), *self.terms

    @property
    def prior_variance(self) -> float:
        """Of the sum at any one point."""
        return self.process_variance + sum(term.variance for term in self.terms)

    def covariance(self, A: Array, B: Array) -> Array:
        """Of the sum, between the rows of A and B; shape (a, b)."""
        total = None
        for term in self.summands:
            total = term.kernel.correlation(term.of(A), term.of(B), term.variance, total)
        return np.zeros((len(A), len(B))) if total is None else total

    def weighted_sum(self, A: Array, B: Array, weights: Array) -> Array:
        """covariance(A, B) @ weights, without the matrix."""
        total = np.zeros(len(A))
        for term in self.summands:
            total += term.kernel.weighted_sum(term.of(A), term.of(B), term.variance * weights)
        return total

    def weighted_gradient(self, A: Array, B: Array, weights: Array) -> Array:
        """Σⱼ weights[..., j]·∂covariance(Aᵢ, Bⱼ)/∂Aᵢ, shape (a, features)."""
        total = np.zeros(A.shape)
        for term in self.summands:
            total[:, term.columns] += term.variance * term.kernel.weighted_gradient(
                term.of(A), term.of(B), weights
            )
        return total

    def trend_precision(self, trend: Trend) -> Array:
        """Prior precision of each of the trend's coefficients."""
        slopes = self.slope_variances
        return np.concatenate([[0.0], 1 / slopes]) if len(slopes) else trend.precision

    @property
    def size(self) -> int:
        return self.slope_slots.stop - POWER

    @cached_property
    def slope_slots(self) -> slice:
        first = len(self.kernel.lengths) + sum(len(term.columns) + 1 for term in self.terms)
        return slice(first, first + len(self.slope_variances))

    @cached_property
    def slots(self) -> list[list[int]]:
        """For each of the `summands`, where the vector holds its lengths, any power, and its variance."""
        first = len(self.kernel.lengths)
        slots = [[*range(first), *[POWER] * self.kernel.has_power, PROCESS]] if self.process_variance else []
        for term in self.terms:
            slots.append(list(range(first, first + len(term.columns) + 1)))
            first += len(term.columns) + 1
        return slots

    def to_vector(self) -> Array:
        terms = [value for term in self.terms for value in (*term.kernel.lengths, term.variance)]
        scales = [self.process_variance, self.noise_variance, self.group_variance, self.group_length]
        values = np.concatenate([self.kernel.lengths, terms, self.slope_variances, [1.0], scales])
        vector = np.log(np.maximum(values, _SMALLEST))
        vector[POWER] = self.kernel.power
        return vector

    def from_vector(self, vector: Array) -> "Hyperparameters":
        """These hyperparameters moved to `vector`; a variance of zero stays zero."""
        values, power = np.exp(vector), float(min(vector[POWER], 2.0))
        kernel = replace(self.kernel, lengths=values[: len(self.kernel.lengths)], power=power)
        terms = tuple(
            Term(term.columns, replace(term.kernel, lengths=values[slots[:-1]]), float(values[slots[-1]]))
            for term, slots in zip(self.terms, self.slots[bool(self.process_variance) :], strict=True)
        )
        present = np.array([self.process_variance, self.noise_variance, self.group_variance, 1.0]) > 0
        process, noise, group, group_length = (values[PROCESS:] * present).tolist()
        return Hyperparameters(kernel, process, noise, group, group_length, terms, values[self.slope_slots])
