"""From a fitted emulator to an `Estimate`."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from sklearn.base import clone

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.decisions import DesignProblem
from uq_stochemu.design.campaigns.credence import reason_for_doubt, unseen_scatter
from uq_stochemu.design.campaigns.estimate import UNSAFE, Estimate, has_settled
from uq_stochemu.design.campaigns.runs import Runs, warn_of_failures
from uq_stochemu.design.sampler.threshold_weighted import ThresholdWeightedVariance
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.estimates import answer, report, warn_of_caveats
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.integration.replicates import Workers
from uq_stochemu.risk.questions.probability import Probability
from uq_stochemu.risk.reach import warn_of_remote_thresholds
from uq_stochemu.risk.results import Answer, Asked

FEWEST_IN_A_BATCH = 5
_SHARE_OF_SAMPLES = 0.32768  # of a question's usual number


def estimate_risk(
    emulator: Emulator,
    inputs: Any,
    sampler: ThresholdWeightedVariance,
    random_state: Seed,
    level: float = 0.9,
) -> Estimate:
    """The answers that `sampler` aims at."""
    if sampler.problem:
        return _estimate_design(emulator, inputs, sampler.problem, random_state, level)
    laws, rng, answers = [law_for(emulator, inputs)], as_generator(random_state), []
    for question in sampler.questions:
        n = round(_SHARE_OF_SAMPLES * question.default_samples)
        answers.append(
            answer(emulator, Asked.of(question, emulator), laws, None, True, rng, n=n, workers=Workers())
        )
        # Only where runs are kept from the tails does the emulator have to extrapolate to them.
        if sampler.bounds is not None or sampler.pool is not None:
            report(emulator, answers[-1], laws[0])
        elif np.isinf(answers[-1].value).any():
            warn_of_caveats(emulator, answers[-1])
    labels = [label for each in answers for label in each.labels]
    estimate = _estimate(emulator, labels, [_figures(each, level) for each in answers], answers)
    doubts = (unseen_scatter(emulator, each, laws[0], rng) for each in answers)
    return replace(estimate, doubt=estimate.doubt or next(filter(None, doubts), ""))


def _estimate_design(
    emulator: Emulator, inputs: Any, problem: DesignProblem, random_state: Seed, level: float
) -> Estimate:
    """The least cost, and then each limited answer at that design."""
    from uq_stochemu.decisions.optimization.focus import deciding
    from uq_stochemu.decisions.optimization.solving import solve

    def figures(found: Answer | Array) -> Array:
        return _figures(found, level) if isinstance(found, Answer) else np.tile(found, (4, 1))

    optimum = solve(emulator, inputs, problem, None, random_state)
    cost = np.sum([figures(each) for each in optimum.cost_answers], axis=0)
    cost[1:3, 0] = optimum.cost_interval(level)
    answers = [each for k in deciding(optimum) if isinstance(each := optimum._check.answers[k], Answer)]
    estimate = _estimate(emulator, optimum.labels, [cost, *map(figures, optimum.answers)], answers)
    return replace(estimate, variables=optimum.variables, doubt=estimate.doubt if optimum.is_safe else UNSAFE)


def _estimate(
    emulator: Emulator, labels: Iterable[str], figures: list[Array], answers: list[Answer]
) -> Estimate:
    value, lower, upper, worst_case = np.hstack(figures)
    return Estimate(
        labels=tuple(labels),
        n_runs=len(emulator._fitted_table.X),
        n_collapsed=int(emulator._fitted_table.collapsed.sum()),
        n_failed=0,
        value=value,
        lower=lower,
        upper=upper,
        worst_case=worst_case,
        doubt=next(filter(None, (reason_for_doubt(emulator, each) for each in answers)), ""),
    )


def _figures(found: Answer, level: float) -> Array:
    """Given samples are the law itself; otherwise the error of sampling it adds to the emulator's."""
    value, (lower, upper) = found.value, found.interval(level)
    sampling = ndtri(0.5 + level / 2) * found.standard_error * (found.method != "given samples")
    with np.errstate(invalid="ignore"):
        lower = np.fmin(value - np.hypot(value - lower, sampling), lower)
        upper = np.fmax(value + np.hypot(upper - value, sampling), upper)
    if isinstance(found.question, Probability):
        lower, upper = np.maximum(lower, 0.0), upper if found.is_annual else np.minimum(upper, 1.0)
    return np.reshape([value, lower, upper, found.worst_case], (4, -1))


def estimate_runs(
    runs: Runs,
    emulator: Emulator,
    inputs: Any,
    sampler: ThresholdWeightedVariance,
    failed_as_collapsed: bool,
    random_state: Seed,
    level: float = 0.9,
) -> Estimate:
    """`estimate_risk` for an emulator that was fitted to `runs`, with their counts."""
    estimate, n_failed = estimate_risk(emulator, inputs, sampler, random_state, level), int(runs.failed.sum())
    if failed_as_collapsed:
        return replace(estimate, n_failed=n_failed, n_collapsed=estimate.n_collapsed - n_failed)
    return replace(estimate, n_runs=estimate.n_runs + n_failed, n_failed=n_failed)


def has_settled_by_now(
    estimate: Estimate,
    emulator: Emulator,
    inputs: Any,
    sampler: ThresholdWeightedVariance,
    tolerance: float | None,
    level: float,
) -> bool:
    """`has_settled` without a history: the earlier estimate is from a fit without the last batch."""
    if tolerance is None or not estimate.within(tolerance):
        return False
    table = emulator._fitted_table
    earlier = np.arange(len(table.X)) < len(table.X) - max(FEWEST_IN_A_BATCH, len(table.X) // 9)
    try:
        with warnings.catch_warnings(action="ignore"):  # the whole table has had its own
            before = estimate_risk(
                clone(emulator)._fit_table(table.take(earlier)), inputs, sampler, sampler.random_state, level
            )
    except ValueError:  # too few runs were there
        return False
    return has_settled([before, estimate], tolerance)


def report_remote_thresholds(emulator: Emulator, sampler: ThresholdWeightedVariance) -> None:
    for question in sampler.questions:
        if isinstance(question, Probability):
            warn_of_remote_thresholds(emulator, question.table(emulator), question.outputs(emulator))


def report_unsafe_design(estimate: Estimate) -> None:
    if not estimate.is_safe:
        from uq_stochemu.decisions import NoSafeDesignWarning

        warnings.warn(
            f"No design meets the limits, and {estimate.variables} is the nearest. Widen the variables' "
            "bounds or lists, or relax a limit.",
            NoSafeDesignWarning,
            stacklevel=4,
        )


def report_failures(runs: Runs, estimate: Estimate, failed_as_collapsed: bool) -> None:
    found, worst = (", ".join(f"{p:.3g}" for p in part) for part in (estimate.value, estimate.worst_case))
    left_out = f"The estimate, {found}, leaves them out; if they count as exceedances it is up to {worst}."
    warn_of_failures(runs, "They count as collapses." if failed_as_collapsed else left_out)
