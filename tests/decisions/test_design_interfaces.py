"""Design problems on fitted emulators: in campaigns, on the command line, in plots and in OpenTURNS."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import uq_stochemu as se
from tests.benchmarks.design_problems import PROBLEMS
from tests.cli.running import command, error, result
from tests.risk.known_emulator import Error, KnownModel, known
from uq_stochemu.decisions import DesignProblem, NoSafeDesignWarning
from uq_stochemu.design import Campaign, read_journal
from uq_stochemu.plots import plot_campaign, plot_optimum
from uq_stochemu.risk import Conditional, Probability

COLUMN = PROBLEMS["column"]
BETA, RARE = -ndtri(1e-3), [(Probability(0.0), 1e-3)]
GAINS = {"oak": 1.0, "pine": 0.0}


def shelf(x, seed):
    size, wood, load = x
    return {"sag": load - size - GAINS[wood] + 0.3 * np.random.default_rng(seed).standard_normal()}


def shelf_problem(price=0.4, most=6):
    variables = {"size": (0, most), "wood": ["pine", "oak"]}
    return DesignProblem(variables, lambda size, wood: size + price * (wood == "oak"), RARE)


def shelves(problem, journal=None):
    emulator = se.HeteroscedasticGP(shape="normal")
    return Campaign(
        {"load": stats.norm(0, 0.4)}, problem, journal, emulator=emulator, initial=40, random_state=0
    )


@pytest.fixture(scope="module")
def column():
    return COLUMN.fitted(300, 0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("shelf")
    campaign = shelves(shelf_problem(), path / "journal.jsonl")
    campaign.run(shelf, 70, batch_size=30)
    se.save(campaign.emulator, path / "model.uqse")
    (path / "laws.toml").write_text('[inputs]\nload = { distribution = "normal", mean = 0, std = 0.4 }')
    return path


def test_uqlabs_column(column):
    assert COLUMN.exact(238.45)[1] == pytest.approx(1, abs=0.005)
    plain, sure = (se.optimize(column, {}, COLUMN.problem, each, 0) for each in (None, 0.9))
    assert plain.variables["side"] == pytest.approx(238.45, rel=0.006)
    assert plain.variables["side"] < sure.variables["side"] < 1.015 * 238.45
    assert sure.premium == pytest.approx(sure.cost - plain.cost)
    assert se.estimate(column, {}, COLUMN.problem.questions[0], plain.variables).value == pytest.approx(
        0.05, 0.01
    )

    ax = plot_optimum(sure)
    assert ax.lines[-1].get_xydata()[0] == pytest.approx([sure.answers[0].value[0], sure.cost])
    assert "P(capacity &lt; 1.4622e+06)" in sure._repr_html_()


def test_the_sampler_goes_to_the_limit(column):
    sides = se.ThresholdWeightedVariance(COLUMN.problem, random_state=0).propose(column, {}, 20)
    assert np.abs(sides - 238.45).max() < 25


def test_a_campaign_finds_the_design_and_its_journal_keeps_it(folder):
    journal = folder / "journal.jsonl"
    runs = read_journal(journal)
    last = runs.history[-1]
    assert last.variables == {"size": pytest.approx(0.5 * BETA - 1, abs=0.2), "wood": "oak"}
    assert last.labels == ("cost", "P(sag > 0)") and last.is_safe
    assert last.lower[0] < last.value[0] < last.upper[0]
    assert np.median(runs.X[40:, 0]) < 1.2 and np.median(runs.X[40:, 2]) > 0.6
    assert "oak" in last._repr_html_()
    assert plot_campaign(journal).axes[0].get_ylabel().startswith("Cost")
    assert shelves(shelf_problem(), journal).run(shelf, 70).variables == last.variables
    for other in (shelf_problem(price=2), shelf_problem(most=7)):
        with pytest.raises(ValueError, match=r"other settings:(.|\n)*problem\."):
            shelves(other, journal)


def test_a_campaign_says_if_no_design_is_safe():
    with pytest.warns(NoSafeDesignWarning):
        assert not shelves(shelf_problem(most=0.1)).run(shelf, 40).is_safe


@pytest.mark.parametrize(
    "inputs",
    [
        {"made": Conditional(lambda size: stats.norm(size, 0.01))},
        [stats.norm(3, 0.01)],
        pd.DataFrame({"made": [2.9, 3.0, 3.1]}),
    ],
)
def test_a_first_design_has_the_variables_and_then_the_inputs(inputs):
    problem = DesignProblem({"size": (2.9, 3.1), "bolts": [4, 6, 8]}, lambda size: size, RARE)
    X = Campaign(inputs, problem, random_state=0).ask().X
    assert set(X[:, 1]) == {4, 6, 8}
    assert np.abs(X[:, [0, 2]] - 3).max() < 0.15


def optimize(folder, rest):
    return f"optimize {folder}/model.uqse --laws {folder}/laws.toml {rest}"


def test_the_command(folder):
    cost = """--cost size "0.4 * (wood == 'oak')" """
    problem = f"--vary size=0:6 wood=oak,pine {cost} --limit 'level(sag, 1e-3) <= 0'"
    found = result(optimize(folder, f"{problem} -o {folder}/design.csv"))
    expected = read_journal(folder / "journal.jsonl").history[-1].variables
    assert found["variables"] == pytest.approx(expected, abs=0.01)
    assert found["cost_interval"][0] < found["cost"] < found["cost_interval"][1]
    assert list(se.read_table(folder / "design.csv")["wood"]) == ["oak"] * 2

    unsafe = command(optimize(folder, "--vary size=0,0.1,0.2 wood=pine --cost size --limit 'P(sag>0)<1e-3'"))
    assert unsafe.status == 3 and "No safe design; the nearest: size = 0.2" in unsafe.out


@pytest.mark.parametrize(
    ("strict", "inclusive", "safest"),
    [("tension < 0", "tension <= 0", 0.36), ("snaps > 1", "snaps >= 1", 0.2)],
)
def test_a_limit_with_an_equals_sign_counts_the_runs_on_the_threshold(tmp_path, strict, inclusive, safest):
    """At `safest`, a line is slack in a tenth of the runs, or snaps in a tenth."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"hs": rng.random(800), "tp": rng.random(800)})
    y = {"tension": np.maximum(rng.normal(1 - X.hs, 0.5), 0), "snaps": rng.poisson(0.047 * np.exp(4 * X.hs))}
    se.save(se.HeteroscedasticGP().fit(X, pd.DataFrame(y)[[strict.split()[0]]]), tmp_path / "model.uqse")
    (tmp_path / "laws.toml").write_text('[inputs]\ntp = {distribution = "uniform", lower = 0, upper = 1}')

    def highest_sea(event):
        problem = f"--vary hs=0:1 --cost=-hs --limit 'P({event}) <= 0.1'"
        return result(optimize(tmp_path, problem))["variables"]["hs"]

    assert highest_sea(inclusive) == pytest.approx(safest, abs=0.08)
    assert highest_sea(strict) > safest + 0.25


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary size --cost size", "NAME=LOW:HIGH"),
        ("--vary size=0:x --cost size", "expected a number"),
        ("--vary size=0:6 SIZE=1,2 --cost size", "twice"),
        ("--vary size=0:6 --cost depth", "not among the variables"),
        ("--vary size=0:6 --cost 'size + mean(sag)'", "term of its own"),
        ("--vary size=0:6 --cost size --limit 'P(sag > 0)'", "in quotes"),
        ("--vary size=0:6 --cost size --limit 'P(sag) < 0.1'", "is not a question"),
        ("--vary size=0:6 --cost 'mean(tilt)'", "tilt"),
        ("--vary size=0:6 wood=ash,oak --cost 'mean(sag)'", "never run"),
    ],
)
def test_bad_commands(folder, flags, message):
    assert message in error(optimize(folder, flags))


