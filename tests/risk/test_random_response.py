import copy
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from uq_stochemu import HeteroscedasticGP
from uq_stochemu.risk import RandomResponse, exceedance, joint_exceedance, with_noise

POINTS = np.random.default_rng(1).uniform(-1.5, 1.5, (6, 4))


@cache
def fitted(log_output, collapse=False):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-2, 2, (120, 2)), columns=["a", "b"])
    y = np.c_[np.sin(X.a) + 0.3 * X.b, 0.4 * X.a] + 0.2 * np.exp(0.6 * X[["b"]].values) * rng.normal(
        size=(120, 2)
    )
    collapsed = (X.a + X.b + rng.normal(size=120) > 1.5).to_numpy() if collapse else None
    return HeteroscedasticGP(log_output=log_output, shape="normal").fit(
        X, np.exp(y) if log_output else y, collapsed=collapsed
    )


@pytest.mark.parametrize("log_output", [False, True])
def test_g_is_the_predictive_quantile_at_u(log_output):
    emulator = fitted(log_output)
    p = emulator.predict_distribution(POINTS[:, :2])
    scores = POINTS[:, 2:] @ np.linalg.cholesky(emulator.noise_correlation_).T
    expected = p.quantile(stats.norm.cdf(scores))
    np.testing.assert_allclose(RandomResponse(emulator)(POINTS), expected)
    np.testing.assert_allclose(RandomResponse(emulator, [1.5, 2.0])(POINTS), [1.5, 2.0] - expected)
    np.testing.assert_allclose(
        RandomResponse(emulator, 1.5, tail="lower", output=1)(np.c_[POINTS[:, :2], scores[:, 1]]),
        expected[:, 1] - 1.5,
    )
    aleatoric = p.mean + np.sqrt(p.aleatoric_variance) * scores
    found = RandomResponse(emulator, scatter="aleatoric")(POINTS)
    np.testing.assert_allclose(np.log(found) if log_output else found, aleatoric)


@pytest.mark.filterwarnings("ignore:A collapse is an infinite response")
@pytest.mark.parametrize("scatter", ["total", "aleatoric"])
@pytest.mark.parametrize(
    ("log_output", "collapse", "options"),
    [
        (False, False, {}),
        (True, False, {}),
        (False, False, {"threshold": 1.0}),
        (True, False, {"threshold": 1.0, "tail": "lower"}),
        (True, True, {"threshold": 1.0}),
        (True, True, {"threshold": 1e3}),
        (True, True, {"threshold": 1e-3, "tail": "lower"}),
    ],
)
def test_gradients_match_finite_differences(log_output, collapse, options, scatter):
    g = RandomResponse(fitted(log_output, collapse), scatter=scatter, **options)
    differences = np.stack(
        [(g(POINTS + step) - g(POINTS - step)) / 2e-4 for step in 1e-4 * np.eye(4)], axis=-1
    )
    np.testing.assert_allclose(
        g.gradient(POINTS), differences, rtol=1e-4, atol=1e-6 * np.abs(differences).max()
    )


def test_the_limit_state_holds_collapse_exactly():
    emulator = fitted(True, True)
    g = RandomResponse(emulator, 2.0, output=0)
    roots = [optimize.brentq(lambda u, x=x: g([*x, u])[0], -30, 30) for x in POINTS[:, :2]]
    np.testing.assert_allclose(
        stats.norm.sf(roots), emulator.predict_distribution(POINTS[:, :2]).sf(2.0)[:, 0]
    )
    with pytest.warns(UserWarning, match="given no collapse"):
        RandomResponse(emulator)


def test_sampling_the_default_agrees_with_exceedance():
    emulator, inputs = fitted(True), {"a": stats.uniform(-2, 4), "b": stats.uniform(-1, 3)}
    g, law = RandomResponse(emulator, 3.0, output=0), with_noise(inputs)
    assert law.names == g.input_names == ["a", "b", "u"]
    share = np.mean(g(law.from_unit(stats.qmc.Sobol(3, rng=0).random(2**14))) < 0)
    assert exceedance(emulator, inputs, 3.0, 4096, 0, output=0).probability == pytest.approx(
        [share], rel=0.02
    )


@pytest.mark.filterwarnings("ignore:A collapse is an infinite response")
@pytest.mark.parametrize("collapse", [False, True])
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_outputs_have_their_correlation_and_collapse_together(collapse, tail):
    emulator, inputs = (
        copy.copy(fitted(True, collapse)),
        {"a": stats.norm(0.3, 0.2), "b": stats.norm(0.5, 0.2)},
    )
    emulator.noise_correlation_ = np.array([[1.0, -0.6], [-0.6, 1.0]])
    limits = dict(zip(emulator.output_names_, [1.7, 1.2], strict=True))
    g, law = RandomResponse(emulator, limits, tail=tail), with_noise(inputs, outputs=2)
    assert law.names == g.input_names == ["a", "b", "u1", "u2"]
    fails = g(law.from_unit(stats.qmc.Sobol(4, rng=0).random(2**14))) < 0
    options = {"tail": tail, "n_samples": 4096, "random_state": 0}
    each = exceedance(emulator, inputs, limits, **options).probability
    np.testing.assert_allclose(fails.mean(axis=0), np.ravel(each), atol=0.004)
    for event in ("all", "any"):
        joint = joint_exceedance(emulator, inputs, limits, event=event, **options).probability
        np.testing.assert_allclose(getattr(fails, event)(axis=1).mean(), joint, atol=0.004)


def test_the_names_of_u_avoid_those_of_the_inputs():
    assert with_noise({"u": stats.norm(), "u2": stats.norm()}, 2).names == ["u", "u2", "u1_", "u2_"]


def test_frames_go_by_name_and_extrapolation_warns_once():
    g = RandomResponse(fitted(False))
    np.testing.assert_array_equal(g(pd.DataFrame(POINTS[:, ::-1], columns=["u2", "u1", "b", "a"])), g(POINTS))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        g([9.0, 0, 0, 0])
        g([10.0, 0, 0, 0])
    assert len(caught) == 1


def test_bad_arguments_name_the_cause():
    with pytest.raises(ValueError, match="Append a standard normal u"):
        RandomResponse(fitted(False), output=0)(POINTS[:, :2])
    with pytest.raises(ValueError, match=r"with_noise\(inputs, outputs=2\)"):
        RandomResponse(fitted(False))(POINTS[:, :3])
    for outputs in (0, 1.5, True, ["a"]):
        with pytest.raises(ValueError, match="outputs must be the number"):
            with_noise([stats.norm()], outputs)
    with pytest.raises(ValueError, match=r"Row 0 .* nan for 'b'"):
        RandomResponse(fitted(False))([0, np.nan, 0, 0])
    with pytest.raises(ValueError, match="positive under log_output"):
        RandomResponse(fitted(True), 0.0)
