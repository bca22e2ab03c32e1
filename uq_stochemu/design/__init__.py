"""Where to run the simulator: initial designs, the adaptive sampler, and campaigns."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "campaigns.campaign": ["Campaign"],
        "campaigns.command": ["Command"],
        "campaigns.estimate": ["Estimate"],
        "campaigns.fixed": ["run_design"],
        "initial": ["initial_design"],
        "campaigns.outcome": ["Collapse"],
        "campaigns.runs": ["FailedRunsWarning", "Runs", "read_journal"],
        "sampler.threshold_weighted": ["ThresholdWeightedVariance"],
    },
)
