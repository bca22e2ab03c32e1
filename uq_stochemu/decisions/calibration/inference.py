"""From observations and priors to a posterior."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.decisions.calibration.diagnosis import judge_fit, warn_of_few_samples, warn_of_reach
from uq_stochemu.decisions.calibration.likelihood import MarginalLikelihood
from uq_stochemu.decisions.calibration.observations import Observations
from uq_stochemu.decisions.calibration.observed import ChannelLayout
from uq_stochemu.decisions.calibration.result import InputPosterior
from uq_stochemu.decisions.calibration.sampling import Draws, draw, is_listed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.arguments import sample_count
from uq_stochemu.risk.inputs.conversion import arrange, has_named_inputs
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.inputs.levels import in_codes_of
from uq_stochemu.risk.integration.schemes import frozen_points

MAX_PARAMETERS, MAX_SAMPLES = 20, 100_000
_SEARCH_EFFECTIVE, _TYPICAL_ROWS, _JUDGED_ROWS = 50, 8, 128
_MARGIN = 0.1  # of the range of the runs


@single_blas_thread()
def calibrate(
    emulator: Emulator,
    observed: Any,
    priors: Any,
    conditions: Any = None,
    observes: str = "run",
    error_std: Any = 0,
    random_state: Seed = None,
    *,
    n_samples: int = 2000,
) -> InputPosterior:
    """The posterior of the inputs that are not `conditions`, given independent observations of the response.

    The emulator's own error is integrated out as one error that all observations share, so it does not
    average out however many they are.

    Args:
        emulator: A fitted emulator.
        observed: In y's units: (observations,) or (observations, outputs), or a DataFrame or dict that names
            some outputs. NaN is a missing value, and inf a collapse.
        priors: The law of the calibrated inputs, in any form that `as_input_law` takes. A number holds one
            fixed.
        conditions: The known inputs of each observation: a DataFrame, or a dict of columns by input name.
            One row serves all observations.
        observes: "run", for single runs under the learned law, or "mean", for y's mean given no collapse.
        error_std: The standard deviation of a normal measurement error, in y's units: a number, an array
            like `observed`, or a dict by output.
        random_state: Seed or generator.
        n_samples: Rows of `samples`. Sampling goes on until they are worth half as many independent ones.
    """
    observations = Observations.checked(emulator, observed, conditions, observes, error_std)
    n, rng = sample_count(n_samples, 200, MAX_SAMPLES), as_generator(random_state)
    columns = [k for k in range(len(emulator.input_names_)) if k not in observations.known]
    prior = _prior(emulator, priors, names := [emulator.input_names_[k] for k in columns])
    prior_points = Draws(*frozen_points(prior, n, rng)).even(n, rng)
    _require_positive(emulator, observations.points(prior_points.min(axis=0, keepdims=True)))

    # The errors' correlation is needed where the posterior is, so a rough search comes first.
    seen = ChannelLayout(emulator, observations)
    start = _among_the_runs(emulator, columns, prior, prior_points, rng)
    likelihood = MarginalLikelihood(seen, start.even(_TYPICAL_ROWS // 2, rng), rng)
    found = draw(prior, lambda X: likelihood(X).log_likelihood, _SEARCH_EFFECTIVE, rng, start.proposal)
    likelihood = MarginalLikelihood(seen, found.even(_TYPICAL_ROWS, rng), rng)
    found = draw(prior, lambda X: likelihood(X).log_likelihood, n / 2, rng, found.proposal)
    if (power := judge_fit(likelihood(found.even(_JUDGED_ROWS, rng)), seen)) < 1:
        found = draw(prior, lambda X: power * likelihood(X).log_likelihood, n / 2, rng, start.proposal)

    points, is_exact = found.even(n, rng), is_listed(prior) and prior.weights is not None
    effective = n if is_exact or np.ptp(prior_points, axis=0).max() == 0 else min(found.effective, n)
    warn_of_few_samples(effective, found.proposal is not None)
    warn_of_reach(emulator, observations, columns, points, prior_points)
    return InputPosterior(points, names, dict(prior.levels), effective, power, prior_points, likelihood)


def _prior(emulator: Emulator, priors: Any, names: list[str]) -> InputLaw:
    if len(names) > MAX_PARAMETERS:
        raise ValueError(
            f"{len(names)} inputs pass the limit of {MAX_PARAMETERS} for a calibration. Fix those that "
            "matter least, as conditions."
        )
    for prior in priors.values() if isinstance(priors, Mapping) else ():
        if isinstance(prior, tuple) and len(prior) == 2 and all(isinstance(end, Real) for end in prior):
            raise ValueError(
                f"A prior is a distribution, not the bounds {prior}. For a uniform one, write "
                f"stats.uniform({prior[0]:g}, {prior[1] - prior[0]:g})."
            )
    try:
        return in_codes_of(arrange(priors, names, has_named_inputs(emulator)), emulator.options_.categories)
    except (TypeError, ValueError) as error:
        message = str(error).replace("`inputs`", "priors").replace("inputs[", "priors[")
        hint = " Each input is either in priors or in conditions." * (
            "exactly" in message or "needed" in message
        )
        raise (TypeError if isinstance(error, TypeError) else ValueError)(message + hint) from None


def _among_the_runs(
    emulator: Emulator, columns: list[int], prior: InputLaw, points: Array, rng: np.random.Generator
) -> Draws:
    """Where the search starts: the prior's `points`, or if it is much wider than the runs, its part there."""
    lower, upper = emulator.domain_.lower[columns], emulator.domain_.upper[columns]
    unit = np.where((upper > lower) & (np.ptp(points, axis=0) > 0), _MARGIN * (upper - lower), np.inf)

    def nearness(X: Array) -> Array:
        return -np.sum(((X - np.clip(X, lower, upper)) / unit) ** 2, axis=1) / 2

    if np.mean(np.exp(nearness(points))) > 0.5:
        return Draws(points, np.full(len(points), 1 / len(points)))
    return draw(prior, nearness, 4 * _SEARCH_EFFECTIVE, rng)


def _require_positive(emulator: Emulator, X: Array) -> None:
    for k in emulator.options_.log_inputs or ():
        if (least := X[:, k].min()) <= 0:
            raise ValueError(
                f"The emulator has {emulator.input_names_[k]!r} on a log scale, but its prior or condition "
                f"reaches {least:.4g}. Keep it positive, as a lognormal prior does."
            )
