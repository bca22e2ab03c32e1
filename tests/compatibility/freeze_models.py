"""`python -m tests.compatibility.freeze_models` writes the fixtures of the present model format.

They are a model of each kind with its answers, and the names in the schema. Run it for each release: it adds
what is new, and never touches a file that is there. Before a release, delete the folder to start again.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np

import uq_stochemu as se
from tests.compatibility.stored_work import answers
from tests.io.saved_models import BUILDERS
from tests.plugins import handmade_emulators, handmade_families
from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.models.composite import ModelAverage
from uq_stochemu.io.models import FORMAT_VERSION
from uq_stochemu.io.models.schema import RECORDS

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Large, or of records that no migration touches: their fixtures of an earlier format serve.
FROZEN_BEFORE = [
    "many_sites",
    "plateau",
    "frf",
    "exact_frf",
    "projected_frf",
    "modulus",
    "motion",
    "published_motion",
]


def schema_names():
    return {kind: [*(record.options or ()), *record.fields] for kind, record in RECORDS.items()}


def every_family(is_discrete):
    """An average of all that are discrete, or of all others. It pins the meaning of each one's fields."""
    families = [family for family in REGISTRY.values() if family.is_discrete == is_discrete]
    members = tuple(
        handmade_families.model(each.name, handmade_families.placements(each)[1]) for each in families
    )
    return handmade_emulators.holding(ModelAverage(members, np.full(len(members), 1 / len(members))))


def freeze(folder, builders):
    folder.mkdir(exist_ok=True)
    for name, build in builders.items():
        if not (path := folder / f"{name}.uqse").exists():
            model = build()
            expected = {key: np.asarray(values).tolist() for key, values in answers(model).items()}
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
            se.save(model, path)
    if not (path := folder / f"schema-{se.__version__}.txt").exists():
        path.write_text("".join(" ".join([kind, *names]) + "\n" for kind, names in schema_names().items()))


if __name__ == "__main__":
    builders = {name: build for name, build in BUILDERS.items() if name not in FROZEN_BEFORE}
    builders |= {"continuous": partial(every_family, False), "discrete": partial(every_family, True)}
    freeze(FIXTURES / f"models_v{FORMAT_VERSION}", builders)
