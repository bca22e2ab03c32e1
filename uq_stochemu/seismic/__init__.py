"""From an earthquake scenario to a risk curve: ground motions, intensity measures and structures."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "spectra": ["response_spectrum", "rotd50"],
        "conditioned": ["ConditionedMotion"],
        "record": ["Record"],
        "intensity": ["arias_intensity", "peak_values", "significant_duration"],
        "excitation.model": ["ScenarioRangeWarning"],
        "excitation.point_source": ["PointSource"],
        "excitation.rezaeian": ["RezaeianDerKiureghian"],
        "excitation.vlachos": ["Vlachos"],
        "structures.buildings": ["ConcreteBuilding", "Oscillator", "ShearBuilding"],
        "structures.frame": ["ConcreteFrame", "NonConvergence"],
        "simulator": ["SeismicSimulator"],
        "problem": ["SeismicProblem"],
        "cases": ["concrete_laws", "gutenberg_richter", "lognormal", "published_problem"],
    },
)
