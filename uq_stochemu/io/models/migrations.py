"""From each format's document to the next one's.

A migration turns JSON into JSON. It uses neither the schema nor the classes, so it never needs to change.
"""

import json
import re
from collections.abc import Callable
from typing import Any

_EMULATORS = ("HeteroscedasticGP", "ERSE", "PRSE", "GaussianProcess")
_LINES_1 = "frequencies_ response_ flat_output_ channel_names_ scale_"
_EMULATOR_STATE_1 = """
    models_ stages_ noise_correlation_ collapse_ options_ settings_ is_approximate_ searched_runs_ X_train_
    y_train_ groups_train_ collapsed_train_ n_features_in_ n_outputs_ input_names_ output_names_ flat_output_
    domain_ log_inputs_ feature_names_in_ units_
"""
_STATE_1 = dict.fromkeys(_EMULATORS, _EMULATOR_STATE_1) | {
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
                if kind in _EMULATORS:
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


def _from_2(document: Any) -> Any:
    """In format 2 an output's fit could be a bare normal form, which under `warp_output` held a warp.

    Such a form becomes a normal model, and its warp a curve around that. `models_` is no longer stored.
    """
    records: list[dict[str, Any]] = []
    places: dict[int, dict[str, int]] = {}
    warps: dict[int, Any] = {}

    def added(record: dict[str, Any]) -> dict[str, int]:
        records.append(record)
        return {"record": len(records) - 1}

    def renumbered(node: Any) -> Any:
        match node:
            case {"record": int(place)}:
                if place not in places:
                    raise ValueError(f"record {len(places)} refers to {place}, which does not come before it")
                return places[place]
            case dict():
                return {name: renumbered(item) for name, item in node.items()}
            case list():
                return [renumbered(item) for item in node]
        return node

    def as_model(fit: dict[str, int]) -> dict[str, int]:
        if fit["record"] not in warps:
            return fit
        normal, warp = added({"kind": "NormalModel", "fields": {"form": fit}}), warps[fit["record"]]
        return added({"kind": "Curved", "fields": {"inner": normal, "curve": warp}}) if warp else normal

    for place, record in enumerate(map(renumbered, document["records"])):
        fields = record["fields"]
        if record["kind"] == "OutputModel":
            warps[len(records)] = fields.pop("warp")
        elif record["kind"] in _EMULATORS:
            del fields["models_"]
            fields["fits_"] = [as_model(fit) for fit in fields["fits_"]]
            fields["settings_"] = _settings_from_2(fields["settings_"])
            if record["options"].pop("warp_output", False) not in (False, {"scalar": "b1", "value": False}):
                record["options"]["shape"] = "auto"  # the warp overruled `shape`, and this learns curves
        places[place] = added(record)
    return document | {"records": records}


def _settings_from_2(settings: str) -> str:
    """The text that a warm start compares loses `warp_output`. Where that was on, the curve is kept."""
    found = re.fullmatch(r"(.*, (?:True|False)), (True|False)(, [\w']+\))(.*)", settings)
    if found is None:
        return settings
    before, warp_output, noise, shape = found.groups()
    return before + noise + (", shape=auto" if warp_output == "True" else shape)


_MIGRATIONS: list[Callable[[Any], Any]] = [_from_1, _from_2]
FORMAT_VERSION = len(_MIGRATIONS) + 1


def migrated(document: Any, version: int) -> Any:
    for step in _MIGRATIONS[version - 1 :]:
        document = step(document)
    return document
