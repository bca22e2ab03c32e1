"""The sampler, campaigns, the commands and both hosts take any question."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from tests.risk.test_questions import LAWS, fitted, runs
from uq_stochemu.cli.main import main
from uq_stochemu.design import Campaign, read_journal
from uq_stochemu.plots import plot_answer, plot_campaign
from uq_stochemu.risk import Expectation, PowerMean, Probability, ReturnLevel

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")
TRUTH = stats.norm(0, 1.5**0.5)


def simulator(x, seed):
    return x[0] + x[1] / 2 + 0.5 * np.random.default_rng(seed).standard_normal()


def excess(y, limit=3.0):
    return np.maximum(y - limit, 0.0)


def command(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    se.save(fitted("normal"), "model.uqse")
    lines = (f'{name} = {{ distribution = "normal", mean = 0, std = 1 }}\n' for name in "ab")
    (tmp_path / "laws.toml").write_text("[inputs]\n" + "".join(lines))


@pytest.mark.parametrize(
    ("question", "side"),
    [(ReturnLevel(1e-4), 1), (ReturnLevel(1e-4, "lower"), -1), (Expectation(excess), 1)],
    ids=["upper", "lower", "mean"],
)
def test_runs_go_where_the_answer_is_decided(question, side):
    points = se.ThresholdWeightedVariance(question, random_state=0).propose(fitted("normal"), LAWS, 10)
    assert 2 < side * np.median(points @ [1, 0.5]) < 6


def test_a_campaign_answers_several_questions_and_its_journal_knows_them(tmp_path):
    path, emulator = tmp_path / "runs.jsonl", se.HeteroscedasticGP(shape="normal")

    def campaign(function):
        questions = [ReturnLevel(1e-3), Expectation(function), Probability(-2.0, "lower")]
        return Campaign(LAWS, questions, path, emulator=emulator, random_state=0)

    end = campaign(partial(excess, limit=2.0)).run(simulator, 100, batch_size=40)
    truths = TRUTH.isf(1e-3), TRUTH.expect(lambda y: y - 2, lb=2), TRUTH.cdf(-2)
    assert np.all(np.abs(end.value - truths) < end.upper - end.lower)
    assert end.labels == ("level that y exceeds with probability 0.001", "mean of f(y)", "y < -2")
    assert_allclose(read_journal(path).history[-1].value, end.value)
    assert plot_campaign(path).axes[0].get_yscale() == "linear"
    assert campaign(partial(excess, limit=2.0)).run(simulator, 100).n_runs == 100
    with pytest.raises(ValueError, match=r"questions\[1\].function.name: was .*limit=2.0"):
        campaign(partial(excess, limit=2.5))


def test_a_probability_resumes_a_journal_of_thresholds(tmp_path):
    Campaign(LAWS, [2.0, 3.0], tmp_path / "runs.jsonl", tail="lower").ask(3)
    assert len(Campaign(LAWS, Probability([2, 3], "lower"), tmp_path / "runs.jsonl").runs) == 3


def test_a_question_brings_its_own_tail():
    with pytest.raises(ValueError, match="own tail and output"):
        se.ThresholdWeightedVariance(ReturnLevel(0.01), tail="lower")
    with pytest.raises(TypeError, match="mixes questions"):
        se.ThresholdWeightedVariance([ReturnLevel(0.01), 3.0])


@pytest.mark.parametrize(
    ("flags", "question"),
    [
        ("--probability 1e-3 --tail lower", ReturnLevel(1e-3, "lower")),
        ("--return-period 10 50 --runs-per-year 100", ReturnLevel(years=[10, 50], runs_per_year=100)),
        ("--mean", Expectation()),
        ("--power-mean 4", PowerMean(4)),
        ("-t 2", Probability(2)),
    ],
)
def test_the_command_gives_pythons_answer(files, capsys, flags, question):
    found = command(capsys, "risk", "model.uqse", "--laws", "laws.toml", "-n", 4096, *flags.split())
    expected = se.estimate(fitted("normal"), LAWS, question, random_state=0, n_samples=4096)
    assert_allclose(
        [found[key] for key in ("value", "lower", "upper")], [expected.value, *expected.interval()], atol=1e-6
    )


def test_the_command_fills_a_table(files, capsys):
    pd.DataFrame({"name": ["calm", "rough"], "A": [0.0, 2.0], "b": [1.0, 1.0]}).to_csv(
        "states.csv", index=False
    )
    flags = "--given", "states.csv", "--probability", 0.1, "--figure", "table.png"
    expected = fitted("normal").predict_distribution([[0, 1], [2, 1]]).quantile(0.9)
    assert_allclose(command(capsys, "risk", "model.uqse", *flags)["value"], expected, rtol=1e-5)
    pd.DataFrame({"a": [0.0, 2.0]}).to_csv("states.csv", index=False)
    found = command(
        capsys, "risk", "model.uqse", "--laws", "laws.toml", "--given", "states.csv", "--mean", "-n", 512
    )
    assert_allclose(found["value"], [0, 2], atol=0.15)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Ask a question"),
        ("--mean -t 1", "one question at a time"),
        ("--mean --runs-per-year 3", "goes with"),
    ],
)
def test_the_command_needs_one_question(files, capsys, flags, message):
    assert main(["risk", "model.uqse", "--laws", "laws.toml", *flags.split()]) != 0
    assert message in capsys.readouterr().err


def test_suggest_stops_only_if_the_estimate_was_narrow_a_batch_ago_too(files, capsys):
    X, y = runs("normal", 45)
    X.assign(y=y).to_csv("runs.csv", index=False)
    flags = "suggest", "runs.csv", "--laws", "laws.toml", "--shape", "normal", "--power-mean", 2, "-n", 2
    first = command(capsys, *flags)
    half_width = (first["upper"][0] - first["lower"][0]) / 2 / first["value"][0]
    assert command(capsys, *flags, "--tolerance", 1.001 * half_width)["new_runs"] == 2
    assert command(capsys, *flags, "--tolerance", 2 * half_width)["stopped"] == "the tolerance is met"


def test_a_plot_has_a_curve_for_each_other_column():
    given = pd.DataFrame({"a": np.tile([0.0, 1.0, 2.0], 2), "b": np.repeat([-1.0, 1.0], 3)})
    found = se.estimate(fitted("normal"), {}, ReturnLevel(0.1), given)
    lines = plot_answer(found).get_lines()
    assert [line.get_label() for line in lines] == ["b = -1", "b = 1"]
    assert_allclose(lines[1].get_ydata(), found.value[3:])
    single = se.estimate(fitted("normal"), LAWS, Expectation(), n_samples=64)
    assert_allclose(plot_answer(single).get_lines()[0].get_ydata(), single.value)


def test_openturns_reads_the_answers_as_its_own():
    ot = pytest.importorskip("openturns")
    from uq_stochemu_openturns import QuestionAlgorithm, ThresholdWeightedVarianceExperiment

    probability, level = (
        QuestionAlgorithm(fitted("normal"), ot.Normal(2), each, n_samples=4096).getResult()
        for each in (Probability(2.0), ReturnLevel([0.1, 0.01]))
    )
    assert isinstance(probability, ot.ProbabilitySimulationResult) and isinstance(
        level, ot.ExpectationSimulationResult
    )
    assert (
        abs(probability.getProbabilityEstimate() - TRUTH.sf(2))
        < probability.getConfidenceLength(0.99) / 2
        < 0.03
    )
    assert np.all(
        np.abs(level.getExpectationEstimate() - TRUTH.isf([0.1, 0.01]))
        < 3 * np.array(level.getStandardDeviation())
    )
    assert level.getInterval().contains(level.getExpectationEstimate())
    points = ThresholdWeightedVarianceExperiment(
        fitted("normal"), ot.Normal(2), ReturnLevel(1e-3), 5
    ).generate()
    assert np.median(np.array(points) @ [1, 0.5]) > 2


def test_uqpy_learns_a_level():
    UQpy = pytest.importorskip("UQpy")
    from uq_stochemu_uqpy import ThresholdWeightedVariance

    learning = ThresholdWeightedVariance(ReturnLevel(1e-3), tolerance=0.2, random_state=0)
    points, _, has_settled = learning.evaluate_function([UQpy.Normal(), UQpy.Normal()], 4, fitted("normal"))
    assert np.median(points @ [1, 0.5]) > 2 and not has_settled
    assert learning.history[0].value == pytest.approx(TRUTH.isf(1e-3), rel=0.1)
