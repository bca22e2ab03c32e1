"""What 0.2.0 stored from real fits opens, gives the answers that it gave then, and can be taken further."""

import gzip
import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uq_stochemu as se
from tests.compatibility.stored_work import (
    EXPORTED,
    LAWS,
    SCORES,
    SMALL_STUDY,
    assert_answers,
    simulator,
    trial_points,
)
from uq_stochemu.design import Campaign, read_journal
from uq_stochemu.io import read_laws
from uq_stochemu.plots.study import study_figures
from uq_stochemu.seismic.study import plan
from uq_stochemu.seismic.study.report import summary_tables
from uq_stochemu.seismic.study.runner import run_study

FOLDER = Path(__file__).parents[1] / "fixtures" / "second_release"
MODELS = sorted(path.stem for path in FOLDER.glob("*.uqse"))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def stored(name):
    return se.load(FOLDER / f"{name}.uqse")


def expected(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


@pytest.mark.parametrize("name", MODELS)
def test_a_model_predicts_what_it_did_and_still_does_once_saved_again(name, tmp_path):
    assert_answers(model := stored(name), FOLDER / f"{name}.json")
    assert f"{len(model.X_train_)}" in str(model.summary())
    se.save(model, tmp_path / "again.uqse")
    assert_answers(se.load(tmp_path / "again.uqse"), FOLDER / f"{name}.json")


@pytest.mark.parametrize("name", MODELS)
def test_a_model_can_be_refitted_from_a_warm_start(name):
    model = stored(name).set_params(warm_start=True)
    table, X = model.full_table_, trial_points(model)[:2]
    before = model.predict_distribution(X).given_no_collapse
    if table is None:
        y = model.y_train_[:, 0] if model.n_outputs_ == 1 else model.y_train_
        inputs = pd.DataFrame(model.X_train_, columns=model.input_names_)
        for column, codes in model.categories_.items():
            inputs[column] = inputs[column].map({code: level for level, code in codes.items()})
        model.fit(inputs, y, model.groups_train_, model.collapsed_train_)
    else:
        model.fit(table.X, table.y[:, 0], noise_variance=table.noise, fidelity=table.fidelity)
    median = model.predict(X)
    assert np.all((before.quantile(0.05) <= median) & (median <= before.quantile(0.95)))


@pytest.mark.parametrize("name", ["warped_units", "warped_outputs", "warped_collapse", "curve"])
def test_a_warm_start_keeps_a_stored_curve(name):
    model = stored(name).set_params(warm_start=True)
    curve = model.fits_[0].alternatives[0][1].curve
    model.fit(model.X_train_, model.y_train_, collapsed=model.collapsed_train_)
    assert all(each.curve is curve for _, each in model.fits_[0].alternatives)


@pytest.mark.parametrize("emulator", [None, se.HeteroscedasticGP()])
@pytest.mark.parametrize("name", ["default", "warped"])
def test_a_campaign_goes_on_from_its_journal(name, emulator, tmp_path):
    original = FOLDER / f"{name}_campaign.jsonl"
    before, journal = read_journal(original), Path(shutil.copy(original, tmp_path))
    campaign = Campaign(LAWS, [3.0, 4.0], journal, random_state=0, emulator=emulator)
    campaign.run(simulator, 28, progress=False)
    assert journal.read_bytes().startswith(original.read_bytes())
    assert (len(before.X), len(campaign.runs.X)) == (25, 28)
    assert_array_equal(campaign.runs.y[:25], before.y)


@pytest.mark.parametrize("name", EXPORTED)
def test_an_exported_study_can_be_added_to_and_agrees_with_a_new_export(name, tmp_path):
    ot = pytest.importorskip("openturns", minversion="1.28")  # it cannot open a later version's study
    from uq_stochemu_openturns import save_study

    path, then = tmp_path / "study.xml", expected("study")
    path.write_bytes(gzip.decompress((FOLDER / "study.xml.gz").read_bytes()))
    save_study(stored(name), path, prefix="again_", scatter="aleatoric")
    study = ot.Study(str(path))
    study.load()
    for prefix in (f"{name}_", "again_"):
        study.fillObject(f"{prefix}random_response", function := ot.Function())
        assert_allclose(function(then[f"{name}_points"]), then[name], rtol=1e-6, atol=1e-9)


def test_a_journal_that_names_the_warp_still_refuses_another_emulator(tmp_path):
    journal = shutil.copy(FOLDER / "warped_campaign.jsonl", tmp_path)
    with pytest.raises(
        ValueError, match=r"settings:\n  emulator.log_output: was not set, is now True\nRestore"
    ):
        Campaign(LAWS, [3.0, 4.0], journal, emulator=se.HeteroscedasticGP(log_output=True)).ask()


def test_a_laws_file_gives_the_points_that_it_did():
    assert_allclose(read_laws(FOLDER / "laws.toml").from_normal(SCORES), expected("laws")["points"])


def test_a_seismic_study_reports_every_score_as_it_was(tmp_path, monkeypatch):
    with tarfile.open(FOLDER / "seismic_study.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setattr(plan, "_OSCILLATOR_REFERENCE", plan.Reference(8, 30, 0))
    reference = plan.Reference(*SMALL_STUDY["reference"])
    results = run_study(tmp_path, plan.Settings(**SMALL_STUDY | {"reference": reference}))
    for now, name in ((results.scores, "scores.csv"), (results.risk, "exceedance.csv")):
        then = pd.read_csv(tmp_path / name)
        assert "WarpedGP" in set(then["emulator"])
        labels = list(then.loc[:, "case":"output"].columns) + ["level"] * ("level" in then)
        pd.testing.assert_frame_equal(then[labels].merge(now), then)
    sampled = results.scores[results.scores["sampled"] > 0]
    assert sampled["emulator"].value_counts().to_dict() == {"HeteroscedasticGP": 6, "WarpedGP": 6}
    (old,), (new,) = (tmp_path.glob(f"simulations/*-{word}30.npz") for word in ("sampled", "proposed"))
    assert not np.array_equal(np.load(old)["X"], np.load(new)["X"])
    assert "WarpedGP" in set(next(iter(summary_tables(results).values()))["emulator"])
    assert "exceedance" in dict(study_figures(results))
