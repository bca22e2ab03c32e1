"""Categories, fidelity levels and known noise, from laws and risk to campaigns and the command line."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uq_stochemu as se
from tests.cli.running import error, result
from uq_stochemu import design, risk
from uq_stochemu.io import read_laws

FIXTURES = Path(__file__).parent / "fixtures"
OFFSETS = {"clay": 1.5, "rock": 0.0, "sand": 0.5}
SOIL = {"sand": 0.75, "clay": 0.25}
LAW = {"load": stats.norm(), "soil": SOIL}


def simulator(x, seed):
    """A third entry is the fidelity: the cheap level has half the slope."""
    slope = 0.5 if len(x) > 2 and x[2] == 0 else 1.0
    return slope * (x[0] + OFFSETS[x[1]]) + 0.3 * np.random.default_rng(seed).standard_normal()


def probability(threshold, soil=SOIL):
    return sum(share * stats.norm(OFFSETS[name], 1.09**0.5).sf(threshold) for name, share in soil.items())


@pytest.fixture(scope="module")
def emulator():
    X = pd.DataFrame({"load": np.linspace(-5, 5, 240), "soil": np.resize(list(OFFSETS), 240)})
    return se.GaussianProcess().fit(X, [simulator(x, k) for k, x in enumerate(X.to_numpy())])


def test_every_way_to_describe_a_category_gives_its_probability(emulator):
    loads = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    soils = np.resize(["sand", "clay", "sand", "sand"], 4000)
    laws = [
        LAW,
        {"soil": SOIL | {"peat": 0}, "load": stats.norm()},
        [stats.norm(), SOIL],
        risk.as_input_law(LAW),
        pd.DataFrame({"soil": soils, "load": loads, "note": "unused"}),
        {"load": loads, "soil": list(soils)},
        [stats.norm(), stats.rv_discrete(values=([0, 2], [0.25, 0.75]))],
    ]
    for law in laws:
        found = se.exceedance(emulator, law, 3.0, 4096, 0).probability
        assert found == pytest.approx(probability(3.0), rel=0.12)
    fixed = se.exceedance(emulator, LAW | {"soil": "rock"}, 2.0, 4096, 0).probability
    assert fixed == pytest.approx(probability(2.0, {"rock": 1}), rel=0.12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"soil": {"peat": 1}}, "'peat', which was never run"),
        ({"soil": stats.uniform(0, 2)}, "never run, for 'soil'"),
        ({"soil": {"sand": 0.5}}, "add up to 1"),
        ({"load": "heavy"}, "takes it as a number"),
    ],
)
def test_a_law_that_does_not_suit_a_column_is_refused(emulator, change, message):
    with pytest.raises(ValueError, match=message):
        se.exceedance(emulator, LAW | change, 3.0, 1024, 0)


def test_sobol_indices_and_fragilities_take_a_category_as_one_input(emulator):
    variances = np.array([1, 0.75 * 0.25])
    indices = risk.sobol_indices(emulator, LAW, random_state=0)
    assert_allclose(indices.first_order, variances / (variances.sum() + 0.09), atol=0.03)
    curve = risk.fragility(emulator, "load", 2.0, {"soil": "sand"}, levels=[1.2, 1.5, 1.8])
    assert_allclose(curve.probability, stats.norm.cdf([-1, 0, 1]), atol=0.08)
    with pytest.raises(ValueError, match="category 'soil'"):
        risk.fragility(emulator, "soil", 2.0)


def test_a_version_2_laws_file_gives_its_levels():
    X = design.initial_design(200, read_laws(FIXTURES / "files" / "laws_v2.toml"), random_state=0)
    assert X.soil.value_counts().to_dict() == {"sand": 140, "soft clay": 60}
    assert [set(X[name]) for name in ("system", "stories", "code")] == [{"wall", "frame"}, {3, 9}, {"modern"}]


def campaign(journal, **options):
    return design.Campaign(LAW, 3.5, journal, emulator=se.GaussianProcess(), random_state=0, **options)


def test_a_campaign_hands_levels_to_its_simulator_and_resumes(tmp_path):
    campaign(tmp_path / "j.jsonl").run(simulator, 30, batch_size=10)
    estimate = campaign(tmp_path / "j.jsonl").run(simulator, 60, batch_size=15)
    assert estimate.probability[0] == pytest.approx(probability(3.5), rel=0.3)
    runs = design.read_journal(tmp_path / "j.jsonl")
    assert (runs.to_frame().soil[20:] == "clay").mean() > 0.5
    other = {"load": stats.norm(), "soil": {"sand": 0.75, "rock": 0.25}}
    with pytest.raises(ValueError, match="was 'clay', is now 'rock'"):
        design.Campaign(other, 3.5, tmp_path / "j.jsonl", emulator=se.GaussianProcess(), random_state=0)
    wider = design.Campaign({"load": stats.norm(), "soil": dict.fromkeys(OFFSETS, 1 / 3)}, 3.5, initial=runs)
    assert list(wider.runs.to_frame().soil) == list(runs.to_frame().soil)


def test_a_program_gets_a_level_as_one_argument():
    command = design.Command([sys.executable, "-c", "import sys; print(len(sys.argv[2]), sys.argv[1])"])
    runs = design.run_design(command, pd.DataFrame({"load": [0.25], "soil": ["soft clay"]}))
    assert_array_equal(runs.y, [[9, 0.25]])


def test_a_campaign_with_costs_runs_both_levels(tmp_path):
    estimate = campaign(tmp_path / "j.jsonl", costs={0: 1, 1: 9}).run(simulator, 70, batch_size=15)
    assert estimate.n_runs == 70
    assert estimate.probability[0] == pytest.approx(probability(3.5), rel=0.5)
    assert design.read_journal(tmp_path / "j.jsonl").to_frame().fidelity[:40].sum() == pytest.approx(
        3 + 34 / 4, abs=1
    )


def test_a_stored_journal_with_categories_and_costs_opens():
    runs = design.read_journal(FIXTURES / "journal_v2_columns.jsonl")
    table = runs.to_frame()
    points = table[["load", "soil", "fidelity"]].to_numpy()
    assert_allclose(runs.y[:, 0], [simulator(x, seed) for x, seed in zip(points, table.seed, strict=True)])
    assert len(runs.fit(se.GaussianProcess()).X_train_) == table.fidelity.sum() == 5


@pytest.mark.parametrize(("is_useful", "cost", "expected"), [(True, 50, 0), (True, 1, 1), (False, 50, 1)])
def test_the_sampler_buys_cheap_runs_only_where_they_pay(is_useful, cost, expected):
    rng = np.random.default_rng(0)
    X, level = rng.random((90, 2)), np.repeat([0, 1], [65, 25])
    mean = np.sin(6 * X[:, 0]) * np.cos(5 * X[:, 1])
    y = rng.normal(np.where(level | is_useful, mean, X[:, 0]), np.where(level, 0.05, 0.15))
    fitted = se.GaussianProcess().fit(X, y, fidelity=level)
    sampler = design.ThresholdWeightedVariance(0.7, costs={0: 1, 1: cost}, random_state=0)
    proposed = sampler.propose(fitted, [stats.uniform()] * 2, 6, pending=[[0.5, 0.5, 0]])
    assert proposed.shape == (6, 3)
    assert np.mean(proposed[:, 2] == expected) > 0.8


def fill(path):
    sheet = pd.read_csv(path)
    points = sheet[[name for name in ("load", "soil", "fidelity") if name in sheet]].to_numpy()
    sheet["y"] = [simulator(x, seed) for x, seed in zip(points, sheet.seed, strict=True)]
    sheet.to_csv(path, index=False)
    return sheet


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load = 'load = { distribution = "normal", mean = 0, std = 1 }'
    Path("laws.toml").write_text(f"[inputs]\n{load}\nsoil = {{ levels = {{ sand = 0.75, clay = 0.25 }} }}\n")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("costs", ["", "--costs 0=1 1=4"])
def test_the_commands_from_design_to_risk(costs):
    options = "--emulator gp" + " --fidelity fidelity" * bool(costs)
    result(f"design --laws laws.toml -n 90 {costs} -o runs-1.csv")
    fill("runs-1.csv")
    result(f"suggest runs-1.csv --laws laws.toml -t 3 {costs} {options} -o runs-2.csv")
    assert result(f"suggest runs-*.csv --laws laws.toml -t 3 {costs} {options} -n 2")["n_pending"] == 10
    assert set(fill("runs-2.csv").soil) <= set(SOIL)
    assert result(f"fit runs-*.csv -x load soil {options} -o m.uqse")["categories"] == {
        "soil": ["clay", "sand"]
    }
    assert result("risk m.uqse --laws laws.toml -t 3")["probability"][0] == pytest.approx(
        probability(3), rel=0.3
    )
    predicted = result("predict m.uqse --at load=1 soil=clay")["predictions"]
    assert predicted["y_median"][0] == pytest.approx(2.5, abs=0.25)
    assert set(result("predict m.uqse --laws laws.toml --draws 40")["predictions"]["soil"]) == set(SOIL)
    assert result("predict m.uqse runs-2.csv")["n_rows"] == 10
    assert result("validate m.uqse --folds 2")["verdict"]
    assert "never run" in error("predict m.uqse --at load=1 soil=peat")
    refused = "fidelity" if costs else "the category 'soil'"
    assert f"cannot use {refused}" in error("fit runs-1.csv -x load soil --emulator erse -o e.uqse")


@pytest.mark.usefixtures("folder")
def test_a_sheets_own_fidelity_column_needs_no_naming():
    result("design --laws laws.toml -n 60 --costs 0=1 1=4 -o runs.csv")
    fill("runs.csv")
    suggest = "suggest runs.csv --laws laws.toml -t 3 --emulator gp -n 1"
    assert result(suggest) == result(f"{suggest} --fidelity fidelity")
    assert len(result("fit runs.csv -x load soil --emulator gp -o m.uqse")["fidelity"]) == 2


def test_the_sampler_proposes_words_that_a_refit_takes():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": rng.random(30), "soil": ["clay", "sand"] * 15})
    fitted = se.GaussianProcess().fit(X, rng.normal(X.load, 0.1))
    laws = {"load": stats.uniform(), "soil": {"clay": 0.5, "sand": 0.5}}
    X = pd.concat([X, design.ThresholdWeightedVariance(0.9, random_state=0).propose(fitted, laws, 4)])
    assert fitted.fit(X, rng.normal(X.load, 0.1)).categories_ == {"soil": {"clay": 0, "sand": 1}}


@pytest.mark.usefixtures("folder")
def test_a_column_of_words_is_a_category_unless_left_out_and_noise_may_be_left_empty():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"load": rng.random(30), "soil": [" a", "a", "b"] * 10, "kind": [7, 2] * 15})
    table["error"], table["y"] = [0.1, 0.1, None] * 10, table.load + 0.1 * rng.standard_normal(30)
    table.to_csv("runs.csv", index=False)
    plain = result("fit runs.csv --noise-std error -o m.uqse")
    assert (plain["inputs"], plain["categories"]) == (["load", "soil", "kind"], {"soil": ["a", "b"]})
    assert plain["n_known_noise"] == 20
    assert result("fit runs.csv -x load kind -y y -o numbers.uqse")["categories"] == {}
    named = result(
        "fit runs.csv -x load soil kind -y y --categorical kind --emulator gp -o m.uqse --figure f.png"
    )
    assert named["categories"] == {"soil": ["a", "b"], "kind": [2, 7]}
