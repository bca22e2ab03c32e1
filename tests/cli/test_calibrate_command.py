"""The command gives what `calibrate` gives, and its samples feed `risk`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uq_stochemu as se
from tests.cli.running import command, error, result
from tests.decisions.calibrated import fitted

LINE, PRIORS = "calibrate model.uqse", "--laws priors.toml -n 200"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    se.save(fitted("collapse"), "model.uqse")
    laws = (f'{name} = {{ distribution = "uniform", lower = 0, upper = 1 }}\n' for name in ("p0", "p1", "c"))
    Path("priors.toml").write_text("[inputs]\n" + "".join(laws))
    Path("seen.csv").write_text("C,p0,y,sd\n0.2,9,2.1,0.1\n0.5,9,collapsed,\n0.6,9,,\n0.8,9,3.9,0.2\n")


def test_a_table_with_a_collapse_a_gap_and_errors():
    found = result(
        f"{LINE} seen.csv -p p0 --error-columns sd -o posterior.csv --figure posterior.png {PRIORS}"
    )
    arguments = [2.1, np.inf, np.nan, 3.9], [stats.uniform()] * 2, {"c": [0.2, 0.5, 0.6, 0.8]}
    expected = se.calibrate(fitted("collapse"), *arguments, "run", [0.1, 0, 0, 0.2], 0, n_samples=200)
    pd.testing.assert_frame_equal(pd.read_csv("posterior.csv"), expected.samples)
    assert (found["labels"], found["conditions"], found["warnings"]) == (["p0", "p1"], ["c"], [])
    assert found["upper"] == pytest.approx(list(expected.to_frame()["upper"]))
    assert Path("posterior.png").stat().st_size
    Path("given.csv").write_text("c\n0.5\n")
    assert result("risk model.uqse --samples posterior.csv --given given.csv -t 4")["value"]


def test_values_on_the_line():
    outcome = command(f"{LINE} --observed 2.5,2.9 --at c=0.5 --error-std 0.1 {PRIORS}")
    assert outcome.status == 0 and "2 observation(s) of 'y', at known 'c'" in outcome.out


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("", "either as TABLE"),
        ("seen.csv --at p1=0.5", "--parameters"),
        ("--observed z=3", "'z'"),
        ("--observed 3 --at c=high", "'high'"),
        ("seen.csv -p c --at c=1", "Drop one"),
        ("seen.csv -o seen.csv", "seen.csv"),
    ],
)
def test_mistakes(rest, words):
    assert words in error(f"{LINE} {rest} {PRIORS}")
