import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uq_stochemu.cli.main import main
from uq_stochemu.design.sampler import threshold_weighted
from uq_stochemu.seismic.study import plan, scoring, simulations
from uq_stochemu.seismic.study.folder import StudyFolder
from uq_stochemu.seismic.study.plan import PAPER, Reference, Settings, planned_fits
from uq_stochemu.seismic.study.report import summary_tables
from uq_stochemu.seismic.study.runner import StudyResults, run_study

FIXTURE = Path(__file__).parents[1] / "fixtures" / "seismic_study_v1"
TINY = Settings(
    excitations=("GM3",),
    budgets=(60,),
    unreplicated=(20,),
    replication_sizes=(5,),
    outputs=("drift_1",),
    designs=1,
    comparison_designs=1,
    oscillator_designs=1,
    reference=Reference(6, 12, 128),
    mixture_draws=16,
    frame_runs=0,
)


def never():
    raise AssertionError("a stored result was computed again")


@pytest.fixture(scope="module")
def small_samples():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_OSCILLATOR_REFERENCE", Reference(8, 30, 0))
        patch.setattr(simulations, "_LARGEST_POPULATION", 300)
        for size in ("_NODES", "_EXTRA_CANDIDATES"):
            patch.setattr(threshold_weighted, size, 32)
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory, small_samples):
    return run_study(tmp_path_factory.mktemp("study"), TINY)


def test_the_grid_is_the_papers():
    designs = list(Settings().grid())
    assert len(designs) == 25
    assert {(d.runs, d.unreplicated) for d in designs if d.runs == 500} == {
        (500, 200),
        (500, 400),
        (500, 500),
    }
    fits = [fit for fit in planned_fits(PAPER) if fit.case == "GM2"]
    assert len(fits) == (22 * 3 + 3 * 2 + 1) * 15 * 6
    curves = {(1500, 600, 5, 0), (1500, 1500, 1, 0), (1500, 1500, 1, 750)}
    assert {fit.design for fit in fits if fit.risk} == curves


def test_an_interrupted_study_resumes_to_the_same_results(finished, tmp_path):
    folder = shutil.copytree(finished.folder.path, tmp_path / "copy")
    for lost in [*folder.glob("*/GM3-runs60-single20*"), *folder.glob("simulations/GM3-direct*")]:
        lost.unlink()
    kept = {file: file.stat().st_mtime_ns for file in folder.glob("*/*")}
    resumed = run_study(folder, TINY)
    assert {file: file.stat().st_mtime_ns for file in kept} == kept
    pd.testing.assert_frame_equal(*(r.scores.drop(columns="fit_seconds") for r in (resumed, finished)))


def test_the_sampler_spends_its_half_on_stronger_responses(finished):
    X, peaks = simulations.training(finished.folder, "GM3", simulations.Design.half_sampled(60), 0)
    assert len(np.unique(X, axis=0)) == len(peaks) == 60
    assert np.log(peaks[30:]).mean() > np.log(peaks[:30]).mean()


def test_emulators_learn_the_oscillator(finished):
    oscillator = finished.scores[finished.scores["case"] == "oscillator"]
    assert len(oscillator) == 10
    assert oscillator["median_correlation"].min() > 0.9
    assert oscillator["kl_normal"].median() < 0.15


def test_the_command_writes_tables_and_figures(finished, monkeypatch, capsys):
    monkeypatch.setattr(plan, "QUICK", TINY)
    folder = finished.folder.path
    assert main(["study", "--quick", "-o", str(folder), "--json"]) == 0
    headline = next(iter(json.loads(capsys.readouterr().out)["tables"].values()))[0]
    scores = pd.read_csv(folder / "scores.csv").query("case == 'GM3' and replications == 1 and sampled == 0")
    assert headline["kl"] == pytest.approx(scores["kl"][scores["emulator"] == "HeteroscedasticGP"].mean())
    expected = {"oscillator", "divergence", "divergence-GM3", "correlation-GM3", "exceedance"}
    assert {file.stem for file in folder.glob("*.png")} == expected
    assert main(["study", "--quick", "-o", str(folder), "--seed", "1"]) == 1
    assert "has seed 0, not 1" in capsys.readouterr().err


@pytest.mark.parametrize(("erse", "verdict"), [(0.05, "ERSE"), (0.1, "undecided"), (0.2, "PRSE")])
def test_the_comparison_takes_the_best_prse_and_heeds_the_spread(finished, erse, verdict):
    cells = [("PRSE", 200, 5, 0.3), ("PRSE", 400, 5, 0.101), ("ERSE", 200, 5, 0.01), ("ERSE", 500, 1, erse)]
    template = finished.scores.iloc[0].to_dict() | {"case": "GM1", "runs": 500, "output": "drift_1"}
    scores = pd.DataFrame(
        template
        | {"emulator": name, "unreplicated": single, "replications": size, "design": k, "kl": kl + k / 200}
        for name, single, size, kl in cells
        for k in range(4)
    )
    tables = summary_tables(StudyResults(finished.folder, TINY, scores, finished.risk, finished.oscillator))
    row = next(table for title, table in tables.items() if "against" in title).iloc[0]
    assert (row["its cell"], row["better"]) == ("80% single, size 5", verdict)


def test_entropy_matches_closed_forms():
    rng = np.random.default_rng(1)
    assert scoring.entropy(3 * rng.standard_normal((25, 4000))).mean() == pytest.approx(2.5176, abs=0.01)
    assert scoring.entropy(rng.gumbel(size=(200, 500))).mean() == pytest.approx(1 + np.euler_gamma, abs=0.015)


def test_a_version_1_folder_opens_and_its_runs_are_still_what_the_code_gives(tmp_path):
    old = StudyFolder.open(shutil.copytree(FIXTURE, tmp_path / "old"), 0)
    fresh, design = StudyFolder.open(tmp_path / "fresh", 0), simulations.Design.without_replication(3)
    for case in simulations.EXCITATIONS:
        stored = old.runs(design.key(case, 0), never)
        for was, now in zip(stored, simulations.training(fresh, case, design, 0), strict=True):
            np.testing.assert_allclose(now, was, rtol=1e-4, err_msg="results changed: give them new keys")
    assert old.scores("example", never) == {"kl": 0.25}


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "report.txt").write_text("mine")
    with pytest.raises(ValueError, match="not a study"):
        StudyFolder.open(tmp_path, 0)
    assert [file.name for file in tmp_path.iterdir()] == ["report.txt"]


@given(st.integers(0, 10_000), st.binary(max_size=4), st.booleans())
def test_damaged_runs_are_read_right_or_named(tmp_path_factory, position, noise, cut):
    folder = StudyFolder.open(tmp_path_factory.mktemp("damaged"), 0)
    folder.runs("runs", lambda: (np.eye(2), np.ones(2)))
    file = folder.path / "simulations" / "runs.npz"
    content = file.read_bytes()
    position %= len(content)
    file.write_bytes(content[:position] + noise + (b"" if cut else content[position + len(noise) :]))
    try:
        np.testing.assert_array_equal(folder.runs("runs", never)[0], np.eye(2))
    except ValueError as error:
        assert "runs.npz is damaged" in str(error)
