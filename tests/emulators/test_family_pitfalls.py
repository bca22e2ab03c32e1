"""Tables on which a family, or the fit that it starts from, wins for a wrong reason."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from tests.benchmarks.column_problems import PAIRS
from tests.shared_data import data_path
from uq_stochemu.emulators.fitting.normal import NormalSearch

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")


def test_normal_runs_that_are_all_positive_by_chance_rule_out_no_negative_one():
    problem = next(each for each in PAIRS if each.name == "misleading")
    X, y, level = problem.runs(7)
    law = se.HeteroscedasticGP().fit(X[level == 1], y[level == 1]).predict_distribution([[0.003, 0.03]])
    assert y[level == 1].min() > 0
    assert law.cdf(0.0) > 0.003  # it is 0.42
    assert law.variance**0.5 > 0.015  # and this is 0.2


def records(rng, count):
    """Two inputs belong to the record, whose effect multiplies the response."""
    groups = np.arange(count).repeat(12)
    own, x = rng.random((count, 2))[groups], rng.random(len(groups))
    level = 2 * x + np.sin(3 * own[:, 0]) + 0.5 * own[:, 1]
    level += 0.35 * rng.standard_normal(count)[groups] * (0.5 + x)
    level += 0.15 * np.sin(6 * x + rng.uniform(0, 6, count)[groups])
    return np.c_[x, own], rng.gamma(12, np.exp(level) / 12), groups


@pytest.mark.parametrize("seed", [4, 15])
def test_the_effects_of_records_are_not_taken_for_those_of_their_inputs(seed):
    X, y, groups = records(np.random.default_rng(seed), 35)
    points, new, _ = records(np.random.default_rng(99), 300)
    levels = se.HeteroscedasticGP().fit(X, y, groups=groups).predict_distribution(points).cdf(new)
    assert np.mean(np.abs(levels - 0.5) < 0.45) > 0.82


def test_two_branches_in_a_large_table_need_no_normal_fit_to_all_its_runs(monkeypatch):
    rng, sizes, fit = np.random.default_rng(0), [], NormalSearch.fit
    X, points = rng.random((1100, 2)), np.array([[0.2, 0.3], [0.5, 0.8], [0.8, 0.5]])
    y = rng.normal(X[:, 1], 0.1) + 2 * (rng.normal(X[:, 0], 0.3) > 0.5)
    monkeypatch.setattr(NormalSearch, "fit", lambda self: sizes.append(len(self.runs.values)) or fit(self))
    law = se.HeteroscedasticGP().fit(X, y).predict_distribution(points)
    assert max(sizes) < len(y)
    assert_allclose(law.sf(points[:, 1] + 1), stats.norm.sf(0.5, points[:, 0], 0.3), atol=0.06)
    assert_allclose(law.cdf(points[:, 1]), stats.norm.cdf(0.5, points[:, 0], 0.3) / 2, atol=0.06)


def test_a_climb_that_never_settles_gains_no_evidence_from_its_kinks():
    """On these runs the flexible family circles, and its curvature at a few of them is all but infinite."""
    runs = pd.read_csv(data_path("turbine_loads") / "runs.csv")
    seeds = np.random.default_rng(2).permutation(runs["seed"].unique())
    is_known = runs["seed"].isin(seeds[: len(seeds) // 2])
    known, new, inputs = runs[is_known].sample(150, random_state=2), runs[~is_known], ["case", "wind_speed"]
    emulator = se.HeteroscedasticGP().fit(known[inputs], known["blade_oop_del10"], groups=known["seed"])
    levels = emulator.predict_distribution(new[inputs]).cdf(new["blade_oop_del10"].to_numpy())
    assert np.mean(np.abs(levels - 0.5) > 0.49) < 0.04


@pytest.mark.parametrize("seed", range(3))
def test_ordered_states_get_their_shares_of_the_runs(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((800, 2))
    y = np.searchsorted([-0.5, 0.5, 1.3, 2.2], rng.normal(4 * X[:, 0] + X[:, 1] - 2, 0.7))
    law, states = se.HeteroscedasticGP(shape="ordinal").fit(X, y).predict_distribution(X), np.c_[0:4]
    assert_allclose(law.sf(states).mean(axis=1), np.mean(y > states, axis=1), atol=0.01)
