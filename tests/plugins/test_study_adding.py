import gzip
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("openturns")
import openturns as ot

from tests.plugins import handmade_emulators, host_problem, study_fixture, user_studies
from tests.plugins.openturns_methods import load, open_study
from uq_stochemu_openturns import read_sample, save_study

FIXTURE = Path(__file__).parents[1] / "fixtures" / "study_v1.xml.gz"
both_forms = pytest.mark.parametrize("hdf5", [False, True])


def emulator(seed=0):
    return handmade_emulators.emulator(seed=seed, n_sites=8, uses_mean=False)


def assert_holds(path, hdf5, made, label="median"):
    X = host_problem.points_for(made)
    np.testing.assert_allclose(load(path, label, hdf5=hdf5)(X), made.predict(X), rtol=1e-10)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@both_forms
def test_adding_keeps_everything_and_runs_nothing(hdf5, tmp_path):
    path = tmp_path / "project.xml"
    note = user_studies.save_with_python(path, hdf5)
    save_study(emulator(), path)
    assert not note.exists()
    assert_holds(path, hdf5, emulator())
    assert load(path, "runs", ot.Sample, hdf5) == user_studies.sample()
    assert load(path, "law", ot.Distribution, hdf5) == user_studies.distribution()
    assert load(path, "own", ot.Distribution, hdf5).computeCDF(0.25) == 0.25


@both_forms
def test_an_export_replaces_only_its_own_earlier_one(hdf5, tmp_path):
    path = user_studies.save(tmp_path / "project.xml", hdf5)
    save_study(emulator(1), path, prefix="other_")
    sizes = []
    for seed in (2, 3, 4):
        save_study(emulator(seed), path)
        sizes.append(sum(map(len, contents(tmp_path).values())))
    assert_holds(path, hdf5, emulator(4))
    assert_holds(path, hdf5, emulator(1), "other_median")
    assert read_sample(path, "runs") == user_studies.sample()
    assert sizes[2] < 1.02 * sizes[1]


@both_forms
def test_what_a_user_built_on_an_export_survives_its_replacement(hdf5, tmp_path):
    first, path, median = tmp_path / "first.xml", tmp_path / "project.xml", ot.Function()
    save_study(emulator(1), first, hdf5=hdf5)
    study = open_study(first, hdf5)
    study.load()
    study.fillObject("median", median)
    study.add("mine", ot.ComposedFunction(ot.IdentityFunction(2), median))
    study.setStorageManager((ot.XMLH5StorageManager if hdf5 else ot.XMLStorageManager)(str(path)))
    study.save()
    save_study(emulator(2), path)
    assert_holds(path, hdf5, emulator(1), "mine")
    assert_holds(path, hdf5, emulator(2))


def test_refusals_leave_the_files_as_they_were(tmp_path):
    user_studies.save(tmp_path / "clash.xml", mean=ot.Point([1.0]))
    user_studies.save(tmp_path / "newer.xml", uq_stochemu=ot.Description(["format=4"]))
    user_studies.save(tmp_path / "half.xml", hdf5=True).with_suffix(".h5").unlink()
    (tmp_path / "notes.xml").write_text("<notes/>")
    (tmp_path / "data.h5").write_text("measurements")
    before = contents(tmp_path)
    for name, error, message in [
        ("clash.xml", ValueError, r"\['mean'\].*prefix"),
        ("clash.h5", ValueError, "plain XML"),
        ("newer.xml", ValueError, "format=4"),
        ("half.xml", FileNotFoundError, "half.h5"),
        ("notes.xml", ValueError, "<notes>"),
        ("data.h5", FileExistsError, "without its study"),
        ("packed.xml.gz", ValueError, "compressed"),
        ("missing/study.xml", FileNotFoundError, "folder"),
    ]:
        with pytest.raises(error, match=message):
            save_study(emulator(), tmp_path / name)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing", [".h5", ".xml"])
def test_an_interruption_between_the_two_files_loses_nothing(failing, tmp_path, monkeypatch):
    path, move = user_studies.save(tmp_path / "project.xml", hdf5=True), os.replace
    save_study(emulator(1), path)

    def interrupted(source, target):
        if Path(target).suffix == failing:
            raise KeyboardInterrupt
        move(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", interrupted)
        save_study(emulator(2), path)
    assert sorted(contents(tmp_path)) == ["project.h5", "project.xml"]
    assert_holds(path, True, emulator(1))
    save_study(emulator(2), path)
    assert_holds(path, True, emulator(2))


def test_a_stored_study_of_format_1_loads_and_can_be_replaced(tmp_path):
    """The fixture comes from `study_fixture`, run under OpenTURNS 1.27."""
    plain, packed = tmp_path / "study.xml", Path(shutil.copy(FIXTURE, tmp_path))
    plain.write_bytes(gzip.decompress(packed.read_bytes()))
    assert load(plain, "uq_stochemu", ot.Description)[0] == "format=1"
    for label, (point, value) in study_fixture.ANSWERS.items():
        assert load(plain, label)(point)[0] == pytest.approx(value, rel=1e-8)
    save_study(emulator(), packed)
    plain.write_bytes(gzip.decompress(packed.read_bytes()))
    assert b'version="102700"' in plain.read_bytes()
    assert_holds(plain, False, emulator())


@pytest.mark.skipif(ot.__version__ < "1.28", reason="the fixture was written under 1.28")
def test_a_stored_study_of_format_2_loads_and_can_be_replaced(tmp_path):
    path = tmp_path / "study.xml"
    path.write_bytes(gzip.decompress(FIXTURE.with_name("study_v2.xml.gz").read_bytes()))
    assert {"format=2", "law/0=normal", "law/1=learned"} <= set(load(path, "uq_stochemu", ot.Description))
    for label, (point, value) in study_fixture.ANSWERS.items():
        assert load(path, label)(point)[0] == pytest.approx(value, rel=1e-8)
    for point, value in study_fixture.LEARNED:
        assert load(path, "random_response")(point)[1] == pytest.approx(value, rel=1e-8)
    save_study(emulator(), path)
    assert_holds(path, False, emulator())


def test_a_stored_study_of_format_3_loads_and_can_be_replaced(tmp_path):
    """The fixture was written under OpenTURNS 1.27."""
    path = tmp_path / "study.xml"
    path.write_bytes(gzip.decompress(FIXTURE.with_name("study_v3.xml.gz").read_bytes()))
    assert {"format=3", "scatter=total"} <= set(load(path, "uq_stochemu", ot.Description))
    for point, values in study_fixture.CORRELATED:
        assert list(load(path, "random_response")(point)) == pytest.approx(values, rel=2e-3)
    save_study(emulator(), path)
    assert_holds(path, False, emulator())
