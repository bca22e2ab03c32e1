"""Emulators of the response distribution, each a composition of the engine in `gp`."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "base": ["Emulator"],
        "fitting.pipeline": ["ApproximationWarning"],
        "heteroscedastic": ["HeteroscedasticGP"],
        "published": ["ERSE", "PRSE"],
        "gaussian_process": ["GaussianProcess"],
        "distribution": ["PredictiveDistribution"],
        "output_model": ["OutputModel"],
        "output_scale": ["OutputScale"],
        "domain": ["ExtrapolationWarning"],
        "tables.screening": ["DataWarning"],
    },
)
