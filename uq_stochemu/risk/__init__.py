"""Push input laws through an emulator: questions, fragility, mixtures and sensitivity."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "inputs.laws": ["InputLaw"],
        "inputs.conversion": ["as_input_law"],
        "inputs.conditional": ["Conditional"],
        "inputs.hazard": ["HazardCurve"],
        "questions.base": ["Question"],
        "questions.probability": ["Probability"],
        "questions.return_level": ["ReturnLevel"],
        "questions.expectation": ["Expectation", "PowerMean"],
        "estimates": ["estimate"],
        "probabilities": ["exceedance", "joint_exceedance"],
        "results": ["Answer", "Exceedance"],
        "response": ["RandomResponse", "with_noise"],
        "mixtures": ["Mixture", "mixture"],
        "fragilities": ["Fragility", "fragility"],
        "hazard": ["AnnualRate"],
        "sensitivity": ["SobolIndices", "sobol_indices"],
    },
)
