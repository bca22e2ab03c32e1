import pickle

import numpy as np
import pytest
from scipy import stats

pytest.importorskip("openturns")
import openturns as ot

import uq_stochemu as se
import uq_stochemu_openturns as plugin
from tests import plateau
from tests.plugins import host_problem
from uq_stochemu.emulators import ExtrapolationWarning


def samples(*arguments, **options):
    X, y = host_problem.runs(*arguments, **options)
    inputs, outputs = ot.Sample(X), ot.Sample(y[:, None])
    inputs.setDescription(["load", "span"])
    outputs.setDescription(["sag"])
    return inputs, outputs


@pytest.mark.parametrize("name", ["HeteroscedasticGP", "ERSE", "PRSE", "GaussianProcess"])
def test_an_algorithm_fits_as_the_core_does_and_validates(name):
    X, Y = samples(25, 3)
    algorithm = getattr(plugin, f"{name}Algorithm")(X, Y, trend="linear")
    algorithm.run()
    result = algorithm.getResult()
    model = result.getMetaModel()
    assert isinstance(result, ot.MetaModelResult)
    assert (list(model.getInputDescription()), list(model.getOutputDescription())) == (
        ["load", "span"],
        ["sag"],
    )
    assert (result.getInputSample(), result.getOutputSample()) == (X, Y)
    new_X, new_Y = samples(200, seed=1)
    core = getattr(se, name)(trend="linear").fit(np.array(X), np.array(Y)[:, 0])
    np.testing.assert_allclose(np.array(model(new_X))[:, 0], core.predict(np.array(new_X)), atol=1e-6)
    assert ot.MetaModelValidation(new_Y, model(new_X)).computeR2Score()[0] > 0.9


def test_known_noise_matches_openturns_own_regression():
    X, Y = samples(30)
    noise = np.linspace(0.1, 0.5, 30)
    algorithm = plugin.GaussianProcessAlgorithm(X, Y, kernel="matern32", trend="constant", log_inputs=None)
    algorithm.setNoise(ot.Point(noise))
    result = algorithm.getResult()
    field = result.getEmulator().models_[0].mean_field
    amplitude = field.scale * field.posterior.process_variance**0.5
    covariance = ot.MaternModel(field.posterior.kernel.lengths / field.features.factor, [amplitude], 1.5)
    fitter = ot.GaussianProcessFitter(X, Y, covariance, ot.ConstantBasisFactory(2).build())
    fitter.setOptimizeParameters(False)
    fitter.setNoise(noise)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    theirs, points = ot.GaussianProcessConditionalCovariance(regression.getResult()), samples(9, seed=1)[0]
    np.testing.assert_allclose(
        result.getConditionalMean(points), theirs.getConditionalMean(points), rtol=1e-4
    )
    expected = np.ravel(theirs.getConditionalMarginalVariance(points))
    np.testing.assert_allclose(field.predict(np.array(points))[1], expected, rtol=1e-4)
    for x in (points, points[0]):
        ours, expected = result.getConditionalMarginalVariance(x), theirs.getConditionalMarginalVariance(x)
        assert type(ours) is type(expected)
        assert np.all(np.array(ours) > np.array(expected))  # ours does not take the lengths as known


