"""An emulator's likelihood as an inference model, for UQpy's samplers and estimators."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from UQpy.distributions import Distribution, Distribution1D, JointIndependent
from UQpy.inference import LogLikelihoodModel

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.decisions.calibration.inference import calibrate
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.inputs.names import match


def inference_model(
    emulator: Emulator,
    observed: Any,
    priors: Any,
    conditions: Any = None,
    observes: str = "run",
    error_std: Any = 0,
    random_state: Seed = None,
) -> LogLikelihoodModel:
    """A `LogLikelihoodModel` with its `prior` set, for `BayesParameterEstimation` and `MLE`.

    The arguments are those of `calibrate`, which runs once, to find the correlation of the emulator's errors
    and to give its warnings. `priors` is a UQpy distribution, or a list or a dict of marginal ones. The
    parameters are the inputs that are not conditions, in the emulator's order. UQpy's `data` is `observed`.
    """
    marginals = list(priors.values()) if isinstance(priors, Mapping) else priors
    is_list = isinstance(marginals, list | tuple) and all(isinstance(k, Distribution1D) for k in marginals)
    if not (is_list or isinstance(priors, Distribution)):
        raise TypeError(
            "UQpy's samplers need priors as a UQpy distribution, or as a list or a dict of marginal ones. "
            "Put fixed inputs in conditions. For any other priors, use calibrate."
        )
    posterior = calibrate(
        emulator, observed, priors, conditions, observes, error_std, random_state, n_samples=200
    )
    if isinstance(priors, Mapping) and len(found := match(list(priors), posterior.names)) == len(priors):
        marginals = [marginals[found[name]] for name in posterior.names]
    known = posterior._likelihood.observed.observations.values

    def log_likelihood(data: Any, params: Array) -> Array:
        if not np.isin(known[~np.isnan(known)], np.asarray(data, dtype=float)).all():
            raise ValueError("data is not what inference_model was given. Make a new model for other data.")
        return posterior.log_likelihood(params)

    model = LogLikelihoodModel(posterior.dimension, log_likelihood, "emulator")
    model.prior = JointIndependent(list(marginals)) if is_list else priors
    return model
