"""From each format's document to the next one's.

A migration turns JSON into JSON. It uses neither the schema nor the classes, so it never needs to change.
"""

import json
from collections.abc import Callable
from typing import Any

_EMULATORS_1 = ("HeteroscedasticGP", "ERSE", "PRSE", "GaussianProcess")
_LINES_1 = "frequencies_ response_ flat_output_ channel_names_ scale_"
_EMULATOR_STATE_1 = """
    models_ stages_ noise_correlation_ collapse_ options_ settings_ is_approximate_ searched_runs_ X_train_
    y_train_ groups_train_ collapsed_train_ n_features_in_ n_outputs_ input_names_ output_names_ flat_output_
    domain_ log_inputs_ feature_names_in_ units_
"""
_STATE_1 = dict.fromkeys(_EMULATORS_1, _EMULATOR_STATE_1) | {
    "FRFEmulator": f"{_LINES_1} model_ exact_",
    "ModulusGP": f"{_LINES_1} posteriors_ gap_ smoothness_",
    "ConditionedMotion": "model_ stations_ records_ dt_ has_component_axis_ component_names_ unit_",
}


def _from_1(tree: Any) -> Any:
    """Format 1 was one tree, with an object written out wherever it was used.

    It did not tell an estimator's own state from what a user had attached, and `models_` was the whole fit.
    """
    places: dict[str, int] = {}

    def reference(record: dict[str, Any]) -> dict[str, int]:
        return {"record": places.setdefault(json.dumps(record), len(places))}

    def members(nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: flattened(node) for name, node in nodes.items()}

    def flattened(node: Any) -> Any:
        match node:
            case {"class": kind, "fields": dict(fields)}:
                return reference({"kind": kind, "fields": members(fields)})
            case {"estimator": kind, "options": dict(options), "state": dict(state)}:
                extras, own = members(state), _STATE_1.get(kind, "").split()
                fields = {name: extras.pop(name) for name in own if name in extras}
                if kind in _EMULATORS_1:
                    fields["fits_"] = fields["models_"]
                return reference(
                    {"kind": kind, "options": members(options), "fields": fields, "extras": extras}
                )
            case dict():
                return members(node)
            case list():
                return [flattened(item) for item in node]
        return node

    if flattened(tree) != {"record": len(places) - 1}:
        raise ValueError("it holds no emulator")
    return {"records": [json.loads(record) for record in places]}


_MIGRATIONS: list[Callable[[Any], Any]] = [_from_1]
FORMAT_VERSION = len(_MIGRATIONS) + 1


def migrated(document: Any, version: int) -> Any:
    for step in _MIGRATIONS[version - 1 :]:
        document = step(document)
    return document
