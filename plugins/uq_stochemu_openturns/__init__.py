"""The emulators of uq-stochemu as OpenTURNS algorithms, functions and study files."""

from uq_stochemu._support.extras import require
from uq_stochemu._support.lazy import lazy_exports

require("openturns", "openturns")

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "algorithms": [
            "ERSEAlgorithm",
            "GaussianProcessAlgorithm",
            "HeteroscedasticGPAlgorithm",
            "PRSEAlgorithm",
        ],
        "result": ["EmulatorResult"],
        "inference": ["log_posterior"],
        "noise": ["with_noise"],
        "optimization": ["optimization_problem"],
        "experiment": ["ThresholdWeightedVarianceExperiment"],
        "simulation": ["QuestionAlgorithm"],
        "study.export": ["save_study"],
        "study.reading": ["read_distribution", "read_sample"],
    },
)
