"""The reduced likelihood, against the dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.terms import Term
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.likelihoods.gaussian import GaussianLikelihood, LaplaceLikelihood
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.reduced import ReducedFactorization

TREND = Trend((0, 2))
JOINT = Kernel("matern52", [3.0, 5.0, 8.0])
SMOOTH = {
    "one term": Hyperparameters(JOINT, 0.8, 0.3),
    "terms and slopes": Hyperparameters(
        JOINT,
        0.2,
        0.3,
        terms=(Term((1,), Kernel("matern52", [1.5]), 0.5),),
        slope_variances=np.array([0.5, 2]),
    ),
    "a line": Hyperparameters(JOINT, 0.0, 0.3, slope_variances=np.array([0.5, 2])),
}


def sites():
    rng = np.random.default_rng(0)
    X, shape = rng.uniform(-1.7, 1.7, (1200, 3)), rng.uniform(0.5, 2, 1200)
    y = np.sin(X[:, 1]) + X[:, 0] * X[:, 2] / 4 + rng.normal(0, np.sqrt(0.3 * shape))
    return Sites(X, y, np.ones(1200), np.zeros(1200), shape)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("name", SMOOTH)
def test_value_and_derivatives_are_those_of_the_dense_likelihood(name, restricted, monkeypatch):
    assert ReducedFactorization.if_quicker(sites(), SMOOTH[name], TREND) is not None
    likelihood = GaussianLikelihood(sites(), TREND, restricted)
    value, (gradient, information) = likelihood.value(SMOOTH[name]), likelihood.derivatives()
    monkeypatch.setattr("uq_stochemu.gp.solvers.reduced._FEWEST_SITES", np.inf)
    assert value == pytest.approx(likelihood.value(SMOOTH[name]), abs=0.5)
    exact_gradient, exact_information = likelihood.derivatives()
    sizes = np.sqrt(1 + exact_information.diagonal())
    assert_allclose((gradient - exact_gradient) / sizes, 0, atol=0.3)
    assert_allclose((information - exact_information) / np.outer(sizes, sizes), 0, atol=0.1)


@pytest.mark.parametrize(
    "parts", [Hyperparameters(Kernel("matern12", np.ones(3)), 1.0, 0.3), Hyperparameters(JOINT, 1.0, 1e-6)]
)
def test_a_rough_or_quiet_process_keeps_the_dense_factorisation(parts):
    assert ReducedFactorization.if_quicker(sites(), parts, TREND) is None


def test_the_posterior_of_a_coarsened_field_is_at_the_exact_mode_despite_outliers():
    """The field is ln(variance) of normal runs. At its mode, its weights equal the score."""
    rng, X = np.random.default_rng(1), sites().X
    squares = (rng.standard_normal(len(X)) * np.where(rng.random(len(X)) < 0.02, 20, 1)) ** 2

    def observe(field):
        ratio = squares * np.exp(-field)
        return -0.5 * float(np.sum(field + ratio)), 0.5 * (ratio - 1)

    ones, rough = np.ones(len(X)), Hyperparameters(Kernel("matern52", np.full(3, 0.5)), 2.0, 1.0)
    likelihood = LaplaceLikelihood(Sites(X, 3 * ones, ones, 0 * ones, 2 * ones), Trend(), observe)
    likelihood.value(rough)
    posterior = likelihood.posterior(rough)
    field = posterior.mean(X)
    assert_allclose(observe(field)[1], posterior.weights, atol=0.05)
