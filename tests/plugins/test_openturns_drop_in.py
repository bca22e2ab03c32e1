"""Each kind of use that scripts make of OpenTURNS' own Gaussian process, with the class renamed."""

import pickle
import warnings

import numpy as np
import pytest

ot = pytest.importorskip("openturns")

import openturns.experimental as experimental  # noqa: E402

import uq_stochemu as se  # noqa: E402
import uq_stochemu_openturns as plugin  # noqa: E402
from tests.plugins import host_problem  # noqa: E402
from uq_stochemu_openturns import HeteroscedasticGPAlgorithm, process  # noqa: E402

pytestmark = [pytest.mark.usefixtures("seeded_openturns"), pytest.mark.filterwarnings("ignore::UserWarning")]

WAVE = ot.SymbolicFunction(["a", "b"], ["sin(2*a) + a*b/30"])
X = ot.Sample(np.random.default_rng(0).uniform([0, 10], [3, 40], (20, 2)))
Y = WAVE(X)
NEW = ot.Sample(np.random.default_rng(1).uniform([0.3, 13], [2.7, 37], (30, 2)))
CONSTANT, LINEAR = ot.ConstantBasisFactory(2).build(), ot.LinearBasisFactory(2).build()


def matern():
    return ot.MaternModel([1.0, 20.0], [1.5], 2.5)


def fitted(covariance, basis=CONSTANT, optimize=True, noise=None, runs=(X, Y)):
    fitter = ot.GaussianProcessFitter(*runs, covariance, basis)
    fitter.setOptimizeParameters(optimize)
    if noise is not None:
        fitter.setNoise(noise)
    fitter.run()
    return fitter.getResult()


def run(algorithm):
    algorithm.run()
    return algorithm.getResult()


def said(algorithm):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algorithm.run()
    return [str(each.message) for each in caught]


def variances(result, points=NEW):
    return np.ravel(ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(points))


def assert_same_process(ours, theirs):
    np.testing.assert_allclose(ours.getMetaModel()(NEW), theirs.getMetaModel()(NEW), atol=1e-5)
    np.testing.assert_allclose(
        np.ravel(ours.getConditionalMarginalVariance(NEW)), variances(theirs), atol=1e-6
    )
    np.testing.assert_allclose(variances(ours), variances(theirs), atol=1e-9)


@pytest.fixture(scope="module")
def result():
    with pytest.warns(UserWarning, match="taken as exact"):
        return run(HeteroscedasticGPAlgorithm(fitted(matern(), LINEAR)))


def test_exact_runs_are_interpolated_as_well_as_by_the_host(result):
    theirs = run(ot.GaussianProcessRegression(fitted(matern(), LINEAR)))
    ours, host = (
        ot.MetaModelValidation(WAVE(NEW), each.getMetaModel()(NEW)).computeR2Score()[0]
        for each in (result, theirs)
    )
    assert ours > host - 0.02
    np.testing.assert_allclose(result.getMetaModel()(X), Y, atol=1e-4)
    assert isinstance(result, ot.GaussianProcessRegressionResult)
    assert result.getCovarianceModel().getImplementation().getNu() == 2.5
    assert len(result.getTrendCoefficients()) == result.getBasis().getSize() == 3


def test_native_classes_take_the_result(result):
    conditional = ot.GaussianProcessConditionalCovariance(result)
    np.testing.assert_allclose(conditional.getConditionalMean(NEW), result.getMetaModel()(NEW))
    assert 1 / 2 < np.median(variances(result) / np.ravel(result.getConditionalMarginalVariance(NEW))) < 2
    home = ot if hasattr(ot, "GaussianProcessRandomVector") else experimental  # in OpenTURNS 1.27
    draws = home.GaussianProcessRandomVector(result, NEW[:2]).getSample(4000)
    np.testing.assert_allclose(draws.computeVariance(), variances(result)[:2], rtol=0.1)
    paths = home.ConditionedGaussianProcess(result, ot.Mesh(NEW[:2])).getSample(500)
    np.testing.assert_allclose(
        np.ravel(paths.computeMean().getValues()),
        draws.computeMean(),
        atol=0.2 * variances(result).max() ** 0.5,
    )
    assert variances(pickle.loads(pickle.dumps(result))) == pytest.approx(variances(result))


@pytest.mark.skipif(ot.__version__ < "1.28", reason="these classes came with 1.28")
def test_cross_validation_and_optimisation(result):
    assert experimental.GaussianProcessRegressionCrossValidation(result).computeR2Score()[0] > 0.9
    problem = ot.OptimizationProblem(WAVE)
    problem.setBounds(ot.Interval([1.0, 10.0], [3.0, 40.0]))
    search = experimental.EfficientGlobalOptimization(problem, result)
    search.setMaximumCallsNumber(4)
    search.run()
    least = min(WAVE([a, 10.0])[0] for a in np.linspace(1, 3, 400))
    assert search.getResult().getOptimalValue()[0] == pytest.approx(least, abs=0.02)


def inactive():
    model = matern()
    model.setActiveParameter([])
    return model


