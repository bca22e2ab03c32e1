"""Records of fields over d inputs, and of the normal forms made of them."""

from uq_stochemu.io.models.schema.record import Added, Entry

RECORDS = {
    "FeatureMap": Entry(
        "emulators.tables.features.FeatureMap",
        {
            "logged": "array[d]",
            "origin": "array[d]",
            "knee": "array[d]",
            "offset": "array[d]",
            "factor": "finite[d]",
            "index": "array[features, indices]",
            "places": Added("tuple[LevelPlaces]", ()),
            "guides": Added("tuple[Guide]", ()),
            "circles": Added("tuple[Circle]", ()),
        },
        rules={
            "its categories are among its inputs": lambda features: all(
                0 <= each.column < len(features.offset) for each in features.places
            ),
            "its periodic inputs are among its inputs": lambda features: all(
                0 <= each.column < len(features.offset) for each in features.circles
            ),
            "its index has a weight for each feature": lambda features: (
                len(features.index) == len(features.sources)
            ),
        },
    ),
    "LevelPlaces": Entry(
        "emulators.tables.places.LevelPlaces",
        {
            "column": "int",
            "codes": "finite[m]",
            "learned": "finite[m, axes]",
            "log_lengths": "finite[tied]",
            "price": "float",
            "unrun": "tuple[float]",
        },
    ),
    "Circle": Entry(
        "emulators.tables.periods.Circle",
        {
            "column": "int",
            "period": "variance",
            "origin": "float",
            "centre": "finite[2]",
            "radius": "variance",
        },
        rules={"its period is positive": lambda circle: circle.period > 0},
    ),
    "Guide": Entry(
        "emulators.tables.guides.Guide",
        {
            "field": "Field | AveragedField",
            "level": "float",
            "offset": "float",
            "factor": "float",
            "model": "OutputModel | None",
        },
    ),
    "Field": Entry(
        "emulators.fields.Field",
        {"features": "FeatureMap", "posterior": "Posterior", "offset": "float", "scale": "float"},
    ),
    "AveragedField": Entry(
        "emulators.fields.AveragedField", {"fields": "tuple[Field, m]", "weights": "finite[m]"}
    ),
    "OutputModel": Entry(
        "emulators.output_model.OutputModel",
        {
            "mean_field": "Field | AveragedField",
            "log_variance_field": "Field | AveragedField",
            "noise_scale": "variance",
            "variance_uses_mean": "bool",
            "log_variance_range": Added("tuple[float]", (-30.0, 30.0)),
        },
        rules={
            "its variance takes the inputs, and the mean if it says so": lambda model: (
                model.log_variance_field.inputs == model.mean_field.inputs + model.variance_uses_mean
            )
        },
    ),
}
