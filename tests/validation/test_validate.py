import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from tests.emulators import incremental
from tests.shared_data import data_path
from uq_stochemu.emulators.tables.screening import DataWarning
from uq_stochemu.validation import reference_scores

pytestmark = pytest.mark.filterwarnings("error")


def table(size=150, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((size, 2))
    return X, np.sin(5 * X[:, 0]) + X[:, 1], rng.normal(size=size)


def faults(validation):
    findings = validation.findings + [
        each for output in validation.outputs.values() for each in output.findings
    ]
    return " ".join(each.text for each in findings if each.verdict != "trust")


def test_a_sound_emulator_is_trusted_and_scored_as_by_hand():
    X, mean, noise = table()
    y, emulator = np.exp(mean + 0.2 * noise), se.GaussianProcess(log_output=True)
    validation = se.validate(emulator, X, y, folds=3)
    by_hand = np.empty(len(y))
    for held in (validation.fold == k for k in range(3)):
        predicted = se.GaussianProcess(log_output=True).fit(X[~held], y[~held]).predict_distribution(X[held])
        by_hand[held] = -stats.norm.logpdf(np.log(y[held]), predicted.mean, predicted.variance**0.5)
    assert validation.outputs["y"].scores["emulator"].log_score == pytest.approx(by_hand.mean(), abs=1e-6)
    assert validation.verdict == "trust"
    assert validation.to_frame().loc[("y", "linear"), "log_score_gap"] > 0.5
    assert not hasattr(emulator, "models_")


def test_a_fitted_emulator_brings_its_runs_and_row_order_does_not_matter():
    X, mean, noise = table(40)
    X, y = pd.DataFrame(X, columns=["a", "b"]), pd.Series(mean + 0.2 * noise, name="drift")
    emulator = se.GaussianProcess(trend=["b"]).fit(X, y)
    own, reversed_ = se.validate(emulator), se.validate(emulator, X[::-1], y[::-1])
    assert own.input_names == ["a", "b"]
    assert_allclose(own.outputs["drift"].mean, reversed_.outputs["drift"].mean[::-1], atol=1e-6)


def test_interpolating_noise_is_distrusted():
    """The kernel is fixed: given further terms, a fit may let a very short one stand in for the noise."""
    X, mean, noise = table(200)
    validation = se.validate(
        se.GaussianProcess(noise="none", kernel="matern52"), X, mean + 0.3 * noise, folds=3
    )
    assert "loses to a constant-noise" in faults(validation)
    assert validation.verdict != "trust"


def test_too_narrow_intervals_are_distrusted():
    X, mean, noise = table(100)
    emulator = se.GaussianProcess(kernel="squared_exponential")
    validation = se.validate(emulator, X, mean + 0.3 * noise, noise_variance=0.03, folds=3)
    assert "too narrow" in faults(validation)
    assert validation.verdict == "distrust"
    assert str(validation).startswith("Verdict: Do not trust")


@pytest.mark.parametrize(
    ("response", "phrase"),
    [
        (lambda X, mean, noise: np.exp(2 * X[:, 0] + 0.6 * noise), "log scale for the output"),
        (lambda X, mean, noise: mean + 0.1 * noise**3, "heavy-tailed"),
        (lambda X, mean, noise: mean + 0.4 * np.sign(noise), "two clusters"),
        (lambda X, mean, noise: mean + 0.5 * X[:, 1] ** 2 * noise, "Where 'x1' is high"),
        (lambda X, mean, noise: noise, "ignores the inputs"),
    ],
)
def test_each_kind_of_fault_is_named(response, phrase):
    X, mean, noise = table(300)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        validation = se.validate(se.GaussianProcess(), X, response(X, mean, noise), folds=3)
    assert phrase in faults(validation)


def test_a_fit_that_learns_its_shape_is_not_told_to():
    X, mean, noise = table(300)
    y = 9 + mean + 0.2 * noise + 3 * (np.arange(300) % 100 == 0)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        plain, learning = (
            faults(se.validate(kind(), X, y, folds=3)) for kind in (se.GaussianProcess, se.HeteroscedasticGP)
        )
    assert "log scale for the output" in plain
    assert "give shape or support" in learning
    assert "log scale for the output" not in learning and 'shape="auto"' not in learning


def test_a_missed_trend_is_named():
    class Flattened(se.GaussianProcess):
        def fit(self, X, y, **options):
            return super().fit(X, y.mean() + 0.4 * (y - y.mean()), **options)

    X, _, noise = table(200)
    validation = se.validate(Flattened(), X, 3 * X[:, 0] + 0.5 * noise, folds=3)
    assert "its predictions are too" in faults(validation)


def test_replications_and_groups_stay_together():
    X, mean, noise = table(72)
    X, mean = np.tile(X[:24], (3, 1)), np.tile(mean[:24], 3)
    by_site = se.validate(se.GaussianProcess(), X, mean + 0.2 * noise, folds=3)
    assert (by_site.held_out_by, by_site.n_units) == ("site", 24)
    assert np.array_equal(by_site.fold, np.tile(by_site.fold[:24], 3))
    by_group = se.validate(
        se.GaussianProcess(), X, mean + 0.2 * noise, np.repeat(list("abcdef"), 12), folds=3
    )
    assert np.array_equal(by_group.fold, np.repeat(by_group.fold[::12], 12))
    assert "only 6 groups" in faults(by_group)


def test_hidden_groups_are_reported_once():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.tile([1.0, 2, 3, 4], 12), np.repeat(rng.random((12, 2)), 4, axis=0)])
    with pytest.warns(DataWarning, match="groups") as caught:
        validation = se.validate(se.GaussianProcess(), X, X[:, 0] + rng.normal(0, 0.1, 48), folds=3)
    assert len(caught) == 1
    assert "share a record" in faults(validation)


