"""The fitted attributes of UQpy's `GaussianProcessRegression`, for the plain process nearest to ours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.knowledge.process import StatedProcess
from uq_stochemu.emulators.knowledge.stand_in import scatter_variance, stand_in
from uq_stochemu_uqpy.arguments import HostCall, HostCorrelation

MOST_RUNS = 10_000
_HOST_JITTER = 1e-10


@dataclass(frozen=True, eq=False)
class HostAttributes:
    """Each is worked out when it is first read. As in UQpy, the first output's parameters serve for all."""

    emulator: Emulator
    call: HostCall

    @cached_property
    def hyperparameters(self) -> Array:
        if self.call.is_fixed:
            return self.call.checked_hyperparameters(self.emulator.n_features_in_)
        X, Y = self._runs
        process, unit = self._process, self.call.scaling(Y)[1][0]
        values = [*(process.kernel.lengths / self.call.scaling(X)[1]), process.variance**0.5 / unit]
        noise = float(np.mean(scatter_variance(self.emulator, 0, X))) ** 0.5 / unit
        # UQpy takes the length of the list from `noise`, and a call in its style keeps that length.
        has_noise = self.call.noise or (self.call.noise is None and not self.call.has_kernel)
        return np.array([*values, noise] if has_noise else values)

    @cached_property
    def K(self) -> Array:
        X, Y = self._runs
        if len(X) > MOST_RUNS:
            raise ValueError(f"K and what follows from it take at most {MOST_RUNS:,} runs; got {len(X):,}.")
        lengths, deviation = self.hyperparameters[: X.shape[1]], self.hyperparameters[X.shape[1]]
        if self.call.is_fixed:
            correlation = HostCorrelation(self.call.kernel, lengths, *self.call.scaling(X))(X, X)
        else:
            correlation = self._process.kernel.correlation(X, X)
        noise = scatter_variance(self.emulator, 0, X) / self.call.scaling(Y)[1][0] ** 2
        return deviation**2 * correlation + np.diag(noise)

    @cached_property
    def cc(self) -> Array:
        jitter = _HOST_JITTER * (1.0 if self.call.is_fixed else max(1.0, 1e-3 * self.K[0, 0]))
        return cholesky(self.K + jitter * np.eye(len(self.K)), lower=True)

    @cached_property
    def F(self) -> Array | None:
        regression = self.call.regression_model
        return None if regression is None else regression.r(self._normalized(self._runs[0]))

    @cached_property
    def beta(self) -> Array | None:
        if self.F is None:
            return None
        basis, values = (solve_triangular(self.cc, each, lower=True) for each in (self.F, self._values))
        return np.linalg.lstsq(basis, values, rcond=None)[0]

    @property
    def mu(self) -> Array | float:
        return 0.0 if self.F is None else self.F @ self.beta

    @cached_property
    def alpha_(self) -> Array:
        return cho_solve((self.cc, True), self._values - self.mu)

    @property
    def sample_mean(self) -> Array | None:
        return self._scaling(0, 0)

    @property
    def sample_std(self) -> Array | None:
        return self._scaling(0, 1)

    @property
    def value_mean(self) -> Array | None:
        return self._scaling(1, 0)

    @property
    def value_std(self) -> Array | None:
        return self._scaling(1, 1)

    @cached_property
    def _process(self) -> StatedProcess:
        return stand_in(self.emulator, 0, self.call.family)

    @property
    def _runs(self) -> tuple[Array, Array]:
        standing = ~self.emulator.collapsed_train_
        return self.emulator.X_train_[standing], self.emulator.y_train_[standing]

    @property
    def _values(self) -> Array:
        return self._normalized(self._runs[1])

    def _normalized(self, table: Array) -> Array:
        centre, unit = self.call.scaling(table)
        return (table - centre) / unit

    def _scaling(self, table: int, part: int) -> Array | None:
        return self.call.scaling(self._runs[table])[part] if self.call.normalize else None
