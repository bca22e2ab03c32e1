"""Records of the kinds of model of one output, and of their latents."""

from uq_stochemu.io.models.schema.record import Record

RECORDS = {
    "Parameter": Record("emulators.models.latents.Parameter", {"value": "float", "variance": "variance"}),
    "NormalModel": Record("emulators.models.normal.NormalModel", {"form": "NormalForm"}),
    "Atom": Record("emulators.models.composite.Atom", {"value": "float"}),
    "Regimes": Record(
        "emulators.models.composite.Regimes", {"first": "Model", "second": "Model", "gate": "Latent"}
    ),
    "ModelAverage": Record(
        "emulators.models.composite.ModelAverage", {"members": "tuple[Model, m]", "weights": "array[m]"}
    ),
    "Polynomial": Record(
        "emulators.models.shaped.Polynomial",
        {
            "features": "FeatureMap",
            "limits": "finite[2, d]",
            "coefficients": "finite[p]",
            "root": "finite[p, r]",
        },
    ),
    "Coefficients": Record(
        "emulators.models.shaped.Coefficients", {"mean": "finite[p]", "root": "finite[p, r]"}
    ),
    "Skewed": Record(
        "emulators.models.shaped.Skewed",
        {
            "normal": "NormalModel",
            "coefficients": "Coefficients",
            "levels": "tuple[float]",
            "fields": "tuple[Polynomial]",
        },
        rules={
            "it has a field for the skew and one for the tail, or none": lambda m: len(m.fields) in (0, 2)
        },
    ),
    "Kneed": Record(
        "emulators.models.shaped.Kneed",
        {
            "inner": "Model",
            "side": "int",
            "height": "Polynomial",
            "height_error": "Polynomial",
            "bend": "Coefficients",
        },
    ),
    "Curved": Record("emulators.models.shaped.Curved", {"inner": "Model", "curve": "Warp"}),
    "Bounds": Record("emulators.laws.scales.Bounds", {"lower": "float", "upper": "float", "turn": "float"}),
    "Bounded": Record("emulators.models.shaped.Bounded", {"inner": "Model", "bounds": "Bounds"}),
    "Grain": Record(
        "emulators.laws.coarse.Grain",
        {"lower": "float", "upper": "float", "per_unit": "int", "logged": "bool", "size": "int"},
        rules={"its step is positive": lambda grain: grain.size > 0},
    ),
    "Coarse": Record("emulators.models.shaped.Coarse", {"inner": "Model", "grain": "Grain"}),
    "CollapseModel": Record(
        "emulators.fitting.collapse.CollapseModel",
        {"field": "Field", "shared": "variance", "intensity": "int | None"},
    ),
}
