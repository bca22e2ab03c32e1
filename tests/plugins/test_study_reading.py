import contextlib
import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("openturns")
import openturns as ot

from tests.plugins import user_studies
from uq_stochemu_openturns import read_distribution, read_sample
from uq_stochemu_openturns.study import document

both_forms = pytest.mark.parametrize("hdf5", [False, True])


def edited(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text("utf-8"), count=1)
    assert count == 1
    path.write_text(text, "utf-8")
    return path


@both_forms
def test_objects_come_back_exactly(hdf5, tmp_path):
    path = user_studies.save(tmp_path / "project.xml", hdf5)
    sample = read_sample(path.with_suffix(".h5") if hdf5 else path, "runs")
    np.testing.assert_array_equal(sample, user_studies.ROWS)
    assert list(sample.getDescription()) == ["load <kN>", "σ"]
    law = read_distribution(path)
    assert law == user_studies.distribution()
    assert law.computePDF([1.1, 2.0]) == user_studies.distribution().computePDF([1.1, 2.0])
    assert list(law.getDescription()) == ["load", "span"]


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda text: re.sub(r">\s+<", "><!-- note --><", text).encode(),
    ],
)
def test_other_spellings_of_the_file(rewrite, tmp_path):
    path = user_studies.save(tmp_path / "project.xml")
    path.write_bytes(rewrite(path.read_text("utf-8")))
    assert read_sample(path) == user_studies.sample()


def test_a_distribution_is_read_from_xml_without_blanks(tmp_path):
    path = user_studies.save(tmp_path / "project.xml")
    path.write_text(re.sub(r">\s+<", "><", path.read_text("utf-8")), "utf-8")
    assert read_distribution(path).computePDF([1.1, 2.0]) == user_studies.distribution().computePDF(
        [1.1, 2.0]
    )


def test_empty_unnamed_and_incomplete_samples(tmp_path):
    gaps = ot.Sample([[np.nan], [np.inf], [-np.inf]])
    path = user_studies.save(tmp_path / "project.xml", empty=ot.Sample(0, 3), gaps=gaps)
    assert (read_sample(path, "empty").getSize(), read_sample(path, "empty").getDimension()) == (0, 3)
    np.testing.assert_array_equal(read_sample(path, "gaps"), gaps)
    with pytest.raises(ValueError, match=r"Give the label.*\['empty', 'gaps'\]"):
        read_sample(path)
    with pytest.raises(ValueError, match="holds no distribution"):
        read_distribution(path)


def test_a_wrong_label_lists_the_right_ones(tmp_path):
    path = user_studies.save(tmp_path / "project.xml")
    with pytest.raises(ValueError, match=r"nothing labelled 'Runs'.*\['runs'\]"):
        read_sample(path, "Runs")
    with pytest.raises(ValueError, match=r"SampleImplementation, not a distribution.*\['law'\]"):
        read_distribution(path, "runs")
    with pytest.raises(FileNotFoundError, match="no study file"):
        read_sample(tmp_path / "other.xml")


@both_forms
def test_python_is_refused_before_it_loads_and_runs_only_when_trusted_and_needed(hdf5, tmp_path):
    path = tmp_path / "project.xml"
    note = user_studies.save_with_python(path, hdf5)
    for read, label in ((read_sample, "runs"), (read_distribution, "law"), (read_distribution, "own")):
        with pytest.raises(ValueError, match=r"pickled Python \(PythonDistribution\).*trust=True"):
            read(path, label)
    with pytest.raises(TypeError, match="True or False"):
        read_distribution(path, "own", trust="no")
    assert read_sample(path, "runs", trust=True) == user_studies.sample()
    assert not note.exists()
    assert read_distribution(path, "own", trust=True).computeCDF(0.25) == 0.25
    assert note.exists()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda text: text.replace("Python", "&#80;ython").replace("pyInstance", "&#112;yInstance").encode(),
        lambda text: text.replace("PythonDistribution", "FutureDistribution").encode(),
    ],
)
def test_python_is_seen_however_the_file_is_spelled(rewrite, tmp_path):
    path = tmp_path / "project.xml"
    note = user_studies.save_with_python(path)
    path.write_bytes(rewrite(path.read_text("utf-8")))
    with pytest.raises(ValueError, match="pickled Python"):
        read_distribution(path, "own")
    assert not note.exists()


def test_trusted_python_whose_module_is_gone_gives_a_clear_error(tmp_path, monkeypatch):
    path = tmp_path / "project.xml"
    user_studies.save_with_python(path)
    monkeypatch.delattr(user_studies, "Telltale")
    with pytest.raises(ValueError, match="must be importable"):
        read_distribution(path, "own", trust=True)


