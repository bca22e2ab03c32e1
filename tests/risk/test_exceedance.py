import pickle
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.risk.known_emulator import KnownCollapse, KnownModel, diagonal, first, known
from tests.risk.rare_events import RARE_EVENTS
from uq_stochemu import GaussianProcess, HeteroscedasticGP, exceedance
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.risk import fragility, joint_exceedance
from uq_stochemu.risk.inputs.laws import Gaussian

norm = stats.norm
NORMALS = [norm(), norm()]
LINEAR = known(2, KnownModel(diagonal, 0.5))
SPREAD = np.hypot(1, 0.5)


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-4, 4, (120, 2)), columns=["a", "b"])
    y = np.exp(0.4 * X.a - 0.2 * X.b + 0.3 * rng.normal(size=120))
    return HeteroscedasticGP(log_output=True, shape="normal").fit(X, y)


def test_both_tails_match_the_closed_form():
    thresholds = np.array([-1.0, 0.3, 2.0])
    for tail, truth in (("upper", norm.sf), ("lower", norm.cdf)):
        r = exceedance(LINEAR, NORMALS, thresholds, 16_384, 0, tail=tail)
        np.testing.assert_allclose(r.probability, truth(thresholds / SPREAD), rtol=5e-3)
        assert r.method == "quasi-Monte Carlo"


def test_a_copula_changes_the_answer_as_it_should():
    r = exceedance(LINEAR, stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]]), 2.5, 16_384, 0)
    assert r.probability == pytest.approx([norm.sf(2.5 / np.sqrt(1.8 + 0.25))], rel=5e-3)


@pytest.mark.parametrize("inputs", [NORMALS, lambda n, rng: rng.normal(size=(n, 2))])
def test_the_standard_error_is_the_scatter_between_seeds(inputs):
    results = [exceedance(LINEAR, inputs, 1.0, 512, seed) for seed in range(40)]
    errors = np.array([r.probability[0] for r in results]) - norm.sf(1 / SPREAD)
    reported = np.array([r.standard_error[0] for r in results])
    assert np.mean(errors**2) ** 0.5 == pytest.approx(np.mean(reported**2) ** 0.5, rel=0.3)


def test_quasi_monte_carlo_beats_plain_sampling():
    plain = exceedance(LINEAR, lambda n, rng: rng.normal(size=(n, 2)), 1.0, 16_384, 0)
    assert exceedance(LINEAR, NORMALS, 1.0, 16_384, 0).standard_error < plain.standard_error / 10


@pytest.mark.parametrize("rows", [1, 7, 20_000])
def test_given_samples_reproduce_equation_9(fitted, rows):
    samples = pd.DataFrame(np.random.default_rng(1).normal(size=(rows, 2)), columns=["b", "a"])
    p = fitted.predict_distribution(samples)
    terms = norm.cdf((p.mean - np.log(2.0)) / np.sqrt(p.epistemic_variance + p.aleatoric_variance))
    r = exceedance(fitted, samples, [2.0], n_samples=1000)
    assert r.probability == pytest.approx([terms.mean()], rel=1e-9)
    assert r.standard_error == pytest.approx([stats.sem(terms) if rows > 1 else 0], rel=1e-6, abs=1e-9)
    assert r.n_samples == rows
    aleatoric = norm.cdf((p.mean - np.log(2.0)) / np.sqrt(p.aleatoric_variance)).mean()
    assert exceedance(fitted, samples, 2.0, scatter="aleatoric").probability == pytest.approx([aleatoric])


def test_a_fitted_emulator_finds_the_truth_and_survives_a_pickle(fitted):
    r = pickle.loads(pickle.dumps(exceedance(fitted, {"b": norm(), "a": norm()}, [2.0], 4096, 0)))
    lower, upper = r.interval(0.99)
    assert lower < norm.sf(np.log(2) / np.sqrt(0.16 + 0.04 + 0.09)) < upper < 4 * lower


def test_thresholds_that_cannot_be_passed_or_missed(fitted):
    r = exceedance(fitted, NORMALS, [-1.0, 0.0, np.inf], 10_000, 0)
    np.testing.assert_array_equal([r.probability, *r.interval()], [[1, 1, 0]] * 3)


def test_a_later_refit_does_not_change_a_result():
    X = np.linspace(-5, 5, 20)[:, None]
    emulator = GaussianProcess().fit(X, X[:, 0] + np.random.default_rng(0).normal(size=20))
    early, late = (exceedance(emulator, [norm()], 1.0, 256, 0) for _ in range(2))
    expected = early.interval()
    emulator.fit(X, -5 * X[:, 0])
    np.testing.assert_array_equal(late.interval(), expected)


