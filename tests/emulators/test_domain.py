"""Where there are runs, and where there are none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, qmc

import uq_stochemu as se
from tests.compatibility.freeze_models import FIXTURES
from uq_stochemu.emulators.domain import Domain, ExtrapolationWarning


def column(*values):
    return np.array(values, dtype=float).reshape(-1, 1)


def generator(seed=0):
    return np.random.default_rng(seed)


def hypercube(runs, inputs, seed=0):
    return qmc.LatinHypercube(inputs, seed=seed).random(runs)


@pytest.mark.parametrize(("runs", "inputs"), [(3, 2), (6, 2), (8, 6), (12, 20), (54, 50), (200, 5)])
def test_no_corner_of_a_hypercube_is_outside(runs, inputs):
    for seed in range(20):
        domain = Domain.around(X := 1 + hypercube(runs, inputs, seed))
        corners = np.where(generator(seed).random((50, inputs)) < 0.5, X.min(axis=0), X.max(axis=0))
        assert not domain.outside(corners).any()


def test_decades_below_runs_that_span_decades_are_outside():
    for seed in range(20):
        rng = generator(seed)
        X = np.c_[10 ** rng.uniform(-3, 0, 100), np.exp(rng.normal(0, 1.5, 100)), rng.random(100)]
        domain, least = Domain.around(X), X.min(axis=0)
        assert domain.outside(np.array([least / 100, least / 3])).tolist() == [[1, 1, 0], [0, 0, 0]]


def test_off_a_tie_all_its_inputs_are_outside_and_no_others():
    def points(a, b, c, d, e):
        return np.c_[a, b, (2 * a + 5).round(3), c, d, 1 - c - d, 10**e, 3 * 10 ** (2 * e)]

    domain, new = Domain.around(points(*hypercube(80, 5).T)), points(*generator().random((5, 500)))
    assert not domain.outside(new).any() and not domain.outside(new * (1 + 1e-3)).any()
    for moved, tied in [(2, [0, 2]), (3, [3, 4, 5]), (6, [6, 7])]:
        point = points(*np.full((5, 1), 0.5))
        point[0, moved] = {2: 6.5, 3: 0.8, 6: 6.0}[moved]
        assert np.flatnonzero(domain.outside(point)).tolist() == tied
        assert_array_equal(domain.count_outside(point), domain.outside(point)[0])
    with pytest.warns(ExtrapolationWarning, match=r"'a' in 49% of the answer \(.* tied to 'c' in every run"):
        domain.warn(np.array([0.49, 0, 0.49, 0, 0, 0, 0, 0]), 1, "abcdefgh", of="the answer")


def test_correlated_inputs_are_not_tied():
    X = generator().multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], 200)
    assert Domain.around(X).is_box


def test_two_headings_can_be_tied_across_north():
    wind = generator().uniform(0, 360, 60)
    domain = Domain.around(np.c_[wind, (wind + 30) % 360], periods={0: 360, 1: 360})
    assert domain.outside(np.array([[350.0, 20], [-10, 380], [350, 110]])).tolist() == [
        [0, 0],
        [0, 0],
        [1, 1],
    ]


@pytest.mark.parametrize(("start", "turn"), [(0, 360), (-180, 360), (0, 2 * np.pi), (-np.pi, 2 * np.pi)])
def test_a_full_turn_has_hardly_any_margin(start, turn):
    for shares in (generator().random(200), np.arange(12) / 12, np.linspace(0, 1, 9)):
        domain = Domain.around(start + turn * column(*shares))
        outside = domain.outside(start + turn * column(-0.03, 0, 1, 1.03))
        assert outside.ravel().tolist() == [True, False, False, True]
    with pytest.warns(ExtrapolationWarning, match=r"periodic=\{'heading': (360|6.283185)\}"):
        domain.warn(outside.sum(axis=0), 4, ["heading"])


def test_other_inputs_of_about_that_range_keep_their_margin():
    for seed in range(20):
        u = hypercube(200, 4, seed)
        grid = np.resize(np.arange(-3, 4), 200)
        X = np.c_[norm.ppf(u[:, 0]), 6 * u[:, 1] - 3, 100 + 360 * u[:, 2], 20 + 330 * u[:, 3], grid]
        assert Domain.around(X).turns == ()


@pytest.mark.parametrize(
    ("runs", "inside", "outside"),
    [
        (np.arange(0, 360, 120), np.arange(-720, 720, 7), []),
        (np.linspace(0, 180, 19), [-40, 320, 220, 450], [230, 270, -50, 630]),
        (np.r_[0:30, 330:360], [-40, 40, 720], [50, 180, 300]),
        (np.r_[-10:11, 170:191], [50, 130, 230], [90, 270]),
    ],
)
def test_a_periodic_input_is_outside_only_in_a_wide_arc(runs, inside, outside):
    domain = Domain.around(column(*runs), periods={0: 360})
    assert not domain.outside(column(*inside)).any() and domain.outside(column(*outside)).all()


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ((1, 359), [350, 10, 200, 0.1]),
        ((-30, 170), [-10, 10, -160, 0.1]),
        ((200, 400), [350, 370, 200, 360.1]),
    ],
)
def test_points_are_wrapped_into_the_period_of_the_runs(ends, expected):
    points = np.c_[[-10, 730, 200, 0.1], [-500] * 4]
    wrapped = Domain.around(np.c_[ends, [0.0, 1]], periods={0: 360}).wrapped(points)
    assert_allclose(wrapped, np.c_[expected, [-500] * 4])
    assert points[0, 0] == -10


def test_an_older_file_gets_the_domain_of_its_runs():
    emulator = se.load(FIXTURES / "models_v2" / "heteroscedastic.uqse")
    assert emulator.domain_.ties == () and not emulator.domain_.outside(emulator.X_train_).any()
    assert (emulator.periods_, emulator.failure_, emulator.n_failed_) == ({}, None, 0)


def test_points_outside_are_marked_by_name_and_with_levels():
    X = pd.DataFrame({"soil": ["rock", "sand"] * 15, "load": 100 + generator().random(30)})
    emulator = se.GaussianProcess().fit(X, X.load + generator(1).normal(0, 0.1, 30))
    points = pd.DataFrame({"load": [100.5, 103], "soil": "sand"})
    assert_array_equal(emulator.outside_runs(points), [[False, False], [False, True]])
