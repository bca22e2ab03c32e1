"""Past the exact limit, the approximation serves everything that takes an emulator."""

import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from tests.emulators.simulators import runs, true_deviation, true_mean
from uq_stochemu.emulators import ApproximationWarning

LAWS = [stats.uniform(), stats.uniform()]


@pytest.fixture(scope="module")
def emulator():
    with pytest.MonkeyPatch.context() as patch, pytest.warns(ApproximationWarning):
        patch.setattr("uq_stochemu.emulators.fitting.surface._CALIBRATION_SITES", 500)
        return se.HeteroscedasticGP().fit(*runs(6000, 1))


def test_risk_matches_quadrature(emulator):
    grid = (np.array(np.meshgrid(np.arange(400), np.arange(400))).reshape(2, -1).T + 0.5) / 400
    truth = stats.norm.sf(1.9, true_mean(grid), true_deviation(grid)).mean()
    result = se.exceedance(emulator, LAWS, 1.9, 16_384, random_state=0)
    lower, upper = result.interval(0.99)
    assert lower[0] < truth < upper[0] < 1.6 * lower[0]


def test_the_sampler_goes_to_the_threshold(emulator):
    proposed = se.ThresholdWeightedVariance(1.9, random_state=0).propose(emulator, LAWS, 5)
    assert np.all(np.abs(true_mean(proposed) - 1.9) < 3 * true_deviation(proposed))


def test_uqpy_evaluates_it(emulator):
    pytest.importorskip("UQpy")
    from uq_stochemu_uqpy import run_model

    model = run_model(emulator, samples=np.array([[0.3, 0.6, 1.0]]))
    assert model.qoi_list[0] == pytest.approx(
        emulator.predict_distribution([[0.3, 0.6]]).quantile(0.841344746)[0]
    )
