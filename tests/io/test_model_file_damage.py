"""A damaged, foreign or newer model file gets a clear error, and never runs code."""

import hashlib
import io
import json
import os
import pickle
import random
import zipfile
from pathlib import Path

import numpy as np
import pytest

import uq_stochemu as se
from tests.io.saved_models import IN_FIXTURES, fitted, predictions
from uq_stochemu.io.models import checks as model_checks

ROUNDS = int(os.environ.get("UQ_STOCHEMU_FUZZ_ROUNDS", 60))

pytestmark = pytest.mark.filterwarnings("ignore")


class ModelFile:
    """The members of a saved model, to change and pack again under a correct checksum."""

    def __init__(self, kind, path):
        self.path = path
        se.save(fitted(kind), path)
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
    return ModelFile("erse", tmp_path / "model.uqse")


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def places(node):
    """Every (container, key) of a JSON tree."""
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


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


@pytest.mark.parametrize("kind", IN_FIXTURES)
def test_a_model_altered_under_a_correct_checksum_is_refused_or_usable(kind, tmp_path):
    """Usable: it predicts or raises a ValueError, and no size that is wrong reaches compiled code."""
    file, outcomes = ModelFile(kind, tmp_path / "model.uqse"), set()
    arrays = [name for name in file.members if name.endswith(".npy")]
    for seed in range(ROUNDS):
        rng, tree, members = random.Random(seed), json.loads(file.members["model.json"]), {}
        if seed % 2:
            name = rng.choice(arrays)
            array = np.atleast_1d(np.load(io.BytesIO(file.members[name])))
            members[name] = npy(
                rng.choice([array[1:], array[..., :-1], array[None], array[:0], array.astype(str)])
            )
        else:
            node, key = rng.choice(everywhere := list(places(tree)))
            other, other_key = rng.choice(everywhere)
            node[key] = json.loads(json.dumps(rng.choice([None, -1, 10**9, "x", [], {}, other[other_key]])))
        try:
            predictions(file.load(tree, members))
            outcomes.add("usable")
        except ValueError:
            outcomes.add("refused")
        except Exception as error:
            pytest.fail(f"seed {seed} ({members.keys() or key}): {error!r}")
    assert "refused" in outcomes
