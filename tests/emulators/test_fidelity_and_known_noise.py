import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import uq_stochemu as se

POINTS = np.random.default_rng(9).random((400, 2))


def dear(X):
    return np.sin(9 * X[:, 0]) * np.cos(5 * X[:, 1])


def runs(cheap=lambda X: 0.5 * dear(X) + X[:, 0], sizes=(150, 20)):
    rng = np.random.default_rng(0)
    X, level = rng.random((sum(sizes), 2)), np.repeat([0, 1], sizes)
    return X, rng.normal(np.where(level, dear(X), cheap(X)), np.where(level, 0.15, 0.05)), level


@pytest.fixture(scope="module")
def fitted():
    X, y, level = runs()
    return se.HeteroscedasticGP().fit(X, y, fidelity=level)


def test_cheap_runs_sharpen_the_dear_level_which_keeps_its_scatter(fitted):
    X, y, level = runs()
    alone, p = se.HeteroscedasticGP().fit(X[level == 1], y[level == 1]), fitted.predict_distribution(POINTS)
    assert np.std(p.mean - dear(POINTS)) < 0.4 * np.std(alone.predict(POINTS) - dear(POINTS))
    assert np.mean((p.mean - dear(POINTS)) ** 2 < 4 * p.epistemic_variance) > 0.85
    assert 0.1 < np.sqrt(p.aleatoric_variance.mean()) < 0.22
    assert fitted.summary().outputs["y"].fidelity_slopes["0"] == pytest.approx(2, rel=0.2)
    assert len(fitted.X_train_) == 20


def test_useless_cheap_runs_change_nothing():
    X, y, level = runs(lambda X: np.sin(14 * X[:, 1]))
    both = se.HeteroscedasticGP().fit(X, y, fidelity=level)
    assert_allclose(both.predict(X[-20:]), se.HeteroscedasticGP().fit(X[-20:], y[-20:]).predict(X[-20:]))
    assert "of no use" in str(both.summary())


def test_the_cheap_levels_error_is_carried_into_variances_covariances_and_gradients(fitted):
    X, step = POINTS[:5], np.array([1e-5, 0])
    field = fitted.models_[0].mean_field
    (guide,) = field.features.guides
    Z = field.features(X)
    slope = (
        field.scale * field.features.through_indices(field.posterior.mean_gradient(Z))[:, 0] * guide.factor
    )
    own = field.scale**2 * field.posterior.predict(Z)[1]
    assert_allclose(field.predict(X)[1], own + slope**2 * guide.field.predict(X)[1])
    assert_allclose(
        np.diag(fitted.predict_covariance(X)), fitted.predict_distribution(X).epistemic_variance, rtol=1e-6
    )
    ahead, behind = (fitted.predict_distribution(X + shift) for shift in (step, -step))
    for name, gradient in fitted.predict_gradients(X)._asdict().items():
        assert_allclose(
            gradient[:, 0], (getattr(ahead, name) - getattr(behind, name)) / 2e-5, rtol=1e-2, atol=1e-5
        )


def test_three_levels_with_two_outputs_a_category_known_noise_and_collapse():
    rng = np.random.default_rng(1)
    X, level = rng.random((190, 2)), np.repeat([0, 1, 2], [130, 35, 25])
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(kind=rng.choice(["u", "v"], 190))
    mean = dear(X) + (frame.kind == "v").to_numpy()
    y = np.column_stack([mean * (1 + level) / 3, -mean]) + 0.05 * rng.standard_normal((190, 2))
    names = pd.Categorical.from_codes(level, ["coarse", "medium", "fine"], ordered=True)
    emulator = se.GaussianProcess().fit(
        frame, y, collapsed=X[:, 1] > 0.8, fidelity=names, noise_std=np.where(level, np.nan, 0.05)
    )
    p, standing = emulator.predict_distribution(frame), X[:, 1] < 0.75
    assert np.std(p.mean[standing] - np.column_stack([mean, -mean])[standing]) < 0.12
    assert np.mean(np.abs(p.collapse_probability[:, 0] - (X[:, 1] > 0.8))) < 0.12


