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


CLASSES = {
    "HeteroscedasticGP": Stored("emulators.heteroscedastic.HeteroscedasticGP", _EMULATOR),
    "ERSE": Stored("emulators.published.ERSE", _EMULATOR),
    "PRSE": Stored("emulators.published.PRSE", _EMULATOR),
    "GaussianProcess": Stored("emulators.gaussian_process.GaussianProcess", _EMULATOR),
    "Options": Stored("emulators.options.Options"),
    "Domain": Stored("emulators.domain.Domain", _all("d", "lower", "upper", "lower_limit", "upper_limit")),
    "OutputModel": Stored("emulators.output_model.OutputModel"),
    "Field": Stored("emulators.output_model.Field"),
    "FeatureMap": Stored(
        "emulators.features.FeatureMap",
        _all("d", "logged", "origin", "knee", "offset", "factor") | {"index": "di"},
    ),
    "Posterior": Stored(
        "gp.posterior.Posterior", {"sites.X": "nd", "weights": "n", "hyperparameters.kernel.lengths": "d"}
    ),
    "Sites": Stored(
        "gp.sites.Sites", {"X": "nd"} | _all("n", "mean", "count", "scatter", "noise_shape", "groups")
    ),
    "Hyperparameters": Stored("gp.hyperparameters.Hyperparameters"),
    "Kernel": Stored("gp.kernels.Kernel"),
    "Trend": Stored("gp.trends.Trend"),
}

_NAMES_BY_HOME = {f"uq_stochemu.{stored.home}": name for name, stored in CLASSES.items()}


def stored_name(cls: type) -> str | None:
    """The class's name in files, or None if files cannot hold it."""
    return _NAMES_BY_HOME.get(f"{cls.__module__}.{cls.__qualname__}")
