import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

pytest.importorskip("UQpy")
from UQpy import distributions as laws
from UQpy.reliability import FORM, SORM, SubsetSimulation
from UQpy.run_model.RunModel import RunModel
from UQpy.sampling import MonteCarloSampling, Stretch
from UQpy.sensitivity import MorrisSensitivity, SobolSensitivity
from UQpy.transformations import Nataf

import uq_stochemu as se
from tests.plugins import host_problem
from tests.plugins.host_problem import THRESHOLD, accurate_emulator
from tests.plugins.uqpy_models import python_model
from uq_stochemu_uqpy import run_model, with_noise

INPUTS = [laws.Normal(), laws.Normal()]


def exact_model():
    return python_model(lambda XU: float(THRESHOLD - host_problem.response(XU)[0]), ["a", "b", "u"])


def both_models():
    return run_model(accurate_emulator(), THRESHOLD), exact_model()


def test_monte_carlo_agrees_with_exceedance_and_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = se.exceedance(accurate_emulator(), INPUTS, THRESHOLD, 20_000, random_state=0).probability[0]
    assert expected == pytest.approx(host_problem.exact_probability(), rel=0.06)
    samples = MonteCarloSampling(laws.MultivariateNormal(np.zeros(3)), 200_000, random_state=1).samples
    given = run_model(accurate_emulator(), THRESHOLD, samples=samples)
    drawn = run_model(accurate_emulator(), noise="drawn", samples=samples[:, :2], random_state=2)
    error = np.sqrt(expected / len(samples))
    assert np.mean(np.array(given.qoi_list) < 0) == pytest.approx(expected, abs=3 * error)
    assert np.mean(np.array(drawn.qoi_list) > THRESHOLD) == pytest.approx(expected, abs=3 * error)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_form_and_sorm_agree_with_the_closed_form(correlation):
    nataf = with_noise(Nataf(INPUTS, corr_z=np.array([[1, correlation], [correlation, 1]])))
    ours, exact = (FORM(nataf.dist_object, model, corr_z=nataf.corr_z) for model in both_models())
    ours.run()
    exact.run()
    assert ours.beta[0] == pytest.approx(exact.beta[0], abs=0.02)
    np.testing.assert_allclose(ours.design_point_x[0], exact.design_point_x[0], atol=0.08)
    assert SORM(ours).failure_probability[0] == pytest.approx(SORM(exact).failure_probability[0], rel=0.07)


def test_subset_simulation_agrees_with_itself_on_the_closed_form():
    """UQpy's is biased, so the reference is the same algorithm and not the truth."""
    law = laws.MultivariateNormal(np.zeros(3))
    start = law.rvs(1000, random_state=3)
    ours, exact = (
        SubsetSimulation(
            model,
            Stretch(log_pdf_target=law.log_pdf, dimension=3, n_chains=100, random_state=4),
            samples_init=start,
        )
        for model in both_models()
    )
    assert (
        abs(np.log(ours.failure_probability / exact.failure_probability)) < 3 * exact.independent_chains_CoV
    )
    assert ours.performance_threshold_per_level[0] == pytest.approx(
        exact.performance_threshold_per_level[0], abs=0.03
    )


def test_sobol_and_morris_agree_with_the_closed_form():
    joint = with_noise(laws.JointIndependent(INPUTS))
    results = []
    for model in both_models():
        sobol = SobolSensitivity(model, joint, random_state=np.random.RandomState(0))
        sobol.run(n_samples=1000)
        morris = MorrisSensitivity(model, joint, n_levels=6, n_trajectories=10, random_state=1)
        results.append((sobol.first_order_indices, sobol.total_order_indices, morris.mustar_indices))
    for ours, exact in zip(*results, strict=True):
        np.testing.assert_allclose(ours, exact, rtol=0.03, atol=0.01)
    assert results[0][0].ravel() == pytest.approx([0.66, 0.17, 0.165], abs=0.08)


def test_batches_append_and_a_refused_batch_loses_nothing():
    emulator = host_problem.two_output_emulator()
    X = host_problem.points_for(emulator, 6)
    XU = host_problem.with_u(emulator, X, np.full(6, ndtri(0.9)))
    model = run_model(emulator, samples=XU[:2])
    with pytest.raises(ValueError, match="Row 0"):
        model.run(XU * np.nan)
    with pytest.raises(ValueError, match="with_noise"):
        model.run(X)
    model.run(XU[2])
    model.run(pd.DataFrame(XU[3:, ::-1], columns=["u2", "u1", "modulus", "strain"]))
    expected = emulator.predict_distribution(X).quantile(ndtr(host_problem.scores(emulator, XU)))
    np.testing.assert_allclose(model.qoi_list, expected, rtol=1e-10)
    np.testing.assert_array_equal(model.samples, XU)

    plain = RunModel(model=model.model, samples=XU[:4])
    plain.run(XU[4:])
    np.testing.assert_allclose(plain.qoi_list, expected, rtol=1e-10)


def test_options_choose_the_output_scatter_and_tail():
    emulator = host_problem.two_output_emulator()
    X = host_problem.points_for(emulator, 5)
    predicted = emulator.predict_distribution(X)
    XU = np.column_stack([X, np.ones(5)])
    model = run_model(emulator, 1e6, output="force", scatter="aleatoric", tail="lower", samples=XU)
    np.testing.assert_allclose(
        model.qoi_list, np.exp(predicted.mean + predicted.aleatoric_variance**0.5)[:, 1] - 1e6
    )
    np.testing.assert_allclose(run_model(emulator, noise="none", samples=X).qoi_list, emulator.predict(X))
    with pytest.warns(UserWarning, match="understates risk"):
        run_model(emulator, 1.0, noise="none")
    with pytest.raises(ValueError, match="noise must be one of"):
        run_model(emulator, noise="mean")


def test_with_noise_keeps_the_kind_and_leaves_the_law_alone():
    given = [laws.Lognormal(0.3), laws.Uniform()]
    assert [type(law) for law in with_noise(given)] == [laws.Lognormal, laws.Uniform, laws.Normal]
    assert len(given) == len(with_noise(given[0])) == 2
    normal = with_noise(laws.MultivariateNormal(np.array([1.0, 2.0]), np.array([[2.0, 1.0], [1.0, 3.0]])))
    np.testing.assert_array_equal(normal.parameters["mean"], [1, 2, 0])
    np.testing.assert_array_equal(normal.parameters["cov"], [[2, 1, 0], [1, 3, 0], [0, 0, 1]])
    scalar = with_noise(laws.MultivariateNormal(np.zeros(2), 4.0))
    np.testing.assert_array_equal(scalar.parameters["cov"], np.diag([4, 4, 1]))
    with pytest.raises(TypeError, match="JointCopula"):
        with_noise(laws.JointCopula(INPUTS, laws.Gumbel(2.0)))


def test_with_noise_gives_each_output_a_u():
    assert (
        len(with_noise(INPUTS, outputs=3)) == len(with_noise(laws.JointIndependent(INPUTS), 3).marginals) == 5
    )
    normal = with_noise(laws.MultivariateNormal(np.ones(2), 4.0), outputs=2)
    np.testing.assert_array_equal(normal.parameters["mean"], [1, 1, 0, 0])
    np.testing.assert_array_equal(normal.parameters["cov"], np.diag([4, 4, 1, 1]))
    np.testing.assert_array_equal(with_noise(Nataf(INPUTS), outputs=2).corr_z, np.eye(4))
