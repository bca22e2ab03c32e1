import numpy as np
import pandas as pd
import pytest

import uq_stochemu as se
from tests.cli.running import command, error, result

OPTIONS = "-y Drift --log-output --emulator gp --folds 2"


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"record": np.repeat(list("abcdefghijkl"), 4), "Sa": rng.uniform(1, 9, 48)})
    table["Drift"] = table["Sa"] * rng.lognormal(0, 0.2, 48)
    table.to_csv("runs.csv", index=False)
    return table


def test_the_command_gives_what_the_function_gives(runs, tmp_path):
    data = result(f"validate runs.csv {OPTIONS} --groups record --collapse-cap 7 --seed 3 -o report.html")
    emulator = se.GaussianProcess(log_output=True, collapse_cap=7)
    expected = se.validate(emulator, runs[["Sa"]], runs["Drift"], runs["record"], folds=2, random_state=3)
    scores = data["outputs"]["Drift"]["scores"]
    assert list(scores) == ["emulator", "log-linear", "linear", "constant-noise"]
    assert scores["emulator"]["crps"] == pytest.approx(expected.outputs["Drift"].scores["emulator"].crps)
    assert (data["held_out_by"], data["collapsed_runs"]) == ("group", (runs["Drift"] >= 7).sum())
    assert "Validation of runs.csv" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_only_strict_turns_a_verdict_into_a_status():
    plain, strict = (
        command(f"validate runs.csv {OPTIONS} --groups record {extra}") for extra in ("", "--strict")
    )
    assert (plain.status, strict.status) == (0, 3)
    assert strict.out.startswith("Verdict: Use with caution")


def test_a_saved_model_against_both_forms_of_reference(runs):
    se.save(se.GaussianProcess(log_output=True).fit(runs[["Sa"]], runs["Drift"]), "model.uqse")
    sites, draws = np.array([2.0, 4, 8]), np.array([-1.0, -1, 0, 1, 1])
    pd.DataFrame({"drift_log_std": 0.2, "SA": sites, "Drift_log_mean": np.log(sites)}).to_csv("moments.csv")
    replicated = {"Sa": np.repeat(sites, 5), "Drift": np.outer(sites, np.exp(0.2 * draws)).ravel()}
    pd.DataFrame(replicated).to_csv("replicated.csv", index=False)
    first, second = (
        result(f"validate model.uqse --folds 2 --reference {name}.csv")["outputs"]["Drift"]["reference"]
        for name in ("moments", "replicated")
    )
    assert 0 < first["log-linear"]["kl"] == pytest.approx(second["log-linear"]["kl"])
    assert first["log-linear"]["kl"] < 0.1
    assert "--log-output does not apply" in error("validate model.uqse --log-output")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o report.txt", "end the name in .html"),
        ("-o missing/report.html", "does not exist"),
        ("--folds 1", "at least 2"),
        ("--reference other.csv", "Drift_log_mean"),
    ],
)
def test_errors(runs, options, message):
    runs[["Sa"]].to_csv("other.csv", index=False)
    assert message in error(f"validate runs.csv {OPTIONS} {options}")
