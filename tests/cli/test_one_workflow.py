"""The commands read a sheet alike, and lose nothing."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uq_stochemu as se
from tests.cli.running import command, error, result

LAWS = '[inputs]\nload = { distribution = "normal", mean = 0, std = 1 }\n'
RISK = "--laws laws.toml -t 9"


@pytest.fixture(autouse=True)
def sheet(tmp_path, monkeypatch):
    """Runs collapse above a load of 1.5, but their solver printed a drift all the same."""
    monkeypatch.chdir(tmp_path)
    Path("laws.toml").write_text(LAWS)
    load = np.linspace(-3.5, 3.5, 60)
    drift = 5 + load + 0.2 * np.random.default_rng(0).standard_normal(60)
    table = pd.DataFrame({"run": range(60), "seed": range(100, 160), "load": load, "drift": drift})
    table["status"] = np.where(load > 1.5, "collapsed", "")
    table[::2].to_csv("runs-1.csv", index=False)
    table[1::2].to_csv("runs-2.csv", index=False)
    return table


def test_fit_validate_and_suggest_read_the_same_sheets():
    fit = result("fit runs-*.csv --emulator gp -o m.uqse")
    risk = result(f"risk m.uqse {RISK} -n 4096")["probability"][0]
    suggested = result(f"suggest runs-?.csv {RISK} --emulator gp -n 2")
    assert risk == pytest.approx(stats.norm.sf(1.5), rel=0.3)
    assert risk == pytest.approx(suggested["probability"][0], rel=0.03)
    validated = result("validate runs-1.csv runs-2.csv --emulator gp --folds 2")
    assert fit["n_collapsed"] == suggested["n_collapsed"] == validated["collapsed_runs"] == 17


def test_predict_takes_several_tables(sheet):
    result("fit runs-1.csv --emulator gp -o m.uqse")
    predicted = result("predict m.uqse runs-*.csv")["predictions"]
    assert predicted["run"] == [*range(0, 60, 2), *range(1, 60, 2)]
    assert predicted == result("predict m.uqse runs-1.csv runs-2.csv")["predictions"]
    assert "would overwrite" in error("predict m.uqse runs-*.csv --force -o runs-2.csv")


def test_the_summary_counts_failed_runs(sheet):
    sheet.assign(drift=sheet["drift"].mask(sheet["run"] < 5))[["load", "drift"]].to_csv("f.csv", index=False)
    assert "--drop-failed" in error("fit f.csv -o m.uqse")
    assert "Left out: 5 failed" in command("fit f.csv --emulator gp --drop-failed -o m.uqse").out
    assert not se.load("m.uqse").collapsed_train_.any()
    assert result("fit f.csv --emulator gp --failed-as-collapsed -o m.uqse")["n_collapsed"] == 5


def test_a_model_remembers_the_failed_runs_of_its_highest_fidelity(sheet):
    failed, level = sheet["load"] < -2.5, (sheet["run"] % 2).mask(sheet["run"] == 0)
    table = sheet.assign(status=np.where(failed, "failed", "ok"), level=level, record=sheet["run"] % 5)
    table.assign(record=table["record"].mask(failed)).to_csv("f.csv", index=False)
    command("fit f.csv -x load -y drift --emulator gp --fidelity level --groups record -o m.uqse")
    emulator = se.load("m.uqse")
    assert emulator.n_failed_ == (failed & (level != 0)).sum()  # one of unknown fidelity counts
    assert emulator.failure_.probability(np.array([[-3.3], [0.0]])).round().tolist() == [1, 0]


def test_a_gap_in_one_output_costs_the_other_nothing(sheet):
    gapped = sheet[["load", "drift"]].assign(energy=(sheet["drift"] ** 2).mask(sheet["run"] < 4))
    gapped.to_csv("f.csv", index=False)
    fit = "fit f.csv -y drift energy --emulator gp -o m.uqse"
    for flags in ("", "--drop-failed", "--collapse-cap 1000"):
        said = result(f"{fit} {flags}")
        assert (said["n_runs"], [each["n_missing"] for each in said["fits"]]) == (60, [0, 4])
        assert "'energy' is missing in rows 1, 2, 3, 4 (counting from 1" in str(said["warnings"])
    assert result(f"{fit} --failed-as-collapsed")["n_collapsed"] == 4


def test_periodic_inputs_are_named_with_their_periods():
    fit = "fit runs-1.csv -o m.uqse --emulator"
    assert result(f"{fit} gp --periodic LOAD=20")["periods"] == {"load": 20}
    assert "NAME=VALUE" in error(f"{fit} gp --periodic 20")
    assert "must be a positive number" in error(f"{fit} gp --periodic load=0")
    assert "needs --emulator hetgp or gp" in error(f"{fit} erse --periodic load=20")


@pytest.mark.parametrize("extra", ["minutes", "iterations"])
def test_suggest_takes_no_added_column_for_an_output(sheet, extra):
    sheet.insert(4, extra, 100 + sheet["run"] % 7)
    sheet.to_csv("extra.csv", index=False)
    line = "suggest extra.csv --laws laws.toml --emulator gp -n 1"
    if extra == "iterations":
        assert "Which of 'drift', 'iterations'" in error(f"{line} -t 9")
    assert result(f"{line} -t {'drift=' * (extra == 'iterations')}9")["labels"] == ["drift > 9"]


def test_suggest_takes_groups_and_a_level_and_prints_its_runs(sheet):
    sheet.assign(record=[f"r{k % 6}" for k in range(60)]).to_csv("g.csv", index=False)
    line = "suggest g.csv --laws laws.toml -t 6 --emulator gp -n 2 --groups record"
    printed, written = command(f"{line} --level 0.5").out, result(f"{line} -o next.csv")
    table = se.read_table("next.csv")
    assert list(table) == ["run", "seed", "load", "record", "drift", "status"]
    assert "50% from" in printed and repr(float(table["load"][0])) in printed
    lower, upper = map(float, printed.splitlines()[2].split()[-2:])
    assert written["lower"][0] < lower < upper < written["upper"][0]


def test_no_command_replaces_what_it_did_not_write():
    result("fit runs-1.csv --emulator gp -o m.uqse")
    Path("lines.csv").write_text("f,re,im\n1,2,3\n")
    for line, name in [
        ("fit runs-1.csv -o", "notes.uqse"),
        ("fit runs-1.csv -o n.uqse --figure", "photo.png"),
        (f"risk m.uqse {RISK} -o", "mine.csv"),
        (f"risk m.uqse {RISK} --figure", "photo.svg"),
        ("predict m.uqse --at load=0 -o", "mine.csv"),
        ("validate runs-1.csv -o", "index.html"),
        (f"suggest runs-1.csv {RISK} -o", "mine.csv"),
        ("frf lines.csv -o", "mine.csv"),
        ("frf lines.csv --save", "notes.uqse"),
        ("demo -o", "photo.png"),
    ]:
        Path(name).write_text("my work")
        assert "--force" in error(f"{line} {name}")
        assert Path(name).read_text() == "my work"
    Path("link.csv").hardlink_to("runs-1.csv")
    assert "would overwrite" in error("predict m.uqse runs-1.csv --force -o link.csv")
    assert "force" not in error("frf lines.csv -o mine.csv --force")


def test_a_command_replaces_its_own_file_until_that_is_changed():
    for _ in range(2):
        result("fit runs-1.csv --emulator gp -o m.uqse")
        result("predict m.uqse --at load=0 -o p.csv")
    assert "'risk' did not write it" in error(f"risk m.uqse {RISK} -o p.csv")
    Path("p.csv").write_text(Path("p.csv").read_text() + "# checked\n")
    assert "changed since" in error("predict m.uqse --at load=0 -o p.csv")
    result("predict m.uqse --at load=0 -o p.csv --force")
    assert "checked" not in Path("p.csv").read_text()


FULL_DISK = """
import resource, sys
from uq_stochemu.cli.main import main
import uq_stochemu.io.tables.run_sheets, uq_stochemu.design.initial, uq_stochemu.risk, openpyxl
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
for name in ("runs-1.csv", "new.xlsx"):
    assert main(f"design --bounds a 0 1 -n 3000 --force -o {name}".split()) == 1
sys.stdout = open("/dev/full", "w")
sys.exit(main(["--version"]))
"""


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux")
def test_a_full_disk_gets_a_message_and_spoils_nothing():
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run = subprocess.run([sys.executable, "-c", FULL_DISK], capture_output=True, text=True)
    assert [line.split(": ")[:2] for line in run.stderr.splitlines()] == [
        ["error", name] for name in ("runs-1.csv", "new.xlsx", "the redirected output")
    ]
    assert run.returncode == 1 and {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_validation_counts_the_failed_runs_of_a_sheet(sheet):
    sheet.assign(status=np.where(sheet["load"] > 3, "failed", "ok")).to_csv("runs.csv", index=False)
    assert "5 run(s) failed, and are not scored" in str(result("validate runs.csv --emulator gp --folds 2"))
