"""UQpy's distributions as input laws."""

from typing import Any

import numpy as np
from UQpy.distributions import Distribution, JointCopula, JointIndependent, MultivariateNormal
from UQpy.transformations import Nataf

from uq_stochemu.risk.inputs.conversion import from_quantile, from_sampler
from uq_stochemu.risk.inputs.laws import Blocks, Gaussian, GaussianCopula, InputLaw


def convert(law: Any) -> InputLaw:
    """Convert a UQpy marginal, `JointIndependent`, `MultivariateNormal` or `Nataf`.

    Points come from quantile functions wherever there are any. `JointIndependent.rvs` gives an integer seed
    to every marginal, which makes like marginals identical, and `Nataf.rvs` uses NumPy's global generator.
    """
    kind = type(law).__name__
    if isinstance(law, Nataf):
        return _from_nataf(law)
    if not isinstance(law, Distribution):
        raise TypeError(
            f"UQpy's {kind} is not a distribution. Give its distributions, or its samples as an array."
        )
    if isinstance(law, JointIndependent):
        return Blocks([convert(marginal) for marginal in law.marginals])
    if isinstance(law, JointCopula) and not hasattr(law, "rvs"):
        raise ValueError(
            f"UQpy cannot sample a JointCopula with a {type(law.copula).__name__} copula: it has neither "
            "rvs nor icdf. Use Nataf for a normal copula, an OpenTURNS JointDistribution, or samples."
        )
    if unset := [name for name, value in law.get_parameters().items() if value is None]:
        raise ValueError(
            f"UQpy cannot sample this {kind}: its parameters {unset} are None. Give them values, or fit them "
            "and call update_parameters."
        )
    if isinstance(law, MultivariateNormal):
        return Gaussian(law.parameters["mean"], law.parameters["cov"])
    if hasattr(law, "icdf"):
        return from_quantile(law.icdf)
    if hasattr(law, "rvs"):
        return from_sampler(
            lambda n, rng: law.rvs(
                nsamples=n, random_state=np.random.RandomState(rng.integers(2**32, size=4))
            )
        )
    raise ValueError(
        f"UQpy cannot sample this {kind}: it has neither rvs nor icdf. Add one, or give samples."
    )


def _from_nataf(nataf: Nataf) -> InputLaw:
    parts = nataf.dist_object if isinstance(nataf.dist_object, list) else [nataf.dist_object]
    marginals = [convert(part) for part in parts]
    if not all(marginal.has_quantile_map for marginal in marginals):
        raise ValueError("UQpy cannot sample this Nataf model: a marginal has no icdf. Add one.")
    return GaussianCopula(marginals, nataf.corr_z)
