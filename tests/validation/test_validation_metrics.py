import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from uq_stochemu.validation import metrics
from uq_stochemu.validation.baselines import regression
from uq_stochemu.validation.folds import assign_folds


@pytest.mark.parametrize("lognormal", [False, True])
def test_scores_of_a_run_match_their_definitions(lognormal):
    law = stats.lognorm(0.7, scale=np.exp(0.3)) if lognormal else stats.norm(0.3, 0.7)
    observed = np.array([0.2, 1.4, 5.0])
    scores = metrics.RunScores.of(observed, np.full(3, 0.3), np.full(3, 0.49), lognormal)
    crps = [
        integrate.quad(lambda t: law.cdf(t) ** 2, -10, y, points=[0])[0]
        + integrate.quad(lambda t: law.sf(t) ** 2, y, 200)[0]
        for y in observed
    ]
    assert_allclose(scores.crps, crps, rtol=1e-6)
    assert_allclose(scores.log_scores, -law.logpdf(observed))
    assert_allclose(scores.errors, observed - law.median())


def test_summary_matches_scipy():
    y = np.random.default_rng(0).gamma(9, size=300) / 3 - 2.8
    runs = metrics.RunScores.of(y, np.zeros(300), np.ones(300))
    scores = runs.summary(metrics.RunScores.of(y, np.zeros(300), np.full(300, 2.0)), np.arange(300))
    gaps = stats.norm.logpdf(y, scale=2**0.5) - stats.norm.logpdf(y)
    assert (scores.log_score_gap, scores.log_score_gap_error) == pytest.approx((gaps.mean(), stats.sem(gaps)))
    assert (scores.skewness, scores.excess_kurtosis) == pytest.approx((stats.skew(y), stats.kurtosis(y)))
    assert scores.calibration_error == pytest.approx(stats.kstest(y, "norm").statistic)
    assert scores.coverage == np.mean(np.abs(y) < stats.norm.ppf(0.95))


@pytest.mark.parametrize("group_size", [1, 10])
def test_p_values_hold_their_level_when_runs_are_alike(group_size):
    rng, units, p_values = np.random.default_rng(0), np.arange(60 * group_size) // group_size, []
    for _ in range(600):
        z = 0.9 * rng.normal(size=60)[units] + 0.19**0.5 * rng.normal(size=len(units))
        p_values.append(
            [
                metrics.normality_p_value((z - z.mean()) / z.std(), units),
                metrics.mean_p_value(z, units),
                metrics.share_p_value(np.abs(z) < metrics.Z_90, 0.9, units),
            ]
        )
    rejected = np.mean(np.less(p_values, 0.05), axis=0)
    assert np.all(rejected < 0.085)
    assert np.all(
        rejected[group_size > 1 :] > 0.02
    )  # with groups, the test of normality errs on the safe side


def test_a_share_of_independent_runs_gets_the_binomial_test():
    expected = 2 * stats.binom.cdf(80, 100, 0.9)
    assert metrics.share_p_value(np.arange(100) < 80, 0.9, np.arange(100)) == pytest.approx(expected)


def test_copula_gain_is_a_ratio_of_densities():
    z, correlation = np.random.default_rng(0).normal(size=(5, 2)), np.array([[1, 0.7], [0.7, 1]])
    expected = stats.multivariate_normal(cov=correlation).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)
    assert_allclose(metrics.copula_gain(z, correlation), expected)


def test_regression_is_textbook_least_squares():
    rng = np.random.default_rng(0)
    X, y, points = rng.random((20, 2)), rng.random((20, 1)), rng.random((4, 2))
    F, at = (np.column_stack([np.ones(len(A)), np.log(A[:, 0]), A[:, 1]]) for A in (X, points))
    coefficients, misfit = np.linalg.lstsq(F, np.log(y), rcond=None)[:2]
    predicted = regression(X, y, points, np.array([True, False]), np.array([True]))
    assert_allclose(np.transpose([each.mean for each in predicted]), at @ coefficients)
    assert_allclose(
        np.transpose([each.variance for each in predicted])[:, 0],
        misfit / 17 * (1 + np.diag(at @ np.linalg.solve(F.T @ F, at.T))),
    )


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(4, 40))
def test_folds_are_even_keep_units_whole_and_share_out_collapses(seed, n_folds, n_units):
    rng = np.random.default_rng(seed)
    units = rng.permutation(np.r_[np.arange(n_units), rng.integers(n_units, size=50)])
    collapsed = np.isin(units, [0, 3])
    fold = assign_folds(n_folds, units, "site", collapsed, seed)
    pairs = np.unique(np.column_stack([units, fold]), axis=0)
    assert len(pairs) == n_units
    assert np.ptp(np.bincount(pairs[:, 1])) <= 1
    assert fold.max() + 1 == min(n_folds, n_units)
    assert len(set(fold[collapsed])) == 2
