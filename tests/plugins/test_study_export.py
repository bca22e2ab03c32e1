import json
import re
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

pytest.importorskip("openturns")
import openturns as ot

import uq_stochemu as se
from tests import plateau
from tests.plugins import handmade_emulators, host_problem
from tests.plugins.openturns_methods import load, open_study
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.tables.options import KERNELS
from uq_stochemu.gp import Trend
from uq_stochemu.gp.solvers.low_rank import LowRankPosterior
from uq_stochemu.risk import RandomResponse
from uq_stochemu_openturns import save_study
from uq_stochemu_openturns.study import variances

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")


def recipes():
    """The functions that the manual gives its readers."""
    namespace = {"ot": ot}
    for block in re.findall(r"```python\n(def .*?)```", (ROOT / "docs/study-files.md").read_text(), re.S):
        exec(block, namespace)
    return namespace


def by_the_hosts_regression(study, X, folder):
    kinds = [ot.Sample, ot.Sample, ot.CovarianceModel, ot.Basis, ot.Point, ot.Function]
    names = ["sites", "values", "covariance", "basis", "noise", "features"]
    *arguments, noise, features = map(
        recipes()["fetch"], [study] * 6, [folder + name for name in names], kinds
    )
    fitter = ot.GaussianProcessFitter(*arguments)
    fitter.setOptimizeParameters(False)
    fitter.setNoise(noise)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    conditional = ot.GaussianProcessConditionalCovariance(regression.getResult())
    return conditional.getConditionalMarginalVariance(features(X)).asPoint()


def expected_values(emulator, X, u):
    predicted = emulator.predict_distribution(X)
    mean, variance = (part.reshape(len(X), -1) for part in (predicted.mean, predicted.aleatoric_variance))
    to_units, scores = (
        emulator.scale_.to_units,
        host_problem.scores(emulator, host_problem.with_u(emulator, X, u)),
    )
    return {
        "mean": mean,
        "aleatoric_variance": variance,
        "median": to_units(mean),
        "random_response": to_units(mean + np.sqrt(variance) * scores),
    }


def assert_study_matches(emulator, path, X=None, hdf5=False, rtol=1e-10):
    save_study(emulator, path, hdf5=hdf5, scatter="aleatoric")
    study, manual = open_study(path, hdf5), recipes()
    study.load()
    X = np.vstack([host_problem.points_for(emulator, 8), emulator.X_train_[:2]]) if X is None else X
    u = np.linspace(-3, 3, len(X))
    for label, expected in expected_values(emulator, X, u).items():
        points = host_problem.with_u(emulator, X, u) if label == "random_response" else X
        values = manual["fetch"](study, label, ot.Function)(points)
        np.testing.assert_allclose(values, expected, rtol=rtol, atol=rtol * (label == "mean"), err_msg=label)

    gradients, width = emulator.predict_gradients(X[:1]), emulator.domain_.upper - emulator.domain_.lower
    for label in ("mean", "aleatoric_variance"):
        stored = np.array(manual["fetch"](study, label, ot.Function).gradient(X[0])).T * width
        expected = getattr(gradients, label).reshape(stored.shape) * width
        np.testing.assert_allclose(
            stored, expected, rtol=1e-7, atol=1e-9 * np.abs(expected).max(), err_msg=label
        )

    header = dict(line.split("=", 1) for line in manual["fetch"](study, "uq_stochemu", ot.Description))
    for k, model in enumerate(emulator.models_):
        folder, expected = f"epistemic/{k}/", model.moments(X).epistemic_variance
        whole = emulator.predict_distribution(X).epistemic_variance.reshape(len(X), -1)[:, k]
        least, median, greatest = map(float, header[f"epistemic_share/{k}"].split())
        assert least <= median <= greatest
        assert (least == greatest == 1) == np.allclose(whole, expected, rtol=1e-3, atol=0)
        if whole.all():
            assert 0.9 * least < np.median(expected / whole) < 1.1 * greatest  # at other points
        np.testing.assert_allclose(
            manual["epistemic_variance"](study, X, folder), expected, rtol=1e-6, atol=1e-100
        )
        if not (study.hasObject(folder + "groups") or study.hasObject(folder + "trend_precision")):
            np.testing.assert_allclose(
                by_the_hosts_regression(study, X, folder), expected, rtol=1e-6, atol=1e-100
            )
    return study


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("terms", [(), ((1,), (1, 0))])
def test_every_kernel_alone_and_in_a_sum(kernel, terms, tmp_path):
    assert_study_matches(handmade_emulators.emulator(kernel, n_sites=12, terms=terms), tmp_path / "study.xml")


