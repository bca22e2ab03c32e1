"""The compiled incomplete beta and gamma functions, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from uq_stochemu.emulators.families.incomplete import beta_at_score, beta_tails, gamma_at_score, gamma_tails

DECADES = [(-6, -1), (-1, 2), (2, 5), (-3, 5)]


def shapes(decades):
    rng = np.random.default_rng(0)
    return *10 ** rng.uniform(*decades, (2, 3000)), rng.normal(0, 4, 3000)


@pytest.mark.parametrize("decades", DECADES)
def test_beta_tails_keep_their_digits_on_both_sides(decades):
    a, b, u = shapes(decades)
    x = special.betaincinv(a, b, special.ndtr(u))
    expected = special.betainc(a, b, x), special.betaincc(a, b, x)
    assert_allclose(beta_tails(a, b, x, 1 - x), expected, rtol=1e-8, atol=1e-280)
    lower = beta_at_score(-abs(u), a, b)
    short, past = (
        special.betainc(a, b, np.clip(lower * k + (k - 1) * 1e-280, 0, 1)) for k in (1 - 1e-7, 1 + 1e-7)
    )
    assert np.all((short <= special.ndtr(-abs(u))) & (special.ndtr(-abs(u)) <= past))
    assert_allclose(beta_at_score(abs(u), b, a), 1 - lower, atol=1e-9)


@pytest.mark.parametrize("decades", DECADES)
def test_gamma_tails_and_quantiles(decades):
    a, _, u = shapes(decades)
    tail = special.ndtr(-abs(u))
    x = np.where(u > 0, special.gammainccinv(a, tail), special.gammaincinv(a, tail))
    assert_allclose(gamma_at_score(u, a), x, rtol=1e-7, atol=1e-280)
    assert_allclose(
        gamma_tails(a, x), (special.gammainc(a, x), special.gammaincc(a, x)), rtol=1e-8, atol=1e-280
    )


def test_the_ends_and_shapes_that_broadcast():
    x = np.array([[0.0], [1.0]])
    assert_allclose(beta_tails(np.array([0.5, 3.0]), 2.0, x, 1 - x)[0], [[0, 0], [1, 1]])
    assert_allclose(gamma_tails(2.0, np.array([0.0, 1e300, np.inf]))[1], [1, 0, 0])
    assert_allclose(gamma_at_score(np.array([-np.inf, np.inf]), 2.0), [0, np.inf])
    assert_allclose(beta_at_score(np.array(0.0), 3.0, 3.0), 0.5)


def test_a_value_does_not_depend_on_its_neighbours():
    a, b, u = shapes((-1, 3))
    x = special.expit(u / 4)
    assert_allclose(
        beta_tails(a[::7], b[::7], x[::7], 1 - x[::7])[0], beta_tails(a, b, x, 1 - x)[0][::7], 1e-12
    )


def test_a_beta_law_of_vanishing_shapes_lies_at_its_two_ends():
    a, b = np.array(9.35754981e-14), np.array(7.31607967e-19)  # at zero with the probability b / (a + b)
    found = beta_at_score(np.array([-6.0, -4.31952387, -4.2, 0.0, 5.0]), a, b)
    assert_allclose(found, [0, 0, 1, 1, 1], atol=1e-12)