@pytest.mark.parametrize(
    ("covariance", "basis"),
    [
        (matern(), LINEAR),
        (ot.SquaredExponential([0.5, 9.0], [2.0]), ot.Basis(0)),
        (ot.AbsoluteExponential([1.0, 20.0], [2.0]), ot.QuadraticBasisFactory(2).build()),
        (ot.ExponentialModel([1.0, 20.0], [2.0]), CONSTANT),
        (ot.GeneralizedExponential([1.0, 20.0], [2.0], 1.3), CONSTANT),
        (ot.ProductCovarianceModel([ot.MaternModel([1.0], 1.5), ot.MaternModel([20.0], 1.5)]), CONSTANT),
        (ot.ProductCovarianceModel([ot.MaternModel([1.0], 0.8), ot.SquaredExponential([20.0])]), LINEAR),
        (ot.IsotropicCovarianceModel(ot.MaternModel([5.0], 1.5), 2), CONSTANT),
    ],
)
def test_fixed_parameters_give_the_hosts_own_process(covariance, basis):
    algorithm = HeteroscedasticGPAlgorithm(X, Y, covariance, basis)
    algorithm.setOptimizeParameters(False)
    ours, theirs = run(algorithm), run(ot.GaussianProcessRegression(fitted(covariance, basis, False)))
    assert_same_process(ours, theirs)
    slopes = host_problem.differences(theirs.getMetaModel(), np.array(NEW[0]), [1e-5, 1e-4])
    np.testing.assert_allclose(ours.getMetaModel().gradient(NEW[0]), slopes, atol=1e-4)
    np.testing.assert_allclose(ours.getTrendCoefficients(), theirs.getTrendCoefficients())


def test_every_way_to_fix_parameters():
    nugget = matern()
    nugget.setNuggetFactor(0.01)
    trend = ot.SymbolicFunction(["a", "b"], ["a*b/30"])
    for arguments in [(fitted(inactive()),), (fitted(matern(), optimize=False),), (X, Y, matern(), trend)]:
        theirs = run(ot.GaussianProcessRegression(*arguments))
        assert_same_process(run(HeteroscedasticGPAlgorithm(*arguments)), theirs)
    given = fitted(nugget, optimize=False)
    ours, theirs = run(HeteroscedasticGPAlgorithm(given)), run(ot.GaussianProcessRegression(given))
    np.testing.assert_allclose(ours.getMetaModel()(NEW), theirs.getMetaModel()(NEW), atol=1e-6)
    np.testing.assert_allclose(variances(ours), variances(theirs), atol=1e-9)
    assert ours.getAleatoricVarianceFunction()(NEW[0])[0] == pytest.approx(0.01 * 1.5**2)


def test_some_parameters_fixed_and_the_scatter_still_learned():
    runs = host_problem.runs(100)
    covariance = ot.MaternModel([9.0, 7.0], [1.0], 2.5)
    covariance.setActiveParameter([3])
    ours = run(HeteroscedasticGPAlgorithm(*runs, covariance, CONSTANT))
    assert list(ours.getCovarianceModel().getScale()) == [9.0, 7.0]
    assert ours.getCovarianceModel().getAmplitude()[0] > 2
    assert ours.getAleatoricVarianceFunction()([0.0, 0.0])[0] == pytest.approx(0.25, rel=0.5)
    points = host_problem.points_for(ours.getEmulator())
    np.testing.assert_allclose(np.ravel(ours.getMetaModel()(points)), host_problem.mean(points), atol=0.6)


@pytest.mark.parametrize("name", ["HeteroscedasticGP", "GaussianProcess", "ERSE"])
def test_known_noise_in_every_form(name):
    known = np.linspace(0.01, 0.2, len(X))
    Y = WAVE(X) + ot.Sample(np.random.default_rng(0).normal(0, known**0.5)[:, None])
    expected = se.GaussianProcess().fit(np.array(X), np.ravel(Y), noise_variance=known).predict(np.array(NEW))
    matrices = [ot.CovarianceMatrix([[value]]) for value in known]
    for noise in (ot.Point(known), matrices, ot.CovarianceMatrixCollection(matrices)):
        algorithm = getattr(plugin, f"{name}Algorithm")(X, Y)
        algorithm.setNoise(noise)
        assert said(algorithm) == []
        np.testing.assert_allclose(np.ravel(algorithm.getResult().getMetaModel()(NEW)), expected)
    with pytest.raises(ValueError, match="each of the 20 runs"):
        algorithm.setNoise(known[1:])


def test_the_fitters_noise_is_kept():
    known = np.linspace(0.01, 0.2, len(X))
    given = fitted(inactive(), noise=known.tolist())
    assert_same_process(run(HeteroscedasticGPAlgorithm(given)), run(ot.GaussianProcessRegression(given)))
    kept = run(
        HeteroscedasticGPAlgorithm(fitted(matern(), noise=known.tolist()))
    ).getGaussianProcessFitterResult()
    np.testing.assert_allclose([each[0, 0] for each in kept.getNoise()], known)


