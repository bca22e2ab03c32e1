import pickle

import numpy as np
import pytest
from joblib.externals.loky.backend.reduction import dumps
from scipy import stats

from tests.risk.known_emulator import KnownModel, known
from tests.risk.named_emulator import taking
from uq_stochemu.risk import as_input_law, exceedance
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.inputs.given import law_given

ot = pytest.importorskip("openturns")

R = ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1])
MARGINALS = [ot.LogNormal(0.1, 0.4), ot.Uniform(1, 3)]
COPULAS = [
    ot.IndependentCopula(2),
    ot.NormalCopula(R),
    ot.StudentCopula(4.0, R),
    ot.ClaytonCopula(2.0),
    ot.GumbelCopula(2.0),
    ot.FrankCopula(-4.0),
    ot.AliMikhailHaqCopula(0.8),
    ot.FarlieGumbelMorgensternCopula(0.9),
    ot.PlackettCopula(5.0),
    ot.GalambosCopula(1.0),
    ot.MinCopula(2),
]
JOINTS = {copula.getClassName(): ot.JointDistribution(MARGINALS, copula) for copula in COPULAS} | {
    "Normal": ot.Normal([1, 2], [3, 4], R),
    "Student": ot.Student(5.0, [1, 2], [3, 4], R),
    "Dirichlet": ot.Dirichlet([1, 2, 3]),
    "Mixture": ot.Mixture([ot.Normal(2), ot.Normal([3, 3], [1, 1])]),
    "Multinomial": ot.Multinomial(4, [0.2, 0.3]),
    "discrete marginal": ot.JointDistribution([ot.Poisson(2), ot.Normal()], ot.ClaytonCopula(2.0)),
    "blocks": ot.BlockIndependentDistribution([ot.JointDistribution(MARGINALS, COPULAS[3]), ot.Normal()]),
    "block copula": ot.JointDistribution(MARGINALS * 2, ot.BlockIndependentCopula(COPULAS[3:5])),
}


@pytest.mark.parametrize("name", JOINTS)
def test_samples_follow_the_joint_distribution_function(name):
    joint = JOINTS[name]
    X = as_input_law(joint).sample(4000, 0)
    for level in (0.2, 0.5, 0.8):
        corner = [joint.getMarginal(j).computeQuantile(level)[0] for j in range(joint.getDimension())]
        assert np.all(corner >= X, axis=1).mean() == pytest.approx(joint.computeCDF(corner), abs=0.028)


@pytest.mark.parametrize("name", ["NormalCopula", "ClaytonCopula", "StudentCopula", "Normal", "blocks"])
def test_the_quantile_map_inverts_the_rosenblatt_transform(name):
    joint = JOINTS[name]
    U = np.random.default_rng(0).random((10, joint.getDimension()))
    back = [joint.computeSequentialConditionalCDF(x) for x in as_input_law(joint).from_unit(U)]
    np.testing.assert_allclose(np.array(ot.Sample(back)), U, atol=1e-6)


def test_sampling_is_reproducible_and_leaves_the_global_generator_alone():
    law = as_input_law(JOINTS["Mixture"])
    ot.RandomGenerator.SetSeed(5)
    expected = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(5)
    np.testing.assert_array_equal(law.sample(5, 0), law.sample(5, 0))
    assert ot.RandomGenerator.Generate() == expected


def test_descriptions_order_the_inputs_where_they_match_and_are_labels_elsewhere():
    joint = ot.JointDistribution([ot.Dirac(1.0), ot.Dirac(2.0)])
    joint.setDescription(["b", "a"])
    assert as_input_law(joint, ["a", "b"]).sample(1, 0).tolist() == [[2, 1]]
    with pytest.warns(UserWarning, match="'b' to p, 'a' to q"):
        assert as_input_law(joint, ["p", "q"]).sample(1, 0).tolist() == [[1, 2]]
    with pytest.raises(ValueError, match="no law for"):
        as_input_law(joint, ["a", "q"])


def test_mixed_lists_samples_and_vectors():
    law = as_input_law([ot.LogNormalMuSigma(2, 0.5), stats.norm(1), ot.RandomVector(ot.Uniform(0, 1))])
    np.testing.assert_allclose(law.sample(4000, 0).mean(axis=0), [2, 1, 0.5], atol=0.05)
    assert as_input_law(ot.Sample([[1, 2], [3, 4]])).rows.tolist() == [[1, 2], [3, 4]]
    doubled = ot.CompositeRandomVector(ot.SymbolicFunction("x", "2*x"), ot.RandomVector(ot.Uniform(0, 1)))
    assert as_input_law(doubled).sample(4000, 0).mean() == pytest.approx(1, abs=0.04)
    with pytest.raises(TypeError, match="Interval is not a distribution"):
        as_input_law(ot.Interval(2))


def test_a_described_sample_may_hold_other_columns():
    sample = ot.Sample([[1, 2, 3]])
    sample.setDescription(["b", "drift", "a"])
    assert as_input_law(sample, ["a", "b"]).rows.tolist() == [[3, 1]]


@pytest.mark.parametrize("name", ["NormalCopula", "ClaytonCopula", "Mixture"])
def test_laws_can_travel_to_another_process(name):
    law = as_input_law(JOINTS[name])
    np.testing.assert_array_equal(pickle.loads(dumps(law)).sample(5, 0), law.sample(5, 0))


