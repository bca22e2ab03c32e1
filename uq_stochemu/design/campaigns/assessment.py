"""From a fitted emulator to an `Estimate`."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from sklearn.base import clone

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.design.campaigns.credence import reason_for_doubt
from uq_stochemu.design.campaigns.estimate import Estimate, has_settled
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
    value, lower, upper, worst_case = np.hstack([_figures(each, level) for each in answers])
    return Estimate(
        labels=tuple(label for each in answers for label in each.labels),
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


def report_failures(runs: Runs, estimate: Estimate, failed_as_collapsed: bool) -> None:
    found, worst = (", ".join(f"{p:.3g}" for p in part) for part in (estimate.value, estimate.worst_case))
    left_out = f"The estimate, {found}, leaves them out; if they count as exceedances it is up to {worst}."
    warn_of_failures(runs, "They count as collapses." if failed_as_collapsed else left_out)
