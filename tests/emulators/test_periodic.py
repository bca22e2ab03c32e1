"""Inputs that wrap around."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import uq_stochemu as se
from uq_stochemu.emulators import DataWarning
from uq_stochemu.emulators.models.differences import central_difference, stencil

TURN = np.array([0.0, 360.0])


def true_mean(X):
    return X[:, 0] * (1 + np.exp(2 * (np.cos(np.radians(X[:, 1] - 350)) - 1)))


def runs(n=80):
    rng = np.random.default_rng(0)
    X = np.c_[rng.uniform(1, 5, n), rng.uniform(0, 360, n)]
    y = true_mean(X) + 0.1 * np.exp(0.7 * np.sin(np.radians(X[:, 1]))) * rng.standard_normal(n)
    return pd.DataFrame(X, columns=["hs", "heading"]), y


POINTS = np.c_[np.linspace(1.5, 4.5, 25), np.linspace(-30, 330, 25)]


@pytest.fixture(scope="module")
def fitted():
    X, y = runs()
    return se.HeteroscedasticGP(periodic={"heading": 360}, collapse_cap=7.5).fit(X, y)


@pytest.mark.filterwarnings("error")
def test_every_prediction_wraps(fitted):
    assert fitted.periods_ == {1: 360.0} and "heading (period 360)" in str(fitted.summary())
    here = fitted.predict_distribution(POINTS)
    for turns in (-2, 1):
        there = fitted.predict_distribution(POINTS + turns * TURN)
        for name in ("mean", "epistemic_variance", "aleatoric_variance", "collapse_probability"):
            assert_allclose(getattr(there, name), getattr(here, name), rtol=1e-7, atol=1e-12)
    assert np.median(np.abs(here.mean - true_mean(POINTS))) < 0.06


def test_gradients_are_those_of_the_predictions(fitted):
    steps = np.tile([1e-4, 1e-2], (len(POINTS), 1))
    around = fitted.predict_distribution(stencil(POINTS, steps))
    for name, gradient in fitted.predict_gradients(POINTS)._asdict().items():
        expected = central_difference(getattr(around, name), steps)
        assert np.all(np.abs(gradient - expected) <= 1e-3 * np.abs(expected).max(axis=0) + 1e-12)


def test_neither_the_zero_nor_the_unit_of_the_angle_matters():
    X, y = runs(40)

    def turned(points):
        return np.c_[points[:, 0], np.radians(points[:, 1] + 77) % (2 * np.pi)]

    degrees = se.GaussianProcess(periodic={1: 360}).fit(X.to_numpy(), y)
    radians = se.GaussianProcess(periodic={"x1": 2 * np.pi}).fit(turned(X.to_numpy()), y)
    assert_allclose(radians.predict(turned(POINTS)), degrees.predict(POINTS), atol=1e-4)


def test_an_exact_harmonic_is_a_linear_trend_though_both_ends_of_the_turn_were_run():
    angle = np.linspace(0, 24, 9)[:, None]
    emulator = se.GaussianProcess(noise="none", trend="linear", periodic={0: 24})
    emulator.fit(angle, np.cos(np.pi * (angle[:, 0] - 5) / 12))
    assert_allclose(emulator.predict([[5.0], [-7.0], [35.0]]), [1, -1, 0], atol=1e-3)


def test_it_goes_with_categories_cheaper_runs_and_a_constant_angle():
    X, y = runs(60)
    X = X.assign(hull=np.resize(["a", "b", "c"], 60), still=90.0)
    emulator = se.HeteroscedasticGP(shape="normal", periodic={"heading": 360, "still": 360})
    emulator.fit(X, y + (X.hull == "b"), fidelity=np.arange(60) < 20)
    for method in (emulator.predict, emulator.predict_gradients):
        assert_allclose(method(X.assign(heading=X.heading - 360, still=450.0)), method(X), atol=1e-6)


def test_a_warm_start_notices_another_period():
    X, y = runs(30)
    emulator = se.GaussianProcess(warm_start=True).fit(X, y).set_params(periodic={"heading": 360}).fit(X, y)
    assert_allclose(emulator.predict(POINTS + TURN), emulator.predict(POINTS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periodic": ["heading"]}, "periodic must be a dict"),
        ({"periodic": {"course": 360}}, "'course', which is no input"),
        *(
            ({"periodic": {1: bad}}, "'heading' must be a positive number")
            for bad in (0, np.nan, "360", True)
        ),
        ({"periodic": {1: 360, "heading": 360}}, "Give it once"),
        ({"periodic": {1: 360}, "log_inputs": ["heading"]}, "'heading' is periodic"),
        ({"periodic": {1: 360}, "categorical": [1]}, "the category 'heading'"),
    ],
)
def test_bad_periods_are_refused(options, message):
    X, y = runs(20)
    with pytest.raises(ValueError, match=message):
        se.HeteroscedasticGP(**options).fit(X.round(-2), y)


def test_a_period_in_other_units_is_named():
    X, y = runs(12)
    with pytest.warns(DataWarning, match="If they are in radians"):
        se.GaussianProcess(periodic={1: 360}).fit(X * [1, np.pi / 180], y)
