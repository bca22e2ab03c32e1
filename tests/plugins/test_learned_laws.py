"""Laws that are not normal, through OpenTURNS' functions, distributions and studies."""

import numpy as np
import pytest
from scipy.special import ndtr

pytest.importorskip("openturns")
import openturns as ot

import uq_stochemu as se
from tests.plugins import handmade_emulators, host_problem
from tests.plugins.openturns_methods import load, open_study
from uq_stochemu_openturns import EmulatorResult, save_study

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")
MODELS = handmade_emulators.shaped_models()


@pytest.mark.parametrize("kind", MODELS)
def test_a_study_holds_the_law_and_states_the_error_of_its_summaries(kind, tmp_path):
    emulator, path = handmade_emulators.holding(MODELS[kind]), tmp_path / "study.xml"
    emulator.log_output = "log" in kind
    save_study(emulator, path, scatter="aleatoric")
    assert b"Python" not in path.read_bytes().replace(b"in Python", b"")
    study, header = open_study(path, False), ot.Description()
    study.load()
    stored = {label: ot.Function() for label in ("random_response", "mean", "aleatoric_variance", "median")}
    for label, item in [*stored.items(), ("uq_stochemu", header)]:
        study.fillObject(label, item)
    X, u = host_problem.points_for(emulator, 200), np.random.default_rng(0).uniform(-6, 6, 200)
    law = MODELS[kind].law(X, epistemic=False)
    got, expected = (
        np.array(stored["random_response"](host_problem.with_u(emulator, X, u)))[:, 0],
        law.at_score(u),
    )
    np.testing.assert_allclose(
        got, np.exp(expected) if emulator.log_output else expected, rtol=1e-8, atol=1e-10
    )
    np.testing.assert_array_equal(got == 0, (expected == 0) & (not emulator.log_output))
    mean, variance = law.moments()
    np.testing.assert_allclose(np.array(stored["mean"](X))[:, 0], mean, atol=0.01)
    np.testing.assert_allclose(
        np.array(stored["aleatoric_variance"](X))[:, 0], variance, rtol=0.05, atol=1e-3
    )
    lines = dict(line.split("=", 1) for line in header)
    assert (lines["law/0"], lines["law/1"]) == ("learned", "normal")
    between = (emulator.X_train_[1:] + emulator.X_train_[:-1]) / 2
    ours = emulator.predict_distribution(between).mean[:, 0]
    error = np.abs(np.array(stored["mean"](between))[:, 0] - ours).max() / np.abs(ours).max()
    assert error <= 3 * float(lines["error/0/mean"]) + 1e-9


@pytest.mark.parametrize("kind", ["plateau", "two branches"])
def test_form_converges_on_a_smooth_law_in_python_and_in_a_study(kind, tmp_path):
    emulator = handmade_emulators.holding(MODELS[kind])
    emulator.log_output = False
    save_study(emulator, tmp_path / "study.xml")
    centre, spread = emulator.X_train_.mean(axis=0), emulator.X_train_.std(axis=0)
    inputs = ot.Normal([*centre, 0.0, 0.0], [*(0.01 * spread), 1.0, 1.0])
    level = float(MODELS[kind].law(centre[None]).at_score(np.array([3.0]))[0])
    for g in (
        EmulatorResult(emulator).getRandomResponse(),
        load(tmp_path / "study.xml", "random_response"),
    ):
        vector = ot.CompositeRandomVector(g.getMarginal(0), ot.RandomVector(inputs))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(inputs.getMean())
        form = ot.FORM(solver, ot.ThresholdEvent(vector, ot.Greater(), level))
        form.run()
        assert form.getResult().getHasoferReliabilityIndex() == pytest.approx(3.0, abs=0.1)


@pytest.mark.parametrize("kind", ["skewed", "counts", "zeros"])
def test_the_conditional_distribution_is_the_law(kind, seeded_openturns):
    emulator = handmade_emulators.holding(MODELS[kind])
    emulator.log_output = False
    point = emulator.X_train_.mean(axis=0)
    law, result = emulator.predict_distribution(point[None]), EmulatorResult(emulator)
    distribution = result.getConditionalDistribution(point).getMarginal(0)
    for u in (-2.0, 0.3, 3.5):
        quantile = law.quantile(ndtr(u))[0, 0]
        assert distribution.computeQuantile(ndtr(u))[0] == pytest.approx(quantile)
        assert result.getRandomResponse(output=0)([*point, u])[0] == pytest.approx(quantile)
        assert distribution.computeComplementaryCDF(quantile) == pytest.approx(law.sf(quantile)[0, 0])
    draws = np.ravel(distribution.getSample(4000))
    assert draws.mean() == pytest.approx(distribution.getMean()[0], abs=4 * draws.std() / 4000**0.5)
    assert draws.std() == pytest.approx(distribution.getStandardDeviation()[0], rel=0.15)
    assert np.mean(draws == 0) == pytest.approx(law.cdf(0.0)[0, 0] - law.cdf(-1e-9)[0, 0], abs=0.03)
    assert distribution.isContinuous() == (kind == "skewed")


SIMULATORS = {
    "skewed": (lambda x, u: 1 + x * np.exp(0.7 * u), 0.25),
    "zero in most runs": (lambda x, u: np.maximum(x + u - 2, 0.0), 0.15),
}


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_default_fit_carries_its_tail_into_every_form(name, tmp_path):
    (simulate, tolerance), rng = SIMULATORS[name], np.random.default_rng(0)
    x = np.repeat(np.linspace(1, 2, 20), 30)
    result = EmulatorResult(se.HeteroscedasticGP().fit(x[:, None], simulate(x, rng.standard_normal(len(x)))))
    save_study(result, tmp_path / "study.xml")
    stored, law = load(tmp_path / "study.xml", "random_response"), result.getConditionalDistribution([1.5])
    for u in (-2.5, 0.0, 2.5):
        values = [stored([1.5, u]), result.getRandomResponse()([1.5, u]), law.computeQuantile(ndtr(u))]
        np.testing.assert_allclose(values, simulate(1.5, u), rtol=tolerance)
