import pickle
import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

pytest.importorskip("UQpy")
from UQpy import sampling
from UQpy.distributions import JointIndependent, Normal, Uniform
from UQpy.run_model.RunModel import RunModel
from UQpy.surrogates import GaussianProcessRegression
from UQpy.surrogates.baseclass.Surrogate import Surrogate
from UQpy.utilities import RBF

import uq_stochemu as se
import uq_stochemu_uqpy as plugin
from tests.plugins import host_problem
from tests.plugins.uqpy_models import python_model
from uq_stochemu.emulators import ExtrapolationWarning

NAMES = ["HeteroscedasticGP", "ERSE", "PRSE", "GaussianProcess"]


@pytest.mark.parametrize("name", NAMES)
def test_a_surrogate_predicts_as_the_core_does(name):
    X, y = host_problem.runs(15, 3)
    surrogate, core = getattr(plugin, name)().fit(X, list(y)), getattr(se, name)().fit(X, y)
    points = host_problem.points_for(core)
    median, deviation = surrogate.predict(points, True)
    assert isinstance(surrogate, Surrogate)
    np.testing.assert_array_equal(median[:, 0], core.predict(points))
    np.testing.assert_array_equal(deviation, core.predict(points, return_std=True)[1])
    assert {name: clone(surrogate).get_params()[name] for name in core.get_params()} == core.get_params()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(surrogate)).predict(points), median)


@pytest.mark.parametrize("inputs", [1, 2])
def test_shapes_are_those_of_uqpys_own_gp(inputs):
    X, y = host_problem.runs(12)
    X = X[:, :inputs]
    theirs = GaussianProcessRegression(RBF(), [1.0] * inputs + [1.0, 0.1], noise=True)
    ours = plugin.GaussianProcess()
    for surrogate in (theirs, ours):
        surrogate.fit(samples=X, values=y)
    for points in (X[:5], X[0], X[:1].tolist()):
        assert ours.predict(points=points).shape == theirs.predict(points=points).shape
        assert [a.shape for a in ours.predict(points, True)] == [
            a.shape for a in theirs.predict(points, True)
        ]
    np.testing.assert_array_equal(ours.samples, theirs.samples)
    np.testing.assert_array_equal(ours.values, theirs.values)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda y: y.tolist(),
        lambda y: y[None, :],
        lambda y: y[:, None],
        lambda y: list(y[:, None]),
        lambda y: list(y[:, None, None]),
        lambda y: y[:, None, None],
        lambda y: [value if run % 2 else [value] for run, value in enumerate(y)],
        lambda y: [{"drift": np.array([value])} for value in y],
    ],
)
def test_every_layout_of_one_output_is_read(arrange):
    X, y = host_problem.runs(8)
    surrogate = plugin.GaussianProcess(kernel="matern52").fit(X, arrange(y))
    np.testing.assert_array_equal(surrogate.values, y[:, None])


def test_training_from_a_run_model_keeps_names_and_outputs():
    X = host_problem.runs(12)[0]
    model = python_model(lambda x: {"a": x[:, 0], "b": np.array([x[0, 1], x.sum()])}, ["load", "span"])
    with pytest.raises(ValueError, match="no results yet"):
        plugin.GaussianProcess().fit(model)
    model.run(X)
    surrogate = plugin.GaussianProcess().fit(model)
    assert (surrogate.input_names_, surrogate.output_names_) == (["load", "span"], ["a", "b[0]", "b[1]"])
    median, deviation = surrogate.predict(X, return_std=True)
    np.testing.assert_allclose(median, np.column_stack([X, X.sum(axis=1)]), atol=1e-2)
    assert deviation.shape == (12, 3)
    assert plugin.GaussianProcess().fit(model, qoi_name="a").output_names_ == ["a"]
    with pytest.raises(ValueError, match=r"no result named 'c'.*\['a', 'b'\]"):
        plugin.GaussianProcess().fit(model, qoi_name="c")


def test_bad_calls_name_their_cause():
    X, y = host_problem.runs(8)
    surrogate = plugin.HeteroscedasticGP()
    with pytest.raises(NotFittedError):
        surrogate.predict(X)
    for arguments, error, message in [
        ((X,), ValueError, "needs the values"),
        ((X, y[:7]), ValueError, "each of the 8 samples"),
        ((X, [*y[:7], [1.0, 2.0]]), ValueError, "Run 7 .* 2 value"),
        ((X, [*y[:7], None]), ValueError, "NaN.*row 7"),
        ((X, y, np.arange(8)), TypeError, "by keyword"),
        ((X, y, None, [1.0, 1.0]), ValueError, "hyperparameters"),
        ((RunModel(model=None), y), ValueError, "its own values"),
    ]:
        with pytest.raises(error, match=message):
            surrogate.fit(*arguments)
    assert surrogate.warm_start is False