def test_scatter_is_learned_although_the_call_says_none():
    runs = host_problem.runs(80)
    algorithm = HeteroscedasticGPAlgorithm(*runs, ot.MaternModel(2), CONSTANT, log_inputs=None)
    assert "exact" not in said(algorithm)[0]
    ours = algorithm.getResult()
    assert ours.getAleatoricVarianceFunction()([0.0, 0.0])[0] == pytest.approx(0.25, rel=0.5)
    points = host_problem.points_for(ours.getEmulator())
    assert (
        1 / 2 < np.median(variances(ours, points) / np.ravel(ours.getConditionalMarginalVariance(points))) < 2
    )


def test_one_warning_names_all_that_is_not_used():
    isotropic = ot.IsotropicCovarianceModel(ot.MaternModel(), 2)
    algorithm = HeteroscedasticGPAlgorithm(X, Y, isotropic, ot.QuadraticBasisFactory(2).build())
    algorithm.setOptimizationAlgorithm(ot.TNC())
    algorithm.setOptimizationBounds(ot.Interval([0.1], [50.0]))
    algorithm.setMethod("LAPACK")
    (message,) = said(algorithm)
    for name in ("Isotropic", "basis", "setOptimizationAlgorithm", "setOptimizationBounds", "setMethod"):
        assert name in message
    assert algorithm.getOptimizationBounds().getUpperBound()[0] == 50
    host = ot.GaussianProcessFitter(X, Y, isotropic, ot.QuadraticBasisFactory(2).build())
    assert algorithm.getReducedLogLikelihoodFunction()([3.0]) == host.getReducedLogLikelihoodFunction()([3.0])
    assert len(algorithm.getResult().getTrendCoefficients()) == 6


def test_our_class_in_place_of_both_steps(result):
    second = HeteroscedasticGPAlgorithm(result)
    assert said(second) == []
    assert second.getResult().getMetaModel()(NEW) == result.getMetaModel()(NEW)


def test_several_outputs_and_the_accessors_of_kriging():
    both = ot.Sample(np.column_stack([Y, 1e3 * np.cos(np.array(X)[:, 0] + np.array(X)[:, 1] / 20)]))
    covariance = ot.TensorizedCovarianceModel([matern(), ot.SquaredExponential([1.0, 9.0], [1e3])])
    basis = ot.Basis([ot.SymbolicFunction(["a", "b"], ["1", "1"])])
    algorithm = HeteroscedasticGPAlgorithm(X, both, covariance, basis)
    learned = ot.GaussianProcessConditionalCovariance(run(algorithm))
    for k in range(2):
        own = algorithm.getResult().getConditionalMarginalVariance(NEW, k)
        assert 1 / 3 < np.median(np.array(learned.getConditionalMarginalVariance(NEW, k)) / own) < 3
    algorithm.setOptimizeParameters(False)
    ours = run(algorithm)
    theirs = ot.GaussianProcessConditionalCovariance(
        run(ot.GaussianProcessRegression(fitted(covariance, basis, False, runs=(X, both))))
    )
    expected = np.array(theirs.getConditionalCovariance(NEW[:3]))
    np.testing.assert_allclose(ours.getConditionalCovariance(NEW[:3]), expected, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(
        ours.getConditionalMarginalCovariance(NEW[:3])[0], expected[:2, :2], rtol=1e-3, atol=1e-6
    )
    np.testing.assert_allclose(
        ours.getConditionalMarginalVariance(NEW[0], [1, 0]), np.diag(expected)[1::-1], rtol=1e-3
    )
    np.testing.assert_allclose(ours(NEW[:3]).getMean(), theirs(NEW[:3]).getMean(), rtol=1e-5, atol=1e-5)


def test_the_native_process_is_in_ys_units_and_says_when_it_sees_a_subset(monkeypatch):
    emulator = host_problem.two_output_emulator()
    points = host_problem.points_for(emulator)
    conditional = ot.GaussianProcessConditionalCovariance(plugin.EmulatorResult(emulator))
    native = np.ravel(conditional.getConditionalMarginalVariance(points, 1))
    assert 1 / 3 < np.median(native**0.5 / emulator.predict(points, return_std=True)[1][:, 1]) < 3
    monkeypatch.setattr(process, "MOST_VALUES", 60)
    with pytest.warns(se.emulators.ApproximationWarning, match="30 of the 60 sites"):
        ot.GaussianProcessConditionalCovariance(plugin.EmulatorResult(emulator))


def test_bad_calls_name_their_cause():
    with pytest.raises(ValueError, match=r"covarianceModel has 3 input.*samples 2"):
        HeteroscedasticGPAlgorithm(X, Y, ot.MaternModel(3), CONSTANT)
    with pytest.raises(TypeError, match="fitterResult"):
        HeteroscedasticGPAlgorithm(X)
    algorithm = HeteroscedasticGPAlgorithm(X, Y)
    algorithm.setOptimizeParameters(False)
    with pytest.raises(ValueError, match="needs a covariance model"):
        algorithm.run()
