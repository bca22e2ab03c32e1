"""The commands choose columns as Python does, say so, and are never stopped by a choice of their own."""

import re

import numpy as np
import pandas as pd
import pytest

import uq_stochemu as se
from tests.cli.running import command, result


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"seed": np.arange(36) % 4, "span (m)": rng.random(36)})
    table["deck"] = rng.choice(["steel", "timber"], 36)
    table["sag"] = table["span (m)"] + (table["deck"] == "timber") + 0.1 * rng.standard_normal(36)
    table.assign(converged=1 * (table.index != 5)).to_csv("runs.csv", index=False)
    return table.drop(index=5)


def test_fit_prints_each_choice_with_a_flag_that_undoes_it(table):
    printed = command("fit runs.csv --shape normal -o chosen.uqse").out
    X = table[["span (m)", "deck"]]
    by_hand = se.HeteroscedasticGP(shape="normal", random_state=0).fit(X, table["sag"], groups=table["seed"])
    np.testing.assert_allclose(se.load("chosen.uqse").predict(X), by_hand.predict(X), rtol=1e-4)
    flags = re.findall(r"\(to undo: (.*)\)", printed)
    assert flags == ['-x "span (m)"', "--status none", "--groups none"]
    plain = result(f"fit runs.csv --emulator gp -o plain.uqse {' '.join(flags)}")
    assert (plain["inputs"], plain["chosen"], plain["n_runs"]) == (["span (m)"], {}, 36)
    assert se.load("plain.uqse").groups_train_ is None


def test_a_choice_never_stops_a_command(table):
    fitted = result("fit runs.csv --emulator erse -o model.uqse")
    assert (fitted["inputs"], fitted["ignored"]) == (["span (m)"], {"deck": "could not be used"})
    assert len(fitted["warnings"]) == len(set(fitted["warnings"]))
    pd.DataFrame({"span (m)": [0.2, 0.8], "sag_mean": [0.7, 1.3], "sag_std": 0.5}).to_csv("truth.csv")
    assert "deck" not in result("validate runs.csv --emulator gp --folds 2 --reference truth.csv")["chosen"]


def test_predict_answers_semicolons_with_semicolons(table):
    command("fit runs.csv --emulator gp -o model.uqse")
    points = table[["span (m)", "deck"]]
    points.to_csv("points.csv", sep=";", decimal=",", index=False)
    command("predict model.uqse points.csv -o predicted.csv")
    predicted = pd.read_csv("predicted.csv", sep=";", decimal=",")
    np.testing.assert_allclose(predicted["sag_median"], se.load("model.uqse").predict(points))
