import pickle

import numpy as np
import pytest
from joblib.externals.loky.backend.reduction import dumps
from scipy import stats

from tests.risk.known_emulator import KnownModel, known
from uq_stochemu.risk import as_input_law, exceedance

UQpy = pytest.importorskip("UQpy")
D = UQpy.distributions


def test_marginals_and_joint_independent_follow_icdf():
    marginals = [D.Lognormal(0.3, scale=2.0), D.Uniform(1.0, 2.0), D.Beta(2.0, 3.0)]
    U = np.random.default_rng(0).random((20, 3))
    expected = np.transpose([m.icdf(u) for m, u in zip(marginals, U.T, strict=True)])
    for inputs in (
        marginals,
        D.JointIndependent(marginals),
        [D.JointIndependent(marginals[:2]), stats.beta(2, 3)],
    ):
        np.testing.assert_allclose(as_input_law(inputs).from_unit(U), expected)


def test_an_integer_seed_does_not_tie_like_marginals():
    X = as_input_law(D.JointIndependent([D.Normal(), D.Normal()])).sample(4000, random_state=1)
    assert abs(np.corrcoef(X.T)[0, 1]) < 0.06


@pytest.mark.parametrize(
    ("cov", "matrix"),
    [(4.0, [[4, 0], [0, 4]]), (np.array([1.0, 9.0]), [[1, 0], [0, 9]]), ([[1, 1], [1, 4]], [[1, 1], [1, 4]])],
)
def test_multivariate_normal_takes_each_form_of_covariance(cov, matrix):
    factor = (as_input_law(D.MultivariateNormal([1.0, 2.0], cov)).from_normal(np.eye(2)) - [1, 2]).T
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-12)


def test_nataf_agrees_with_its_own_transform():
    nataf = UQpy.Nataf([D.Lognormal(0.5), D.Gamma(3.0)], corr_z=np.array([[1, 0.7], [0.7, 1]]))
    Z = np.random.default_rng(0).normal(size=(20, 2))
    nataf.run(samples_z=Z @ nataf.H.T)
    np.testing.assert_allclose(as_input_law(nataf).from_normal(Z), nataf.samples_x)


def test_a_law_with_only_rvs_is_sampled_reproducibly():
    law = as_input_law(D.Multinomial(5, [0.2, 0.3, 0.5]))
    np.testing.assert_array_equal(law.sample(9, 0), law.sample(9, 0))
    np.testing.assert_allclose(law.sample(4000, 0).mean(axis=0), [1, 1.5, 2.5], atol=0.07)


def test_laws_that_uqpy_cannot_sample_are_refused_with_the_reason():
    class DensityOnly(D.DistributionContinuous1D):
        def pdf(self, x):
            return stats.norm.pdf(x)

    for law, message in [
        (
            D.JointCopula([D.Normal(), D.Normal()], D.Gumbel(2.0)),
            "Gumbel copula: it has neither rvs nor icdf",
        ),
        (D.Normal(loc=None), r"\['loc'\] are None"),
        (DensityOnly(), "neither rvs nor icdf"),
    ]:
        with pytest.raises(ValueError, match=message):
            as_input_law(law)


def test_exceedance_under_nataf_matches_the_closed_form_after_travelling():
    nataf = UQpy.Nataf([D.Lognormal(0.3), D.Lognormal(0.4)], corr_z=np.array([[1, 0.5], [0.5, 1]]))
    law = pickle.loads(dumps(as_input_law(nataf)))
    emulator = known(2, KnownModel(lambda X: np.log(X).sum(axis=1), 0.2), log_output=True)
    r = exceedance(emulator, law, [2.0, 20.0], 20_000, 0)
    np.testing.assert_allclose(r.probability, stats.norm.sf(np.log([2, 20]) / np.sqrt(0.41)), rtol=0.03)
