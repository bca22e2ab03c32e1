"""What every emulator shares: scikit-learn's interface, and prediction. `fitting.pipeline` does the fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import NotFittedError

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.distribution import PredictiveDistribution
from uq_stochemu.emulators.fitting.pipeline import (
    FitEach,
    FitOutput,
    Fitted,
    OutputFit,
    Start,
    fit_table,
    share_nothing,
)
from uq_stochemu.emulators.models.base import Model, leading_form
from uq_stochemu.emulators.models.composite import collapsing
from uq_stochemu.emulators.output_model import Moments, OutputModel
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.emulators.sharing import prediction
from uq_stochemu.emulators.summary.report import Summary
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.categories import Level, coded, find_categories
from uq_stochemu.emulators.tables.known_noise import known_variances
from uq_stochemu.emulators.tables.options import Options, require_positive
from uq_stochemu.emulators.tables.support import warn_of_caps
from uq_stochemu.emulators.tables.training import OutputRuns, TrainingTable

MOST_JOINT_POINTS = 10_000
# A warm start keeps the model's form until the runs have grown by this factor since it was chosen.
_WARM_GROWTH = 1.3


class Emulator(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Base of the emulators.

    Parameters:
        log_output: Model ln y. Use it for positive responses such as drifts and accelerations.
        kernel: "auto", or "matern12", "matern32", "matern52", "squared_exponential" or
            "generalized_exponential", radial as they stand or in product form with the prefix "product_".
        trend: "auto", "constant", "linear", or a list of the inputs in which the trend is linear.
        log_inputs: "auto", None, or a list of the inputs to put on a log scale.
        collapse_cap: A run collapsed if an output reaches this: a number, a list or a dict by output.
        warm_start: Start a refit from the last fit, which is several times quicker after a few added runs.
            Fits with groups always start afresh.
        n_jobs: Threads over outputs; None or -1 uses every core. Results do not depend on it.
        random_state: Default seed of `sample_paths`. Fitting draws no random numbers.

    Attributes:
        response_models_: The `Model` of each output, collapse included. Risk and the sampler see only these.
        models_: One `OutputModel` for each output: the leading normal form, where several are averaged or
            another shape was learned.
        scale_: Converts between y's units and the modelling scale.
        stages_: For each output, the intermediate models by name.
        leaders_: For each output, the position of the output whose basis it shares; else its own.
        log_inputs_: Names of the inputs that some output's model has on a log scale.
        noise_correlation_: Overall correlation of the scatter between outputs, (outputs, outputs).
        varying_correlation_: None unless the runs show that it moves; then `at(X)` gives it at each point.
        collapse_: Model of the probability of collapse, or None if no run collapsed.
        failure_: Model whose `probability(X)` is the chance that a run fails, or None if none did.
        X_failed_: The inputs of the `n_failed_` runs that failed, which `X_train_` leaves out.
        is_approximate_: Whether the table was large enough for the low-rank approximation.
        categories_: For each category, the code of each level. `X_train_` holds codes, and every method takes
            a code as well as its level.
        periods_: The period of each input that wraps, by position.
        full_table_: After a fit with known noise or fidelity levels, all that it was given; else None.
            `X_train_` and `y_train_` hold the highest level alone.
        domain_: The `lower` and `upper` training bounds of each input.
    """

    def __init__(
        self,
        *,
        log_output: bool = False,
        kernel: str = "auto",
        trend: Any = "auto",
        log_inputs: Any = "auto",
        collapse_cap: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.log_output = log_output
        self.kernel = kernel
        self.trend = trend
        self.log_inputs = log_inputs
        self.collapse_cap = collapse_cap
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None, collapsed: Any = None, *, failed: Any = None) -> Self:
        """Learn from X (runs, inputs) and y (runs,) or (runs, outputs); equal rows are replications.

        `groups` labels the runs that share a record or a seed. `collapsed` marks those that collapsed or did
        not converge, and `failed` those that gave no result for another reason; their y is ignored and may be
        NaN. In any other run, NaN in some of the outputs costs only those outputs that run.
        """
        return self._fit_table(self._table(X, y, groups, collapsed, failed=failed))

    @property
    def categories_(self) -> dict[str, dict[Level, float]]:
        return {
            each.name: dict(zip(each.levels, each.codes, strict=True)) for each in self.options_.categories
        }

    @property
    def n_failed_(self) -> int:
        return len(self.X_failed_)

    @property
    def periods_(self) -> dict[int, float]:
        return dict(self.options_.periods)

    @property
    def response_models_(self) -> list[Model]:
        gate = None if self.collapse_ is None else self.collapse_.field
        return [collapsing(model, gate) for model in self.fits_]

    @property
    def models_(self) -> list[OutputModel]:
        return [leading_form(model) for model in self.fits_]

    @property
    def scale_(self) -> OutputScale:
        return OutputScale(bool(self.log_output))

    @single_blas_thread()
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The median given no collapse, in y's units; `return_std` adds its epistemic deviation."""
        points = self._points(X)
        median = self._stack(prediction.medians(self.fits_, points))
        if not return_std:
            return self.scale_.to_units(median)
        variance = self._stack([model.median_variance(points) for model in self.fits_])
        return self.scale_.to_units(median), self.scale_.units_moments(median, variance)[1]

    @single_blas_thread()
    def predict_distribution(self, X: Any, check_domain: bool = True) -> PredictiveDistribution:
        """The distribution of a new run at each row of X."""
        points, collapse = self._points(X, check_domain).copy(), None
        if self.collapse_ is not None:
            collapse = self._stack([self.collapse_.probability(points)] * self.n_outputs_)
        outputs = prediction.predictions(self.fits_, points)
        shape = (len(points),) if self.flat_output_ else (len(points), len(outputs))
        correlated = partial(self.varying_correlation_.scores, points) if self.varying_correlation_ else None
        return PredictiveDistribution(
            outputs, shape, self.scale_, collapse, self.noise_correlation_, correlated
        )

    def predict_gradients(self, X: Any) -> Moments:
        """Derivatives of the moments (modelling scale): (n, inputs) or (n, outputs, inputs)."""
        points = self._points(X)
        steps = self.domain_.steps(points)
        return self._stack_moments([model.gradients(points, steps) for model in self.fits_])

    def predict_covariance(self, X: Any) -> Array:
        """Joint epistemic covariance of the mean (modelling scale): (n, n) or (n, n, outputs)."""
        points = self._joint_points(X)
        return self._stack([model.mean_covariance(points) for model in self.fits_], axis=-1)

    @single_blas_thread()
    def sample_paths(self, X: Any, size: int = 1, random_state: Seed = None) -> Array:
        """Plausible median functions at X, in y's units and without scatter: (size, n[, outputs])."""
        points = self._joint_points(X)
        generator = as_generator(self.random_state if random_state is None else random_state)
        paths = [model.median_paths(points, size, generator) for model in self.fits_]
        return self.scale_.to_units(self._stack(paths, axis=-1))

    def outside_runs(self, X: Any) -> Array:
        """(n, inputs), in the order of `input_names_`: True where an input puts a point far from the runs."""
        return self.domain_.outside(self.check_inputs(X))

    def summary(self) -> Summary:
        """What was learned, in words and figures: each output's mean, inputs, scatter and shape."""
        self._require_fit()
        return Summary(
            type(self).__name__,
            self._fitted_table,
            self.scale_,
            self.fits_,
            leaders=self.leaders_,
            noise_correlation=self.noise_correlation_,
            varying_correlation=self.varying_correlation_,
            log_inputs=self.log_inputs_,
            periods=self.periods_,
            n_failed=self.n_failed_,
            is_approximate=self.is_approximate_,
        )

    def check_inputs(self, X: Any) -> Array:
        """X as a finite (n, inputs) array, with codes for levels; a DataFrame's columns go by name."""
        self._require_fit()
        if hasattr(self, "feature_names_in_") and hasattr(X, "columns") and checks.column_names(X):
            X = checks.select_by_name(X, self.input_names_)
        points = checks.as_input_matrix(coded(X, self.options_.categories, self.n_features_in_))
        if points.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {points.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: {self.input_names_}."
            )
        checks.require_finite(points, "X", self.input_names_, "Correct or remove those rows.")
        require_positive(points, self.options_.log_inputs or (), self.input_names_)
        return points

    @property
    def _fitted_table(self) -> TrainingTable:
        return self.full_table_ or TrainingTable(
            self.X_train_,
            self.y_train_,
            self.groups_train_,
            self.collapsed_train_,
            self.input_names_,
            self.output_names_,
            hasattr(self, "feature_names_in_"),
            self.flat_output_,
            self.options_.categories,
        )

    def _require_fit(self) -> None:
        if not hasattr(self, "fits_"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit(X, y) first.")

    def _repr_html_inner(self) -> str:
        """A notebook shows the summary of a fitted emulator, and scikit-learn's diagram of any other."""
        return self.summary()._repr_html_() if hasattr(self, "fits_") else super()._repr_html_inner()

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        html = {"text/html": self._repr_html_()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self)} | html

    def _store_options(self, arguments: dict[str, Any]) -> None:
        """For the constructor of a subclass with options of its own; it passes its `locals()`."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def _table(
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        collapsed: Any = None,
        noise_variance: Any = None,
        noise_std: Any = None,
        fidelity: Any = None,
        failed: Any = None,
        *,
        find_records: bool = True,
    ) -> TrainingTable:
        """The published algorithms have no option `categorical`, and take numbers only."""
        categories = find_categories(X, self.categorical) if hasattr(self, "categorical") else ()
        table = TrainingTable.checked(X, y, groups, collapsed, self.collapse_cap, categories, failed)
        checks.require_same_order(
            X=X, y=y, noise_variance=noise_variance, noise_std=noise_std, fidelity=fidelity
        )
        noise = known_variances(table, noise_variance, noise_std, bool(self.log_output))
        if noise is not None and groups is not None:
            raise ValueError("groups needs noise that is learned. Leave out groups, or the known noise.")
        table = replace(table, noise=noise).with_fidelity(fidelity)
        return table.with_found_records() if find_records and getattr(self, "noise", "") != "none" else table

    def _options(self, table: TrainingTable) -> Options:
        """The published algorithms have no option `periodic`."""
        periodic = getattr(self, "periodic", None)
        return Options.checked(
            self.kernel, self.trend, self.log_inputs, table.input_names, table.categories, periodic
        )

    def _fit_output(self, runs: OutputRuns, options: Options, previous: Model | None) -> OutputFit:
        """`previous` is what this returned for the output last time, if the start is warm, else None."""
        raise NotImplementedError("Use HeteroscedasticGP, ERSE, PRSE or GaussianProcess.")

    def _share(self, outputs: Sequence[OutputRuns], fit_each: FitEach) -> tuple[list[Fitted], list[int]]:
        """Each output's fit and its leader. An emulator may let some outputs follow the model of another."""
        return share_nothing(outputs, fit_each)

    def _fit_table(
        self, table: TrainingTable, fit_output: FitOutput | None = None, starts: Sequence[Start] | None = None
    ) -> Self:
        """Nothing is stored until all has succeeded, so a failed refit leaves the earlier fit whole.

        `fit_output` takes the place of `_fit_output`. A warm start takes that of `starts`.
        """
        for name in ("log_output", "warm_start"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False; got {getattr(self, name)!r}.")
        options = self._options(table)
        is_plain = table.noise is None and not table.levels
        finished = table.finished
        if warm := is_plain and self._can_start_warm(finished, options):
            starts = [partial(_start_from, model) for model in self.fits_]
        state = fit_table(
            table,
            options,
            self.log_output,
            fit_output or self._fit_output,
            starts=starts,
            sharing=self._share if is_plain and fit_output is None else share_nothing,
            n_jobs=self.n_jobs,
        )
        warn_of_caps(getattr(self, "support", None), table)
        self.fits_: list[Model] = state.models
        self.stages_, self.leaders_ = state.stages, state.leaders
        self.noise_correlation_, self.collapse_ = state.noise_correlation, state.collapse
        self.varying_correlation_ = state.varying_correlation
        self.failure_, self.X_failed_ = state.failure, table.failed_points
        self.domain_, self.log_inputs_ = state.domain, state.log_inputs
        self.is_approximate_, self.options_ = state.is_approximate, options
        self.settings_: str = (
            self._settings(options) if is_plain else "fidelity" if table.levels else "known noise"
        )
        self.full_table_ = None if is_plain else finished
        self._store_runs(finished.highest)
        self.searched_runs_: int = self.searched_runs_ if warm else len(self.X_train_)
        return self

    def _store_runs(self, table: TrainingTable) -> None:
        self.X_train_, self.y_train_ = table.X, table.y
        self.groups_train_, self.collapsed_train_ = table.groups, table.collapsed
        self.n_features_in_, self.n_outputs_ = table.X.shape[1], table.y.shape[1]
        self.input_names_, self.output_names_ = table.input_names, table.output_names
        self.flat_output_ = table.has_flat_output
        if table.has_named_inputs:
            self.feature_names_in_ = np.array(table.input_names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _can_start_warm(self, table: TrainingTable, options: Options) -> bool:
        """Only for the earlier runs with a few added: a form chosen for other data is a poor guess."""
        if not (self.warm_start and hasattr(self, "fits_") and self._settings(options) == self.settings_):
            return False
        known = len(self.X_train_)
        return bool(
            len(table.X) <= _WARM_GROWTH * self.searched_runs_
            and table.categories == self.options_.categories
            and table.groups is None
            and self.groups_train_ is None
            and np.array_equal(table.X[:known], self.X_train_)
            and np.array_equal(table.y[:known], self.y_train_, equal_nan=True)
        )

    def _settings(self, options: Options) -> str:
        """What a warm start must leave unchanged."""
        periods = f", periods={options.periods}" if options.periods else ""
        return repr((options, bool(self.log_output), getattr(self, "noise", None))) + periods

    def _points(self, X: Any, check_domain: bool = True) -> Array:
        points = self.check_inputs(X)
        if check_domain:
            self.domain_.warn(self.domain_.count_outside(points), len(points), self.input_names_)
        return points

    def _joint_points(self, X: Any) -> Array:
        points = self._points(X)
        if len(points) > MOST_JOINT_POINTS:
            raise ValueError(
                f"A joint covariance of {len(points):,} points is past the limit of {MOST_JOINT_POINTS:,}. "
                "Use fewer points, or predict_distribution for variances alone."
            )
        return points

    def _stack(self, by_output: Any, axis: int = 1) -> Array:
        return by_output[0] if self.flat_output_ else np.stack(by_output, axis=axis)

    def _stack_moments(self, by_output: list[Moments]) -> Moments:
        return Moments(*(self._stack(parts) for parts in zip(*by_output, strict=True)))


def _start_from(model: Model, runs: OutputRuns) -> Model:
    return model
