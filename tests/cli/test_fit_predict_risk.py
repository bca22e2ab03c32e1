"""From a table to probabilities, on a linear simulator with two correlated lognormal outputs."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uq_stochemu as se
from tests import plateau
from tests.cli.running import command, error, result
from tests.shared_data import data_path
from uq_stochemu.io import write_table

SLOPES = np.array([[0.5, 0.2], [-0.3, 0.4]])
SCATTER = 0.3**2 * np.array([[1, 0.8], [0.8, 1]])
INPUT_STD = 0.5
LOG_RESPONSE = stats.multivariate_normal([0, 0], INPUT_STD**2 * SLOPES.T @ SLOPES + SCATTER)
LAWS = f"""[inputs]
B = {{ distribution = "normal", mean = 0, std = {INPUT_STD} }}
a = {{ distribution = "normal", mean = 0, std = {INPUT_STD} }}
"""
FIT = "--emulator gp --log-output --trend linear --kernel matern52"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("runs"), np.random.default_rng(0)
    X = np.repeat(rng.uniform(-2.5, 2.5, (60, 2)), 50, axis=0)
    y = np.exp(X @ SLOPES + rng.multivariate_normal([0, 0], SCATTER, len(X)))
    runs = pd.DataFrame(np.hstack([X, y]), columns=["a", "b", "PID-1-1", "PFA-1-1"])
    write_table(runs, folder / "runs.csv", units={"PID-1-1": "rad", "PFA-1-1": "g"})
    (folder / "laws.toml").write_text(LAWS)
    (folder / "points.csv").write_text("Case;B ;A;note\n7;0,5;1;=1+1\n9;0;0;x\n")
    with contextlib.chdir(folder):
        result(f"fit runs.csv -y p*-1-1 {FIT} -o model.uqse")
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_two_untidy_files_give_the_model_of_the_clean_one():
    runs = se.read_table("runs.csv").assign(run=range(3000))
    runs[["run", "a", "b"]].to_csv("in.txt", sep=";", decimal=",", index=False, encoding="utf-16")
    runs[["run", "PID-1-1", "PFA-1-1"]][::-1].to_csv("out.txt", sep="\t", index=False)
    outcome = command(f"fit in.txt out.txt {FIT} -o two.uqse --figure fit.svg")
    assert "Inputs: a, b\n" in outcome.out and "Left out (an id): run" in outcome.out
    assert "Scatter" in Path("fit.svg").read_text()
    np.testing.assert_array_equal(
        se.load("two.uqse").predict([[1, 2]]), se.load("model.uqse").predict([[1, 2]])
    )


def test_predictions_keep_labels_and_match_the_closed_form():
    result("predict model.uqse points.csv -q 0.975 -o predicted.xlsx")
    table = se.read_table("predicted.xlsx")
    assert table[["Case", "note", "a", "b"]].to_numpy().tolist() == [[7, "=1+1", 1, 0.5], [9, "x", 0, 0]]
    np.testing.assert_allclose(table["PID-1-1_median"], np.exp([0.35, 0]), rtol=0.04)
    np.testing.assert_allclose(table["PFA-1-1_q97.5"], np.exp(np.array([0.4, 0]) + 1.96 * 0.3), rtol=0.05)
    np.testing.assert_allclose(table["PFA-1-1_log_aleatoric_std"], 0.3, rtol=0.05)
    one = result("predict model.uqse --at B=0.5 a=1")["predictions"]
    assert one["PID-1-1_median"] == pytest.approx([table["PID-1-1_median"][0]])
    assert result("predict model.uqse points.csv --at b=-1e-1")["predictions"]["b"] == [-0.1, -0.1]


def test_extrapolation_is_one_plain_warning():
    outcome = command("predict model.uqse --at a=50 b=0")
    assert outcome.status == 0 and outcome.err.count("\n") == 1
    assert outcome.err.startswith("warning: ") and "'a'" in outcome.err


def test_draws_stay_with_their_point_and_repeat_with_the_seed():
    line = "predict model.uqse points.csv --draws 2000"
    draws = pd.DataFrame(result(line)["predictions"])
    np.testing.assert_allclose(draws.groupby("Case")["PID-1-1"].median(), np.exp([0.35, 0]), rtol=0.05)
    assert result(line) == result(line) != result(f"{line} --seed 1")


def test_demands_for_pelicun_are_joint_and_keep_the_tables_units():
    result("predict model.uqse --laws laws.toml --draws 5000 --pelicun -o demands.csv")
    demands = se.read_table("demands.csv")
    assert demands.attrs["units"] == {"1-PID-1-1": "rad", "1-PFA-1-1": "g"}
    np.testing.assert_allclose(np.log(demands).cov(), LOG_RESPONSE.cov, rtol=0.12)


def test_risk_matches_the_closed_form():
    printed = result(
        "risk model.uqse --laws laws.toml -y pid-1-1 -t 1 2 -n 4096 -o risk.csv --figure risk.svg"
    )
    truth = stats.norm.sf(np.log([1, 2]), scale=np.sqrt(LOG_RESPONSE.cov[0, 0]))
    np.testing.assert_allclose(printed["probability"], truth, rtol=0.12)
    assert se.read_table("risk.csv")["upper"].tolist() == printed["upper"]
    lower = result("risk model.uqse --laws laws.toml -t PID-1-1=1,2 -n 4096 --tail lower")
    np.testing.assert_allclose(np.add(lower["probability"], printed["probability"]), 1)


@pytest.mark.parametrize("event", ["any", "all"])
def test_joint_risk_matches_the_bivariate_normal(event):
    printed = result(f"risk model.uqse --laws laws.toml -t pfa*=1.2 pid*=1.8 --event {event} -n 4096")
    limits = np.log([1.8, 1.2])
    truth = 1 - LOG_RESPONSE.cdf(limits) if event == "any" else LOG_RESPONSE.cdf(-limits)
    assert printed["probability"] == pytest.approx([truth], rel=0.12)


def test_risk_over_given_samples_is_their_mean():
    printed = result("risk model.uqse --samples points.csv -t 1.5")
    expected = se.load("model.uqse").predict_distribution([[1, 0.5], [0, 0]]).sf(1.5).mean(axis=0)
    np.testing.assert_allclose(printed["probability"], [expected])


def test_a_column_and_a_cap_mark_the_same_collapses():
    rng = np.random.default_rng(1)
    intensity = rng.uniform(0.2, 2, 90)
    drift = 0.04 * intensity * np.exp(0.3 * rng.standard_normal(90))
    runs = pd.DataFrame({"record": [f"r{k % 30}" for k in range(90)], "Sa": intensity})
    write_table(runs.assign(drift=np.minimum(drift, 0.06)), "capped.csv")
    write_table(runs.assign(drift=np.where(drift < 0.06, drift, np.nan), fell=drift >= 0.06), "marked.csv")
    options = "--log-output --log-inputs sa --groups Record"
    fit = result(f"fit capped.csv {options} --collapse-cap DRIFT=0.06 -o capped.uqse")
    assert (fit["n_groups"], fit["n_collapsed"], fit["log_inputs"]) == (30, (drift >= 0.06).sum(), ["Sa"])
    result(f"fit marked.csv {options} --collapsed fell -o marked.uqse")
    capped, marked = (
        result(f"predict {name}.uqse --at Sa=1.5")["predictions"] for name in ("capped", "marked")
    )
    assert capped == marked
    write_table(runs.assign(accel=np.where(drift < 0.09, 9 * drift, 1e104), drift=drift), "blown.csv")
    assert "--collapse-cap" in error(f"fit blown.csv -y accel {options} -o blown.uqse")
    by_other = result(f"fit blown.csv -y accel {options} --collapse-cap drift=0.06 -o blown.uqse")
    assert by_other["n_collapsed"] == fit["n_collapsed"]
    assert "inf" in command("predict capped.uqse --at Sa=2").out
    assert capped["collapse_probability"] == pytest.approx([0.5], abs=0.15)
    demands = (
        "predict capped.uqse --at Sa=1.5 --draws 50 --pelicun --units rad --demand-names PID-1-1 -o d.csv"
    )
    assert "--collapsed-as" in error(demands)
    assert (
        result(f"{demands} --collapsed-as 1")["n_collapsed"]
        == (se.read_table("d.csv")["1-PID-1-1"] == 1).sum()
        > 0
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv -o m.uqse", "absent.csv does not exist"),
        ("fit runs.csv -o runs.csv", "would overwrite"),
        ("fit runs.csv -o no/m.uqse", "does not exist"),
        ("fit runs.csv -o m.uqse --figure fit.doc", ".png"),
        ("fit runs.csv -y PID-1-2 -o m.uqse", "Did you mean 'PID-1-1'"),
        ("fit runs.csv -x b -y a --log-output -o m.uqse", "'a'"),
        ("fit runs.csv --kernel cubic -o m.uqse", "matern52"),
        ("predict runs.csv points.csv", "not a model file"),
        ("predict model.uqse", "either as points"),
        ("predict model.uqse --at a=1", "no value for 'b'"),
        ("predict model.uqse --at a=1 A=2", "'a' twice"),
        ("predict model.uqse --at a=1,5 b=2", "decimal point"),
        ("predict model.uqse --at 1 2", "NAME=VALUE"),
        ("predict model.uqse --laws laws.toml", "--draws"),
        ("predict model.uqse points.csv --draws 1e9", "limit"),
        ("predict model.uqse points.csv --pelicun", "--draws"),
        ("risk model.uqse -t 1", "--laws"),
        ("risk model.uqse --laws laws.toml -t 0,02", "decimal point"),
        ("risk model.uqse --laws laws.toml -t nan", "expected a number"),
        ("risk model.uqse --laws laws.toml -t drift=1", "no output 'drift'"),
        ("risk model.uqse --laws runs.csv -t 1", "not valid TOML"),
    ],
)
def test_a_mistake_gets_one_message_that_names_it(line, message):
    assert message in error(line)
    assert not Path("m.uqse").exists()


def test_the_files_of_quofem():
    inputs, outputs = data_path("formats", "inputTab.out"), data_path("formats", "outputTab.out")
    result(f"fit '{inputs}' '{outputs}' -o truss.uqse")
    median = result(f"predict truss.uqse '{inputs}'")["predictions"]["Node_2_Disp_2_median"]
    np.testing.assert_allclose(median, np.loadtxt(outputs, delimiter=",", skiprows=1)[:, 1], rtol=0.01)


def test_a_fit_with_a_plateau_reports_in_the_units_of_y_and_of_its_logarithm():
    X, y = plateau.runs()
    write_table(pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "peak": y[:, 0]}), "plateau.csv")
    fit = "fit plateau.csv --log-output -o plateau.uqse"
    assert "--shape needs" in error("fit plateau.csv --shape normal --emulator gp -o normal.uqse")
    command("fit plateau.csv --shape normal -o normal.uqse")
    assert se.load("normal.uqse").shape == "normal"
    assert "levels off" in command(fit).out
    assert "Did you mean --log-output? See 'uq-stochemu fit --help'" in error(f"{fit} --log-ouput")
    result("predict plateau.uqse --at a=0.8 b=0.5 -o peak.csv")
    row, logs = (
        pd.read_csv("peak.csv").iloc[0],
        np.log(plateau.simulate(np.tile([0.8, 0.5], (9999, 1)), np.random.default_rng(0))),
    )
    assert row["peak_log_mean"] == pytest.approx(logs.mean(), abs=0.03)
    assert row["peak_log_aleatoric_std"] == pytest.approx(logs.std(), rel=0.25)
    assert np.log(row["peak_median"]) == pytest.approx(np.median(logs), abs=0.03)
