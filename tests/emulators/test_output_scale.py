import numpy as np
import pytest
from scipy.special import ndtri

from uq_stochemu.emulators import OutputScale


@pytest.mark.parametrize("logged", [False, True])
def test_a_scale_inverts_and_has_the_slopes_of_its_differences(logged):
    scale, y = OutputScale(logged), np.geomspace(0.02, 150, 20001)
    z = scale.to_model(y)
    np.testing.assert_allclose(scale.to_units(z), y, rtol=1e-12)
    np.testing.assert_allclose(np.exp(scale.log_slope(y)), np.gradient(z, y), rtol=1e-3)
    np.testing.assert_allclose(scale.units_slope(z), np.gradient(y, z), rtol=1e-3)


def test_infinite_and_impossible_responses_stay_at_the_ends():
    scale = OutputScale(True)
    assert scale.to_model([-1.0, 0.0, np.inf]).tolist() == [-np.inf, -np.inf, np.inf]
    assert scale.to_units([-np.inf, np.inf]).tolist() == [0.0, np.inf]
    assert np.isfinite(scale.log_slope([-1.0, 0.0, np.inf])).all()


@pytest.mark.parametrize("logged", [False, True])
def test_moments_match_brute_force(logged):
    scale, mean, variance = OutputScale(logged), np.array([-0.5, 0.7]), np.array([0.1, 0.3])
    y = scale.to_units(mean + np.sqrt(variance) * ndtri((np.arange(200_000)[:, None] + 0.5) / 200_000))
    np.testing.assert_allclose(scale.units_moments(mean, variance), [y.mean(0), y.std(0)], rtol=3e-3)


def test_a_step_too_small_for_the_sum_keeps_its_sign_and_size():
    steps = np.array([-1e-30, 1e-30, 0.3])
    np.testing.assert_allclose(OutputScale(True).rise(2.0, steps), [-2e-30, 2e-30, 2 * np.exp(0.3) - 2])
