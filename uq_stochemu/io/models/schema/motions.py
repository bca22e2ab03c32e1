"""Records of conditioned motions: n stations or sites, c components, b bands and f Fourier terms."""

from uq_stochemu.io.models.schema.record import Entry, options_named

RECORDS = {
    "ConditionedMotion": Entry(
        "seismic.conditioned.estimator.ConditionedMotion",
        {
            "model_": "PreservingModel | PublishedMotionModel",
            "stations_": "Places",
            "records_": "array[n, c, steps]",
            "dt_": "float",
            "has_component_axis_": "bool",
            "component_names_": "list[str, c]",
            "unit_": "str | None",
        },
        {"stations_.lon_lat": "n, 2", "model_.n_steps": "steps", "model_.amplitudes.n_steps": "steps"},
        options_named("method", "wave_passage", "covariance", "penalty", "random_state"),
    ),
    "Places": Entry(
        "seismic.conditioned.network.Places",
        {"lon_lat": "array[n, 2]", "attributes": "array[n, k]", "names": "tuple[str, k]"},
    ),
    "Network": Entry(
        "seismic.conditioned.network.Network", {"sites": "Places", "site_of_station": "array[n]"}
    ),
    "WavePassage": Entry(
        "seismic.conditioned.passage.WavePassage",
        {"slowness": "array[2]", "curve": "Posterior | None", "curve_scale": "float"},
    ),
    "Amplitudes": Entry(
        "seismic.conditioned.amplitude.Amplitudes",
        {
            "n_steps": "int",
            "size": "int",
            "centres": "array[b]",
            "oscillators": "array[periods]",
            "typical_power": "array[f]",
        },
    ),
    "SharedField": Entry(
        "seismic.conditioned.shared_field.SharedField",
        {"X": "array[n, d]", "hyperparameters": "Hyperparameters", "trend_spreads": "array[t]"},
        {"hyperparameters.kernel.lengths": "d"},
    ),
    "MotionFrame": Entry(
        "seismic.conditioned.preserving.Frame", {"network": "Network", "passage": "WavePassage"}
    ),
    "LevelModel": Entry(
        "seismic.conditioned.preserving.LevelModel",
        {"levels": "array[n, c, levels]", "bands": "array[b, levels]", "fields": "tuple[SharedField, b]"},
        {"fields.*.X": "n, d"},
    ),
    "PreservingModel": Entry(
        "seismic.conditioned.preserving.PreservingModel",
        {
            "frame": "MotionFrame",
            "amplitudes": "Amplitudes",
            "level_model": "LevelModel",
            "waveforms": "array[n, c, f]",
            "centres": "array[b]",
            "fields": "tuple[SharedField, b]",
            "drifts": "array[n, c, terms]",
            "unit": "float",
        },
        {"level_model.levels": "n, c, levels", "fields.*.X": "n, d", "frame.network.sites.lon_lat": "n, 2"},
    ),
    "ThetaGrid": Entry(
        "seismic.conditioned.published.ThetaGrid",
        {"thetas": "array[g]", "ratios": "array[r]", "product": "bool"},
    ),
    "PublishedMotionModel": Entry(
        "seismic.conditioned.published.PublishedModel",
        {
            "network": "Network",
            "grid": "ThetaGrid",
            "values": "array[n, c, f]",
            "choices": "array[c, f]",
            "penalties": "array[c]",
            "n_steps": "int",
            "unit": "float",
        },
        {"network.sites.lon_lat": "n, 2"},
        rules={
            "it has a ratio for each of three coordinates and each attribute": lambda model: (
                len(model.grid.ratios) == 3 + len(model.network.sites.names)
            )
        },
    ),
}
