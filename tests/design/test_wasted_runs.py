"""Runs go only to questions that can be answered, and to points that the law can give."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from tests.risk.known_emulator import Error, KnownModel, first, known
from uq_stochemu.design import Campaign, Collapse
from uq_stochemu.design.campaigns.estimate import Estimate
from uq_stochemu.plots import plot_campaign
from uq_stochemu.risk import Conditional, Expectation, ReturnLevel, as_input_law
from uq_stochemu.risk.inputs.support import can_give

LAWS = {"a": stats.norm()}


def scripted(text):
    exec(text, names := {"np": np, "partial": partial, "__name__": "script"})
    return names["loss"]


@pytest.mark.parametrize(
    "text",
    [
        "loss = lambda y: np.maximum(y - {}, 0)",
        "limit = {}.5\nloss = lambda y: y > limit",
        "def part(y, k): return k * (y - {})\nloss = partial(lambda y, k: part(y, k), k=3)",
        "class Loss:\n def __call__(self, y): return [each - {} for each in y]\nloss = Loss()",
    ],
)
def test_a_journal_knows_a_loss_by_its_numbers(tmp_path, text):
    for _ in range(2):
        Campaign(LAWS, Expectation(scripted(text.format(8))), tmp_path / "j").ask(1)
    with pytest.raises(ValueError, match=r"numbers.*was 8.*now 2"):
        Campaign(LAWS, Expectation(scripted(text.format(2))), tmp_path / "j")


def test_a_question_without_an_answer_is_refused_before_any_run():
    with pytest.raises(ValueError, match="needs runs_per_year"):
        Campaign(LAWS, ReturnLevel(years=50))
    with pytest.raises(TypeError, match=r"Campaign\(inputs, question\)"):
        Campaign(LAWS, question=Expectation())


def test_a_mean_that_collapses_make_infinite_ends_the_campaign():
    def simulator(x, seed):
        if x[0] > 1:
            raise Collapse
        return x[0] + np.random.default_rng(seed).normal()

    campaign = Campaign(LAWS, Expectation(), emulator=se.GaussianProcess(), random_state=0)
    with pytest.warns(UserWarning, match="infinite, because runs can collapse"):
        estimate = campaign.run(simulator, 100, progress=False)
    assert estimate.n_runs == 15 and "infinite" in estimate.doubt


@pytest.mark.parametrize(
    ("laws", "possible", "impossible"),
    [
        ([stats.uniform(), 0.5], [1.0, 0.5], [[0.3, 0.11], [1.2, 0.5]]),
        ([stats.norm(), stats.poisson(2)], [6.0, 3], [[0, 2.5]]),
        ({"a": [1, 3], "b": [2, 4], "probability": [1 - 1e-9, 1e-9]}, [3, 4], [[1, 4], [2, 3]]),
        ({"a": stats.norm(), "b": Conditional(lambda a: a**2)}, [2, 4], [[2, 3]]),
        ({"a": stats.uniform(1), "b": Conditional(lambda a: stats.uniform(0, a))}, [1.5, 1], [[1.5, 1.7]]),
        (lambda n, rng: rng.dirichlet([1, 1], n), [0.3, 0.7], [[0.3, 0.6]]),
    ],
)
def test_what_a_law_can_give(laws, possible, impossible):
    law = as_input_law(laws)
    found = can_give(law, np.array([possible, *impossible], float), law.sample(500, 0), np.asarray)
    assert found.tolist() == [True] + [False] * len(impossible)


def test_only_possible_sites_are_run_again():
    emulator = known(2, KnownModel(first, 0.3, mean_error=Error(0.3, 1.0)))
    emulator.X_train_ = np.array([[1.0, 0.49], [0.9, 0.51]])
    points = se.ThresholdWeightedVariance(1.0, random_state=0).propose(emulator, [stats.norm(), 0.5], 6)
    assert (points[:, 1] == 0.5).all()


def test_unlike_answers_get_a_panel_each():
    values = np.array([0.01, 200.0, 0.1])
    history = [Estimate(("y > 3", "50-year level of y", "y > 2"), 20, 0, 0, *[values] * 4)]
    panels = plot_campaign(SimpleNamespace(history=history)).axes
    assert [[line.get_ydata()[0] for line in ax.lines] for ax in panels] == [[0.01, 0.1], [200]]
