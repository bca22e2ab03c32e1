import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from uq_stochemu.design import initial_design

TRUTH = stats.norm.sf(3 / np.sqrt(1.29))
START = initial_design(20, [stats.norm()] * 2, random_state=0)


def limit_state(X, rng):
    X = np.asarray(X)
    return 3 - X[:, 0] - 0.5 * X[:, 1] + 0.2 * rng.standard_normal(len(X))


@pytest.fixture
def adaptive_kriging(monkeypatch):
    pytest.importorskip("UQpy")
    import sys
    from types import SimpleNamespace

    from UQpy import AdaptiveKriging, Normal, PythonModel, RunModel

    rng = np.random.default_rng(0)
    monkeypatch.setitem(sys.modules, "noisy", SimpleNamespace(model=lambda X: limit_state(X, rng)))

    def run(surrogate, learning, nsamples):
        model = RunModel(model=PythonModel("noisy.py", "model"))
        options = {"samples": START, "nsamples": nsamples, "learning_nsamples": 10, "n_add": 10}
        return AdaptiveKriging([Normal(), Normal()], model, surrogate, learning, **options, random_state=1)

    return run


def test_it_runs_and_stops_inside_adaptive_kriging(adaptive_kriging):
    import uq_stochemu_uqpy as plugin

    learning = plugin.ThresholdWeightedVariance(0, tail="lower", tolerance=0.3, random_state=0)
    analysis = adaptive_kriging(plugin.HeteroscedasticGP(), learning, nsamples=40)
    assert len(analysis.samples) == 20 + 10 * len(learning.history) < 150
    assert learning.history[-1].within(0.3)
    assert np.median(analysis.samples[20:] @ [1, 0.5]) == pytest.approx(3, abs=0.7)
    found = se.exceedance(analysis.surrogate, analysis.dist_object, 0, 16384, 0, tail="lower")
    assert found.probability[0] == pytest.approx(TRUTH, rel=0.3)


def test_another_surrogate_is_refused(adaptive_kriging):
    from sklearn.gaussian_process import GaussianProcessRegressor

    from uq_stochemu_uqpy import ThresholdWeightedVariance

    with pytest.raises(TypeError, match="one of our surrogates"):
        adaptive_kriging(GaussianProcessRegressor(), ThresholdWeightedVariance(0), nsamples=21)


@pytest.fixture
def study():
    ot = pytest.importorskip("openturns")
    import uq_stochemu_openturns as plugin

    X, Y = ot.Sample(START), ot.Sample(limit_state(START, np.random.default_rng(0))[:, None])
    X.setDescription(["load", "wind"])
    algorithm = plugin.HeteroscedasticGPAlgorithm(X, Y)
    algorithm.run()
    state = ot.RandomGenerator.GetState()
    yield ot, plugin.ThresholdWeightedVarianceExperiment, algorithm.getResult()
    ot.RandomGenerator.SetState(state)


def test_openturns_gets_the_cores_points_wherever_it_takes_an_experiment(study):
    ot, Experiment, result = study
    experiment = Experiment(result, ot.Normal(2), 0.0, 4, tail="lower", random_state=0)
    sampler = se.ThresholdWeightedVariance(0.0, tail="lower", random_state=0)
    expected = sampler.propose(result.getEmulator(), ot.Normal(2), 4)
    wrapped = ot.Experiment(experiment)
    for sample in (
        experiment.generate(),
        wrapped.generate(),
        ot.FixedExperiment(experiment.generate()).generate(),
    ):
        assert np.array_equal(sample, expected)
    assert list(experiment.generate().getDescription()) == ["load", "wind"]
    experiment.setSize(2)
    experiment.setPendingSample(ot.Sample(expected))
    assert np.array_equal(
        wrapped.generate(), sampler.propose(result.getEmulator(), ot.Normal(2), 2, pending=expected)
    )


def test_without_a_seed_it_follows_the_hosts_generator(study):
    ot, Experiment, result = study
    samples = []
    for seed in (1, 1, 2):
        ot.RandomGenerator.SetSeed(seed)
        samples.append(Experiment(result, ot.Normal(2), 0.0, 2, tail="lower").generate())
    assert samples[0] == samples[1] != samples[2]


def test_algorithms_that_would_ignore_it_refuse_it(study):
    ot, Experiment, result = study
    experiment = Experiment(result, ot.Normal(2), 0.0)
    vector = ot.CompositeRandomVector(result.getMetaModel(), ot.RandomVector(ot.Normal(2)))
    event = ot.ThresholdEvent(vector, ot.Less(), 0.0)
    for given in (experiment, ot.Experiment(experiment)):
        with pytest.raises(TypeError):
            ot.ProbabilitySimulationAlgorithm(event, given)
        with pytest.raises(TypeError):
            ot.ExperimentIntegration(given)
    with pytest.raises(NotImplementedError, match="no integration weights"):
        experiment.generateWithWeights()