@pytest.mark.parametrize(("solver", "confidence"), [("Cobyla", None), ("LD_SLSQP", None), ("LD_SLSQP", 0.9)])
def test_openturns_optimises_with_the_constraint(solver, confidence):
    ot = pytest.importorskip("openturns")
    from uq_stochemu_openturns import optimization_problem

    emulator = known(3, KnownModel(lambda X: X[:, 2] - X[:, 0] * X[:, 1], 0.6, Error(0.2)))
    problem = DesignProblem({"a": (0.5, 5), "b": (0.5, 5)}, lambda a, b: a + 2 * b, RARE)
    native = optimization_problem(emulator, ot.Normal(0, 0.8), problem, confidence)
    margin, needed = native.getInequalityConstraint(), BETA * np.hypot(1, 0.2)
    if confidence:
        needed = BETA + 0.2 * ndtri(confidence)
    else:
        assert ndtr(-BETA - margin([1.0, 2.0])[0]) == pytest.approx(ndtr(-2 / np.hypot(1, 0.2)), rel=0.02)
        assert np.ravel(margin.gradient([1.0, 3.0])) == pytest.approx(
            np.array([3, 1]) / np.hypot(1, 0.2), 0.02
        )
    algorithm = ot.OptimizationAlgorithm.GetByName(solver)
    algorithm.setProblem(native)
    algorithm.setStartingPoint([3.0, 2.0])
    algorithm.setMaximumAbsoluteError(1e-2)
    algorithm.run()
    assert algorithm.getResult().getOptimalValue()[0] == pytest.approx(2 * np.sqrt(2 * needed), rel=0.01)