def test_python_inside_a_native_object_is_seen_but_the_word_alone_is_not(tmp_path):
    function = ot.PythonFunction(1, 1, lambda x: [2 * x[0]])
    path = user_studies.save(tmp_path / "a.xml", law=ot.CompositeDistribution(function, ot.Uniform()))
    with pytest.raises(ValueError, match="PythonEvaluation"):
        read_distribution(path)
    sample = user_studies.sample()
    sample.setDescription(["PythonEvaluation", "pyInstance_"])
    assert read_sample(user_studies.save(tmp_path / "b.xml", PythonRuns=sample)) == sample


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"<openturns-study", '<!DOCTYPE s [<!ENTITY a "b">]><openturns-study', "document type"),
        (r"</openturns-study>", "", "no element found"),
        (r'encoding="UTF-8"', 'encoding="none"', "unknown encoding"),
        (r'size_="3"', 'size_="3000000000000"', "does not hold"),
        (r'size_="3"', 'size_="-3"', "not a whole number"),
        (r'<numericalscalar index="1">.*\n', "", "6 values in order"),
        (r">1\.5<", ">1,5<", "value 0 .* '1,5'"),
        (r'member="data_" id="', 'member="data_" id="99999', "missing object"),
        (r'<string index="1">σ</string>', "", "2 columns and 1 names"),
        (r">1\.5<", "><a><b><c/></b></a><", "nested too deeply"),
    ],
)
def test_damage_is_named(pattern, replacement, message, tmp_path):
    path = edited(
        user_studies.save(tmp_path / "project.xml", runs=user_studies.sample()), pattern, replacement
    )
    with pytest.raises(ValueError, match=message):
        read_sample(path)


def test_an_inconsistent_distribution_does_not_crash_this_process(tmp_path):
    path = user_studies.save(tmp_path / "project.xml", law=user_studies.distribution())
    edited(path, r'(class="JointDistribution"[^>]* dimension_=)"2"', r'\1"200000"')
    with pytest.raises(ValueError, match="unusable"):
        read_distribution(path)


def test_an_h5_file_that_does_not_fit_is_refused(tmp_path):
    h5py = pytest.importorskip("h5py")
    path = user_studies.save(tmp_path / "project.xml", True, runs=user_studies.sample())
    data = path.with_suffix(".h5")
    with h5py.File(data) as file:
        (name,) = file
    (tmp_path / "other.bin").write_bytes(bytes(48))
    for make, message in [
        (lambda file: file.create_dataset(name, data=np.zeros(5)), "not 6 numbers"),
        (lambda file: file.create_dataset(name, data=[b"text"] * 6), "not 6 numbers"),
        (lambda file: file.create_dataset(name, (6,), "f8", external=tmp_path / "other.bin"), "file itself"),
        (lambda file: file.update({name: h5py.ExternalLink("other.h5", name)}), "no data set"),
    ]:
        with h5py.File(data, "w") as file:
            make(file)
        with pytest.raises(ValueError, match=message):
            read_sample(path)
    data.unlink()
    with pytest.raises(FileNotFoundError, match="Copy both files"):
        read_sample(path)
    edited(edited(path, 'size="6"', 'size="6000000000"'), 'size_="3"', 'size_="3000000000"')
    with pytest.raises(ValueError, match="limit is 50,000,000"):
        read_sample(path)


def test_the_size_limit_applies_after_unpacking(tmp_path, monkeypatch):
    path = tmp_path / "project.xml.gz"
    path.write_bytes(gzip.compress(b"<openturns-study>" + b" " * 2**22))
    monkeypatch.setattr(document, "MOST_XML_BYTES", 2**20)
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        read_sample(path)


@pytest.fixture(scope="module")
def sample_study(tmp_path_factory):
    path = user_studies.save(tmp_path_factory.mktemp("fuzz") / "project.xml", runs=user_studies.sample())
    return path, path.read_bytes()


@settings(max_examples=300)
@given(
    cuts=st.lists(
        st.tuples(
            st.integers(0, 1000),
            st.integers(0, 60),
            st.sampled_from([b"", b"0", b"9" * 30, b"-", b'"', b"<object/>", b"<string/>", b"\xff", b"&"]),
        ),
        min_size=1,
        max_size=3,
    ),
    packed=st.booleans(),
)
def test_a_mangled_study_gives_a_sample_or_a_clear_error(sample_study, cuts, packed):
    path, content = sample_study
    content = gzip.compress(content, mtime=0) if packed else content
    for start, length, insert in cuts:
        start %= len(content) + 1
        content = content[:start] + insert + content[start + length :]
    path.write_bytes(content)
    with contextlib.suppress(ValueError):
        assert np.shape(read_sample(path, "runs")) == (3, 2)
