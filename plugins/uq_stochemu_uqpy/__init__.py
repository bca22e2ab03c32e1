"""The emulators of uq-stochemu as UQpy `Surrogate`s and `RunModel`s."""

from uq_stochemu._support.extras import require
from uq_stochemu._support.lazy import lazy_exports
from uq_stochemu_uqpy.visibility import keep_warnings_visible

require("UQpy", "uqpy")
keep_warnings_visible()

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "surrogates": ["ERSE", "PRSE", "GaussianProcess", "HeteroscedasticGP"],
        "models": ["run_model"],
        "inference": ["inference_model"],
        "noise": ["with_noise"],
        "learning": ["ThresholdWeightedVariance"],
    },
)