def test_collapse_counts_as_an_infinite_response():
    emulator = known(2, KnownModel(first, 0.5), collapse=KnownCollapse(lambda X: X[:, 1] - 2))
    collapse = norm.cdf(-2 / np.sqrt(2))
    below = (1 - collapse) * norm.cdf(np.array([1.0, np.inf]) / SPREAD)
    upper = exceedance(emulator, NORMALS, [1.0, np.inf], 16_384, 0)
    with pytest.warns(UserWarning, match="lower tail leaves it out"):
        lower = exceedance(emulator, NORMALS, [1.0, np.inf], 16_384, 0, tail="lower")
    np.testing.assert_allclose([upper.probability, lower.probability], [1 - below, below], rtol=5e-3)


def test_several_outputs_and_the_forms_of_their_thresholds():
    emulator = known(2, KnownModel(first, 0.5), KnownModel(lambda X: 2 * X[:, 1], 1.0))
    table = np.array([[0.5, 1.0], [1.0, 3.0], [-1.0, 0.0]])
    truth = norm.sf(table / [SPREAD, 2 * SPREAD])
    for thresholds in (
        table,
        {"y0": table[:, 0], "y1": table[:, 1]},
        pd.DataFrame(table, columns=["y0", "y1"]),
    ):
        r = exceedance(emulator, NORMALS, thresholds, 4096, 0)
        np.testing.assert_allclose(r.probability, truth, rtol=0.01)
    row = r.to_frame().iloc[4]
    assert (row.output, row.threshold, row.probability) == ("y1", 3.0, r.probability[1, 1])
    assert exceedance(emulator, NORMALS, [0.5, 1.0, 2.0], 64).probability.shape == (3, 2)
    for options in ({"thresholds": {"y1": 3.0}}, {"thresholds": 3.0, "output": -1}):
        assert exceedance(emulator, NORMALS, **options).probability == pytest.approx([truth[1, 1]], rel=0.01)


@given(st.lists(st.floats(-8, 8), min_size=2, max_size=6), st.sampled_from([64, 64, 64, 10_000]))
def test_a_curve_is_monotone_and_within_zero_and_one(thresholds, n_samples):
    r = exceedance(LINEAR, Gaussian([0, 0], 1.0), sorted(thresholds), n_samples, 0)
    assert np.all(np.diff(np.r_[1, r.probability, 0]) <= 1e-15)


@pytest.mark.parametrize("name", RARE_EVENTS)
def test_one_in_a_million_from_100_000_evaluations(name):
    emulator, threshold, truth = RARE_EVENTS[name]
    r = exceedance(emulator, Gaussian(np.zeros(len(emulator.input_names_)), 1.0), threshold, random_state=0)
    assert r.method == "importance sampling"
    assert r.standard_error[0] < 0.05 * truth
    assert abs(r.probability[0] - truth) < 4.5 * r.standard_error[0]


def test_importance_sampling_keeps_to_its_budget_and_serves_a_whole_curve():
    evaluated = []
    emulator = known(2, KnownModel(lambda X: evaluated.append(len(X)) or np.log(X).sum(axis=1), 0.1))
    thresholds = np.array([-20, 0, 2, 4, 5.5, 6.7, 50])
    r = exceedance(emulator, [stats.lognorm(1.0)] * 2, thresholds, 50_000, 0)
    assert sum(evaluated) == r.n_samples == 50_000
    np.testing.assert_allclose(r.probability[:-1], norm.sf(thresholds[:-1] / np.sqrt(2.01)), rtol=0.06)