def test_validation_scores_the_dear_runs_and_keeps_the_cheap_ones(fitted):
    (output,) = se.validate(fitted, folds=2).outputs.values()
    assert_allclose(output.observed, runs()[1][-20:])
    assert np.std(output.observed - output.mean) < 0.25


@pytest.mark.parametrize(
    ("level", "message"),
    [
        (["low"] * 6 + ["high"] * 6, "must be numbers whose order"),
        ([0] * 10 + [1] * 2, "fidelity 1 has 2 with a response"),
        ([np.nan] + [1] * 11, "NaN .* row 0"),
        ([0, 1], "one entry for each of the 12 runs"),
    ],
)
def test_bad_fidelities_are_refused(level, message):
    with pytest.raises(ValueError, match=message):
        se.HeteroscedasticGP().fit(POINTS[:12], dear(POINTS[:12]), fidelity=level)


def half_exact(n=60):
    rng = np.random.default_rng(0)
    X, variance = rng.random((n, 1)), np.resize([0.0, 0.06], n)
    return X, rng.normal(np.sin(5 * X[:, 0]), np.sqrt(variance)), variance


@pytest.mark.parametrize("kind", [se.HeteroscedasticGP, se.GaussianProcess])
@pytest.mark.parametrize("hidden", [None, 0.0, 0.06])
def test_runs_are_weighed_by_their_own_noise_and_a_new_one_gets_a_usual_one(kind, hidden):
    X, y, variance = half_exact()
    emulator = kind().fit(X, y, noise_variance=np.where(variance == hidden, np.nan, variance))
    p = emulator.predict_distribution(X)
    assert np.std(p.mean - np.sin(5 * X[:, 0])) < 0.005
    assert 0.02 < np.median(p.aleatoric_variance) < 0.09


def test_unknown_noise_is_learned_where_none_is_known():
    rng = np.random.default_rng(2)
    X = rng.random((200, 1))
    deviation = 0.05 * np.exp(2 * X[:, 0])
    emulator = se.HeteroscedasticGP().fit(
        X, rng.normal(X[:, 0], deviation), noise_std=np.where(X[:, 0] < 0.5, deviation, np.nan)
    )
    assert_allclose(emulator.predict_distribution(X).aleatoric_variance ** 0.5, deviation, rtol=0.3)


def test_noise_in_the_outputs_units_is_converted_or_refused_under_log_output():
    rng = np.random.default_rng(0)
    X = rng.random((40, 1))
    y = 300 * np.exp(np.sin(4 * X[:, 0]) + 0.1 * rng.standard_normal(40))
    emulator = se.HeteroscedasticGP(log_output=True)
    with pytest.raises(ValueError, match=r"variance of ln y.*noise_std"):
        emulator.fit(X, y, noise_variance=(0.1 * y) ** 2)
    p = emulator.fit(X, y, noise_std=0.1 * y).predict_distribution(X)
    assert_allclose(np.sqrt(p.aleatoric_variance), 0.1, rtol=0.01)
    with pytest.warns(UserWarning, match="times the variance that was given"):
        se.HeteroscedasticGP().fit(X, y, noise_variance=0.1 * y)


def test_the_folds_keep_the_known_noise_of_a_saved_model(tmp_path):
    X, y, variance = half_exact(40)
    se.save(se.HeteroscedasticGP().fit(X, y, noise_variance=variance), tmp_path / "known.uqse")
    (output,) = se.validate(se.load(tmp_path / "known.uqse"), folds=2).outputs.values()
    assert np.median(np.abs(output.mean - np.sin(5 * X[:, 0]))) < 0.003


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_std": 0.1, "noise_variance": 0.1}, "Give one of them"),
        ({"noise_std": -0.1}, "noise_std is negative"),
        ({"noise_std": np.inf}, "infinity"),
        ({"noise_std": [1, 2]}, r"shape \(12,\)"),
        ({"noise_std": 0.1, "groups": np.arange(12) % 3}, "groups needs noise that is learned"),
    ],
)
def test_bad_noise_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        se.HeteroscedasticGP().fit(*half_exact(12)[:2], **options)
