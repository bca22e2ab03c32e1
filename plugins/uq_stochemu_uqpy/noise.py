"""Append the standard normal u of g(x, u) to UQpy's distributions."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag
from UQpy.distributions import Distribution, Distribution1D, JointIndependent, MultivariateNormal, Normal
from UQpy.transformations import Nataf


def with_noise(distributions: Any) -> Any:
    """The law of (x, u), of the kind that was given, which is left as it is.

    Takes a list of distributions, a `JointIndependent`, a `MultivariateNormal` or a `Nataf`. A single
    marginal gives a list.
    """
    if isinstance(distributions, Distribution1D):
        return [distributions, Normal()]
    if isinstance(distributions, JointIndependent):
        return JointIndependent([*distributions.marginals, Normal()])
    if isinstance(distributions, MultivariateNormal):
        mean, covariance = distributions.parameters["mean"], distributions.parameters["cov"]
        if np.ndim(covariance) < 2:
            covariance = np.diag(np.broadcast_to(covariance, np.shape(mean)))
        return MultivariateNormal(np.append(mean, 0.0), block_diag(covariance, 1.0))
    if isinstance(distributions, Nataf):
        parts = distributions.dist_object
        marginals = [
            marginal
            for part in (parts if isinstance(parts, list) else [parts])
            for marginal in getattr(part, "marginals", [part])
        ]
        return Nataf([*marginals, Normal()], corr_z=block_diag(distributions.corr_z, 1.0))
    if isinstance(distributions, list | tuple) and all(isinstance(d, Distribution) for d in distributions):
        return [*distributions, Normal()]
    raise TypeError(
        "with_noise takes UQpy marginals, a list of them, a JointIndependent, a MultivariateNormal or a "
        f"Nataf; got {type(distributions).__name__}. For other laws, use uq_stochemu.risk.with_noise."
    )
