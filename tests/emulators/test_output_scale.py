import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri

from uq_stochemu.emulators.output_scale import OutputScale, Warp


def random_warp(seed):
    rng = np.random.default_rng(seed)
    return Warp(np.cumsum(rng.uniform(0.1, 1, 6)) - 2, np.exp(rng.normal(0, 0.7, 6)), rng.normal())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_a_scale_is_the_integral_of_its_slopes_and_inverts(seed, logged):
    warp = random_warp(seed)
    scale, plain = OutputScale(logged, (warp,)), np.linspace(-4, 5, 20001)
    y = np.exp(plain) if logged else plain
    z = scale.to_model(y)
    integral = cumulative_trapezoid(np.interp(plain, warp.knots, warp.slopes), plain, initial=0)
    np.testing.assert_allclose(z - z[0], integral, atol=1e-5)
    assert warp(warp.knots[0]) == warp.start
    np.testing.assert_allclose(scale.to_units(z), y, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(np.exp(scale.log_slope(y)), np.gradient(z, y), rtol=2e-2)
    np.testing.assert_allclose(scale.units_slope(z), np.gradient(y, z), rtol=2e-2)


def test_infinite_and_impossible_responses_stay_at_the_ends():
    scale = OutputScale(True, (random_warp(0),))
    assert scale.to_model([-1.0, 0.0, np.inf]).tolist() == [-np.inf, -np.inf, np.inf]
    assert scale.to_units([-np.inf, np.inf]).tolist() == [0.0, np.inf]
    assert np.isfinite(scale.log_slope([-1.0, 0.0, np.inf])).all()


def test_each_output_has_its_own_warp_along_the_last_axis():
    warps = random_warp(0), None, random_warp(1)
    scale, y = OutputScale(False, warps), np.array([[0.5], [1.5]])
    np.testing.assert_array_equal(scale.to_model(y), np.hstack([warps[0](y), y, warps[2](y)]))
    assert (scale.name, scale.of(1).name, OutputScale(True).name) == ("warped y", "y", "ln y")
    with pytest.raises(ValueError, match=r"3 outputs.*scale\.of"):
        scale.to_model([1.0, 2.0])


def test_an_output_is_chosen_by_name_or_position():
    scale = OutputScale(False, (random_warp(0), None), ("drift", "accel"))
    assert [scale.of(key).is_warped for key in ("drift", "accel", 0, -1)] == [True, False, True, False]
    for key in ("acel", 2):
        with pytest.raises(ValueError, match=r"among \['drift', 'accel'\]"):
            scale.of(key)


@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize("warp", [None, random_warp(2)])
def test_moments_match_brute_force(logged, warp):
    scale, mean, variance = OutputScale(logged, (warp,)), np.array([-0.5, 0.7]), np.array([0.1, 0.3])
    z = mean + np.sqrt(variance) * ndtri((np.arange(200_000)[:, None] + 0.5) / 200_000)
    for moments, values in [(scale.plain_moments, scale.unwarp(z)), (scale.units_moments, scale.to_units(z))]:
        np.testing.assert_allclose(moments(mean, variance), [values.mean(0), values.std(0)], rtol=3e-3)


def test_a_step_too_small_for_the_sum_keeps_its_sign_and_size():
    scale, steps = OutputScale(True, (random_warp(0),)), np.array([-1e-30, 1e-30, 0.3])
    z = scale.to_model(2.0)
    expected = np.r_[steps[:2] * scale.units_slope(z), scale.to_units(z + 0.3) - 2.0]
    np.testing.assert_allclose(scale.rise(2.0, steps), expected, rtol=1e-9)


@pytest.mark.parametrize(("knots", "slopes"), [([0], [1]), ([1, 0], [1, 1]), ([0, 1], [1, 0])])
def test_a_warp_that_would_not_increase_is_refused(knots, slopes):
    with pytest.raises(ValueError, match="increasing knots"):
        Warp(np.array(knots, float), np.array(slopes, float), 0.0)
