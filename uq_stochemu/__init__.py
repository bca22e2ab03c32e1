"""Emulators of random simulators: the whole response distribution, and risk, from a few hundred runs."""

from uq_stochemu._support.lazy import lazy_exports

__version__ = "0.3.0"

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "emulators": ["ERSE", "PRSE", "GaussianProcess", "HeteroscedasticGP"],
        "risk": ["estimate", "exceedance"],
        "decisions.calibration.inference": ["calibrate"],
        "decisions.optimization.solving": ["optimize"],
        "design": ["ThresholdWeightedVariance"],
        "validation": ["validate"],
        "dynamics": ["FRFEmulator"],
        "seismic": ["response_spectrum"],
        "seismic.conditioned": ["ConditionedMotion"],
        "io": ["load", "read_record", "read_table", "save"],
    },
)
