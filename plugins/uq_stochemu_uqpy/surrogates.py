"""The emulators with the calling conventions of UQpy's `GaussianProcessRegression`."""

from typing import Any, Self

import numpy as np
from UQpy.surrogates.baseclass.Surrogate import Surrogate

from uq_stochemu._support.types import Array
from uq_stochemu.emulators import gaussian_process, heteroscedastic, published
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.checks import as_numbers
from uq_stochemu_uqpy.runs import training_table


class _UQpyConventions(Emulator):
    """Only `fit` and `predict` differ from the core's, so a surrogate goes wherever an emulator does."""

    _in_sampler = _has_warned = False

    def fit(  # type: ignore[override]
        self,
        samples: Any,
        values: Any = None,
        optimizations_number: int | None = None,
        hyperparameters: Any = None,
        *,
        qoi_name: str | None = None,
        **options: Any,
    ) -> Self:
        """Learn from samples (runs, inputs) and one result for each, or from a `RunModel` that has run.

        Args:
            values: Numbers, arrays or dicts, as in `RunModel.qoi_list`.
            optimizations_number: 1, which UQpy's samplers pass when they refit, starts from the last fit.
            hyperparameters: Must be None; they are always learned.
            qoi_name: The one output to take from results that are dicts; by default all.
            options: `groups`, `collapsed` and, for `GaussianProcess`, `noise_variance`.
        """
        _refuse_hyperparameters(hyperparameters)
        if optimizations_number is not None and not isinstance(optimizations_number, int | np.integer):
            raise TypeError(
                f"optimizations_number must be an integer; got {type(optimizations_number).__name__}. "
                "Pass groups and collapsed by keyword."
            )
        X, y = training_table(samples, values, qoi_name)
        # Stratified refinement asks for quick refits by setting `nopt`.
        self._in_sampler = 1 in (optimizations_number, getattr(self, "nopt", None))
        self._has_warned &= self._in_sampler
        chosen = self.warm_start
        self.warm_start = chosen or self._in_sampler
        try:
            return super().fit(X, y, **options)
        finally:
            self.warm_start = chosen

    def predict(self, points: Any, return_std: bool = False, hyperparameters: Any = None) -> Any:
        """The median in y's units and, with `return_std`, its epistemic standard deviation (no scatter).

        Shapes are those of UQpy's GP: the median is (n, outputs), or (n,) with one input and one output; the
        standard deviation is (n,) for one output, else (n, outputs).
        """
        _refuse_hyperparameters(hyperparameters)
        if not hasattr(points, "columns"):
            points = as_numbers(points, "points")
            if points.ndim < 2:
                points = points.reshape((-1, 1) if getattr(self, "n_features_in_", 0) == 1 else (1, -1))
        prediction = super().predict(points, return_std)
        median = prediction[0] if return_std else prediction
        single = self.n_outputs_ == 1
        median = median.reshape(-1 if single and self.n_features_in_ == 1 else (-1, self.n_outputs_))
        return (median, prediction[1].ravel() if single else prediction[1]) if return_std else median

    def _points(self, X: Any, check_domain: bool = True) -> Array:
        """A sampler predicts at a new pool in every iteration, which earns one warning in all."""
        if not (self._in_sampler and check_domain):
            return super()._points(X, check_domain)
        points = super()._points(X, not self._has_warned)
        self._has_warned = self._has_warned or bool(self.domain_.count_outside(points).any())
        return points

    @property
    def samples(self) -> Array:
        """The training inputs, (runs, inputs)."""
        return self.X_train_

    @property
    def values(self) -> Array:
        """The training outputs, (runs, outputs)."""
        return self.y_train_


def _refuse_hyperparameters(hyperparameters: Any) -> None:
    if hyperparameters is not None:
        raise ValueError("These surrogates learn their own hyperparameters. Leave the argument out.")


class HeteroscedasticGP(_UQpyConventions, heteroscedastic.HeteroscedasticGP, Surrogate):
    """`uq_stochemu.HeteroscedasticGP`, the recommended emulator, as a UQpy `Surrogate`."""


class ERSE(_UQpyConventions, published.ERSE, Surrogate):
    """`uq_stochemu.ERSE` as a UQpy `Surrogate`."""


class PRSE(_UQpyConventions, published.PRSE, Surrogate):
    """`uq_stochemu.PRSE` as a UQpy `Surrogate`. Its samples must hold replications."""


class GaussianProcess(_UQpyConventions, gaussian_process.GaussianProcess, Surrogate):  # type: ignore[misc]
    """`uq_stochemu.GaussianProcess` as a UQpy `Surrogate`."""
