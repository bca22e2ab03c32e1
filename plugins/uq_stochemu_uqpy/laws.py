"""UQpy's distributions as input laws."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from UQpy.distributions import Distribution, JointCopula, JointIndependent, MultivariateNormal
from UQpy.transformations import Nataf

from uq_stochemu.risk.inputs.composites import GaussianCopula
from uq_stochemu.risk.inputs.conversion import from_sampler
from uq_stochemu.risk.inputs.laws import Blocks, Gaussian, InputLaw
from uq_stochemu.risk.inputs.marginals import from_quantile
from uq_stochemu.risk.inputs.scipy_laws import from_scipy

# UQpy's marginals are these laws of SciPy, under the same parameters, but have no inverse survival function.
_FAMILIES = {
    "Beta": stats.beta,
    "Cauchy": stats.cauchy,
    "ChiSquare": stats.chi2,
    "Exponential": stats.expon,
    "Gamma": stats.gamma,
    "GeneralizedExtreme": stats.genextreme,
    "InverseGauss": stats.invgauss,
    "Laplace": stats.laplace,
    "Levy": stats.levy,
    "Logistic": stats.logistic,
    "Lognormal": stats.lognorm,
    "Maxwell": stats.maxwell,
    "Normal": stats.norm,
    "Pareto": stats.pareto,
    "Poisson": stats.poisson,
    "Rayleigh": stats.rayleigh,
    "TruncatedNormal": stats.truncnorm,
}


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
    is_stock = type(law).__module__.startswith("UQpy.")
    if is_stock and kind == "Binomial" and (counts := from_scipy(stats.binom(**law.parameters))):
        return counts
    if hasattr(law, "icdf"):
        family = _FAMILIES.get(kind) if is_stock else None
        return from_quantile(law.icdf, family and partial(family.isf, **law.parameters))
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
