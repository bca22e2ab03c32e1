import numpy as np
import pytest
from numpy.testing import assert_array_equal

import uq_stochemu as se
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend
from uq_stochemu.gp.solvers import budget
from uq_stochemu.gp.solvers.low_rank import LowRankPosterior

RNG = np.random.default_rng(0)
X, POINTS = RNG.random((100, 2)), RNG.random((7, 2))
MEAN = np.sin(4 * X[:, 0]) + X[:, 1]
SITES = Sites.from_runs(X, RNG.normal(MEAN, 0.1))
SQUARE = 8 * len(X) ** 2


def conditioned(length, kind=Posterior):
    return kind.condition(SITES, Hyperparameters(Kernel("matern52", [length] * 2), 1.0, 0.01), Trend((0,)))


def held(posteriors):
    return [bool({"_factors", "factorization"} & set(vars(each))) for each in posteriors]


@pytest.mark.parametrize(("kind", "squares"), [(Posterior, 2.5), (LowRankPosterior, 7.5)])
def test_the_posterior_unused_for_longest_factorises_again_with_the_same_result(kind, squares, monkeypatch):
    monkeypatch.setattr(budget, "BYTES_A_THREAD", squares * SQUARE)
    with budget.factorization_budget():
        first, second = conditioned(0.1, kind), conditioned(0.11, kind)
        expected = second.predict(POINTS)
        first.predict(POINTS)
        third = conditioned(0.12, kind)
        assert held([first, second, third]) == [True, False, True]
        assert_array_equal(second.predict(POINTS), expected)
        assert held([first, second, third]) == [False, True, True]


def test_a_factorisation_larger_than_the_budget_is_kept_while_it_is_in_use(monkeypatch):
    monkeypatch.setattr(budget, "BYTES_A_THREAD", 1)
    with budget.factorization_budget():
        assert held([conditioned(0.1), conditioned(0.2)]) == [False, True]


def test_nothing_is_given_up_after_the_fit(monkeypatch):
    monkeypatch.setattr(budget, "BYTES_A_THREAD", 1)
    with budget.factorization_budget():
        first = conditioned(0.1)
    assert all(held([first, conditioned(0.2), conditioned(0.3)]))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_budget_does_not_move_a_fit(n_jobs, monkeypatch):
    rng = np.random.default_rng(1)
    Y = np.column_stack([rng.normal(np.outer([1.0, 1.1, 1.2, 1.3], MEAN), 0.1).T, rng.gumbel(X[:, 1], 0.1)])

    def quantiles():
        return se.HeteroscedasticGP(n_jobs=n_jobs).fit(X, Y).predict_distribution(POINTS).quantile(0.9)

    expected = quantiles()
    monkeypatch.setattr(budget, "BYTES_A_THREAD", 1)
    assert_array_equal(quantiles(), expected)
