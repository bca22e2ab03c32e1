"""A damaged, foreign or newer model file gets a clear error, and never runs code."""

import hashlib
import io
import json
import os
import pickle
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import uq_stochemu as se
from tests.io.saved_models import FIXTURES, fitted, predictions
from uq_stochemu.io.models import checks as model_checks

ROUNDS = int(os.environ.get("UQ_STOCHEMU_FUZZ_ROUNDS", 60))

pytestmark = pytest.mark.filterwarnings("ignore")


class ModelFile:
    """The members of a saved model, to change and pack again under a correct checksum."""

    def __init__(self, path):
        self.path = path
        with zipfile.ZipFile(path) as archive:
            self.members = {name: archive.read(name) for name in archive.namelist()}
        self.header = json.loads(self.members.pop("format.json"))
        self.tree = json.loads(self.members["model.json"])

    def load(self, tree=None, members=None, **header):
        members = self.members | {"model.json": json.dumps(tree or self.tree).encode()} | (members or {})
        digests = b"".join(name.encode() + hashlib.sha256(members[name]).digest() for name in sorted(members))
        header = self.header | {"sha256": hashlib.sha256(digests).hexdigest()} | header
        with zipfile.ZipFile(self.path, "w") as archive:
            for name, content in (members | {"format.json": json.dumps(header)}).items():
                archive.writestr(name, content)
        return se.load(self.path)


@pytest.fixture
def file(tmp_path):
    se.save(fitted("erse"), tmp_path / "model.uqse")
    return ModelFile(tmp_path / "model.uqse")


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def test_a_file_packed_again_by_the_documented_layout_loads(file):
    np.testing.assert_array_equal(predictions(file.load()), predictions(fitted("erse")))


def test_newer_foreign_and_edited_files(file):
    with pytest.raises(ValueError, match=r"newer format 99, from uq-stochemu 9\.0.*Upgrade"):
        file.load(version=99, written_by="9.0")
    with pytest.raises(ValueError, match="not a model"):
        file.load(format="workbook")
    with pytest.raises(ValueError, match=r"damaged .its checksum"):
        file.load(sha256="0")
    with pytest.raises(ValueError, match="damaged"):
        file.load(members={"model.json": b"[" * 100_000})
    file.path.write_text("x,y\n1,2\n")
    with pytest.raises(ValueError, match="not a model file"):
        se.load(file.path)


@pytest.mark.parametrize(
    ("addition", "named"),
    [
        (lambda document: document.update(units=[]), "a part 'units'"),
        (lambda document: document["records"][0].update(kind="Spline"), "a record 'Spline'"),
        (lambda document: document["records"][0]["fields"].update(period=1), "a field 'period' of "),
        (lambda document: document["records"][-1]["fields"].update(cost_=1), "a field 'cost_' of ERSE"),
        (lambda document: document["records"][-1]["options"].update(depth=1), "a field 'depth' of ERSE"),
        (lambda document: document["records"][-1]["options"].update(trend=[{"set": []}]), "tagged 'set'"),
    ],
)
def test_what_a_later_version_added_is_named_and_not_called_damage(file, addition, named):
    addition(file.tree)
    with pytest.raises(ValueError, match=rf"{named}.*from uq-stochemu 9\.0.*newer.*Upgrade") as refusal:
        file.load(written_by="9.0")
    assert "damaged" not in str(refusal.value).replace(str(file.path), "")
    with pytest.raises(ValueError, match=r"damaged .its checksum"):
        file.load(written_by="9.0", sha256="0")


def test_a_value_that_is_not_understood_is_damage_unless_a_later_version_wrote_it(file):
    np.testing.assert_array_equal(predictions(file.load(written_by="99.0")), predictions(fitted("erse")))
    next(each for each in file.tree["records"] if each["kind"] == "Kernel")["fields"]["family"] = "periodic"
    with pytest.raises(ValueError, match=r"'periodic'.*from uq-stochemu 99\.0rc1.*newer.*Upgrade"):
        file.load(written_by="99.0rc1")
    with pytest.raises(ValueError, match=r"damaged.*'periodic'"):
        file.load()


def test_a_field_added_to_a_file_of_format_1_is_newer_too(tmp_path):
    file = ModelFile(Path(shutil.copy(FIXTURES / "warped_v1.uqse", tmp_path)))
    file.tree["state"]["domain_"]["fields"]["period"] = 1
    with pytest.raises(ValueError, match=r"a field 'period' of Domain.*newer"):
        file.load()


@pytest.mark.parametrize("version", [0, -1, 1.5, "2", None])
def test_a_version_that_never_was_is_damage(file, version):
    with pytest.raises(ValueError, match="it is damaged"):
        file.load(version=version)


def test_records_cannot_form_a_circle_or_stand_for_a_huge_model(file):
    *parts, model = file.tree["records"]
    for place in (len(parts), len(parts) + 5, -1):
        with pytest.raises(ValueError, match="does not come before it"):
            file.load({"records": [*parts, model | {"extras": {"self_": {"record": place}}}]})
    records = [
        {"kind": "Atom", "fields": {"value": 0.0}},
        {"kind": "Parameter", "fields": {"value": 0, "variance": 1}},
    ]
    for place in [0, *range(2, 40)]:
        fields = {"first": {"record": place}, "second": {"record": place}, "gate": {"record": 1}}
        records.append({"kind": "Regimes", "fields": fields})
    with pytest.raises(ValueError, match="used more than 5,000,000 times"):
        file.load({"records": records})


def test_no_route_runs_code(file, tmp_path):
    marker = tmp_path / "ran"

    class Payload:
        def __reduce__(self):
            return Path.touch, (marker,)

    with pytest.raises(ValueError, match="other than numbers or text"):
        file.load(members={"arrays/0.npy": npy(np.array([Payload()]))})
    with pytest.raises(ValueError, match="does not know"):
        file.load({"records": [{"kind": "logging.FileHandler", "fields": {"filename": str(marker)}}]})
    *parts, model = file.tree["records"]
    for attribute in ("predict", "__class__", "__dict__"):
        with pytest.raises(ValueError, match="attributes of an estimator"):
            file.load({"records": [*parts, model | {"extras": {attribute: 1}}]})
    file.path.write_bytes(pickle.dumps(Payload()))
    with pytest.raises(ValueError, match="a pickle"):
        se.load(file.path)
    assert not marker.exists()


def test_an_array_cannot_claim_more_than_it_holds(file):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(ValueError, match="size does not match"):
        file.load(members={"arrays/0.npy": stream.getvalue()})


def test_a_model_cannot_ask_for_a_huge_factorisation(file, monkeypatch):
    monkeypatch.setattr(model_checks, "MAX_SUPPORT_POINTS", 24)
    with pytest.raises(ValueError, match="25 support points"):
        file.load()


def test_a_cut_or_flipped_file_is_refused_or_unharmed(file):
    whole, refused = file.path.read_bytes(), 0
    for seed in range(ROUNDS * 2):
        rng, content = random.Random(seed), bytearray(whole)
        place = rng.randrange(len(whole))
        content[place] ^= 1 << rng.randrange(8)
        file.path.write_bytes(content[:place] if seed % 4 == 0 else content)
        try:
            np.testing.assert_array_equal(predictions(se.load(file.path)), predictions(fitted("erse")))
        except ValueError as error:
            assert str(file.path) in str(error)
            refused += 1
    assert refused > ROUNDS
