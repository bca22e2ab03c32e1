"""Append the standard normal u of g(x, u) to UQpy's distributions."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag
from UQpy.distributions import Distribution, Distribution1D, JointIndependent, MultivariateNormal, Normal
from UQpy.transformations import Nataf

from uq_stochemu.risk.response import noise_names


def with_noise(distributions: Any, outputs: int = 1) -> Any:
    """The law of (x, u), of the kind that was given, which is left as it is.

    Takes a list of distributions, a `JointIndependent`, a `MultivariateNormal` or a `Nataf`. A single
    marginal gives a list. There is one independent u for each of the model's `outputs`.
    """
    noise, unit = [Normal() for _ in noise_names([], outputs)], np.eye(outputs)
    if isinstance(distributions, Distribution1D):
        return [distributions, *noise]
    if isinstance(distributions, JointIndependent):
        return JointIndependent([*distributions.marginals, *noise])
    if isinstance(distributions, MultivariateNormal):
        mean, covariance = distributions.parameters["mean"], distributions.parameters["cov"]
        if np.ndim(covariance) < 2:
            covariance = np.diag(np.broadcast_to(covariance, np.shape(mean)))
        return MultivariateNormal(np.append(mean, np.zeros(outputs)), block_diag(covariance, unit))
    if isinstance(distributions, Nataf):
        parts = distributions.dist_object
        marginals = [
            marginal
            for part in (parts if isinstance(parts, list) else [parts])
            for marginal in getattr(part, "marginals", [part])
        ]
        return Nataf([*marginals, *noise], corr_z=block_diag(distributions.corr_z, unit))
    if isinstance(distributions, list | tuple) and all(isinstance(d, Distribution) for d in distributions):
        return [*distributions, *noise]
    raise TypeError(
        "with_noise takes UQpy marginals, a list of them, a JointIndependent, a MultivariateNormal or a "
        f"Nataf; got {type(distributions).__name__}. For other laws, use uq_stochemu.risk.with_noise."
    )