FUNCTIONS = {
    "median": (lambda r: r.getMetaModel(), lambda p: p.median),
    "mean": (lambda r: r.getMeanFunction(), lambda p: p.mean),
    "aleatoric": (lambda r: r.getAleatoricVarianceFunction(), lambda p: p.aleatoric_variance),
    "epistemic": (lambda r: r.getEpistemicVarianceFunction(), lambda p: p.epistemic_variance),
    "quantile": (lambda r: r.getQuantileFunction(0.95), lambda p: p.quantile(0.95)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_and_derivatives_hold_in_any_units(name):
    emulator = host_problem.two_output_emulator()
    function, X = FUNCTIONS[name][0](plugin.EmulatorResult(emulator)), host_problem.points_for(emulator, 1200)
    expected = FUNCTIONS[name][1](emulator.predict_distribution(X))
    for values in (function(X), function(ot.Sample(X)), ot.Function(function)(X)):
        np.testing.assert_allclose(values, expected, rtol=1e-8)
        assert list(values.getDescription()) == ["drift", "force"]
    assert function.getEvaluationCallsNumber() == 3600
    np.testing.assert_allclose(function(X[0]), expected[0], rtol=1e-8)

    width, size = emulator.domain_.upper - emulator.domain_.lower, np.abs(expected[0])
    slopes = host_problem.differences(function, X[0], 1e-4 * width)
    np.testing.assert_allclose(
        (np.array(function.gradient(X[0])) - slopes) * width[:, None] / size, 0, atol=1e-3
    )
    curvatures = host_problem.differences(function.gradient, X[0], 1e-4 * width)
    scaling = np.outer(width, width)[:, :, None] / size
    np.testing.assert_allclose(
        np.array(function.hessian(X[0])) * scaling, curvatures * scaling, rtol=1e-2, atol=1e-3
    )


def test_the_random_response_has_its_options_and_gradient():
    emulator = host_problem.two_output_emulator()
    result, x = plugin.EmulatorResult(emulator), host_problem.points_for(emulator, 1)
    predicted, point = emulator.predict_distribution(x), np.r_[x[0], 1.5, -0.5]
    total = result.getRandomResponse()
    assert list(total.getInputDescription()) == ["strain", "modulus", "u1", "u2"]
    np.testing.assert_allclose(
        total(point), predicted.quantile(stats.norm.cdf(host_problem.scores(emulator, point[None])))[0]
    )
    slopes = host_problem.differences(total, point, np.array([1e-7, 1e3, 1e-4, 1e-4]))
    np.testing.assert_allclose(total.gradient(point), slopes, rtol=1e-3)
    limit_state = result.getRandomResponse(2e6, output="force", scatter="aleatoric")
    force = np.exp(predicted.mean + 1.5 * predicted.aleatoric_variance**0.5)[0, 1]
    assert limit_state(point[:3])[0] == pytest.approx(2e6 - force)
    assert list(limit_state.getOutputDescription()) == ["force"]


@pytest.mark.parametrize("make", [host_problem.accurate_emulator, host_problem.two_output_emulator])
def test_the_conditional_distribution_is_the_predicted_one(make):
    emulator = make()
    x = host_problem.points_for(emulator, 1)
    result, predicted = plugin.EmulatorResult(emulator), emulator.predict_distribution(x)
    distribution = result.getConditionalDistribution(ot.Point(x[0]))
    for k, quantile in enumerate(predicted.quantile(0.99).ravel()):
        assert distribution.getMarginal(k).computeCDF(quantile) == pytest.approx(0.99)
    assert list(distribution.getDescription()) == emulator.output_names_
    if emulator.n_outputs_ > 1:
        np.testing.assert_allclose(distribution.getCopula().getParameter(), emulator.noise_correlation_[0, 1])
    else:
        narrower = result.getConditionalDistribution(x[0], scatter="aleatoric")
        assert narrower.getStandardDeviation()[0] ** 2 == pytest.approx(predicted.aleatoric_variance[0])


def test_constant_and_proportional_outputs_have_a_distribution():
    X, y = host_problem.runs(15)
    result = plugin.GaussianProcessAlgorithm(X, np.column_stack([y, 2 * y, np.full(15, 3.0)])).getResult()
    distribution = result.getConditionalDistribution([0.0, 0.0])
    mean = distribution.getMean()
    assert (mean[1], mean[2]) == pytest.approx((2 * mean[0], 3.0))
    assert distribution.getMarginal(2).getStandardDeviation()[0] == 0


def test_collapse_enters_the_quantile_and_is_flagged_elsewhere():
    emulator = host_problem.collapse_emulator()
    result, X = plugin.EmulatorResult(emulator), np.array([[-1.0, 0.0], [4.0, 0.0]])
    predicted, quantile = emulator.predict_distribution(X), result.getQuantileFunction(0.9)
    np.testing.assert_allclose(np.array(quantile(X))[:, 0], predicted.quantile(0.9))
    assert quantile(X[1])[0] == np.inf
    for function in (quantile, result.getCollapseProbabilityFunction()):
        slopes = host_problem.differences(function, X[0], np.full(2, 1e-3))
        np.testing.assert_allclose(function.gradient(X[0]), slopes, rtol=1e-3)
    np.testing.assert_allclose(np.array(function(X))[:, 0], predicted.collapse_probability)
    with pytest.warns(UserWarning, match="leaves out collapse"):
        result.getConditionalDistribution(X[0])


def test_a_result_outlives_a_refit_and_a_pickle():
    X, y = host_problem.runs(15)
    emulator = se.GaussianProcess().fit(X, y)
    result, before = plugin.EmulatorResult(emulator), emulator.predict(X)[:, None]
    emulator.fit(X, -y)
    np.testing.assert_array_equal(result.getMetaModel()(X), before)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).getMeanFunction()(X), before)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result.getMetaModel()))(X), before)


