"""The schema of model files agrees with the classes, and stands apart from them."""

import copy
import dataclasses
import json
import zipfile
from functools import cache

import numpy as np
import pytest

import uq_stochemu as se
from tests.io.saved_models import BUILDERS, FIXTURES, fitted, predictions
from uq_stochemu.gp import Kernel
from uq_stochemu.io.models import schema
from uq_stochemu.io.models.checks import reach
from uq_stochemu.io.models.field_types import has_type
from uq_stochemu.io.models.migrations import _from_1, migrated
from uq_stochemu.io.models.records import Writer
from uq_stochemu.io.models.schema import RECORDS, kind_of
from uq_stochemu.io.models.schema.record import Added, Entry

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def examples():
    """The instances of each kind in all saved models."""
    found = {}

    class Collector(Writer):
        def reference(self, value, kind):
            found.setdefault(kind, []).append(value)
            return super().reference(value, kind)

    for name in BUILDERS:
        Collector().encode(fitted(name))
    return found


@pytest.mark.parametrize("kind", RECORDS)
def test_a_class_and_its_record_agree(kind):
    assert kind_of(RECORDS[kind].cls) == kind
    assert RECORDS[kind].disagreements == []


def test_every_kind_has_an_example_with_no_state_that_the_schema_lacks():
    assert RECORDS.keys() - examples().keys() == set(), "Add a model to tests/io/saved_models.py."
    for kind, instances in examples().items():
        assert [name for each in instances for name in RECORDS[kind].take_apart(each).get("extras", ())] == []


def test_every_path_to_a_shape_leads_somewhere():
    declared = [(kind, path) for kind, record in RECORDS.items() for path in record.shapes]
    reached = {
        path
        for kind, path in declared
        if any(list(reach(each, kind, path.split("."))) for each in examples()[kind])
    }
    assert {path for _, path in declared} - reached == set()


@pytest.mark.parametrize(
    ("declared", "good", "bad"),
    [
        ("int", [3, np.int64(-1)], [1.0, "3", 10**8, None]),
        ("float | None", [1, -np.inf, None], [np.nan, "1", np.ones(1)]),
        ("variance", [0, np.float32(2)], [-1e-9, np.nan, np.inf]),
        ("array[n, n]", [np.eye(2), np.eye(0)], [np.ones((2, 3)), np.ones(2), [[1]], np.array([["a"]])]),
        ("array[n, 2]", [np.ones((3, 2))], [np.ones((2, 3)), np.full((1, 2), np.nan)]),
        ("finite[n]", [np.ones(2)], [np.full(2, np.inf)]),
        ("table[n]", [np.full(2, np.nan)], [np.ones((2, 1))]),
        ("tuple[array[n], n]", [(np.ones(1),), ()], [(np.ones(2),), [np.ones(1)], (None,)]),
        ("Kernel", [Kernel("matern12", [1.0])], [None, "Kernel"]),
        ("Latent | Model", [], [Kernel("matern12", [1.0]), 1.0]),
    ],
)
def test_field_types(declared, good, bad):
    assert [has_type(value, declared, {}) for value in good + bad] == [True] * len(good) + [False] * len(bad)


@dataclasses.dataclass(frozen=True)
class LaterOptions:
    """`Options` as a later version might have it: one field renamed, and one added."""

    family: str | None
    trend: tuple | None
    log_inputs: tuple | None
    depth: int = 7
    categories = periods = ()


def test_a_class_can_move_and_rename_a_field_and_gain_one(monkeypatch, tmp_path):
    def document(model):
        se.save(model, tmp_path / "model.uqse")
        with zipfile.ZipFile(tmp_path / "model.uqse") as archive:
            return json.loads(archive.read("model.json"))

    def use(record):
        vars(record)["cls"] = LaterOptions
        monkeypatch.setitem(RECORDS, "Options", record)

    before, released = document(fitted("erse")), {"kernel": "any", "trend": "any", "log_inputs": "any"}
    for record in before["records"]:
        if record["kind"] == "Options":
            record["fields"] = {name: record["fields"][name] for name in released} | {"depth": 0}
    monkeypatch.setitem(schema._KINDS_BY_HOME, f"{__name__}.LaterOptions", "Options")
    monkeypatch.setitem(RECORDS["ERSE"].fields, "options_", "any")
    use(Entry("", released | {"depth": Added("int", 0)}, renamed={"kernel": "family"}))
    old = se.load(FIXTURES.parent / "first_release" / "erse_constant_output.uqse")
    assert old.options_ == LaterOptions("matern12", None, (), depth=0)
    model = copy.copy(fitted("erse"))
    model.options_ = LaterOptions(None, None, (), depth=0)
    assert document(model) == before

    use(Entry("", released))
    with pytest.raises(TypeError, match=r"schema lacks 'depth'.*schema lacks 'family'.*class lacks 'kernel'"):
        document(model)


