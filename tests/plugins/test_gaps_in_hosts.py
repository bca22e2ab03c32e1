"""A value that is missing has no weight in the hosts' own Gaussian processes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X, NEW = np.split(np.random.default_rng(0).random((46, 2)), [40])
Y = np.sin(3 * X) + 0.05 * np.random.default_rng(1).standard_normal(X.shape)
HAS = X[:, 1] < 0.7
GAPPED = np.column_stack([Y[:, 0], np.where(HAS, Y[:, 1], np.nan)])


def test_openturns_has_the_variance_of_the_runs_that_are_there():
    ot = pytest.importorskip("openturns")
    from uq_stochemu_openturns import HeteroscedasticGPAlgorithm

    both, alone = (
        HeteroscedasticGPAlgorithm(*runs, shape="normal").getResult()
        for runs in ((X, GAPPED), (X[HAS], Y[HAS, 1]))
    )
    found, expected = (
        ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(NEW, output)
        for result, output in ((both, 1), (alone, 0))
    )
    assert_allclose(found, expected, rtol=1e-3)
    assert np.isfinite(np.array(both.getCovarianceCoefficients())).all()


def test_uqpy_has_the_weights_of_the_runs_that_are_there():
    uqpy = pytest.importorskip("UQpy")
    from uq_stochemu_uqpy import HeteroscedasticGP

    call = {
        "kernel": uqpy.utilities.RBF(),
        "hyperparameters": [0.5, 0.5, 1.0, 0.05],
        "regression_model": uqpy.surrogates.LinearRegression(),
        "noise": True,
    }
    ours, theirs = HeteroscedasticGP(**call).fit(X, GAPPED), uqpy.GaussianProcessRegression(**call)
    theirs.fit(X[HAS], Y[HAS, 1:])
    assert_allclose(ours.beta[:, 1:], theirs.beta, rtol=1e-6)
    assert_allclose(ours.alpha_[HAS, 1:], theirs.alpha_, rtol=1e-5)
    assert not ours.alpha_[~HAS, 1].any()
    normalized = HeteroscedasticGP(**call, normalize=True).fit(X, GAPPED)
    assert normalized.value_mean[1] == pytest.approx(Y[HAS, 1].mean())
    assert_allclose(normalized.predict(X[HAS]), np.sin(3 * X[HAS]), atol=0.15)
