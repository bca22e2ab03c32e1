"""From a checked table and options to all that a fit learns. An emulator supplies the fit of one output."""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from joblib import Parallel, cpu_count, delayed

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.domain import Domain
from uq_stochemu.emulators.fitting.copies import without_copies
from uq_stochemu.emulators.fitting.correlation import (
    residual_scores,
    scatter_correlation,
    scores_by_run,
    without_ties,
)
from uq_stochemu.emulators.fitting.correlation_search import varying_correlation, with_scatter
from uq_stochemu.emulators.fitting.fidelity import guided, guided_collapse
from uq_stochemu.emulators.models.base import Model, leading_form
from uq_stochemu.emulators.tables.coverage import floor_of_decades
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.options import Options, require_positive
from uq_stochemu.emulators.tables.periods import doubts_of_periods
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.emulators.tables.training import OutputRuns, TrainingTable, with_the_same_runs
from uq_stochemu.emulators.varying_correlation import VaryingCorrelation
from uq_stochemu.gp.solvers.budget import factorization_budget
from uq_stochemu.gp.solvers.low_rank import MOST_EXACT_SITES

if TYPE_CHECKING:
    from uq_stochemu.emulators.fitting.collapse import CollapseModel


class ApproximationWarning(UserWarning):
    """The table is too large for the exact Gaussian process."""


class Fitted(NamedTuple):
    """An output's model, the stages behind it, and its runs' normal scores."""

    model: Model
    stages: dict[str, Any]
    scores: Array


# One output's model and its stages by name, from its runs, the options and any model to start from.
OutputFit = tuple[Model, dict[str, Any]]
FitOutput = Callable[[OutputRuns, Options, Model | None], OutputFit]
# The model that the fit to these runs starts from, if any.
Start = Callable[[OutputRuns], Model | None]
# Fits the outputs at these positions, each by itself.
FitEach = Callable[[list[int]], list[Fitted]]
# Every output's fit and the position of its leader, with `FitEach` for those that get a search of their own.
Sharing = Callable[[Sequence[OutputRuns], FitEach], tuple[list[Fitted], list[int]]]


@dataclass(frozen=True, eq=False)
class FittedState:
    """The lists have an entry for each output, but `log_inputs`. The `models` are given no collapse."""

    models: list[Model]
    stages: list[dict[str, Any]]
    leaders: list[int]
    noise_correlation: Array
    varying_correlation: VaryingCorrelation | None
    collapse: "CollapseModel | None"
    failure: "CollapseModel | None"
    domain: Domain
    log_inputs: list[str]
    is_approximate: bool


def share_nothing(outputs: Sequence[OutputRuns], fit_each: FitEach) -> tuple[list[Fitted], list[int]]:
    return fit_each(list(range(len(outputs)))), list(range(len(outputs)))


@single_blas_thread()
def fit_table(
    table: TrainingTable,
    options: Options,
    log_output: bool,
    fit_output: FitOutput,
    *,
    starts: Sequence[Start] | None = None,
    sharing: Sharing = share_nothing,
    n_jobs: int | None = None,
) -> FittedState:
    """Fit each output at the highest fidelity, then the correlation of their scatter, collapse and failure.

    `starts` has one entry an output. Up to `n_jobs` outputs are fitted at once, in threads.
    """
    by_level = runs_by_level(table, options, log_output)
    outputs, is_approximate = by_level[-1], _warn_if_approximate(by_level)

    def fit_one(k: int) -> Fitted:
        own = guided(options, table.levels, [each[k] for each in by_level])
        model, stages = fit_output(outputs[k], own, starts[k](outputs[k]) if starts else None)
        return Fitted(model, stages, residual_scores(outputs[k], model) if len(outputs) > 1 else np.ones(1))

    def fit_each(chosen: list[int]) -> list[Fitted]:
        jobs = [delayed(copy_context().run)(fit_one, k) for k in chosen]
        return list(Parallel(_threads(n_jobs, len(chosen)), backend="threading")(jobs))

    finished = table.finished
    with factorization_budget(_threads(n_jobs, len(outputs))):
        fits, leaders = sharing(outputs, fit_each)
        models, stages, scores = map(list, zip(*fits, strict=True))
        correlations = _correlations(table, outputs, models, scores, options)
        collapse, failure = _collapse_model(finished, options), _failure_model(table, options)
    features = [leading_form(model).mean_field.leading.features for model in models]
    return FittedState(
        models,
        stages,
        leaders,
        *correlations,
        collapse,
        failure,
        _domain(finished, options, features),
        [name for k, name in enumerate(table.input_names) if any(each.logged[k] for each in features)],
        is_approximate,
    )