def test_several_outputs_their_correlation_and_a_constant():
    X, mean, noise = table(200)
    other = 0.8 * noise + 0.6 * table(200, seed=1)[2]
    y = pd.DataFrame({"a": mean + 0.3 * noise, "flat": 2.0, "b": X[:, 0] + 0.2 * other})
    validation = se.validate(se.GaussianProcess(), X, y, folds=3)
    assert list(validation.outputs) == ["a", "b"]
    assert "'flat' is the same in every run" in str(validation)
    assert validation.correlation_gain == pytest.approx(-0.5 * np.log(1 - 0.8**2), abs=0.15)


def test_both_forms_of_reference():
    X, mean, noise = table(100)
    y, emulator = np.exp(mean + 0.2 * noise), se.GaussianProcess(log_output=True)
    sites, true_mean, _ = table(20, seed=1)
    expected = reference_scores(emulator.fit(X, y).predict_distribution(sites), true_mean, np.full(20, 0.2))
    draws = stats.zscore(np.arange(6.0), ddof=1)
    replicated = np.repeat(sites, 6, axis=0), np.exp(true_mean[:, None] + 0.2 * draws).ravel()
    for reference in ((sites, true_mean, np.full(20, 0.2)), replicated):
        scores = se.validate(emulator, folds=2, reference=reference).outputs["y"].reference
        assert scores["emulator"].kl == pytest.approx(expected.kl, rel=1e-4)
        assert scores["linear"].kl > 3 * expected.kl


def test_collapse_is_scored_run_by_run():
    X, mean, noise = table(300)
    truth = stats.norm.cdf(5 * X[:, 1] - 3.5)
    collapsed = np.random.default_rng(5).random(300) < truth
    y = np.where(collapsed, np.nan, mean + 0.2 * noise)
    validation = se.validate(se.GaussianProcess(), X, y, collapsed=collapsed, folds=3)
    scores = validation.collapse.scores
    assert scores["emulator"].log_score == pytest.approx(
        -stats.bernoulli.logpmf(collapsed, truth).mean(), abs=0.02
    )
    assert scores["constant rate"].log_score == pytest.approx(
        stats.bernoulli.entropy(collapsed.mean()), abs=0.01
    )
    assert validation.verdict == "trust"
    assert len(validation.outputs["y"].observed) == 300 - collapsed.sum()
    assert json.loads(json.dumps(validation.to_dict()))["collapsed_runs"] == collapsed.sum()


