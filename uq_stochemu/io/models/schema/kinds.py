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
    "CollapseModel": Record(
        "emulators.fitting.collapse.CollapseModel",
        {"field": "Field", "shared": "variance", "intensity": "int | None"},
    ),
}