def runs_by_level(table: TrainingTable, options: Options, log_output: bool) -> list[list[OutputRuns]]:
    """For each level of fidelity, the highest last: each output's screened runs, without copied rows."""
    # An input that has no logarithm may be why a run failed.
    checked = table.X if table.failed is None else np.where(table.failed[:, None], 1.0, table.X)
    require_positive(checked, options.log_inputs or (), table.input_names)
    for doubt in doubts_of_periods(table.X, dict(options.periods), table.input_names):
        warn_caller(doubt)
    return [
        _without_copies(table.split(log_output, level), table.y, options)
        for level in [*table.levels[:-1], None]
    ]


def _without_copies(outputs: list[OutputRuns], y: Array, options: Options) -> list[OutputRuns]:
    """Rows are compared in the outputs that have the same runs."""
    kept: dict[int, OutputRuns] = {}
    for columns in with_the_same_runs(outputs):
        alike = without_copies([outputs[k] for k in columns], y[:, columns], options)
        kept.update(zip(columns, alike, strict=True))
    return [kept[k] for k in range(len(outputs))]


def _warn_if_approximate(by_level: list[list[OutputRuns]]) -> bool:
    sites = max(len(runs.sites) for outputs in by_level for runs in outputs)
    if sites > MOST_EXACT_SITES:
        warn_caller(
            f"{sites:,} distinct sites are past the {MOST_EXACT_SITES:,} that are fitted "
            "exactly, so this fit uses a low-rank approximation. It still learns from every run.",
            ApproximationWarning,
        )
    return sites > MOST_EXACT_SITES


def _threads(n_jobs: int | None, n_outputs: int) -> int:
    if n_jobs is None or n_jobs == -1:
        return 1 if n_outputs == 1 else min(n_outputs, cpu_count())
    if not isinstance(n_jobs, int | np.integer) or n_jobs < 1:
        raise ValueError(f"n_jobs must be None, -1 or a positive integer; got {n_jobs!r}.")
    return min(n_outputs, int(n_jobs))


def _correlations(
    table: TrainingTable,
    outputs: list[OutputRuns],
    models: list[Model],
    scores: list[Array],
    options: Options,
) -> tuple[Array, VaryingCorrelation | None]:
    """The overall one, and how it moves. An input is on a log scale there if its runs span decades."""
    if len(outputs) == 1:
        return np.ones((1, 1)), None
    rows, by_run = scores_by_run(outputs, scores)
    overall = without_ties(scatter_correlation(by_run), outputs, models)
    X, groups = table.X[rows], None if table.groups is None else table.groups[rows]
    floors = map(floor_of_decades, options.numbers(X).T)
    features = options.features(X, {k: (0.0, floor) for k, floor in enumerate(floors) if floor > 0})
    return overall, varying_correlation(X, groups, by_run, overall, with_scatter(outputs, models), features)


def _collapse_model(table: TrainingTable, options: Options) -> "CollapseModel | None":
    if not (highest := table.highest).collapsed.any():
        return None
    from uq_stochemu.emulators.fitting.collapse import fit_collapse

    return fit_collapse(highest.X, highest.collapsed, highest.groups, guided_collapse(options, table))


def _failure_model(table: TrainingTable, options: Options) -> "CollapseModel | None":
    """A run that collapsed has not failed. A solver often fails beyond a sharp edge, which a gate allows."""
    if not len(table.failed_points):
        return None
    from uq_stochemu.emulators.fitting.collapse import CollapseModel, fit_gate

    X, failed = table.highest.X, np.asarray(table.highest.failed)
    logs = options.log_inputs and tuple(k for k in options.log_inputs if X[:, k].min() > 0)
    options = replace(
        options, log_inputs=logs, categories=tuple(each.among(X) for each in options.categories)
    )
    return CollapseModel(fit_gate(X, failed, None, options).field)


def _domain(table: TrainingTable, options: Options, features: list[FeatureMap]) -> Domain:
    """Cheaper runs widen it only if every output is guided by them."""
    runs = table if all(each.guides for each in features) else table.highest
    return Domain.around(runs.X, features, dict(options.periods))
