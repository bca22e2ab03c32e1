"""Refit an emulator and its baselines on folds of a table, and score them on the runs held out."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import has_fit_parameter

from uq_stochemu._support.progress import progress_bar
from uq_stochemu._support.rows import another_table
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.distribution import PredictiveDistribution
from uq_stochemu.emulators.fitting.collapse import outcomes_to_fit
from uq_stochemu.emulators.fitting.pipeline import Start, runs_by_level
from uq_stochemu.emulators.output_model import Moments
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.emulators.restarts import fit_from, starts_from
from uq_stochemu.emulators.tables.categories import labelled
from uq_stochemu.emulators.tables.features import centre_and_spread
from uq_stochemu.emulators.tables.gaps import alike_columns
from uq_stochemu.emulators.tables.screening import DataWarning
from uq_stochemu.emulators.tables.support import warn_of_caps
from uq_stochemu.emulators.tables.training import TrainingTable
from uq_stochemu.validation import verdict
from uq_stochemu.validation.baselines import EMULATOR, MODELS, Forecast, fit_constant_noise, predict_all
from uq_stochemu.validation.collapse_scores import score_collapse
from uq_stochemu.validation.findings import CAUTION, TRUST, Finding
from uq_stochemu.validation.folds import assign_folds, independent_units
from uq_stochemu.validation.metrics import RunScores, cell_log_scores, cells_around, copula_gain
from uq_stochemu.validation.reference import KnownTruth
from uq_stochemu.validation.results import OutputValidation, Validation

# A normal law that ignores the inputs.
_BLIND = "blind"


@single_blas_thread()
def validate(
    emulator: Emulator,
    X: Any = None,
    y: Any = None,
    groups: Any = None,
    collapsed: Any = None,
    *,
    folds: Any = 5,
    reference: Any = None,
    noise_variance: Any = None,
    noise_std: Any = None,
    fidelity: Any = None,
    failed: Any = None,
    random_state: Seed = 0,
    progress: bool = False,
) -> Validation:
    """Cross-validate an emulator beside simple baselines, and say whether to trust it.

    Every fold is calibrated on its own runs. If `emulator` is already fitted to this table, with hundreds
    of sites and a plain shape, a fold starts from the kind of form found there. Otherwise it searches afresh.

    Args:
        emulator: Its class and options are used, and it is left as it is.
        X: The inputs, as for `fit`. Leave X and y out to use the runs that `emulator` was fitted to.
        y: The outputs.
        groups: As for `fit`. Whole groups are held out; without groups, all the runs at a site are.
        collapsed: As for `fit`. The probability of collapse is then scored too.
        folds: Their number, which is cut to the number of groups or sites; or each run's fold.
        reference: The truth at other sites, for a fit to all the runs to be compared with: `(X, mean, std)`
            of y (ln y under `log_output`), or `(X, y)` with many replications at each site.
        noise_variance: As for `HeteroscedasticGP.fit`; so is `noise_std`. Each fold keeps its runs' own.
        fidelity: Likewise. Runs of the highest level are held out and scored; baselines see only that level.
        failed: As for `fit`. Those runs are in no fold, and a finding counts them.
        random_state: Seed of the division into folds.
        progress: Show a progress bar.
    """
    with _each_warning_once() as messages:  # on the whole table, so that rows are the user's
        per_run = noise_variance, noise_std, fidelity
        given = _training_table(emulator, X, y, groups, collapsed, failed, per_run, np.ndim(folds) == 0)
        whole = given.finished
        table = whole.highest
        options = emulator._options(table)
        runs_by_level(given, options, emulator.log_output)
        warn_of_caps(getattr(emulator, "support", None), table)
        if table.collapsed.any():
            outcomes_to_fit(table.X, table.collapsed, table.groups)
    findings = [Finding(CAUTION, str(each.message)) for each in messages if each.category is DataWarning]
    if n_failed := len(given.failed_points) + (emulator.n_failed_ if X is None else 0):
        findings.append(Finding(TRUST, f"{n_failed:,} run(s) failed, and are not scored."))
    responses = zip(table.y.T, table.has_response.T, strict=True)
    varies = np.array([centre_and_spread(values[rows])[1] > 0 for values, rows in responses])
    if not varies.any():
        raise ValueError("y is the same in every run, so there is nothing to validate. Check the column.")
    units, word = independent_units(table)
    if given.failed is not None and np.shape(folds) == given.failed.shape:
        folds = np.asarray(folds)[~given.failed]
    if np.shape(folds) == (len(whole.X),):
        folds = np.asarray(folds)[whole.is_highest]
    fold = assign_folds(folds, units, word, table.collapsed, random_state)
    with another_table():
        truth = None if reference is None else KnownTruth.checked(reference, table, emulator.log_output)
    is_plain = whole.noise is None and whole.fidelity is None
    trial = _Trial(
        emulator, whole, starts_from(emulator) if is_plain and _is_fitted_to(emulator, table) else None
    )

    n_folds, held_out = fold.max() + 1, _HeldOutRuns(table, bool(emulator.log_output))
    with (
        _each_warning_once(ignored=DataWarning),
        progress_bar(total=n_folds + bool(truth), desc="Validating", show=progress, leave=False) as bar,
    ):
        for k in range(n_folds):
            try:
                held_out.add(fold == k, *trial.run(fold != k, table.X[fold == k]))
            except ValueError as error:
                raise ValueError(f"In the fit without fold {k + 1} of {n_folds}: {error}") from error
            bar.update()
        at_reference = truth and trial.run(np.ones(len(fold), dtype=bool), truth.X)[1]
        collapse = None
        if len(np.unique(fold[table.collapsed])) > 1:
            collapse = score_collapse(table, fold, units, held_out.collapse_probability, options.periods)

    outputs, learns_shape = {}, is_plain and getattr(emulator, "shape", None) == "auto"
    for column, name in enumerate(table.output_names):
        if varies[column]:
            compared = truth.compare(at_reference, column) if truth and at_reference else (None, None)
            outputs[name] = _validate_output(table, held_out, column, units, learns_shape, *compared)
        else:
            findings.append(
                Finding(TRUST, f"The output {name!r} is the same in every run, and is not scored.")
            )
    findings += verdict.judge_size(int(units.max()) + 1, word)
    if table.collapsed.any():
        findings += verdict.judge_collapse(collapse, table.collapsed, units, word)
    gain = None
    if len(outputs) > 1:
        gain = held_out.correlation_gain(outputs, varies, fold)
        findings.append(verdict.judge_correlation(gain, units[~table.collapsed]))
    return Validation(
        outputs=outputs,
        collapse=collapse,
        findings=findings,
        correlation_gain=None if gain is None else float(gain.mean()),
        emulator=" ".join(repr(emulator).split()),
        input_names=table.input_names,
        log_output=bool(emulator.log_output),
        held_out_by=word,
        n_units=int(units.max()) + 1,
        fold=fold,
        collapsed=table.collapsed,
    )


def _training_table(
    emulator: Emulator,
    X: Any,
    y: Any,
    groups: Any,
    collapsed: Any,
    failed: Any,
    per_run: tuple[Any, Any, Any],
    find_records: bool,
) -> TrainingTable:
    """`per_run` are the known variances, the known deviations and the fidelities.

    Folds that the user chose need not respect records that only we found, hence `find_records`.
    """
    if not isinstance(emulator, Emulator):
        got = (
            f"the class {emulator.__name__}" if isinstance(emulator, type) else f"a {type(emulator).__name__}"
        )
        raise TypeError(f"validate takes an emulator first, such as HeteroscedasticGP(); got {got}.")
    if any(each is not None for each in per_run) and not has_fit_parameter(emulator, "noise_variance"):
        raise ValueError(
            f"{type(emulator).__name__} takes neither known noise nor fidelity levels. Use HeteroscedasticGP."
        )
    variance, std, fidelity = per_run
    if X is not None and y is not None:
        return emulator._table(
            X, y, groups, collapsed, variance, std, fidelity, failed, find_records=find_records
        )
    if X is not None or y is not None or not hasattr(emulator, "X_train_"):
        raise ValueError("validate needs both X and y, or neither and an emulator that is already fitted.")
    fitted = emulator._fitted_table
    table = emulator._table(
        labelled(fitted.X, fitted.input_names, fitted.categories),
        labelled(fitted.y, fitted.output_names, ()),
        fitted.groups if groups is None else groups,
        fitted.collapsed if collapsed is None else collapsed,
        fitted.noise if variance is None and std is None else variance,
        std,
        fitted.fidelity if fidelity is None else fidelity,
        failed,
        find_records=find_records,
    )
    if table.noise is None and emulator.settings_ == "known noise":
        warnings.warn("This model's file does not hold its known noise. Pass noise_variance.", stacklevel=4)
    return replace(table, has_named_inputs=fitted.has_named_inputs)


def _is_fitted_to(emulator: Emulator, table: TrainingTable) -> bool:
    return (
        hasattr(emulator, "X_train_")
        and table.groups is None
        and np.array_equal(emulator.X_train_, table.X)
        and np.array_equal(emulator.y_train_, table.y, equal_nan=True)
        and np.array_equal(emulator.collapsed_train_, table.collapsed)
    )


@contextmanager
def _each_warning_once(ignored: type[Warning] | None = None) -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield caught
    for message, category in dict.fromkeys((str(each.message), each.category) for each in caught):
        if category is not ignored:
            warnings.warn(message, category, stacklevel=5)


@dataclass(eq=False)
class _Trial:
    emulator: Emulator
    table: TrainingTable
    starts: list[Start] | None
    baseline: Emulator | None = None  # with constant noise, of the last fold

    def run(self, training: Array, points: Array) -> tuple[Emulator, dict[str, Forecast]]:
        """Fit to those runs of the highest fidelity that are marked `training`, and predict at `points`.

        Cheaper runs all help, unless they share a group with one that is held out.
        """
        whole, highest = self.table, self.table.highest
        kept = np.ones(len(whole.X), dtype=bool)
        kept[whole.is_highest] = training
        if whole.fidelity is not None and whole.groups is not None:
            kept = ~np.isin(whole.groups, whole.groups[~kept])
        table = whole.take(kept)
        per_run = {"noise_variance": table.noise, "fidelity": table.fidelity}
        # As DataFrames, since the emulator's options may name columns and a fold may lack a level.
        fitted = fit_from(
            self.emulator,
            self.starts,
            labelled(table.X, table.input_names, table.categories),
            labelled(table.y, table.output_names, ()),
            groups=table.groups,
            collapsed=table.collapsed,
            **{keyword: values for keyword, values in per_run.items() if values is not None},
        )
        seen = highest.take(training & ~highest.collapsed)
        positive = np.nanmin(highest.y[~highest.collapsed], axis=0) > 0
        self.baseline = fit_constant_noise(fitted, seen.X, seen.y, seen.groups, self.baseline)
        return fitted, predict_all(fitted, self.baseline, seen.X, seen.y, points, positive)


class _HeldOutRuns:
    """Each run's predictions, by the fits that did not see it."""

    def __init__(self, table: TrainingTable, logged: bool) -> None:
        self._table, self.logged = table, logged
        self._correlations: list[Array] = []
        self._folds: list[tuple[Array, dict[str, Forecast]]] = []
        self.collapse_probability = np.zeros(len(table.X))

    def add(self, rows: Array, fitted: Emulator, predictions: dict[str, Forecast]) -> None:
        if fitted.collapse_ is not None:
            self.collapse_probability[rows] = fitted.collapse_.probability(self._table.X[rows])
        self._folds.append((rows, predictions))
        self._correlations.append(fitted.noise_correlation_)

    def scored(self, column: int) -> tuple[dict[str, RunScores], Array]:
        """Of the runs with a response in one output: each model's scores, and the emulator's variance."""
        standing = self._table.has_response[:, column]
        y = self._table.y[:, column].copy()
        y[~standing] = y[standing][0]  # scored along with the rest, and then left out
        observed = np.log(y[standing]) if self.logged else y[standing]
        # A plain seed would replay the inputs of a user who drew them from it.
        generator = np.random.default_rng(np.random.SeedSequence(column, spawn_key=(len(y),)))
        cells, uniforms = cells_around(y), generator.random(len(y))
        runs, variance = {model: RunScores.empty(len(y)) for model in (*MODELS, _BLIND)}, np.empty(len(y))
        for rows, predictions in self._folds:
            laws = {model: each[column] for model, each in predictions.items()}
            own, ones = laws[EMULATOR], np.ones(rows.sum())
            laws[_BLIND] = PredictiveDistribution.normal(
                Moments(observed.mean() * ones, 0 * ones, observed.var(ddof=1) * ones),
                OutputScale(self.logged),
            )
            variance[rows] = own.variance
            on_atom = own.law.log_mass(own.scale.to_model(y[rows])) > -np.inf
            for model, law in laws.items():
                part = RunScores.under(law, y[rows], self.logged, uniforms[rows])
                if on_atom.any():
                    np.copyto(part.log_scores, cell_log_scores(law, cells[:, rows]), where=on_atom)
                runs[model].put(rows, part)
        return {model: each.take(standing) for model, each in runs.items()}, variance[standing]

    def correlation_gain(self, outputs: dict[str, OutputValidation], varies: Array, fold: Array) -> Array:
        """For each uncollapsed run, among the outputs that it has."""
        standing = ~self._table.collapsed
        present = self._table.has_response[np.ix_(standing, varies)]
        residuals, gain, fold = np.zeros(present.shape), np.zeros(len(present)), fold[standing]
        for column, output in enumerate(outputs.values()):
            residuals[present[:, column], column] = output.residuals[EMULATOR]
        for rows in alike_columns(present.T):
            columns = present[rows[0]]
            own = np.flatnonzero(varies)[columns]
            for k in np.unique(fold[rows]):
                held = np.compress(fold[rows] == k, rows)
                gain[held] = copula_gain(
                    residuals[np.ix_(held, columns)], self._correlations[k][np.ix_(own, own)]
                )
        return gain


def _validate_output(
    table: TrainingTable,
    held_out: _HeldOutRuns,
    column: int,
    units: Array,
    learns_shape: bool,
    reference: Any,
    reference_moments: Array | None,
) -> OutputValidation:
    rows, logged = table.has_response[:, column], held_out.logged
    y, (runs, variance) = table.y[rows, column], held_out.scored(column)
    observed, blind = np.log(y) if logged else y, float(runs.pop(_BLIND).log_scores.mean())
    mean = observed - runs[EMULATOR].errors
    scores = {model: each.summary(runs[EMULATOR], units[rows]) for model, each in runs.items()}
    could_be_logged = not logged and y.min() > 0
    held = verdict.HeldOut(
        table.X[rows],
        table.input_names,
        units[rows],
        observed,
        mean,
        runs[EMULATOR],
        scores,
        blind,
        could_be_logged,
        learns_shape,
    )
    return OutputValidation(
        scores=scores,
        findings=verdict.judge_output(held, reference and reference[EMULATOR]),
        observed=observed,
        mean=mean,
        variance=variance,
        residuals={model: each.residuals for model, each in runs.items()},
        reference=reference,
        reference_moments=reference_moments,
    )