FORMS = {
    "constant trend, variance of x alone": {"trend": Trend(), "uses_mean": False},
    "prior on the slopes": {"trend": Trend((0, 1), 2.0)},
    "index features in the trend": {"indices": 2, "trend": Trend((1, 3)), "uses_mean": False},
    "no process": {"variance": 0.0, "trend": Trend((0, 1)), "uses_mean": False},
    "no process and no slopes": {"variance": 0.0, "trend": Trend()},
    "one main effect alone": {"variance": 0.0, "terms": ((1,),)},
    "one pair alone, in another order": {"variance": 0.0, "terms": ((1, 0),), "uses_mean": False},
    "a learned variance of the slope": {"slopes": True},
    "an average of forms": {"forms": 3, "terms": ((0,), (0, 1))},
    "groups": {"groups": True},
    "plain logarithms": {"logs": {0: (0.0, 0.0), 1: (1e8, 0.0)}},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form(form, tmp_path):
    assert_study_matches(handmade_emulators.emulator(**FORMS[form]), tmp_path / "study.xml")


@pytest.mark.parametrize("strain", [-2e-4, 1.5e-4, 3e-4, 5e-3])
def test_a_logarithm_and_its_tangent_below_the_knee(strain, tmp_path):
    emulator = handmade_emulators.emulator(logs={0: (1e-4, 2e-4)}, indices=1, uses_mean=False)
    assert_study_matches(emulator, tmp_path / "study.xml", np.array([[strain, 2e8], [4e-3, 2.1e8]]))


@pytest.mark.parametrize("limits", [(-30, 30), (-2.123456789, 11.987654321)])
def test_the_clip_of_the_log_variance(limits, tmp_path):
    emulator = handmade_emulators.emulator(variance_scale=80.0, limits=limits)
    X = host_problem.points_for(emulator, 30)
    levels = np.log(emulator.models_[0].aleatoric_variance(X) / 1e-14)
    assert (levels.min(), levels.max()) == pytest.approx(limits)
    assert_study_matches(emulator, tmp_path / "study.xml", X[np.argsort(-levels)])


def test_more_sites_than_one_block(tmp_path):
    emulator, path = handmade_emulators.emulator(n_sites=530, uses_mean=False), tmp_path / "study.xml"
    save_study(emulator, path, hdf5=True)
    X = host_problem.points_for(emulator)
    np.testing.assert_allclose(load(path, "median", hdf5=True)(X), emulator.predict(X), rtol=1e-10)


@settings(max_examples=6, phases=[Phase.generate])
@given(
    name=st.sampled_from(["HeteroscedasticGP", "ERSE", "PRSE", "GaussianProcess"]),
    exponents=st.lists(st.integers(-8, 8), min_size=3, max_size=3),
    log_output=st.booleans(),
    seed=st.integers(0, 100),
)
def test_normal_fits_in_any_units(tmp_path_factory, name, exponents, log_output, seed):
    X, y = host_problem.runs(15, 2, seed)
    scales = 10.0 ** np.array(exponents)
    X = np.column_stack([np.exp(X[:, 0]) * scales[0], np.full(len(y), 7.0), (X[:, 1] + 100) * scales[1]])
    options = {"shape": "normal"} if name == "HeteroscedasticGP" else {}
    emulator = getattr(se, name)(log_output=log_output, **options).fit(X, np.exp(0.2 * y) * scales[2])
    assert_study_matches(emulator, tmp_path_factory.mktemp("units") / "study.xml", rtol=1e-8)


def test_a_fit_with_groups(tmp_path):
    X, y = host_problem.runs(40)
    groups = np.arange(40) % 8
    emulator = se.HeteroscedasticGP(shape="normal").fit(
        X, y + np.random.default_rng(1).normal(size=8)[groups], groups=groups
    )
    assert assert_study_matches(emulator, tmp_path / "study.xml", rtol=1e-8).hasObject("epistemic/0/groups")


@pytest.mark.parametrize("curved", [False, True])
def test_collapse_is_exported_and_renames_the_response(curved, tmp_path):
    emulator, path = host_problem.collapse_emulator(curved), tmp_path / "study.xml"
    assert emulator.collapse_.is_linear != curved
    labels = save_study(emulator, path, hdf5=True)
    assert "random_response" not in labels
    assert "random_response_given_no_collapse" in labels
    X = host_problem.points_for(emulator)
    stored = load(path, "collapse_probability", hdf5=True)
    np.testing.assert_allclose(np.ravel(stored(X)), emulator.collapse_.probability(X), rtol=1e-8)


@pytest.mark.parametrize("variance", [1.0, 0.0])
def test_an_approximate_posterior_exports_all_but_its_variance(variance, tmp_path):
    emulator = handmade_emulators.emulator(n_sites=60, variance=variance, uses_mean=False)
    model, path = emulator.models_[0], tmp_path / "study.xml"
    exact = model.mean_field.posterior
    posterior = LowRankPosterior.condition(exact.sites, exact.hyperparameters, exact.trend)
    emulator.fits_[0] = NormalModel(replace(model, mean_field=replace(model.mean_field, posterior=posterior)))
    with pytest.warns(UserWarning, match="epistemic variance of 'drift' is not exported"):
        labels = save_study(emulator, path)
    X = host_problem.points_for(emulator)
    np.testing.assert_allclose(load(path, "median")(X), emulator.predict(X), rtol=1e-8)
    assert "epistemic/0/sites" not in labels
    assert any(line.startswith("omitted=") for line in load(path, "uq_stochemu", ot.Description))


WITHOUT_US = """
import json, sys
for name in ("uq_stochemu", "uq_stochemu_openturns", "numpy", "scipy", "dill", "pickle"):
    sys.modules[name] = None
import openturns as ot
answers = {}
for path, manager in (("plain.xml", ot.XMLStorageManager), ("pair.xml", ot.XMLH5StorageManager)):
    study = ot.Study()
    study.setStorageManager(manager(path))
    study.load()
    for label in ("mean", "aleatoric_variance", "median", "random_response"):
        f = ot.Function()
        study.fillObject(label, f)
        rows = [list(f(point[: f.getInputDimension()])) for point in json.loads(sys.argv[1])]
        answers.setdefault(label, []).append([rows, list(f.getDescription())])
print(json.dumps(answers))
"""


def test_both_forms_load_without_this_library(tmp_path):
    emulator = host_problem.two_output_emulator()
    for name in ("plain.xml", "pair.h5"):
        save_study(emulator, tmp_path / name, scatter="aleatoric")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pair.h5", "pair.xml", "plain.xml"]
    X, u = host_problem.points_for(emulator, 5), np.linspace(-2, 2, 5)
    command = [sys.executable, "-c", WITHOUT_US, json.dumps(host_problem.with_u(emulator, X, u).tolist())]
    process = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    answers = json.loads(process.stdout)
    for label, expected in expected_values(emulator, X, u).items():
        assert len(answers[label]) == 2
        for values, names in answers[label]:
            np.testing.assert_allclose(values, expected, rtol=1e-8)
            assert names == [
                "strain",
                "modulus",
                *["u1", "u2"] * (label == "random_response"),
                "drift",
                "force",
            ]


def test_names_stay_text_and_global_state_is_left_alone(tmp_path):
    X, y = host_problem.runs(12)
    names, path = ['a<b> & "σ" [kN/m²]', "u"], tmp_path / "étude.xml"
    emulator = se.GaussianProcess().fit(pd.DataFrame(X, columns=names), pd.Series(y, name="x0);exp("))
    state = repr(ot.RandomGenerator.GetState())
    save_study(emulator, path, prefix="<&>", inputs=ot.Normal(2))
    assert repr(ot.RandomGenerator.GetState()) == state
    assert list(load(path, "<&>random_response").getDescription()) == [*names, "u_", "x0);exp("]
    assert load(path, "<&>input_distribution", ot.Distribution).getDimension() == 2
    with pytest.raises(ValueError, match="control character"):
        save_study(emulator, path, prefix="\x07")
    with pytest.raises(ValueError, match="dimension 3"):
        save_study(emulator, path, inputs=ot.Normal(3))


def test_a_model_that_openturns_would_get_wrong_is_not_written(tmp_path):
    emulator = handmade_emulators.emulator(uses_mean=False)
    model = emulator.models_[0]

    class Shifted(type(model.mean_field)):
        def mean(self, X):
            return super().mean(X) + 0.01

    shifted = Shifted(
        **{each.name: getattr(model.mean_field, each.name) for each in fields(model.mean_field)}
    )
    emulator.fits_[0] = NormalModel(replace(model, mean_field=shifted))
    with pytest.raises(RuntimeError, match="no study was written"):
        save_study(emulator, tmp_path / "study.xml")
    assert not list(tmp_path.iterdir())


def test_a_curve_is_stored_with_its_derivative(tmp_path):
    emulator, X = plateau.curved(), np.array([[0.1, 0.2], [0.9, 0.5], [0.99, 0.52]])
    save_study(emulator, path := tmp_path / "curved.xml", scatter="aleatoric")
    points = host_problem.with_u(emulator, np.tile(X, (19, 1)), np.linspace(-6, 6, 57))
    stored, g = load(path, "random_response"), RandomResponse(emulator, scatter="aleatoric")
    np.testing.assert_allclose(stored(points), g(points), rtol=1e-8)
    gradients = [np.transpose(stored.gradient(row)) for row in points]
    np.testing.assert_allclose(gradients, g.gradient(points), rtol=1e-3, atol=1e-6)


TOTAL = {
    "an average of forms": lambda: handmade_emulators.emulator(forms=3, terms=((0,), (0, 1)), n_sites=12),
    "logarithms, an index and groups": lambda: handmade_emulators.emulator(
        "product_matern32", logs={0: (0.0, 0.0)}, indices=1, groups=True, trend=Trend((0, 2))
    ),
    "more sites than centres": lambda: handmade_emulators.emulator(n_sites=300, uses_mean=False),
    "doubted scatter": lambda: handmade_emulators.holding(handmade_emulators.shaped_models()["doubted"]),
    "two branches": lambda: handmade_emulators.holding(handmade_emulators.shaped_models()["two branches"]),
    "fidelity levels": lambda: se.load(ROOT / "tests/fixtures/models_v3/fidelities.uqse"),
}


@pytest.mark.parametrize("kind", TOTAL)
def test_by_default_g_holds_the_epistemic_variance_within_the_stated_error(kind, tmp_path):
    emulator, path = TOTAL[kind](), tmp_path / "study.xml"
    save_study(emulator, path)
    header = dict(line.split("=", 1) for line in load(path, "uq_stochemu", ot.Description))
    assert header["scatter"] == "total" and float(header["error/0/probability"]) < 0.1
    X, u = host_problem.points_for(emulator, 200), np.resize([-3.0, 3.0], 200)
    stored, law = load(path, "random_response"), emulator.predict_distribution(X).by_output()[0]
    runs = np.array(stored(host_problem.with_u(emulator, X, u)))[:, 0]
    assert np.sqrt(np.mean((law.law.score(emulator.scale_.to_model(runs)) - u) ** 2)) < 0.04
    point, steps = host_problem.with_u(emulator, X[:1], u[:1])[0], 1e-5 * np.ptp(X, axis=0)
    slopes = host_problem.differences(stored, point, np.r_[steps, [1e-5] * emulator.n_outputs_])
    np.testing.assert_allclose(stored.gradient(point), slopes, rtol=1e-3, atol=1e-14)


def test_a_variance_that_is_too_coarse_is_measured_and_warned_of(tmp_path, monkeypatch):
    emulator, path = se.load(ROOT / "tests/fixtures/models_v3/prse.uqse"), tmp_path / "study.xml"
    monkeypatch.setattr(variances, "_DROPPED_ERROR", 0.5)
    with pytest.warns(UserWarning, match="differ from the emulator's by a factor of up to"):
        save_study(emulator, path)
    header = dict(line.split("=", 1) for line in load(path, "uq_stochemu", ot.Description))
    assert float(header["error/0/probability"]) > 0.3
    with pytest.raises(ValueError, match="scatter must be one of 'total', 'aleatoric'"):
        save_study(emulator, path, scatter="all")
