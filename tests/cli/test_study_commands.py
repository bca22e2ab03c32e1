"""fit, risk and export on studies that the real OpenTURNS writes and reads."""

import contextlib

import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from tests.cli.running import error, result

ot = pytest.importorskip("openturns")


def write_study(path, **objects):
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(path))
    for label, value in objects.items():
        study.add(label, value)
    study.save()


def sample(values, *names):
    described = ot.Sample(values)
    described.setDescription(list(names))
    return described


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """y = 2a - b + noise; the law lists b first, and correlates the two."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    X = np.repeat(rng.uniform(-5, 5, (30, 2)), 20, axis=0)
    y = X @ [[2], [-1]] + 0.5 * rng.standard_normal((len(X), 1))
    law = ot.Normal([1.0, 0.0], [0.5, 1.0], ot.CorrelationMatrix([[1.0, 0.6], [0.6, 1.0]]))
    law.setDescription(["b", "a"])
    with contextlib.chdir(folder):
        objects = {"X": sample(X, "a", "b"), "Y": sample(y, "y"), "law": law}
        write_study("study.xml", **objects, points=sample([[0.0, 1.0], [3.0, 1.0]], "B", "A"))
        write_study("python.xml", **objects, code=ot.PythonFunction(1, 1, lambda x: x))
        result("fit study.xml --input-label X --output-label Y --emulator gp -o model.uqse")
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_risk_takes_a_joint_law_by_label_and_its_inputs_by_name():
    printed = result("risk model.uqse --laws study.xml --law-label law -t 1 -n 4096")
    truth = stats.norm.sf(1, -1, np.sqrt(4 + 0.25 - 4 * 0.6 * 0.5 + 0.25))
    assert printed["probability"] == pytest.approx([truth], rel=0.05)


def test_risk_takes_samples_by_label():
    printed = result("risk model.uqse --samples study.xml --law-label points -t 0.5")
    assert printed["probability"] == pytest.approx([0.5], abs=0.01)


def test_a_wrong_or_missing_label_lists_the_labels():
    assert "points" in error("fit study.xml --input-label Z -o other.uqse")
    assert "points" in error("fit study.xml -o other.uqse")


def test_pickled_python_needs_trust():
    line = "risk model.uqse --laws python.xml --law-label law -t 1 -n 256"
    assert "--trust-study" in error(line)
    assert 0.05 < result(f"{line} --trust-study")["probability"][0] < 0.25


@pytest.mark.parametrize("hdf5", [False, True])
def test_openturns_reads_what_export_writes(hdf5):
    path = f"exported_{hdf5}.xml"
    assert "my_mean" in result(f"export model.uqse -o {path} --prefix my_ {'--hdf5' * hdf5}")["labels"]
    study, mean = ot.Study(), ot.Function()
    study.setStorageManager((ot.XMLH5StorageManager if hdf5 else ot.XMLStorageManager)(path))
    study.load()
    study.fillObject("my_mean", mean)
    assert mean([1.0, -2.0])[0] == pytest.approx(se.load("model.uqse").predict([[1.0, -2.0]])[0], rel=1e-8)
