"""The Gaussian-process engine: arrays in, arrays out, inputs on a scale of order one."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "kernels.stationary": ["Kernel"],
        "kernels.trends": ["Trend"],
        "sites": ["Sites"],
        "kernels.hyperparameters": ["Hyperparameters"],
        "likelihoods.gaussian": ["GaussianLikelihood"],
        "calibration.climb": ["Calibration", "calibrate"],
        "solvers.posterior": ["Posterior"],
    },
)
