"""The increasing functions whose slope runs linearly between knots, against numerical integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid, quad

from uq_stochemu.emulators.laws.ramp import Ramp
from uq_stochemu.emulators.laws.scales import Knee, Warp


def random_warp(seed):
    rng = np.random.default_rng(seed)
    return Warp(np.cumsum(rng.uniform(0.1, 1, 6)) - 2, np.exp(rng.normal(0, 0.7, 6)), rng.normal())


@given(st.integers(0, 10**6))
def test_a_warp_is_the_integral_of_its_slopes_and_inverts(seed):
    warp, values = random_warp(seed), np.linspace(-4, 5, 20001)
    slopes, z = np.interp(values, warp.knots, warp.slopes), warp(values)
    np.testing.assert_allclose(z - z[0], cumulative_trapezoid(slopes, values, initial=0), atol=1e-5)
    assert warp(warp.knots[0]) == warp.start
    np.testing.assert_allclose(warp.slope(values), slopes, rtol=1e-12)
    np.testing.assert_allclose(warp.inverse(z), values, rtol=1e-11, atol=1e-12)


def test_infinities_stay_at_the_ends():
    warp, ends = random_warp(0), np.array([-np.inf, np.inf])
    np.testing.assert_array_equal([warp(ends), warp.inverse(ends)], [ends, ends])
    np.testing.assert_allclose(warp.slope(ends), warp.slopes[[0, -1]], rtol=1e-12)


@pytest.mark.parametrize(("knots", "slopes"), [([0], [1]), ([1, 0], [1, 1]), ([0, 1], [1, 0])])
def test_a_warp_that_would_not_increase_is_refused(knots, slopes):
    with pytest.raises(ValueError, match="increasing knots"):
        Warp(np.array(knots, float), np.array(slopes, float), 0.0)


def integral(x, knots, slopes):
    """From the first knot to x."""
    inner = [knot for knot in knots if min(x, knots[0]) < knot < max(x, knots[0])]
    return quad(np.interp, knots[0], x, (knots, slopes), points=inner or None)[0]


@pytest.mark.parametrize("count", [2, 3, 13, 33])
@pytest.mark.parametrize("shared_knots", [False, True])
def test_each_of_an_array_of_ramps_is_the_integral_of_its_own_slopes(count, shared_knots):
    rng = np.random.default_rng(count)
    knots, slopes = rng.uniform(0.1, 1, (count, 3, 1)).cumsum(axis=0), rng.lognormal(size=(count, 3, 1))
    if shared_knots:
        knots[:] = knots[:, :1]
    ramp, x = Ramp(knots[:, 0, 0] if shared_knots else knots, slopes), np.linspace(-2, count + 1, 9)
    own = list(zip(knots[..., 0].T, slopes[..., 0].T, strict=True))
    heights = np.array([[integral(each, *table) for each in x] for table in own])
    gradients = [np.interp(x, *table) for table in own]
    np.testing.assert_allclose([ramp(x), ramp.slope(x)], [heights, gradients], rtol=1e-9)
    np.testing.assert_allclose(ramp.inverse_and_slope(heights), [np.tile(x, (3, 1)), gradients], atol=1e-9)
    np.testing.assert_array_equal(ramp(x[4]), ramp(x)[:, 4:5])
    np.testing.assert_array_equal(x, np.linspace(-2, count + 1, 9))


@pytest.mark.parametrize("side", [1, -1])
def test_a_knee_has_the_slopes_that_it_states(side):
    knee, past = Knee(side, 0.7, 0.2, 4.0, 0.5, 0.3, offset=1.0, factor=2.0), np.linspace(-1, 2, 31)
    table, values = ([-0.2, 0.2, 0.7], [1.0, 4.0, 0.3]), 0.7 + side * past
    expected = 1 + 2 * (0.7 + side * (np.array([integral(each, *table) for each in past]) - 0.2))
    np.testing.assert_allclose([knee(values), knee.slope(values)], [expected, 2 * np.interp(past, *table)])
    np.testing.assert_allclose(knee.inverse(expected), values, atol=1e-9)
