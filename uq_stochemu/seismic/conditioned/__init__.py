"""Ground motions at sites without instruments, conditioned on the records of a network."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "estimator": ["ConditionedMotion"],
        "measures": ["fourier_spectrum", "ground_velocity"],
    },
)
