import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from uq_stochemu.design.campaigns.assessment import estimate_risk
from uq_stochemu.design.campaigns.estimate import Estimate, has_settled

LAWS = [stats.norm()]


def doubt(slope, noise, threshold, tail="upper"):
    """Of a model that takes the scatter as normal, fitted to 600 runs spread twice as widely as the law."""
    X = np.linspace(-4, 4, 600)[:, None]
    y = slope * X[:, 0] + noise.ppf(np.random.default_rng(0).permutation(np.arange(600) + 0.5) / 600)
    sampler = se.ThresholdWeightedVariance(threshold, tail=tail)
    return estimate_risk(se.GaussianProcess(trend="linear").fit(X, y), LAWS, sampler, 0).doubt


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_an_interval_is_believed_only_where_the_runs_bear_it_out(tail, sign):
    assert doubt(1.0, stats.norm(0, 0.2), sign * 3.0, tail) == ""
    assert doubt(0.0, stats.norm(), sign * 2.0, tail) == ""
    assert "rarer than any run" in doubt(0.0, stats.norm(), sign * 3.5, tail)
    assert "no run has come near" in doubt(1.0, stats.norm(0, 0.2), sign * 5.5, tail)
    assert "the runs of 'y'" in doubt(0.2, stats.skewnorm(sign * 20), sign * 2.4, tail)


@pytest.mark.parametrize(("runs", "is_in_doubt"), [(120, True), (400, False)])
def test_rare_surges_that_would_look_ordinary_are_allowed_for(runs, is_in_doubt):
    """Such runs pass the threshold 7.7 times as often, and may be 6.6% of 120 runs or 2.4% of 400."""
    X = np.linspace(-5, 5, runs)[:, None]
    y = X[:, 0] + 0.25 * stats.norm.ppf(np.random.default_rng(0).permutation(np.arange(runs) + 0.5) / runs)
    sampler = se.ThresholdWeightedVariance(3.53)
    found = estimate_risk(se.GaussianProcess(trend="linear").fit(X, y), LAWS, sampler, 0).doubt
    assert ("wider scatter" in found) == is_in_doubt


def test_a_campaign_settles_only_on_two_believed_intervals_that_overlap():
    def estimate(p, doubt=""):
        return Estimate(("y > 1",), 50, 0, 0, *np.array([[p], [0.95 * p], [1.05 * p], [p]]), doubt)

    assert has_settled([estimate(0.01), estimate(0.0105)], 0.1)
    assert not has_settled([estimate(0.01), estimate(0.02)], 0.1)
    assert not has_settled([estimate(0.01), estimate(0.01, "a reason")], 0.1)