def test_a_function_warns_of_extrapolation_once():
    function = plugin.EmulatorResult(host_problem.accurate_emulator()).getMetaModel()
    with pytest.warns(ExtrapolationWarning, match="x1") as caught:
        function([0.0, 50.0])
        function([0.0, 60.0])
    assert len(caught) == 1


def test_repeated_descriptions_are_kept():
    X, Y = samples(10)
    X.setDescription(["side", "side"])
    model = plugin.GaussianProcessAlgorithm(X, Y).getResult().getMetaModel()
    assert list(model.getInputDescription()) == ["side", "side"]


def test_bad_calls_name_their_cause():
    X, Y = samples(10)
    with pytest.raises(TypeError, match="covarianceModel, basis"):
        plugin.ERSEAlgorithm(X, Y, "matern52", ot.Basis())
    with pytest.raises(TypeError, match=r"no option 'log'.*log_output"):
        plugin.ERSEAlgorithm(X, Y, log=True)
    with pytest.raises(ValueError, match="10 rows and outputSample 9"):
        plugin.ERSEAlgorithm(X, Y[:9])
    with pytest.raises(ValueError, match="ERSE"):
        plugin.PRSEAlgorithm(X, Y).run()
    Y[3, 0] = np.nan
    with pytest.raises(ValueError, match=r"NaN.*'sag'.*row 3"):
        plugin.HeteroscedasticGPAlgorithm(X, Y).run()
    result = plugin.EmulatorResult(host_problem.accurate_emulator())
    with pytest.raises(ValueError, match="strictly between"):
        result.getQuantileFunction(95)
    with pytest.raises(ValueError, match="one point"):
        result.getConditionalDistribution(X)
    with pytest.raises(TypeError, match="OpenTURNS distribution"):
        plugin.with_noise([stats.norm()])


def test_a_result_with_a_plateau_gives_medians_gradients_and_laws_in_the_units_of_y():
    X, y = plateau.runs()
    algorithm = plugin.HeteroscedasticGPAlgorithm(X, y, log_output=True)
    algorithm.run()
    result, point = algorithm.getResult(), np.array([0.9, 0.5])
    median, predicted = result.getMetaModel(), plateau.fitted().predict_distribution([point])
    np.testing.assert_allclose(median(point), predicted.median[0])
    differences = [(np.array(median(point + h)) - median(point - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(median.gradient(point), differences, rtol=1e-4, atol=1e-7)
    law, y = result.getConditionalDistribution(point).getMarginal(0), predicted.quantile(0.99)[0, 0]
    assert law.computeComplementaryCDF(y) == pytest.approx(0.01, rel=1e-4)
    assert law.computeLogPDF(y) == pytest.approx(predicted.logpdf(y)[0, 0], abs=1e-4)
