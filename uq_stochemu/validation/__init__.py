"""Whether an emulator can be trusted: cross-validation against baselines, and scores against a reference."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "cross_validation": ["validate"],
        "diagnostics": ["Diagnostics", "diagnose"],
        "reference": ["ReferenceScores", "reference_scores"],
        "results": ["Validation"],
    },
)
