"""Records of frequency responses: n lines, k channels, p poles and t terms."""

from uq_stochemu.io.models.schema.record import Added, Entry

_LINES = {
    "frequencies_": "array[n]",
    "response_": "array[n, k]",
    "channel_names_": "list[str, k]",
    "flat_output_": "bool",
    "scale_": "array[k]",
}
_SORTED = {"its lines increase": lambda model: (model.frequencies_[1:] > model.frequencies_[:-1]).all()}

RECORDS = {
    "FRFEmulator": Entry(
        "dynamics.emulator.FRFEmulator",
        _LINES | {"model_": "ResponseModel", "exact_": "bool"},
        {"model_.scatter.level": "n, k", "model_.rational.coefficients": "t, k"},
        options={"noise": "any"},
        rules=_SORTED,
    ),
    "ModulusGP": Entry(
        "dynamics.published.ModulusGP",
        _LINES | {"posteriors_": "list[Posterior, k]", "gap_": "float", "smoothness_": "array[k]"},
        {"posteriors_.*.sites.X": "n, 1"},
        options={},
        rules=_SORTED,
    ),
    "ResponseModel": Entry(
        "dynamics.response_model.ResponseModel",
        {
            "rational": "RationalModel",
            "scatter": "ResponseScatter",
            "remainder": "ResponseRemainder",
            "exact": "bool",
            "projected": Added("bool", False),
        },
    ),
    "RationalModel": Entry(
        "dynamics.rational.RationalModel",
        {
            "top": "float",
            "power": "int",
            "poles": "array[p]",
            "coefficients": "array[t, k]",
            "errors": "ParameterErrors | None",
            "derivative": Added("int", 0),
        },
        {"errors.pole_response": "k, t, p"},
    ),
    "ParameterErrors": Entry(
        "dynamics.rational.ParameterErrors",
        {"poles": "finite[p, p]", "coefficients": "finite[k, t, t]", "pole_response": "finite[k, t, p]"},
    ),
    "ResponseScatter": Entry(
        "dynamics.scatter.LineScatter",
        {
            "frequencies": "array[n]",
            "level": "array[n, k]",
            "field": "Posterior",
            "factors": "array[k]",
            "local_floor": "variance",
            "overall_floor": "variance",
        },
    ),
    "ResponseRemainder": Entry(
        "dynamics.remainder.Remainder",
        {"frequencies": "array[n]", "positions": "array[n]", "parts": "tuple[Posterior]"},
    ),
}
