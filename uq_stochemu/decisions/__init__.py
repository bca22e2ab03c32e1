"""From risk to decisions."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "calibration.inference": ["calibrate"],
        "calibration.result": ["InputPosterior"],
        "calibration.diagnosis": ["CalibrationWarning"],
        "optimization.problem": ["DesignProblem"],
        "optimization.solving": ["optimize"],
        "optimization.result": ["NoSafeDesignWarning", "Optimum"],
    },
)
