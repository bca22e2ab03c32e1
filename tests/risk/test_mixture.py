import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from tests.risk.known_emulator import Error, KnownCollapse, KnownModel, first, known
from uq_stochemu.risk import mixture

norm = stats.norm
SUM = KnownModel(lambda X: X.sum(axis=1), 0.4, Error(0.3))


def test_a_normal_feature_gives_a_lognormal_response():
    m = mixture(known(2, SUM, log_output=True), [1.0, norm(0, 1.2)], 4096, 0)
    truth, y = stats.lognorm(1.3, scale=np.e), np.array([-1.0, 0.0, 0.5, 3.0, 20.0, np.inf])
    assert (m.mean, m.variance, m.epistemic_variance) == pytest.approx((1, 1.69, 0.09), rel=2e-3)
    for name in ("pdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(m, name)(y), getattr(truth, name)(y), rtol=3e-3, atol=1e-12)
    np.testing.assert_allclose(m.quantile([0, 0.1, 0.5, 0.9, 1]), truth.ppf([0, 0.1, 0.5, 0.9, 1]), rtol=3e-3)


def test_moments_and_distribution_function_are_integrals_of_the_density():
    emulator = known(1, KnownModel(first, lambda X: 0.3 + X[:, 0] ** 2), collapse=KnownCollapse(first))
    m = mixture(emulator, np.array([-1.0, 0.2, 1.0]))
    y = np.linspace(-12, 12, 4001)
    standing = integrate.simpson(m.pdf(y), x=y)
    assert standing == pytest.approx(1 - norm.cdf([-1.0, 0.2, 1.0]).mean()) == 1 - m.collapse_probability
    assert integrate.simpson(y * m.pdf(y), x=y) / standing == pytest.approx(m.mean)
    assert integrate.simpson((y - m.mean) ** 2 * m.pdf(y), x=y) / standing == pytest.approx(m.variance)
    assert integrate.simpson(m.pdf(y[:2001]), x=y[:2001]) == pytest.approx(m.cdf(0.0)) == 1 - m.sf(0.0)
    assert m.quantile(standing + 0.01) == np.inf
    assert np.mean(m.rvs(20_000, 0)[:, None] <= [0.0, 1e9], axis=0) == pytest.approx(
        m.cdf([0.0, 1e9]), abs=0.012
    )


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=5), st.floats(1e-9, 1 - 1e-9))
def test_quantile_inverts_the_distribution_function(features, q):
    m = mixture(known(1, KnownModel(first, 0.2)), np.array(features))
    assert (m.cdf(m.quantile(q)), m.sf(m.quantile(q))) == pytest.approx((q, 1 - q), rel=1e-6)


def test_scenarios_and_outputs_are_each_their_own_mixture():
    emulator = known(2, SUM, KnownModel(first, 1.0), correlation=[[1, 0.8], [0.8, 1]])
    X = np.random.default_rng(0).normal(size=(3, 50, 2))
    together = mixture(emulator, X)
    assert together.shape == (3, 2)
    for scenario, output in np.ndindex(3, 2):
        alone = mixture(emulator, X[scenario], output=output)
        found = [together.variance, together.median, together.logpdf(0.3)]
        assert [v[scenario, output] for v in found] == pytest.approx(
            [alone.variance, alone.median, alone.logpdf(0.3)]
        )
    covariance = np.cov(together.rvs(20_000, 0)[:, 1].T)[0, 1]
    assert covariance == pytest.approx(np.cov(X[1].sum(axis=1), X[1, :, 0], ddof=0)[0, 1] + 0.4, abs=0.06)
    with pytest.raises(ValueError, match="does not broadcast"):
        together.cdf(np.zeros(5))
