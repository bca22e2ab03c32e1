"""Each kind of use that scripts make of UQpy's `GaussianProcessRegression`, with the class renamed."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
from sklearn.base import clone

pytest.importorskip("UQpy")

from UQpy.distributions import Normal, Uniform
from UQpy.inference import BayesParameterEstimation, ComputationalModel
from UQpy.sampling import AdaptiveKriging, MetropolisHastings, UFunction
from UQpy.surrogates import GaussianProcessRegression, NonNegative
from UQpy.surrogates.gaussian_process.regression_models import (
    ConstantRegression,
    LinearRegression,
    QuadraticRegression,
)
from UQpy.utilities import RBF, Matern
from UQpy.utilities.MinimizeOptimizer import MinimizeOptimizer

import uq_stochemu as se
import uq_stochemu_uqpy as plugin
from tests.plugins import host_problem
from tests.plugins.uqpy_models import python_model
from uq_stochemu_uqpy import HeteroscedasticGP

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def wave(X):
    return np.sin(2 * X[:, 0]) + X[:, 0] * X[:, 1] / 30


X = np.random.default_rng(0).uniform([0, 10], [3, 40], (20, 2))
NEW = np.random.default_rng(1).uniform([0.3, 13], [2.7, 37], (30, 2))


class Cauchy(RBF):
    def calculate_kernel_matrix(self, x, s):
        return 1 / (1 - np.log(super().calculate_kernel_matrix(x, s)))


def said(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return [str(each.message) for each in caught if "uq_stochemu" in each.filename]


@pytest.mark.parametrize("name", ["HeteroscedasticGP", "GaussianProcess", "ERSE", "PRSE"])
def test_the_constructor_takes_the_hosts_arguments_in_order(name):
    host = ["kernel", "hyperparameters", "regression_model", "optimizer", "bounds", "optimize_constraints"]
    host += ["optimizations_number", "normalize", "noise", "random_state"]
    assert list(inspect.signature(GaussianProcessRegression).parameters) == host
    assert list(inspect.signature(getattr(plugin, name)).parameters)[: len(host)] == host
    surrogate = getattr(plugin, name)(RBF(), [1.0, 9.0, 1.0], LinearRegression(), log_output=True)
    assert clone(surrogate).hyperparameters.tolist() == [1.0, 9.0, 1.0]
    with pytest.raises(TypeError, match=f"{name}.*'nugget'"):
        getattr(plugin, name)(nugget=1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"kernel": RBF(), "hyperparameters": [0.5, 9.0, 2.0]},
        {"kernel": Matern(nu=2.5), "hyperparameters": [1.0, 20.0, 2.0, 0.1], "noise": True},
        {"kernel": Matern(nu=0.5), "hyperparameters": [1.0, 2.0, 0.7], "normalize": True},
        {"kernel": Cauchy(), "hyperparameters": [1.0, 9.0, 2.0], "regression_model": QuadraticRegression()},
        {
            "kernel": Matern(),
            "hyperparameters": [1.0, 2.0, 0.7, 0.2],
            "regression_model": LinearRegression(),
            "normalize": True,
            "noise": True,
        },
    ],
)
def test_hyperparameters_without_an_optimizer_give_the_hosts_own_process(arguments):
    theirs, ours = GaussianProcessRegression(**arguments), HeteroscedasticGP(**arguments)
    theirs.fit(X, wave(X))
    assert not [message for message in said(ours.fit, X, wave(X)) if "does not use" in message]
    (mean, deviation), (expected, least) = ours.predict(NEW, True), theirs.predict(NEW, True)
    np.testing.assert_allclose(mean, expected, atol=1e-5)
    if "regression_model" in arguments:  # UQpy leaves out the uncertainty of the trend
        assert np.all(deviation >= least - 1e-6)
    else:
        np.testing.assert_allclose(deviation, least, atol=1e-5)
    for name in ("hyperparameters", "K", "cc", "alpha_", "F", "beta", "mu", "sample_std", "value_mean"):
        if (value := getattr(theirs, name)) is None:
            assert getattr(ours, name) is None
        else:
            assert np.shape(getattr(ours, name)) == np.shape(value)
            np.testing.assert_allclose(getattr(ours, name), value, rtol=1e-6, atol=1e-8, err_msg=name)
    other = 1.3 * theirs.hyperparameters
    refitted = GaussianProcessRegression(**arguments | {"hyperparameters": other.tolist()})
    refitted.fit(X, wave(X))
    np.testing.assert_allclose(ours.predict(NEW, hyperparameters=other), refitted.predict(NEW), atol=1e-4)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(ours)).predict(NEW), ours.predict(NEW))


@pytest.mark.parametrize("normalize", [False, True])
def test_learned_hyperparameters_have_the_hosts_meaning(normalize):
    form = {"regression_model": ConstantRegression(), "normalize": normalize}
    ours = HeteroscedasticGP(
        Matern(nu=2.5), [1, 1, 1], optimizer=MinimizeOptimizer(), bounds=[[1, 2]] * 3, **form
    )
    (message,) = said(ours.fit, X, wave(X))
    assert "hyperparameters, optimizer, bounds" in message
    assert "taken as exact" in message
    assert said(ours.fit, X, wave(X)) == []
    theirs = GaussianProcessRegression(Matern(nu=2.5), ours.hyperparameters.tolist(), **form)
    theirs.fit(X, wave(X))
    for each in (ours, theirs):
        assert np.sqrt(np.mean((each.predict(NEW).ravel() - wave(NEW)) ** 2)) < 0.1
    np.testing.assert_allclose(ours.K, theirs.K, rtol=1e-8)
    np.testing.assert_allclose(ours.beta, theirs.beta, rtol=1e-3)


def test_noise_is_learned_unless_the_call_rules_it_out(tmp_path):
    runs, call = host_problem.runs(80), {"kernel": RBF(), "optimizer": MinimizeOptimizer()}
    noisy = HeteroscedasticGP(hyperparameters=[1, 1, 1, 0.1], noise=True, **call).fit(*runs)
    assert noisy.hyperparameters[-1] == pytest.approx(0.6, rel=0.3)
    unsaid = HeteroscedasticGP(hyperparameters=[1, 1, 1], **call).fit(*runs)
    assert unsaid.hyperparameters.shape == (3,)
    np.testing.assert_allclose(unsaid.predict(runs[0]), noisy.predict(runs[0]))
    exact = HeteroscedasticGP(Matern(), noise=False).fit(*runs)
    np.testing.assert_allclose(exact.predict(runs[0]).ravel(), runs[1], atol=1e-3)
    assert "Replications of 'y' differ" in said(exact.fit, *host_problem.runs(10, 3))[0]
    se.save(noisy, tmp_path / "model.uqse")
    np.testing.assert_array_equal(
        se.load(tmp_path / "model.uqse").predict(runs[0]), noisy.predict(runs[0])[:, 0]
    )


def test_bounds_that_pin_a_parameter():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    bounds = [[0.7, 0.7], [1.0, 100.0], [0.1, 10.0]]
    ours = HeteroscedasticGP(RBF(), [0.7, 10, 1], None, MinimizeOptimizer(), bounds, None, 2).fit(X, wave(X))
    assert ours.hyperparameters[0] == pytest.approx(0.7)
    assert ours.hyperparameters[1] > 20
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("optimizer", [MinimizeOptimizer(), None])
def test_non_negative_holds_by_the_hosts_own_measure(seed, optimizer):
    x = np.linspace(-3, 3, 12)[:, None] + np.random.default_rng(seed).uniform(-0.2, 0.2, (12, 1))
    y, points = 0.02 + np.exp(-4 * x**2), np.linspace(-3, 3, 41)[:, None]
    call = {"kernel": RBF(), "hyperparameters": [0.4, 0.5, 0.01], "optimizer": optimizer, "noise": True}
    mean, deviation = HeteroscedasticGP(**call, shape="normal").fit(x, y).predict(points, True)
    assert np.min(mean - 2 * deviation) < 0
    bound = NonNegative(points, observed_error=0.02)
    ours = HeteroscedasticGP(**call, optimize_constraints=bound).fit(x, y)
    measure = bound.define_arguments(x, y, lambda at, spread, hyperparameters: ours.predict(at, spread))
    assert measure(np.zeros(3), *bound.constraint_args).min() >= 0
    assert "contradict the constraint" in said(ours.fit, x, y - 0.5)[0]


def test_adaptive_kriging_with_the_hosts_call():
    surrogate = HeteroscedasticGP(RBF(), [1, 1, 0.1], LinearRegression(), MinimizeOptimizer())
    model = python_model(lambda x: wave(x) - 1)
    laws = [Uniform(0.0, 3.0), Uniform(10.0, 30.0)]
    search = AdaptiveKriging(
        laws, model, surrogate, UFunction(u_stop=50), X[:10], learning_nsamples=300, random_state=0
    )
    search.run(nsamples=18)
    assert len(surrogate.samples) > 12
    assert np.mean((surrogate.predict(NEW).ravel() > 0) == (wave(NEW) > 1)) > 0.9


def test_bayesian_inference_on_a_model_of_one_output():
    x = np.linspace(-4, 4, 9)[:, None]
    model = plugin.run_model(se.GaussianProcess(noise="none").fit(x, 2 * x[:, 0]), noise="none")
    inference = ComputationalModel(1, model, error_covariance=1.0, prior=Normal())
    chains = MetropolisHastings(
        args_target=(np.array([2.0]),),
        log_pdf_target=inference.evaluate_log_posterior,
        seed=[[0.0]] * 20,
        burn_length=10,
        random_state=0,
    )
    estimate = BayesParameterEstimation(inference, np.array([2.0]), chains, nsamples=600)
    assert estimate.sampler.samples.mean() == pytest.approx(0.8, abs=0.15)  # the conjugate normal posterior
    assert isinstance(model.qoi_list[0], float)
    assert np.array(model.qoi_list).shape == (20,)


def test_bad_calls_name_their_cause():
    for arguments, error, message in [
        ((RBF(), [1.0, 1.0]), ValueError, "2 length.*got 2"),
        ((RBF(), [1.0, -1.0, 1.0]), ValueError, "positive"),
        ((RBF, [1.0, 1.0, 1.0]), TypeError, r"such as RBF\(\)"),
        ((RBF(), None, "linear"), TypeError, "LinearRegression"),
        ((RBF(), None, None, None, None, NonNegative(np.zeros((4, 3)))), ValueError, "2 column"),
    ]:
        with pytest.raises(error, match=message):
            HeteroscedasticGP(*arguments).fit(X, wave(X))


def test_a_kernel_that_the_runs_refute_gives_way():
    x, new = np.linspace(-1, 1, 30)[:, None] ** 3, np.linspace(-1, 1, 200)
    ours = HeteroscedasticGP(RBF(), [1.0, 1.0], optimizer=MinimizeOptimizer(), noise=False)
    assert "too rough for the given kernel" in said(ours.fit, x, np.abs(x))[0]
    np.testing.assert_allclose(ours.predict(new), np.abs(new), atol=0.02)
    smooth = HeteroscedasticGP(RBF(), [1.0, 1.0], optimizer=MinimizeOptimizer(), noise=False)
    assert "rough" not in said(smooth.fit, x, np.sin(3 * x))[0]
