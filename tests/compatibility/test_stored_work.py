"""What users stored with a release opens whole, predicts the same, and can be taken further."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uq_stochemu as se
from tests.compatibility.stored_work import JOURNALS, LAWS, LINES, assert_answers, trial_points
from uq_stochemu.design import read_journal

FOLDER = Path(__file__).parents[1] / "fixtures" / "first_release"
MODELS = sorted(path.stem for path in FOLDER.glob("*.uqse"))
EMULATORS = [name for name in MODELS if name != "modulus"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def stored(name):
    return se.load(FOLDER / f"{name}.uqse")


@pytest.mark.parametrize("name", MODELS)
def test_a_model_predicts_what_it_did_and_still_does_once_saved_again(name, tmp_path):
    assert_answers(model := stored(name), FOLDER / f"{name}.json")
    se.save(model, tmp_path / "again.uqse")
    assert_answers(se.load(tmp_path / "again.uqse"), FOLDER / f"{name}.json")


def test_options_names_runs_and_stages_are_kept():
    model = stored("erse")
    options = {"log_output": True, "log_inputs": [1], "n_iterations": 2, "nugget_floor": 1.0}
    assert type(model) is se.ERSE and model.get_params().items() >= options.items()
    assert (model.input_names_, model.output_names_) == (["span", "load é"], ["drift", "accel"])
    assert model.log_inputs_ == ["load é"] and list(model.feature_names_in_) == model.input_names_
    X, stages = model.X_train_, model.stages_[1]
    assert_allclose(stages["response"].mean(X), np.log(model.predict(X)[:, 1]))
    assert np.corrcoef(stages["primitive_mean"].mean(X), np.log(model.y_train_[:, 1]))[0, 1] > 0.9
    assert np.exp(stages["log_variance"].mean(X)).mean() == pytest.approx(1)
    incremental = stored("pooled_groups")
    assert len(set(incremental.groups_train_)) == incremental.collapsed_train_.sum() == 16
    assert incremental.collapse_.intensity == 0


def test_what_the_fit_command_or_a_user_attached_is_kept(tmp_path):
    se.save(stored("with_units_and_notes"), tmp_path / "again.uqse")
    for model in (stored("with_units_and_notes"), se.load(tmp_path / "again.uqse")):
        assert (model.units_, model.notes_) == ({"span": "m", "drift": "rad"}, {"mesh": (4, "fine")})


def training_runs(model, name):
    """The arguments of `fit`, from the model alone."""
    X = pd.DataFrame(model.X_train_, columns=model.input_names_)
    y = pd.DataFrame(model.y_train_, columns=model.output_names_)
    runs = {
        "X": X,
        "y": y.squeeze(axis=1),
        "groups": model.groups_train_,
        "collapsed": model.collapsed_train_,
    }
    if name.endswith("known_noise"):
        runs["noise_variance"] = model.predict_distribution(X).aleatoric_variance
    return runs


@pytest.mark.parametrize("warm_start", [False, True])
@pytest.mark.parametrize("name", EMULATORS)
def test_a_model_can_be_refitted(name, warm_start):
    """On its own runs the new fit agrees with the old, within the spread that the old one predicts."""
    model = stored(name).set_params(warm_start=warm_start)
    runs, X = training_runs(model, name), trial_points(model)[:2]
    if model.is_approximate_ and not (warm_start and runs["groups"] is None):
        runs = {key: None if part is None else part[::17] for key, part in runs.items()}
    before = model.predict_distribution(X).given_no_collapse
    after = model.fit(**runs).predict_distribution(X).given_no_collapse
    lower, upper = before.quantile(0.001), before.quantile(0.999)
    assert np.all((lower - 0.02 <= after.median) & (after.median <= upper + 0.02))
    assert len(model.X_train_) == len(runs["X"])
    assert (model.collapse_ is not None) == runs["collapsed"].any()


def test_a_warm_refit_learns_from_added_runs():
    model = stored("replicated")
    runs, new = training_runs(model, "replicated"), pd.DataFrame({"span": [1.3] * 6, "load é": 10.0})
    before = model.predict_distribution(new[:1])
    y = pd.DataFrame(before.rvs(6, random_state=0)[:, 0] ** 0.1, columns=model.output_names_)
    model.fit(pd.concat([runs["X"], new]), pd.concat([runs["y"], y]))
    assert len(model.X_train_) == 86
    assert np.all(model.predict_distribution(new[:1]).epistemic_variance < before.epistemic_variance)


def test_a_modulus_can_be_refitted():
    model = stored("modulus")
    before = model.predict(LINES)
    assert_allclose(model.fit(model.frequencies_, model.response_).predict(LINES), before, rtol=0.05)


@pytest.mark.parametrize("name", JOURNALS)
def test_the_script_that_started_a_journal_goes_on_from_it(name, tmp_path):
    original = FOLDER / f"{name}.jsonl"
    records = [json.loads(line) for line in original.read_text().splitlines()]
    finished = sorted((each for each in records if each.get("record") == "finished"), key=lambda r: r["run"])
    before = read_journal(original)
    assert list(before.status) == [each["status"] for each in finished]
    assert_array_equal(before.y, [each.get("y", [np.nan]) for each in finished])
    journal = Path(shutil.copy(original, tmp_path))
    after = JOURNALS[name](journal, extra_runs=3)
    assert journal.read_bytes().startswith(original.read_bytes())
    assert len(after.X) == len(before.X) + (0 if name == "design" else 3)
    assert_array_equal(after.y[: len(before.y)], before.y)
    assert name == "design" or list(after.input_names) == list(LAWS)


def test_an_exported_study_predicts_what_its_model_did_and_can_be_added_to(tmp_path):
    ot = pytest.importorskip("openturns", minversion="1.28")  # it cannot open a later version's study
    from uq_stochemu_openturns import read_distribution, save_study

    path, model = tmp_path / "study.xml", stored("prse_collapse")
    path.write_bytes(gzip.decompress((FOLDER / "study.xml.gz").read_bytes()))
    save_study(model, path, prefix="again_")
    assert list(read_distribution(path, "input_distribution").getMarginal(1).getParameter()) == [2, 0.5, 0]
    study, expected = ot.Study(str(path)), json.loads((FOLDER / "prse_collapse.json").read_text())
    study.load()
    for label in ("mean", "median", "aleatoric_variance", "collapse_probability"):
        for prefix in ("", "again_"):
            study.fillObject(prefix + label, function := ot.Function())
            values = np.broadcast_to(function(trial_points(model)), (4, 2))
            assert_allclose(values, expected[label], rtol=1e-6, atol=1e-12)