def test_a_rare_event_under_a_gumbel_copula_matches_its_distribution_function():
    joint = ot.JointDistribution([ot.Normal()] * 2, ot.GumbelCopula(2.0))
    r = exceedance(known(2, KnownModel(lambda X: X.min(axis=1), 0.0)), joint, 4.5, 20_000, 0)
    assert r.probability == pytest.approx([joint.computeSurvivalFunction([4.5, 4.5])], rel=0.06)


@pytest.mark.parametrize("copula", [*COPULAS[2:9], ot.GumbelCopula(1.005), ot.GumbelCopula(10.0)], ids=str)
def test_copulas_are_right_in_the_middle_and_finite_at_the_far_ends(copula):
    law = as_input_law(ot.JointDistribution([ot.Uniform(0, 1)] * 2, copula))
    levels = [0, 1e-9, 1e-3, 0.3, 0.5, 1 - 1e-3, 1 - 1e-9, 1]
    U = np.array([[u, v] for u in levels for v in levels])
    X = law.from_unit(U)
    assert np.isfinite(X).all()
    middle = np.abs(U - 0.5).max(axis=1) < 0.4995
    back = [copula.computeConditionalCDF(x[1], [x[0]]) for x in X[middle]]
    np.testing.assert_allclose(back, U[middle, 1], atol=1e-6)


def conditioned(law, *formulas):
    return ot.JointByConditioningDistribution(law, ot.Normal(), ot.SymbolicFunction(["a"], list(formulas)))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_conditional_law_has_its_quantile_map_and_its_default_names_do_not_count():
    joint, Z = conditioned(ot.Normal(), "0.6 * a", "0.8"), np.array([[1.0, -2], [-12, 12], [9, 0]])
    for emulator in (taking("x0", "x1"), taking("hs", "tp")):
        law = pickle.loads(dumps(law_for(emulator, joint)))
        np.testing.assert_allclose(law.from_normal(Z), np.c_[Z[:, 0], Z @ [0.6, 0.8]])
    fixed = law_given(emulator, joint, ["hs"])([5.0])
    np.testing.assert_allclose(fixed.from_normal(Z)[:, 1], 3 + 0.8 * Z[:, 1])
    assert fixed.sample(500, 0).mean(axis=0) == pytest.approx([5, 3], abs=0.15)


def test_a_link_that_fails_is_named_unless_it_is_far_out():
    law = as_input_law(conditioned(ot.Normal(), "0", "sqrt(8 + a)"))
    assert np.isfinite(law.from_normal([[-12, 1], [0, 0]])).all()
    with pytest.raises(ValueError, match="no valid law where Y0 = -2"):
        as_input_law(conditioned(ot.Normal(), "0", "1 + a")).from_normal([[0, 0], [-2, 0]])


def kin():
    plane, link = ot.Normal([0, 0], [1, 1], R), ot.SymbolicFunction(["a"], ["a", "1", "-a", "2", "0.6"])
    yield ot.JointByConditioningDistribution(plane, ot.Uniform(0, 1), link)
    yield ot.CompoundDistribution(plane, ot.Bernoulli(0.3), link)
    yield ot.PointConditionalDistribution(
        ot.Normal([0] * 3, [1] * 3, ot.CorrelationMatrix(3, (0.5 + 0.5 * np.eye(3)).ravel())), [0], [1.0]
    )


def test_the_maps_of_other_conditional_laws_give_what_they_draw():
    for joint in kin():
        law = as_input_law(joint)
        U = stats.qmc.Sobol(law.dimension, rng=0).random(256)
        mapped, drawn = law.from_unit(U), law.sample(20_000, 0)
        np.testing.assert_allclose(mapped.mean(axis=0), drawn.mean(axis=0), atol=0.05)
        np.testing.assert_allclose(np.corrcoef(mapped.T), np.corrcoef(drawn.T), atol=0.04)
        assert np.isfinite(law.from_normal(np.outer([-12, 12], np.ones(law.dimension)))).all()


def test_random_vectors_mean_what_they_draw():
    parameters = ot.RandomVector(ot.JointDistribution([ot.Uniform(1.4, 1.6), ot.Uniform(0.1, 0.2)]))
    compound = ot.CompoundRandomVector(ot.Normal(), parameters)
    walk = ot.RandomWalkMetropolisHastings(ot.Normal(1.5, 0.2), [3.0], ot.Normal(0, 0.4))
    for vector in (compound, ot.RandomVector(compound), walk, ot.Gibbs([walk])):
        law = as_input_law(vector)
        assert law.sample(2000, 0).mean() == pytest.approx(1.5, abs=0.04)
        np.testing.assert_array_equal(law.sample(3, 0), law.sample(3, 0))


def test_discrete_laws_have_rows_and_weights():
    points = ot.FiniteDiscreteDistribution([[1, 2], [2, 9], [3, 1]], [0.3, 1e-9, 0.7])
    for joint in (points, JOINTS["Multinomial"], ot.JointDistribution([ot.Binomial(3, 0.2), ot.Dirac(2.0)])):
        law = as_input_law(joint)
        np.testing.assert_allclose(law.weights, np.ravel(joint.computePDF(law.rows)))
    assert as_input_law(points).from_normal([[6.5, 0]]).tolist() == [[2, 9]]
    assert as_input_law(ot.Poisson(2)).rows is None
