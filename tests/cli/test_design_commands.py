import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uq_stochemu as se
from uq_stochemu.cli.main import main

LAWS = """
[inputs]
load = { distribution = "normal", mean = 0, std = 1 }
wind = { distribution = "normal", mean = 0, std = 1 }
"""
TRUTH = stats.norm.sf(3 / np.sqrt(1.29))


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "laws.toml").write_text(LAWS)

    def run(line, fails=False):
        assert main([*line.split(), "--json"]) == int(fails), capsys.readouterr().err
        printed = capsys.readouterr()
        return printed.err if fails else json.loads(printed.out)

    return run


def fill(path):
    table = pd.read_csv(path)
    noise = [np.random.default_rng(seed).standard_normal() for seed in table["seed"]]
    table = table.assign(drift=table["load"] + 0.5 * table["wind"] + 0.2 * np.array(noise))
    table.to_csv(path, index=False)
    return table.astype({"drift": object, "status": object})


@pytest.fixture
def started(call):
    call("design --laws laws.toml -n 30 -y drift -o a.csv")
    return fill("a.csv")


def test_a_campaign_by_hand(call, started):
    first = call("suggest a.csv --laws laws.toml -t 3 -n 30 -o b.csv")
    added = fill("b.csv")
    assert list(added.columns) == ["run", "seed", "load", "wind", "drift", "status"]
    assert added["run"].tolist() == list(range(30, 60)) and not set(added["seed"]) & set(started["seed"])
    second = call("suggest a.csv b.csv --laws laws.toml -t DRIFT=3 --tolerance 0.4 -o c.csv")
    assert (second["stopped"], second["table"], second["n_runs"]) == ("the tolerance is met", None, 60)
    assert second["probability"][0] == pytest.approx(TRUTH, rel=0.3)
    assert second["upper"][0] - second["lower"][0] < first["upper"][0] - first["lower"][0]
    assert call("suggest a.csv b.csv --laws laws.toml -t 3 --budget 62 -o c.xlsx")["new_runs"] == 2
    assert se.read_table("c.xlsx")["run"].tolist() == [60, 61]


def test_a_threshold_in_other_units_is_reported(call, started):
    near, far = (call(f"suggest a.csv --laws laws.toml -t {t} -o {t}.csv")["warnings"] for t in (3, 3000))
    assert not near and "Check the units" in far[0]


def test_pending_collapsed_and_failed_rows_are_all_reported(call, started):
    started.loc[[0, 1, 2], "drift"] = None
    started.loc[1, "status"], started.loc[3, "drift"], started.loc[4, "status"] = (
        " Failed",
        "collapsed",
        "collapsed",
    )
    started.assign(operator="night shift").to_csv("a.csv", index=False)
    result = call("suggest a.csv --laws laws.toml -t 3 -o b.csv")
    assert [result[f"n_{kind}"] for kind in ("runs", "pending", "failed", "collapsed")] == [28, 2, 1, 2]
    assert result["worst_case"][0] > result["probability"][0]
    assert "2 runs have no result" in str(result["warnings"]) and "1 of 28 runs failed" in str(
        result["warnings"]
    )


def test_a_pool_keeps_its_record_names(call, started):
    rng = np.random.default_rng(0)
    pool = pd.DataFrame({"wind": 2 * rng.normal(size=12), "load": 2 * rng.normal(size=12)})
    pool.assign(record=[f"=RSN{i}" for i in range(12)]).to_csv("pool.csv", index=False)
    call("suggest a.csv --laws laws.toml -t 3 --pool pool.csv -n 6 -o b.csv")
    call("suggest a.csv b.csv --laws laws.toml -t 3 --pool pool.csv -n 6 -o c.csv")
    chosen = pd.concat([se.read_table("b.csv"), se.read_table("c.csv")])
    rows = [int(name.removeprefix("=RSN")) for name in chosen["record"]]
    assert sorted(rows) == list(range(12))
    np.testing.assert_allclose(chosen["load"], pool["load"][rows])


def test_a_replicated_design_in_a_box(call):
    options = "--bounds a -1e-3 1e-3 --bounds b 5 6 -n 50 --replications 5 --unreplicated-share 0.4"
    assert call(f"design {options} -o a.csv")["sites"] == 26
    table = pd.read_csv("a.csv")
    assert table["seed"].is_unique and table["a"].abs().max() < 1e-3 and table["b"].between(5, 6).all()


def test_mistakes_are_named_and_lose_nothing(call, started):
    started.assign(drift=started["drift"].mask(started.index == 5, "3.1 mm?")).to_csv("typo.csv", index=False)
    started.assign(status="maybe").to_csv("status.csv", index=False)
    call("design --laws laws.toml -n 9 -o empty.csv")
    for line, message in [
        ("design --laws laws.toml -n 5 -o a.csv", "may hold results"),
        ("design -n 5 -o b.csv", "Describe the inputs"),
        ("design --bounds seed 0 1 -n 5 -o b.csv", "Two columns"),
        ("design --laws laws.toml --bounds laod 0 1 -n 5 -o b.csv", "Did you mean 'load'"),
        ("suggest a.csv --laws laws.toml -t 3 --force -o a.csv", "would overwrite"),
        ("suggest a.csv a.csv --laws laws.toml -t 3 -o b.csv", "twice"),
        ("suggest a.csv --laws laws.toml -t drift=3,4 5 -o b.csv", "5 has no name"),
        ("suggest typo.csv --laws laws.toml -t 3 -o b.csv", "row 6"),
        ("suggest status.csv --laws laws.toml -t 3 -o b.csv", "status in row 1"),
        ("suggest empty.csv --laws laws.toml -t 3 -o b.csv", "No run has given a response"),
    ]:
        assert message in call(line, fails=True)
    assert pd.read_csv("a.csv")["drift"].notna().all()
