"""A calibration's log posterior as a `Function`, for OpenTURNS' Metropolis-Hastings samplers."""

from typing import Any

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Seed
from uq_stochemu.decisions.calibration.inference import calibrate
from uq_stochemu.risk.inputs.names import match
from uq_stochemu_openturns.samples import as_sample, described, emulator_of


def log_posterior(
    source: Any,
    observed: Any,
    prior: Any,
    conditions: Any = None,
    observes: str = "run",
    error_std: Any = 0,
    random_state: Seed = None,
) -> ot.Function:
    """ln(prior × likelihood), as the target of `RandomWalkMetropolisHastings` and its like.

    `source` is a fitted emulator, an algorithm or its result, and `prior` a `Distribution`, whose order the
    function's inputs keep. `observed` and `conditions` may be `Sample`s; that of the conditions is described
    by input names. The rest is as in `calibrate`, which runs once, to find the correlation of the emulator's
    errors and to give its warnings.
    """
    if not isinstance(prior, ot.Distribution | ot.DistributionImplementation):
        raise TypeError(
            f"prior must be one Distribution, such as a JointDistribution; got {type(prior).__name__}."
        )
    emulator, prior = emulator_of(source), ot.Distribution(prior)
    if isinstance(observed, ot.Sample):
        is_named = set(observed.getDescription()) <= set(emulator.output_names_)
        observed = _columns(observed) if is_named and len(observed.getDescription()) else np.array(observed)
    conditions = _columns(conditions) if isinstance(conditions, ot.Sample) else conditions
    posterior = calibrate(
        emulator, observed, prior, conditions, observes, error_std, random_state, n_samples=200
    )
    names, found = posterior.names, match(list(prior.getDescription()), posterior.names)
    order = [found[name] for name in names] if len(found) == len(names) else list(range(len(names)))

    def values(rows: Any) -> ot.Sample:
        points = np.asarray(rows, dtype=float).reshape(-1, len(names))
        logs = np.array(prior.computeLogPDF(as_sample(points))).ravel()
        if (is_inside := logs > ot.SpecFunc.LowestScalar).any():
            logs[is_inside] += posterior.log_likelihood(points[is_inside][:, order])
        return as_sample(np.maximum(logs, ot.SpecFunc.LowestScalar))

    function = ot.PythonFunction(len(names), 1, func_sample=values)
    return described(function, [names[k] for k in np.argsort(order)], ["log_posterior"])


def _columns(sample: ot.Sample) -> dict[str, Any]:
    return dict(zip(sample.getDescription(), np.array(sample).T, strict=True))
