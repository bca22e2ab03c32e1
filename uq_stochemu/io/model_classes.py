"""The only classes that a model file can hold.

A key is the class's name in files and never changes; the class itself may move or be renamed. A field added
later needs a default, so that older files still open.
"""

from dataclasses import dataclass, field
from importlib import import_module


@dataclass(frozen=True)
class Stored:
    """Where a class lives, and the axes of its attributes: equal letters must have equal lengths.

    Compiled loops and LAPACK do not check bounds, so sizes that disagree must never reach them. A dotted path
    reaches into an attribute, and `*` into each item of a list. An integer attribute is itself a length.
    """

    home: str
    shapes: dict[str, str] = field(default_factory=dict)

    def type(self) -> type:
        module, _, name = self.home.rpartition(".")
        return getattr(import_module(f"uq_stochemu.{module}"), name)


_EMULATOR = {
    "X_train_": "nd",
    "y_train_": "nk",
    "groups_train_": "n",
    "collapsed_train_": "n",
    "n_features_in_": "d",
    "input_names_": "d",
    "domain_.lower": "d",
    "n_outputs_": "k",
    "output_names_": "k",
    "models_": "k",
    "models_.*.mean_field.features.offset": "d",
    "noise_correlation_": "kk",
}


def _all(axes: str, *names: str) -> dict[str, str]:
    return dict.fromkeys(names, axes)


_POSTERIOR = {"sites.X": "nd", "weights": "n", "hyperparameters.kernel.lengths": "d"}
_LINES = {"frequencies_": "n", "response_": "nk", "channel_names_": "k", "scale_": "k"}

_ENGINE = {
    "Kernel": Stored("gp.kernels.stationary.Kernel"),
    "Trend": Stored("gp.kernels.trends.Trend"),
    "Hyperparameters": Stored("gp.kernels.hyperparameters.Hyperparameters"),
    "Sites": Stored(
        "gp.sites.Sites", {"X": "nd"} | _all("n", "mean", "count", "scatter", "noise_shape", "groups")
    ),
    "Posterior": Stored("gp.solvers.posterior.Posterior", _POSTERIOR),
    "LowRankPosterior": Stored(
        "gp.solvers.low_rank.LowRankPosterior", _POSTERIOR | {"weights": "m", "support_points": "md"}
    ),
    "BasisPosterior": Stored("gp.likelihoods.classifier.BasisPosterior", _POSTERIOR | {"root": "rr"}),
}

_EMULATORS = {
    "HeteroscedasticGP": Stored("emulators.heteroscedastic.HeteroscedasticGP", _EMULATOR),
    "ERSE": Stored("emulators.published.ERSE", _EMULATOR),
    "PRSE": Stored("emulators.published.PRSE", _EMULATOR),
    "GaussianProcess": Stored("emulators.gaussian_process.GaussianProcess", _EMULATOR),
    "Options": Stored("emulators.tables.options.Options"),
    "Domain": Stored("emulators.domain.Domain", _all("d", "lower", "upper", "lower_limit", "upper_limit")),
    "OutputModel": Stored("emulators.output_model.OutputModel"),
    "Warp": Stored("emulators.output_scale.Warp", _all("m", "knots", "slopes")),
    "Field": Stored("emulators.output_model.Field"),
    "FeatureMap": Stored(
        "emulators.tables.features.FeatureMap",
        _all("d", "logged", "origin", "knee", "offset", "factor") | {"index": "di"},
    ),
    "CollapseModel": Stored("emulators.fitting.collapse.CollapseModel"),
}

_FREQUENCY_RESPONSES = {
    "FRFEmulator": Stored(
        "dynamics.emulator.FRFEmulator",
        _LINES | {"model_.scatter.level": "nk", "model_.rational.coefficients": "tk"},
    ),
    "ModulusGP": Stored("dynamics.published.ModulusGP", _LINES | {"posteriors_": "k"}),
    "ResponseModel": Stored("dynamics.response_model.ResponseModel"),
    "RationalModel": Stored("dynamics.rational.RationalModel"),
    "ParameterErrors": Stored(
        "dynamics.rational.ParameterErrors", {"poles": "pp", "coefficients": "ktt", "pole_response": "ktp"}
    ),
    "ResponseScatter": Stored(
        "dynamics.scatter.Scatter", {"frequencies": "n", "level": "nk", "factors": "k"}
    ),
    "ResponseRemainder": Stored("dynamics.remainder.Remainder", _all("n", "frequencies", "positions")),
}

_MOTIONS = {
    "ConditionedMotion": Stored(
        "seismic.conditioned.estimator.ConditionedMotion",
        {"records_": "nct", "stations_.lon_lat": "nx", "component_names_": "c"},
    ),
    "Places": Stored(
        "seismic.conditioned.network.Places", {"lon_lat": "nx", "attributes": "nk", "names": "k"}
    ),
    "Network": Stored("seismic.conditioned.network.Network"),
    "WavePassage": Stored("seismic.conditioned.passage.WavePassage"),
    "Amplitudes": Stored("seismic.conditioned.amplitude.Amplitudes"),
    "SharedField": Stored(
        "seismic.conditioned.shared_field.SharedField", {"X": "nd", "hyperparameters.kernel.lengths": "d"}
    ),
    "MotionFrame": Stored("seismic.conditioned.preserving.Frame"),
    "LevelModel": Stored(
        "seismic.conditioned.preserving.LevelModel",
        {"levels": "ncl", "bands": "bl", "fields": "b", "fields.*.X": "nd"},
    ),
    "PreservingModel": Stored(
        "seismic.conditioned.preserving.PreservingModel",
        {
            "waveforms": "ncf",
            "level_model.levels": "ncl",
            "fields.*.X": "nd",
            "frame.network.sites.lon_lat": "nx",
        }
        | _all("b", "centres", "fields"),
    ),
    "ThetaGrid": Stored("seismic.conditioned.published.ThetaGrid"),
    "PublishedMotionModel": Stored(
        "seismic.conditioned.published.PublishedModel",
        {"values": "ncf", "choices": "cf", "penalties": "c", "network.sites.lon_lat": "nx"},
    ),
}

CLASSES = _ENGINE | _EMULATORS | _FREQUENCY_RESPONSES | _MOTIONS
_NAMES_BY_HOME = {f"uq_stochemu.{stored.home}": name for name, stored in CLASSES.items()}


def stored_name(cls: type) -> str | None:
    """The class's name in files, or None if files cannot hold it."""
    return _NAMES_BY_HOME.get(f"{cls.__module__}.{cls.__qualname__}")