def test_a_surrogate_goes_wherever_an_emulator_does(tmp_path):
    X, y = host_problem.runs(40)
    surrogate, core = plugin.HeteroscedasticGP().fit(X, y), se.HeteroscedasticGP().fit(X, y)
    laws = JointIndependent([Normal(), Normal()])
    ours, expected = (se.exceedance(each, laws, 2.0, 2048, random_state=0) for each in (surrogate, core))
    np.testing.assert_array_equal(ours.probability, expected.probability)
    with pytest.warns(UserWarning, match="base class"):
        se.save(surrogate, tmp_path / "model.uqse")
    np.testing.assert_array_equal(se.load(tmp_path / "model.uqse").predict(X).ravel(), core.predict(X))


def noisy_bowl(seed=0):
    generator = np.random.default_rng(seed)
    return python_model(lambda x: np.sum(x**2, axis=1) - 1.5 + 0.02 * generator.standard_normal(1))


def adapt(surrogate, learning_function, start, added=4):
    return sampling.AdaptiveKriging(
        distributions=[Normal(), Normal()],
        runmodel_object=noisy_bowl(),
        surrogate=surrogate,
        learning_function=learning_function,
        samples=start,
        nsamples=len(start) + added,
        learning_nsamples=300,
        random_state=1,
    )


@pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")
@pytest.mark.parametrize(
    ("criterion", "least_radius", "most_radius"),
    [
        (lambda: sampling.UFunction(u_stop=100), 1.1, 1.35),
        (lambda: sampling.WeightedUFunction(weighted_u_stop=100), 0.0, 1.35),
        (lambda: sampling.ExpectedFeasibility(eff_stop=0), 1.1, 1.35),
        (lambda: sampling.ExpectedImprovement(eif_stop=-1), 0.0, 0.4),
        (lambda: sampling.ExpectedImprovementGlobalFit(), 1.5, 5.0),
    ],
)
def test_adaptive_kriging_adds_runs_where_each_criterion_aims(criterion, least_radius, most_radius):
    """The bowl crosses zero at the radius 1.22, is lowest at the origin and is steepest at the rim."""
    start = np.random.default_rng(0).uniform(-2.5, 2.5, (30, 2))
    surrogate = plugin.HeteroscedasticGP()
    added = adapt(surrogate, criterion(), start).samples[30:]
    assert len(added) == 4
    assert np.all((least_radius <= np.hypot(*added.T)) & (np.hypot(*added.T) <= most_radius))
    assert (len(surrogate.samples), surrogate.searched_runs_) == (34, 30), "refits must start warm"


@pytest.mark.parametrize("name", NAMES[1:])
def test_adaptive_kriging_takes_the_other_emulators(name):
    start = np.repeat(np.random.default_rng(0).uniform(-3, 3, (16, 2)), 2, axis=0)
    surrogate = getattr(plugin, name)()
    added = adapt(surrogate, sampling.UFunction(u_stop=100), start, added=2).samples[32:]
    np.testing.assert_allclose(np.hypot(*added.T), 1.5**0.5, atol=0.2)
    assert surrogate.searched_runs_ == 32


def test_a_sampler_does_not_warn_of_extrapolation_in_every_iteration():
    start, surrogate = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 2)), plugin.GaussianProcess()
    with pytest.warns(ExtrapolationWarning) as caught:
        adapt(surrogate, sampling.ExpectedImprovement(eif_stop=-1), start, added=5)
    assert sum(each.category is ExtrapolationWarning for each in caught) <= 2
    surrogate.fit(surrogate.samples, surrogate.values)
    with pytest.warns(ExtrapolationWarning):
        surrogate.predict([[50.0, 0.0]])


@pytest.mark.parametrize("scalar", [True, False])
def test_gradient_enhanced_refinement_splits_the_steep_side(scalar):
    def steep(x):
        values = np.exp(6 * x[:, 0]) + x[:, 1]
        return float(values[0]) if scalar else values

    strata, surrogate = sampling.RectangularStrata(strata_number=[4, 4]), plugin.GaussianProcess()
    start = sampling.TrueStratifiedSampling([Uniform(), Uniform()], strata, 1, random_state=1)
    refinement = sampling.GradientEnhancedRefinement(strata, python_model(steep), surrogate)
    refined = sampling.RefinedStratifiedSampling(start, refinement, nsamples=20, random_state=2)
    assert refined.samples.shape == (20, 2)
    assert np.all(refined.samples[16:, 0] > 0.75)
    assert (len(surrogate.samples), surrogate.searched_runs_) == (19, 16)


def test_warnings_survive_uqpys_blanket_filter(tmp_path):
    script = (
        "import UQpy, uq_stochemu_uqpy, warnings, uq_stochemu.emulators as e\n"
        "warnings.warn('unrelated'); warnings.warn('far outside', e.ExtrapolationWarning)\n"
        "warnings.simplefilter('ignore'); warnings.warn('silenced', e.ExtrapolationWarning)"
    )
    shown = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path
    ).stderr
    assert "ExtrapolationWarning: far outside" in shown
    assert "unrelated" not in shown
    assert "silenced" not in shown
