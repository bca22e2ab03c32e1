"""The increasing functions whose slope runs linearly between knots, against numerical integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

from uq_stochemu.emulators.laws.scales import Warp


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
