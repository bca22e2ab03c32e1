"""The fitted attributes of UQpy's `GaussianProcessRegression`, for the plain process nearest to ours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.knowledge.process import StatedProcess
from uq_stochemu.emulators.knowledge.stand_in import scatter_variance, stand_in
from uq_stochemu.emulators.tables.gaps import alike_columns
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
        return self._factor(self.K)

    @cached_property
    def F(self) -> Array | None:
        regression = self.call.regression_model
        return None if regression is None else regression.r(self._normalized(self._runs[0]))

    @cached_property
    def beta(self) -> Array | None:
        if self.F is None:
            return None
        beta = np.empty((self.F.shape[1], self.emulator.n_outputs_))
        for rows, columns, factor in self._blocks:
            parts = self.F[rows], self._values[np.ix_(rows, columns)]
            basis, values = (solve_triangular(factor, each, lower=True) for each in parts)
            beta[:, columns] = np.linalg.lstsq(basis, values, rcond=None)[0]
        return beta

    @property
    def mu(self) -> Array | float:
        return 0.0 if self.F is None else self.F @ self.beta

    @cached_property
    def alpha_(self) -> Array:
        """A missing value has no weight."""
        residuals = self._values - self.mu
        weights = np.zeros(residuals.shape)
        for rows, columns, factor in self._blocks:
            weights[np.ix_(rows, columns)] = cho_solve((factor, True), residuals[np.ix_(rows, columns)])
        return weights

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

    @cached_property
    def _blocks(self) -> list[tuple[Array, Array, Array]]:
        """For each set of outputs with the same runs: those runs, the outputs, and the factor of their K."""
        present, blocks = ~np.isnan(self._runs[1]), []
        for columns in alike_columns(present):
            rows = np.flatnonzero(present[:, columns[0]])
            factor = self.cc if len(rows) == len(present) else self._factor(self.K[np.ix_(rows, rows)])
            blocks.append((rows, np.array(columns), factor))
        return blocks

    def _factor(self, K: Array) -> Array:
        jitter = _HOST_JITTER * (1.0 if self.call.is_fixed else max(1.0, 1e-3 * K[0, 0]))
        return cholesky(K + jitter * np.eye(len(K)), lower=True)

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
