"""From a fitted emulator to an `Estimate`, with failed runs accounted for."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.design.campaigns.credence import reason_for_doubt
from uq_stochemu.design.campaigns.estimate import Estimate
from uq_stochemu.design.campaigns.runs import Runs, warn_of_failures
from uq_stochemu.design.sampler.threshold_weighted import ThresholdWeightedVariance
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk import exceedance
from uq_stochemu.risk.arguments import select_outputs, threshold_table
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.reach import warn_of_remote_thresholds

N_SAMPLES = 32_768


def estimate_risk(
    emulator: Emulator,
    inputs: Any,
    sampler: ThresholdWeightedVariance,
    random_state: Seed,
    level: float = 0.9,
) -> Estimate:
    """The probabilities that `sampler` aims at."""
    result = exceedance(
        emulator,
        inputs,
        sampler.thresholds,
        N_SAMPLES,
        random_state,
        tail=sampler.tail,
        output=sampler.output,
        # Only where runs are kept from the tails does the emulator have to extrapolate to them.
        check_domain=sampler.bounds is not None or sampler.pool is not None,
    )
    probability, thresholds = result.probability.ravel(), result.thresholds.ravel()
    lower, upper = (bound.ravel() for bound in result.interval(level))
    # Given samples are the law itself; otherwise the error of sampling it adds to the emulator's.
    sampling = ndtri(0.5 + level / 2) * result.standard_error.ravel() * (result.method != "given samples")
    names, sign = result.output_names, ">" if sampler.tail == "upper" else "<"
    return Estimate(
        labels=tuple(f"{names[k % len(names)]} {sign} {value:.6g}" for k, value in enumerate(thresholds)),
        n_runs=len(emulator._fitted_table.X),
        n_collapsed=int(emulator._fitted_table.collapsed.sum()),
        n_failed=0,
        probability=probability,
        lower=np.maximum(probability - np.hypot(probability - lower, sampling), 0.0),
        upper=np.minimum(probability + np.hypot(upper - probability, sampling), 1.0),
        worst_case=probability,
        doubt=reason_for_doubt(emulator, result),
    )


def estimate_runs(
    runs: Runs,
    emulator: Emulator,
    inputs: Any,
    sampler: ThresholdWeightedVariance,
    failed_as_collapsed: bool,
    random_state: Seed,
    level: float = 0.9,
) -> Estimate:
    """`estimate_risk` for an emulator that `fit_runs` has fitted to `runs`."""
    estimate, n_failed = estimate_risk(emulator, inputs, sampler, random_state, level), int(runs.failed.sum())
    if failed_as_collapsed or not n_failed:
        return replace(estimate, n_failed=n_failed, n_collapsed=estimate.n_collapsed - n_failed)
    failed = runs.X[runs.failed]
    if runs.has_fidelity:  # only the failures of the highest level say that its runs can fail
        failed = failed[failed[:, -1] == runs.X[:, -1].max(), :-1]
    for own in runs.categories:
        fitted = next(each for each in emulator.options_.categories if each.column == own.column)
        failed[:, own.column] = fitted.encode(own.decode(failed[:, own.column]))
    chance = _failure_probability(emulator, inputs, failed, random_state) if len(failed) else 0.0
    worst_case = np.minimum(estimate.probability + chance, 1.0)
    return replace(estimate, n_runs=estimate.n_runs + n_failed, n_failed=n_failed, worst_case=worst_case)


def _failure_probability(emulator: Emulator, inputs: Any, failed_points: Array, random_state: Seed) -> float:
    """The chance that a run at random inputs fails. Their share of the runs would be biased."""
    from uq_stochemu.emulators.fitting.collapse import fit_collapse

    X = np.vstack([emulator.X_train_, failed_points])
    model = fit_collapse(X, np.arange(len(X)) >= len(emulator.X_train_), None, emulator.options_)
    return float(model.probability(law_for(emulator, inputs).sample(N_SAMPLES, random_state)).mean())


def report_remote_thresholds(emulator: Emulator, sampler: ThresholdWeightedVariance) -> None:
    chosen = select_outputs(emulator, sampler.output, sampler.thresholds)
    warn_of_remote_thresholds(emulator, threshold_table(emulator, sampler.thresholds, chosen), chosen)


def report_failures(runs: Runs, estimate: Estimate, failed_as_collapsed: bool) -> None:
    found, worst = (
        ", ".join(f"{p:.3g}" for p in part) for part in (estimate.probability, estimate.worst_case)
    )
    left_out = f"The estimate, {found}, leaves them out; if they count as exceedances it is up to {worst}."
    warn_of_failures(runs, "They count as collapses." if failed_as_collapsed else left_out)