def test_what_load_would_refuse_is_not_written(tmp_path):
    model = copy.copy(fitted("erse"))
    model.output_names_ = ["one", "too many"]
    with pytest.raises(ValueError, match=r"Cannot save.*ERSE.output_names_ must be list\[str, k\].*k = 1"):
        se.save(model, tmp_path / "model.uqse")
    assert list(tmp_path.iterdir()) == []


def test_a_subclass_of_a_part_is_refused_by_name():
    class OwnKernel(Kernel):
        pass

    with pytest.raises(TypeError, match="a OwnKernel"):
        Writer().encode([OwnKernel("matern12", [1.0])])


def test_the_migration_from_format_1():
    warp = {"class": "Warp", "fields": {"knots": {"array": 0}}}
    state = {"models_": [warp], "stages_": [{"dict": [["response", warp]]}], "notes_": {"tuple": [1]}}
    first = {"record": 0}
    assert _from_1({"estimator": "PRSE", "options": {"n_jobs": 2}, "state": state})["records"] == [
        {"kind": "Warp", "fields": {"knots": {"array": 0}}},
        {
            "kind": "PRSE",
            "options": {"n_jobs": 2},
            "fields": {"models_": [first], "fits_": [first], "stages_": [{"dict": [["response", first]]}]},
            "extras": {"notes_": {"tuple": [1]}},
        },
    ]


def test_the_migration_from_format_2():
    def record(kind, **fields):
        return {"kind": kind, "fields": fields}

    def at(*places):
        return [{"record": place} for place in places]

    emulator = record("HeteroscedasticGP", fits_=at(1, 2, 3), models_=at(1, 2, 2))
    emulator["fields"]["settings_"] = "(Options(trend=(0,)), False, True, None)"
    emulator["options"] = {"warp_output": True, "shape": "normal", "n_jobs": 2}
    parts = [record("OutputModel", warp=warp) for warp in (*at(0), None)]
    holder = record("GaussianProcess", fits_=at(3), models_=at(2), settings_="known noise")
    holder |= {"options": {}, "extras": {"pilot_": {"record": 4}}}
    records = [record("Warp"), *parts, record("Atom"), emulator, holder]
    settings = "(Options(trend=(0,)), False, None), shape=auto"
    assert migrated({"records": records}, 2)["records"] == [
        *map(record, ["Warp", "OutputModel", "OutputModel", "Atom"]),
        record("NormalModel", form={"record": 1}),
        record("Curved", inner={"record": 4}, curve={"record": 0}),
        record("NormalModel", form={"record": 2}),
        record("HeteroscedasticGP", fits_=at(5, 6, 3), settings_=settings)
        | {"options": {"shape": "auto", "n_jobs": 2}},
        record("GaussianProcess", fits_=at(3), settings_="known noise")
        | {"options": {}, "extras": {"pilot_": {"record": 7}}},
    ]
    with pytest.raises(ValueError, match="record 0 refers to 1, which does not come before it"):
        migrated({"records": [record("NormalModel", form={"record": 1})]}, 2)


def test_a_migrated_model_shares_its_parts_and_saves_in_the_present_format(tmp_path):
    model = se.load(FIXTURES.parent / "first_release" / "prse.uqse")
    assert model.stages_[0]["response"] is model.models_[0] is model.fits_[0].form
    se.save(model, tmp_path / "model.uqse")
    with zipfile.ZipFile(tmp_path / "model.uqse") as archive:
        assert json.loads(archive.read("format.json"))["version"] == 3
    np.testing.assert_array_equal(predictions(se.load(tmp_path / "model.uqse")), predictions(model))
