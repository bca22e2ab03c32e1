"""Where to run the simulator: initial designs, the adaptive sampler, and campaigns."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "campaign": ["Campaign"],
        "command": ["Command"],
        "estimate": ["Estimate"],
        "fixed": ["run_design"],
        "initial": ["initial_design"],
        "outcome": ["Collapse"],
        "runs": ["FailedRunsWarning", "Runs", "read_journal"],
        "sampler": ["ThresholdWeightedVariance"],
    },
)
