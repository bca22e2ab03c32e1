"""Records of the kinds of model of one output, and of their latents."""

from uq_stochemu.io.models.schema.record import Added, Entry

RECORDS = {
    "Parameter": Entry("emulators.models.latents.Parameter", {"value": "float", "variance": "variance"}),
    "NormalModel": Entry("emulators.models.normal.NormalModel", {"form": "OutputModel"}),
    "Atom": Entry("emulators.models.composite.Atom", {"value": "float"}),
    "Regimes": Entry(
        "emulators.models.composite.Regimes", {"first": "Model", "second": "Model", "gate": "Latent"}
    ),
    "ModelAverage": Entry(
        "emulators.models.composite.ModelAverage", {"members": "tuple[Model, m]", "weights": "array[m]"}
    ),
    "Polynomial": Entry(
        "emulators.models.shaped.Polynomial",
        {
            "features": "FeatureMap",
            "limits": "finite[2, d]",
            "coefficients": "finite[p]",
            "root": "finite[p, r]",
        },
    ),
    "Coefficients": Entry(
        "emulators.models.shaped.Coefficients", {"mean": "finite[p]", "root": "finite[p, r]"}
    ),
    "Skewed": Entry(
        "emulators.models.shaped.Skewed",
        {
            "normal": "NormalModel",
            "coefficients": "Coefficients",
            "levels": "tuple[float]",
            "fields": "tuple[Polynomial]",
            "doubts_scatter": Added("bool", False),
        },
        rules={
            "it has a field for the skew and one for the tail, or none": lambda m: len(m.fields) in (0, 2)
        },
    ),
    "Kneed": Entry(
        "emulators.models.shaped.Kneed",
        {
            "inner": "Model",
            "side": "int",
            "height": "Polynomial",
            "height_error": "Polynomial",
            "bend": "Coefficients",
        },
    ),
    "Warp": Entry(
        "emulators.laws.scales.Warp", {"knots": "array[m]", "slopes": "finite[m]", "start": "float"}
    ),
    "CurveTails": Entry("emulators.models.shaped.CurveTails", {"knots": "finite[4]"}),
    "Curved": Entry(
        "emulators.models.shaped.Curved",
        {"inner": "Model", "curve": "Warp", "tails": Added("CurveTails | None", None)},
    ),
    "Bounds": Entry("emulators.laws.scales.Bounds", {"lower": "float", "upper": "float", "turn": "float"}),
    "Bounded": Entry("emulators.models.shaped.Bounded", {"inner": "Model", "bounds": "Bounds"}),
    "Grain": Entry(
        "emulators.laws.coarse.Grain",
        {
            "lower": "float",
            "upper": "float",
            "per_unit": "int",
            "logged": "bool",
            "size": "float",
            "origin": Added("float", 0.0),
            "tolerance": Added("variance", 1e-9),
        },
        rules={"its step is positive": lambda grain: grain.size > 0},
    ),
    "Coarse": Entry("emulators.models.shaped.Coarse", {"inner": "Model", "grain": "Grain"}),
    "Logged": Entry(
        "emulators.models.shaped.Logged",
        {"inner": "FamilyModel", "floor": "variance"},
        rules={"it has a floor if its family can be negative": lambda m: m.floor or m.inner.stays_positive},
    ),
    "Placement": Entry(
        "emulators.families.placement.Placement",
        {
            "origin": "float",
            "unit": "float",
            "gaps": "tuple[variance]",
            "trials": "int",
            "states": "finite[states]",
            "grain": "Grain",
            "turn": "float",
            "pivot": "float",
        },
        rules={
            "it has a unit, and a gap for each end": lambda each: each.unit and len(each.gaps) == 2,
            "its pivot lies between its ends": lambda each: 0 < each.pivot < 1,
        },
    ),
    "JointFields": Entry("emulators.models.joint.JointFields", {"fields": "tuple[Field]"}),
    "FamilyModel": Entry(
        "emulators.models.family.FamilyModel",
        {"name": "str", "placement": "Placement", "joint": "JointFields", "normal": "OutputModel"},
        rules={
            "it has three states or more if its family is of states": lambda model: (
                model.family.support != "states" or len(model.placement.states) >= 3
            )
        },
    ),
    "CollapseModel": Entry(
        "emulators.fitting.collapse.CollapseModel",
        {"field": "Field", "shared": "variance", "intensity": "int | None"},
    ),
}
