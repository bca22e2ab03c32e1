"""Records of fields over d inputs, and of the normal forms made of them."""

from uq_stochemu.io.models.schema.record import Record

RECORDS = {
    "FeatureMap": Record(
        "emulators.tables.features.FeatureMap",
        {
            "logged": "array[d]",
            "origin": "array[d]",
            "knee": "array[d]",
            "offset": "array[d]",
            "factor": "finite[d]",
            "index": "array[d, indices]",
        },
    ),
    "Field": Record(
        "emulators.output_model.Field",
        {"features": "FeatureMap", "posterior": "Posterior", "offset": "float", "scale": "float"},
    ),
    "Warp": Record(
        "emulators.output_scale.Warp", {"knots": "array[m]", "slopes": "finite[m]", "start": "float"}
    ),
    "OutputModel": Record(
        "emulators.output_model.OutputModel",
        {
            "mean_field": "Field",
            "log_variance_field": "Field",
            "noise_scale": "variance",
            "variance_uses_mean": "bool",
            "warp": "Warp | None",
        },
        rules={
            "its variance takes the inputs, and the mean if it says so": lambda model: (
                len(model.log_variance_field.features.offset)
                == len(model.mean_field.features.offset) + model.variance_uses_mean
            )
        },
    ),
}
