"""The gallery, the tutorial and the README run as written, and give the answers that they claim."""

import re
import runpy
import shlex
import shutil
import sys
from importlib import resources
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

import uq_stochemu as se
from docs.hooks import runner
from uq_stochemu.cli.main import main
from uq_stochemu.cli.tutorial import building

ROOT = Path(__file__).parents[1]
PACKAGED = resources.files("uq_stochemu.cli") / "tutorial"


def near(estimate, truth, factor):
    return bool(np.all(np.abs(np.log(np.asarray(estimate) / truth)) < np.log(factor)))


def tutorial_is_right(v):
    inputs = v["laws"].sample(3000, 0)
    direct = np.mean(100 * building._SIMULATOR.run(inputs, 0)["drift_1"] > v["thresholds"][1])
    before, after = (np.ptp(v[name].interval(0.9), axis=0)[-1] for name in ("before", "after"))
    return (
        near(v["after"].probability[1], direct, 1.35)
        and after < before
        and v["new"]["magnitude"].median() > 6.5
        and v["new"]["distance"].median() < 15
    )


def risk_is_right(v):
    direct = (v["direct"][:, 3:] > v["thresholds"]).mean(axis=0)
    lower, upper = v["top"].interval(0.99)
    return np.all((lower < direct) & (direct < upper)) and near(v["top"].probability[:5], direct[:5], 1.4)


def beats_the_host(v):
    return near(v["ours"], v["truth"], 2) and max(v["mean_only"], v["constant_noise"]) < v["truth"] / 10


# What each example shows, from the variables that it leaves.
CLAIMS = {
    "tutorial": tutorial_is_right,
    "annual_loss": lambda v: (
        near(v["annual"].value, v["direct"][0], 1.2) and near(v["collapses"].value, v["direct"][1], 1.7)
    ),
    "campaign": lambda v: near(v["estimate"].probability, v["truth"], 1.4),
    "calibration": lambda v: (
        v["posterior"].to_frame().assign(truth=v["truth"]).eval("lower < truth < upper").all()
    ),
    "categories": lambda v: v["soil"] == "clay" and np.abs(v["p"].median / v["truth"] - 1).mean() < 0.1,
    "collapse": lambda v: near(v["curve"].median, np.exp(v["logs"].mean()), 1.2),
    "conditioned_motions": lambda v: np.corrcoef(v["motion"], v["records"][0])[0, 1] > 0.9,
    "design_loads": lambda v: near(v["estimate"].value, v["truth"], 1.05),
    "frequency_responses": lambda v: v["rms_db"](v["emulator"].predict(v["frequencies"]), v["truth"]) < 0.5,
    "from_openturns_gp": beats_the_host,
    "from_uqpy_gp": beats_the_host,
    "method": lambda v: near(v["result"].probability, v["exact"], 2),
    "optimization": lambda v: v["best"].is_safe and 1e-4 < v["truth"] < 1.5e-3,
    "pelicun_demands": lambda v: 0.6 < np.corrcoef(np.log(v["samples"]).T)[0, 1] < 0.9,
    "questions": lambda v: near([v["likely"].value[2], 1e-3], v["truth"], 1.5),
    "risk": risk_is_right,
    "seismic_risk": lambda v: near(v["risk"].probability[:4], v["direct"][:4], 1.4),
    "sensitivity": lambda v: np.allclose(v["s"].total, [0.645, 0.046, 0], atol=0.05),
    "two_fidelities": lambda v: np.all(
        np.ptp(v["bands"]["both levels"], axis=0) < np.ptp(v["bands"]["the frame alone"], axis=0)
    ),
    # The gap between the two branches stays empty.
    "shapes": lambda v: np.mean(np.abs(v["draws"] - v["grid"] - 0.75) < 0.35) < 0.05,
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def run_commands(text):
    """As a shell would, but in this process."""
    for line in text.replace("\\\n", " ").strip().splitlines():
        program, *words = shlex.split(line)
        if program == "python":
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(sys, "argv", words)
                runpy.run_path(words[0], run_name="__main__")
        else:
            assert (program, main(words)) == ("uq-stochemu", 0), line


@pytest.mark.parametrize("name", runner.SOURCES)
def test_an_example_shows_what_it_claims(name):
    if host := runner.missing_host(name):
        pytest.skip(f"{host} is not installed")
    printed, variables = runner.run(name)
    assert CLAIMS[name](variables), printed
    assert runner.kept(name) == printed
    assert runner.pictures(name)
    for picture in runner.pictures(name):
        assert matplotlib.image.imread(picture)[..., :3].std() > 0.03
        assert (runner.DOCS / "images" / picture.name).exists()
    assert name == "tutorial" or f"(examples/{name}.py)" in (runner.DOCS / "gallery.md").read_text("utf-8")


def test_a_kept_result_lasts_until_its_script_changes_or_fails(tmp_path, monkeypatch):
    script = tmp_path / "script.py"
    monkeypatch.setitem(runner.SOURCES, "script", script)
    script.write_text("print(1)")
    runner.run("script", tmp_path)
    assert runner.kept("script", tmp_path) == ["1\n"]
    script.write_text("print(1 / 0)")
    assert runner.kept("script", tmp_path) is None
    with pytest.raises(ZeroDivisionError):
        runner.run("script", tmp_path)
    assert runner.kept("script", tmp_path) is None


def test_the_tutorials_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_commands("".join(blocks("docs/tutorial.md", "sh")))
    assert "200 runs finished" in capsys.readouterr().out
    assert se.read_table("runs-2.csv")["drift"].median() > 3 * se.read_table("runs.csv")["drift"].median()
    assert all(Path(name).stat().st_size for name in ("fit.png", "report.html", "risk.png"))


def test_the_tutorials_table_is_what_its_recorded_commands_make(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(building.__file__, ".")
    run_commands(building.__doc__.split("made by")[1])
    pd.testing.assert_frame_equal(se.read_table("runs.csv"), se.read_table(PACKAGED / "runs.csv"), rtol=1e-3)


def test_the_tutorial_replaces_no_file_of_the_users(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("laws.toml").write_text("mine")
    assert main(["demo", "--tutorial"]) == 1
    assert "laws.toml exists" in capsys.readouterr().err
    assert Path("laws.toml").read_text() == "mine"
    assert not Path("runs.csv").exists()


QUESTION_PAGES = ["risk", "return-levels", "expectations", "campaigns", "sensitivity"]
FITTING_PAGES = ["emulators", "skewed-responses", "columns"]


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{name}.md" for name in QUESTION_PAGES + FITTING_PAGES)]
)
def test_the_python_on_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert not re.search(r"\bnan\b", printed)


def test_the_readme_links_to_every_page_and_to_nothing_that_is_missing():
    links = set(re.findall(r"\]\((docs/[^)#]+)", (ROOT / "README.md").read_text("utf-8")))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {f"docs/{page.name}" for page in runner.DOCS.glob("*.md")} - links <= {"docs/index.md"}
