"""What the arguments of UQpy's `GaussianProcessRegression` say, in the core's terms."""

import copy
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from UQpy.surrogates import GaussianProcessRegression
from UQpy.surrogates.gaussian_process import constraints
from UQpy.utilities.kernels import RBF, GaussianKernel, Matern
from UQpy.utilities.kernels.baseclass.Kernel import Kernel as HostKernel

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.knowledge.fit import Knowledge
from uq_stochemu.emulators.knowledge.nonnegative import NonNegative
from uq_stochemu.emulators.knowledge.process import (
    FunctionKernel,
    FunctionTrend,
    Level,
    StatedProcess,
    linear_trend,
)
from uq_stochemu.emulators.tables.checks import as_numbers
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend

_MATERN = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52", np.inf: "squared_exponential"}


@dataclass(frozen=True, eq=False)
class HostCall:
    """UQpy's arguments in its order, but for `random_state`. None is an argument that was left out."""

    kernel: Any = "auto"
    hyperparameters: Any = None
    regression_model: Any = None
    optimizer: Any = None
    bounds: Any = None
    optimize_constraints: Any = None
    optimizations_number: int | None = None
    normalize: bool | None = None
    noise: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.kernel, str | HostKernel):
            raise TypeError(f"kernel must be a UQpy Kernel such as RBF(), or a name; got {self.kernel!r}.")
        if self.hyperparameters is not None and not self.has_kernel:
            raise ValueError(
                "hyperparameters are those of a UQpy kernel. Pass kernel=RBF() or another with them, or "
                "leave them out."
            )
        if self.regression_model is not None and not hasattr(self.regression_model, "r"):
            raise TypeError(
                "regression_model must be a UQpy Regression such as LinearRegression(); got "
                f"{self.regression_model!r}."
            )
        if not isinstance(self.noise, bool | np.bool_ | None):
            raise ValueError(f"noise must be True or False; got {self.noise!r}.")

    @property
    def has_kernel(self) -> bool:
        return isinstance(self.kernel, HostKernel)

    @property
    def is_fixed(self) -> bool:
        """As in UQpy, hyperparameters without an optimizer stand."""
        return self.hyperparameters is not None and self.optimizer is None

    @property
    def needs_host_search(self) -> bool:
        """Only UQpy's own search can keep to bounds that pin a parameter, or to a user's own constraint."""
        if self.hyperparameters is None or self.optimizer is None:
            return False
        bounds = self.optimizer._bounds if self.bounds is None else self.bounds
        pinned = bounds is not None and any(low == high for low, high in bounds)
        return pinned or type(self.optimize_constraints) not in (type(None), constraints.NonNegative)

    @property
    def family(self) -> str | None:
        """The core's name for the kernel. A subclass may compute anything, and has none."""
        if type(self.kernel) is Matern:
            return _MATERN.get(self.kernel.nu)
        return "squared_exponential" if type(self.kernel) in (RBF, GaussianKernel) else None

    def scaling(self, table: Array) -> tuple[Array, Array]:
        """The centre and the unit in which the hyperparameters count each column."""
        if not self.normalize:
            return np.zeros(table.shape[1]), np.ones(table.shape[1])
        spread = np.nanstd(table, axis=0)
        return np.nanmean(table, axis=0), np.where(spread > 0, spread, 1.0)

    def options(self, X: Array, trend: Any) -> tuple[dict[str, Any], list[str]]:
        """The core's `kernel` and `trend`, and the arguments that find no use."""
        options, unused = {"kernel": self.family or "auto" if self.has_kernel else self.kernel}, []
        if self.is_fixed:
            names = ["bounds", "optimizations_number"]
        else:
            names = ["hyperparameters", "optimizer", "bounds", "optimizations_number"]
            if self.has_kernel and self.family is None:
                unused.append(f"the form of the kernel {type(self.kernel).__name__}")
            if self.regression_model is not None:
                linear = linear_trend(self.regression_model.r, X)
                if linear is not None and isinstance(trend, str) and trend == "auto":
                    options["trend"] = list(linear.columns) or "constant"
                else:
                    unused.append(f"the regression_model {type(self.regression_model).__name__}")
        if type(self.optimize_constraints) not in (type(None), constraints.NonNegative):
            names.append("optimize_constraints")
        if given := [name for name in names if getattr(self, name) is not None]:
            reason = "" if self.is_fixed else ", since it runs its own search"
            unused.append(", ".join(given) + reason)
        return options, unused

    def knowledge(self, X: Array, Y: Array, doubts_scatter: bool) -> Knowledge:
        """X and Y are the runs, with Y on the modelling scale."""
        bound, constraint = self.optimize_constraints, None
        if type(bound) is constraints.NonNegative:
            points = as_numbers(bound.constraint_points, "constraint_points")
            if points.shape[1:] != X.shape[1:] and not (points.ndim == X.shape[1] == 1):
                raise ValueError(f"constraint_points must have {X.shape[1]} column(s); got {points.shape}.")
            constraint = NonNegative(points.reshape(len(points), -1), bound.z_value, bound.observed_error)
        noise: Any = "learned"
        if self.noise is not None and not self.noise:
            noise = "none"
        elif self.noise is None and self.has_kernel and (doubts_scatter or self.is_fixed):
            noise = "unlikely"
        if not self.is_fixed:
            return Knowledge(noise, constraint=constraint, doubts_kernel=doubts_scatter and bool(self.family))
        values, inputs = self.checked_hyperparameters(X.shape[1]), X.shape[1]
        known = np.tile((values[-1] * self.scaling(Y)[1]) ** 2, (len(X), 1)) if self.noise else None
        processes = [
            StatedProcess(
                self._kernel(X, values[:inputs]), (values[inputs] * unit) ** 2, self._trend(X, level)
            )
            for level, unit in zip(*self.scaling(Y), strict=True)
        ]
        return Knowledge(noise, known, processes, constraint)

    def checked_hyperparameters(self, inputs: int) -> Array:
        values = as_numbers(self.hyperparameters, "hyperparameters")
        if values.shape != (inputs + 1 + bool(self.noise),):
            raise ValueError(
                f"hyperparameters must hold {inputs} length(s), the process's standard deviation and, only "
                f"with noise=True, that of the noise; got {values.size} value(s)."
            )
        if not (np.all(values[: inputs + 1] > 0) and values[-1] >= 0 and np.isfinite(values).all()):
            raise ValueError(f"hyperparameters must be positive and finite; got {values.tolist()}.")
        return values

    def searched_by_host(self, X: Array, Y: Array, random_state: Seed) -> "HostCall":
        """The call with the hyperparameters that UQpy's search finds, as fixed ones."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        given = copy.deepcopy({name: value for name, value in given.items() if value is not None})
        given["hyperparameters"] = self.checked_hyperparameters(X.shape[1]).tolist()
        host, state = GaussianProcessRegression(**given), np.random.get_state()  # noqa: NPY002
        try:  # it draws its starts from the global generator
            np.random.seed(as_generator(0 if random_state is None else random_state).integers(2**32))  # noqa: NPY002
            host.fit(X, Y)
        finally:
            np.random.set_state(state)  # noqa: NPY002
        bound = (
            self.optimize_constraints if type(self.optimize_constraints) is constraints.NonNegative else None
        )
        return HostCall(
            self.kernel,
            host.hyperparameters,
            self.regression_model,
            None,
            None,
            bound,
            None,
            self.normalize,
            self.noise,
        )

    def _kernel(self, X: Array, lengths: Array) -> Kernel:
        if self.family is not None:
            return Kernel(self.family, lengths * self.scaling(X)[1])
        return FunctionKernel(
            lengths=lengths, function=HostCorrelation(self.kernel, lengths, *self.scaling(X))
        )

    def _trend(self, X: Array, level: float) -> Trend:
        if self.regression_model is None:
            return FunctionTrend(function=Level(float(level)), terms=1, known=True)
        basis = _Basis(self.regression_model, *self.scaling(X))
        return linear_trend(basis, X) or FunctionTrend(function=basis, terms=basis(X[:1]).shape[1])


class HostCorrelation:
    """A UQpy kernel at given lengths, on inputs in the user's units."""

    def __init__(self, kernel: Any, lengths: Array, centre: Array, unit: Array) -> None:
        self._kernel, self._centre, self._unit = copy.copy(kernel), centre, unit
        self._kernel.kernel_parameter = lengths

    def __call__(self, A: Array, B: Array) -> Array:
        A, B = ((points - self._centre) / self._unit for points in (A, B))
        matrix = np.array(self._kernel.calculate_kernel_matrix(x=A, s=B), dtype=float)
        # UQpy's general Matérn kernel is 0·∞ where two points coincide.
        for i, j in np.argwhere(np.isnan(matrix)):
            matrix[i, j] = 1.0 if np.array_equal(A[i], B[j]) else np.nan
        return matrix


@dataclass(frozen=True, eq=False)
class _Basis:
    regression: Any
    centre: Array
    unit: Array

    def __call__(self, X: Array) -> Array:
        return self.regression.r((X - self.centre) / self.unit)
