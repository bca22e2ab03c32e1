import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc

from uq_stochemu.design import initial_design


@given(st.integers(1, 200), st.integers(1, 12), st.integers(0, 1000))
def test_a_box_design_has_one_point_in_every_stratum(n, dimension, seed):
    X = initial_design(n, bounds=[(2e8, 3e8)] * dimension, random_state=seed)
    strata = np.sort(np.floor((X - 2e8) / 1e8 * n), axis=0)
    assert np.array_equal(strata, np.tile(np.arange(n)[:, None], dimension))


def test_it_fills_space_better_than_a_random_latin_hypercube():
    ours = [qmc.discrepancy(initial_design(100, bounds=[(0, 1)] * 4, random_state=s)) for s in range(5)]
    plain = [qmc.discrepancy(qmc.LatinHypercube(4, rng=s).random(100)) for s in range(5)]
    assert max(ours) < 0.7 * min(plain)


def test_the_papers_example_has_130_replicated_sites_spread_over_the_box():
    X = initial_design(
        1500, bounds=[(0, 1)] * 3, replications=10, unreplicated_share=200 / 1500, random_state=0
    )
    sites, counts = np.unique(X, axis=0, return_counts=True)
    assert ((counts == 10).sum(), (counts == 1).sum(), len(sites)) == (130, 200, 330)
    assert np.array_equal(X[:10], np.tile(X[0], (10, 1)))
    assert qmc.discrepancy(sites[counts == 10]) < qmc.discrepancy(qmc.LatinHypercube(3, rng=0).random(130))


@given(st.integers(40, 300), st.integers(2, 10), st.sampled_from([0, 0.2, 0.5, 0.75, 1]))
def test_runs_add_up(n, replications, share):
    X = initial_design(
        n, bounds=[(0, 1)], replications=replications, unreplicated_share=share, random_state=0
    )
    counts = np.unique(X, return_counts=True)[1]
    assert len(X) == n and set(counts) <= {1, replications}
    assert -0.5 <= (counts == 1).sum() - share * n < replications


def test_tails_are_covered_and_a_uniform_input_stays_even():
    laws = [stats.lognorm(0.5), stats.uniform(1, 2)]
    X = initial_design(100, laws, tail_probability=1e-5, random_state=0)
    assert 1e-5 <= laws[0].sf(X[:, 0].max()) < 2e-4 and 1e-5 <= laws[0].cdf(X[:, 0].min()) < 2e-4
    assert np.array_equal(np.histogram(X[:, 1], 10, (1, 3))[0], [10] * 10)


def test_without_widening_it_is_a_latin_hypercube_of_the_law():
    X = initial_design(50, [stats.gumbel_r()], tail_probability=None, random_state=0)
    assert np.array_equal(np.sort(np.floor(50 * stats.gumbel_r.cdf(X[:, 0]))), np.arange(50))


def test_dependence_is_kept():
    X = initial_design(200, stats.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]]), random_state=0)
    assert np.corrcoef(X.T)[0, 1] == pytest.approx(0.9, abs=0.03)


def test_bounds_limit_a_law():
    X = initial_design(60, [stats.norm(), stats.norm()], bounds=[(0, None), (-1, 1)], random_state=0)
    assert len(np.unique(X[:, 0])) == 60 and X[:, 0].min() >= 0 and np.abs(X[:, 1]).max() <= 1


def test_given_samples_yield_distinct_rows_that_reach_their_extremes():
    samples = np.random.default_rng(0).normal(size=(3000, 2)) * [1e-3, 1e8]
    X = initial_design(30, samples, random_state=0)
    assert len({tuple(row) for row in X} & {tuple(row) for row in samples}) == 30
    assert np.all(np.ptp(X, axis=0) > 0.85 * np.ptp(samples, axis=0))


def test_host_laws():
    ot, uq = pytest.importorskip("openturns"), pytest.importorskip("UQpy.distributions")
    expected = initial_design(20, [stats.norm(1, 2), stats.uniform(0, 3)], random_state=1)
    for law in (
        ot.JointDistribution([ot.Normal(1, 2), ot.Uniform(0, 3)]),
        [uq.Normal(1.0, 2.0), uq.Uniform(0.0, 3.0)],
    ):
        np.testing.assert_allclose(initial_design(20, law, random_state=1), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_runs": 0}, "n_runs"),
        ({"n_runs": 10**9}, "n_runs"),
        ({"n_runs": 2.5}, "whole number"),
        ({"bounds": None}, "Give the input law"),
        ({"bounds": [(1, 0)]}, "low must be below high"),
        ({"bounds": [0, 1]}, "pair for each input"),
        ({"bounds": [(0, None)]}, "finite"),
        ({"replications": 11}, "no room"),
        ({"unreplicated_share": 40}, "between 0 and 1"),
        ({"tail_probability": 0}, "tail_probability"),
        ({"inputs": [stats.norm()], "bounds": [(50, 60)]}, "within the bounds"),
        ({"inputs": np.zeros((30, 1))}, "distinct"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        initial_design(**{"n_runs": 10, "bounds": [(0, 1)], **options})