def test_one_domain_warning_with_the_share_of_the_answer():
    emulator = known(2, KnownModel(diagonal, 0.1), reach=1.0)
    # At 0, P(x0 > 1.5) = 0.067 of P(x0 + x1 > 0) = 0.684.
    for threshold, share in ((0.0, "9.7"), (3.5, "100% of the answer")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            exceedance(emulator, [norm(), stats.uniform()], threshold, 40_000, 0)
        [message] = [str(warning.message) for warning in caught]
        assert f"'x0' in {share}" in message
        assert "x1" not in message


def test_a_rare_event_outside_the_domain_warns_though_few_samples_go_there():
    emulator = known(1, KnownModel(first, 0.1), reach=3.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        exceedance(emulator, [norm()], 1.0, 10_000, 0)
    with pytest.warns(UserWarning, match=r"'x0' in 99\.\d% of the answer"):
        exceedance(emulator, [norm()], 4.75, 10_000, 0)


def test_memory_does_not_grow_with_the_samples():
    peaks = []
    for n in (200_000, 2_000_000):
        tracemalloc.start()
        exceedance(LINEAR, Gaussian([0, 0], 1.0), 1.0, n, 0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def _everything(result):
    return [result.probability, result.standard_error, *result.interval()]


@pytest.mark.parametrize("threshold", [1.5, 12.0])
def test_joblib_gives_the_same_result(fitted, threshold):
    serial, spread = (exceedance(fitted, NORMALS, threshold, 10_000, 0, n_jobs=n) for n in (None, 2))
    np.testing.assert_array_equal(_everything(serial), _everything(spread))


def test_a_dask_cluster_gives_the_same_result(fitted):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for inputs in (NORMALS, np.random.default_rng(0).normal(size=(20_000, 2))):
            serial, spread = (exceedance(fitted, inputs, 12.0, 10_000, 0, client=c) for c in (None, client))
            np.testing.assert_array_equal(_everything(serial), _everything(spread))


def test_progress_shows_only_when_asked_for(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    exceedance(LINEAR, NORMALS, 1.0, 64)
    assert capsys.readouterr().err == ""
    exceedance(LINEAR, NORMALS, 1.0, 64, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"emulator": HeteroscedasticGP()}, "not fitted"),
        ({"emulator": NORMALS}, "fitted emulator"),
        ({"inputs": NORMALS * 2}, "describes 4 input"),
        ({"thresholds": [1, np.nan]}, "Threshold 1"),
        ({"thresholds": []}, "shape"),
        ({"thresholds": "high"}, "numbers"),
        ({"thresholds": np.ones((2, 3))}, "shape"),
        ({"thresholds": np.ones(20_000)}, "limit of 10,000"),
        ({"thresholds": {"drift": 1}}, "one of .*y0"),
        ({"output": 1}, "output must be"),
        ({"n_samples": 0}, "n_samples"),
        ({"n_samples": 1e15}, "n_samples"),
        ({"tail": "left"}, "tail must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"method": "importance", "inputs": np.zeros((9, 2))}, "not by samples"),
    ],
)
def test_bad_arguments_name_the_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        exceedance(**{"emulator": LINEAR, "inputs": NORMALS, "thresholds": 1.0, **options})


def fragility_curves(emulator, points, thresholds, **options):
    return fragility(emulator, "a", thresholds, points, **options)


@pytest.mark.parametrize("function", [exceedance, joint_exceedance, fragility_curves])
@pytest.mark.parametrize("unit", [100, 0.001])
def test_thresholds_in_other_units_earn_a_warning(fitted, function, unit):
    points, thresholds = fitted.X_train_, np.array([[2.0], [4.0]])
    function = partial(function, n_samples=1000)
    with pytest.warns(ExtrapolationWarning, match=f"span {fitted.y_train_.min():.4g} to .* Check the units"):
        function(fitted, points, [*unit * thresholds, [np.inf]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        function(fitted, points, [*thresholds, *0.001 * thresholds])
        function(fitted, points, 1.01 * fitted.y_train_.max())
        function(fitted, points, np.inf)
        function(fitted, points, unit * thresholds, check_domain=False)


def test_a_threshold_that_no_run_was_likely_to_reach_is_flagged(fitted):
    highest = fitted.y_train_.max()
    with pytest.warns(ExtrapolationWarning, match=f"threshold {3 * highest:.4g} .* beyond its most extreme"):
        r = exceedance(fitted, fitted.X_train_, highest * np.array([0.5, 1.01, 3, 9]))
    assert r.beyond_runs.tolist() == r.to_frame()["beyond_runs"].tolist() == [False, False, True, True]
    assert not exceedance(fitted, fitted.X_train_, [2.0, 9 * highest], tail="lower").beyond_runs.any()


@pytest.mark.filterwarnings("error")
def test_a_threshold_past_the_stated_support_asks_for_no_runs():
    X = np.random.default_rng(0).random((40, 1))
    y = np.random.default_rng(1).beta(8 + 4 * X[:, 0], 10)
    result = exceedance(HeteroscedasticGP(shape="beta", support=(0, 1)).fit(X, y), X, [1.0, 1.2])
    assert not result.probability.any() and not result.beyond_runs.any()
