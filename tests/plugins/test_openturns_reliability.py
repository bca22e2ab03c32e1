from functools import cache

import numpy as np
import pytest

pytest.importorskip("openturns")
import openturns as ot

import uq_stochemu as se
import uq_stochemu_openturns as plugin
from tests.plugins import host_problem, openturns_methods
from tests.plugins.host_problem import THRESHOLD, accurate_emulator
from tests.plugins.openturns_methods import EXACT, approximations, event, input_law

pytestmark = pytest.mark.usefixtures("seeded_openturns")


def response():
    return plugin.EmulatorResult(accurate_emulator()).getRandomResponse()


@cache
def expected(dependence):
    law = input_law(dependence)
    return se.exceedance(accurate_emulator(), law, THRESHOLD, 10_000, random_state=0, method="importance")


@pytest.mark.parametrize("dependence", ["none", "normal", "clayton"])
@pytest.mark.parametrize("method", ["monte_carlo", "subset_sampling", "nais"])
def test_simulation_agrees_with_exceedance(method, dependence):
    result = getattr(openturns_methods, method)(event(response(), input_law(dependence)))
    reference = expected(dependence).probability[0]
    assert result.getStandardDeviation() < 0.25 * reference
    assert result.getProbabilityEstimate() == pytest.approx(reference, abs=3 * result.getStandardDeviation())


def test_exceedance_agrees_with_the_truth_under_dependence():
    assert expected("normal").probability[0] == pytest.approx(host_problem.exact_probability(0.5), rel=0.06)


@pytest.mark.parametrize("dependence", ["none", "normal", "clayton"])
def test_form_and_sorm_agree_with_the_closed_form(dependence):
    law = input_law(dependence)
    ours, exact = approximations(event(response(), law)), approximations(event(EXACT, law))
    assert ours == pytest.approx(exact, rel=0.07)


def test_the_limit_state_and_the_stored_response_give_the_same_design_point(tmp_path):
    result, law = plugin.EmulatorResult(accurate_emulator()), input_law("none")
    expected = approximations(event(result.getRandomResponse(), law))
    limit_state = result.getRandomResponse(THRESHOLD)
    assert approximations(event(limit_state, law, ot.Less(), 0.0)) == pytest.approx(expected, rel=1e-3)
    plugin.save_study(result, tmp_path / "study.xml")
    stored = openturns_methods.load(tmp_path / "study.xml", "random_response")
    assert approximations(event(stored, law)) == pytest.approx(expected, rel=1e-3)


def test_saltelli_indices_agree_with_the_closed_form():
    design = ot.SobolIndicesExperiment(plugin.with_noise(input_law("none")), 2000).generate()
    ours, exact = (ot.SaltelliSensitivityAlgorithm(design, g(design), 2000) for g in (response(), EXACT))
    np.testing.assert_allclose(ours.getFirstOrderIndices(), exact.getFirstOrderIndices(), atol=0.01)
    np.testing.assert_allclose(ours.getTotalOrderIndices(), exact.getTotalOrderIndices(), atol=0.01)


def test_with_noise_appends_an_independent_standard_normal():
    law = input_law("clayton")
    law.setDescription(["u", "span"])
    joint = plugin.with_noise(law)
    assert list(joint.getDescription()) == ["u", "span", "u_"]
    assert joint.computePDF([0.3, -0.4, 1.0]) == pytest.approx(
        law.computePDF([0.3, -0.4]) * ot.Normal().computePDF(1.0)
    )
    several = plugin.with_noise(law, outputs=2)
    assert list(several.getDescription())[2:] == ["u1", "u2"]
    np.testing.assert_array_equal(np.array(several.getCovariance())[2:], np.eye(4)[2:])
    listed = plugin.with_noise([ot.Uniform(), ot.Exponential()])
    assert list(listed.getDescription()) == ["X0", "X1", "u"]
    assert list(listed.getMean()) == [0, 1, 0]
