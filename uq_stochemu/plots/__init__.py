"""Figures, drawn without pyplot. `save_figure` writes them."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "common": ["save_figure"],
        "emulator": ["plot_exceedance", "plot_fit", "plot_scatter"],
        "answers": ["plot_answer"],
        "posterior": ["plot_posterior"],
        "fragility": ["plot_fragility"],
        "optimum": ["plot_optimum"],
        "campaign": ["plot_campaign"],
        "validation": ["plot_validation"],
        "report": ["write_report"],
        "frf": ["plot_diagnostics", "plot_frf"],
        "motions": ["plot_error_map", "plot_motion", "plot_motion_validation"],
    },
)