def test_a_lone_collapse_is_not_scored():
    X, mean, noise = table(40)
    validation = se.validate(
        se.GaussianProcess(), X, mean + 0.2 * noise, collapsed=np.arange(40) == 3, folds=2
    )
    assert validation.collapse is None
    assert "could not be scored" in faults(validation)


@pytest.mark.parametrize("forgets_records", [False, True])
def test_an_incremental_analysis_is_scored_by_its_capacities(forgets_records):
    class Emulator(se.GaussianProcess):
        def fit(self, X, y, groups=None, collapsed=None):
            return super().fit(X, y, np.arange(len(X)) if forgets_records else groups, collapsed)

    X, collapsed, records, _ = incremental.analysis(30)
    y = X[:, 0] + np.random.default_rng(0).normal(0, 0.1, len(X))
    validation = se.validate(Emulator(), X, y, records, collapsed, folds=3)
    assert validation.collapse.intensity == "x0"
    assert ("miscalibrated" in faults(validation)) == forgets_records
    if not forgets_records:
        ends = X[collapsed, 0]
        expected = -np.log(incremental.true_fragility(ends) - incremental.true_fragility(ends - 0.1)).mean()
        assert validation.collapse.scores["emulator"].log_score == pytest.approx(expected, abs=0.15)


def test_a_resurrection_is_reported_by_its_row_and_leaves_capacities_to_score():
    X, collapsed, records, _ = incremental.analysis(12)
    collapsed[-3] = True
    y = X[:, 0] + np.random.default_rng(0).normal(0, 0.1, len(X))
    with pytest.warns(DataWarning, match=f"in row {len(X) - 2} "):
        validation = se.validate(se.GaussianProcess(), X, y, records, collapsed, folds=2)
    assert validation.collapse.intensity == "x0"
    assert validation.collapse.scores["emulator"].log_score < 4


def test_the_log_linear_baseline_on_a_real_analysis():
    runs = pd.read_csv(data_path("ida_rc8_frame", "ida.csv")).query("SDRmax < 0.1")
    records = pd.factorize(runs["record"])[0]
    X, emulator = runs[["Sa_g", "SaRatio", "Ds575_s"]], se.GaussianProcess(log_output=True)
    validation = se.validate(emulator, X, runs["SDRmax"], records, folds=records % 5)
    scores = validation.outputs["SDRmax"].scores["log-linear"]
    assert (scores.log_score, scores.coverage) == pytest.approx((0.360, 0.89), abs=0.006)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": np.zeros(20)}, "single label"),
        ({"folds": np.arange(20) % 2, "groups": np.arange(20) // 4}, "separates rows 0, 1, 2, 3"),
        ({"groups": np.arange(20) % 3}, "at least 4 with a response"),
        ({"y": None}, "both X and y"),
        ({"y": np.ones(20)}, "same in every run"),
        ({"y": np.r_[np.arange(19.0), 1e104]}, "row 19"),
        ({"reference": np.ones((5, 4))}, r"\(X, mean, std\)"),
        ({"reference": (np.ones((5, 3)), np.ones(5))}, r"shape \(sites, 2\)"),
        ({"reference": (np.eye(2), np.ones(2))}, "at least 5 replications"),
        ({"noise_variance": [1, 2]}, "each of the 20 runs"),
    ],
)
def test_bad_arguments_are_named(change, message):
    X, y, _ = table(20)
    with pytest.raises(ValueError, match=message):
        se.validate(se.GaussianProcess(), **{"X": X, "y": y, **change})


def test_a_class_is_no_emulator():
    with pytest.raises(TypeError, match="the class ERSE"):
        se.validate(se.ERSE, *table(20)[:2])


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(8, 30), st.integers(1, 12), st.sampled_from([0.0, 1.0]))
def test_awkward_tables_end_in_finite_scores(seed, size, inputs, noise):
    rng = np.random.default_rng(seed)
    X = rng.random((size, inputs))
    y = (X[:, 0] + noise * rng.standard_t(2, size)) * 10.0 ** rng.integers(-60, 60)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        validation = se.validate(se.GaussianProcess(), X * 10.0 ** rng.integers(-60, 60, inputs), y, folds=2)
    assert np.isfinite(validation.to_frame().to_numpy()).all()
    assert "nan" not in str(validation)
