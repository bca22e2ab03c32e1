import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

import uq_stochemu as se
from tests.benchmarks.hard_problems import outcome
from tests.emulators.simulators import EMULATORS, points, runs, true_mean
from uq_stochemu.emulators import DataWarning
from uq_stochemu.emulators.domain import Domain
from uq_stochemu.emulators.tables.features import FeatureMap

X, Y = runs(25)
every_emulator = pytest.mark.parametrize("kind", EMULATORS)


def changed(array, where, value):
    copy = array.astype(type(value) if isinstance(value, float) else object)
    copy[where] = value
    return copy


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"X": changed(X, (7, 1), np.nan)}, r"X holds NaN in column 1 \('x1'\), row 7"),
        ({}, {"X": pd.DataFrame(changed(X, (3, 0), -np.inf), columns=["M", "R"])}, r"infinity .*'M'.*row 3"),
        ({}, {"X": changed(X, (4, 1), "n/a")}, r"'n/a' in row 4, column 1"),
        ({}, {"X": pd.DataFrame(X, columns=["M", "M"])}, "'M' appears more than once"),
        ({}, {"X": np.ma.masked_equal(X, X[2, 0])}, "NaN in column 0 .*rows 2, 3"),
        ({}, {"X": X[:, 0]}, r"shape \(runs, inputs\); got \(50,\)"),
        ({}, {"X": np.zeros((50, 201))}, "limit is 200"),
        ({}, {"y": changed(Y, [5, 9], np.nan)}, r"y holds NaN .*rows 5, 9 .*collapsed="),
        ({}, {"y": Y[:-1]}, r"y must have the shape \(50,\)"),
        ({}, {"y": changed(Y, 11, 1e104)}, r"1e\+104.*row 11 "),
        ({}, {"y": Y * 1e-200}, "underflows"),
        ({}, {"X": X[:2], "y": Y[:2]}, "Too few runs: got 2"),
        ({}, {"groups": [1, 2]}, "groups must have one entry for each of the 50 runs"),
        ({}, {"groups": changed(np.arange(50) % 5, 8, None)}, "no label in row 8"),
        ({}, {"groups": np.zeros(50)}, "single label"),
        ({}, {"collapsed": np.arange(50)}, "collapsed must be true or false .*rows 2, 3"),
        ({"collapse_cap": -9.0}, {}, "50 of 50 count as collapsed"),
        ({"collapse_cap": {"drift": 1.0}}, {}, r"collapse_cap names \['drift'\]"),
        ({"log_output": True}, {"y": changed(np.exp(Y), 6, 0.0)}, "zero or negative in row 6"),
        ({"log_output": True}, {"y": changed(np.exp(Y), slice(20, None), 1e104)}, "rows 20, 21"),
        ({"log_output": "yes"}, {}, "log_output must be True or False"),
        ({"log_inputs": [0]}, {"X": changed(X, (5, 0), -1.0)}, "'x0' on a log scale.*row 5"),
        ({"kernel": "rbf"}, {}, "kernel must be 'auto' or one of matern12"),
        ({"trend": "cubic"}, {}, "trend must be one of"),
        ({"trend": [2]}, {}, "trend holds 2, which is no input"),
        ({"trend": "linear"}, {"X": X[::2][:3], "y": Y[:3]}, "a trend in 2 inputs needs more than 3"),
        ({}, {"X": pd.DataFrame(X)[::-1], "y": pd.Series(Y)}, r"different orders.*y.loc\[X.index\]"),
        ({}, {"y": pd.Series(Y), "groups": pd.Series(np.arange(50) % 5)[::-1]}, "y and groups have the same"),
        ({"n_jobs": 0}, {}, "n_jobs must be"),
    ],
)
def test_the_error_names_the_cause(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        se.HeteroscedasticGP(**options).fit(**{"X": X, "y": Y} | arguments)


@pytest.mark.parametrize(
    ("emulator", "arguments", "message"),
    [
        (se.PRSE(), {"X": X[::2], "y": Y[::2]}, "needs replications.*Use ERSE"),
        (se.ERSE(n_iterations=0), {}, "n_iterations"),
        (se.ERSE(nugget_floor=-1), {}, "nugget_floor"),
        (se.GaussianProcess(noise="known"), {}, "noise_variance="),
        (se.GaussianProcess(noise="none"), {}, r"rows \d+, \d+ .*same inputs and different values"),
        (se.GaussianProcess(), {"noise_variance": changed(np.ones(50), 4, -1.0)}, "negative in row 4"),
        (se.GaussianProcess(), {"noise_variance": [1, 2]}, "noise_variance must be one number"),
    ],
)
def test_each_emulators_own_options_are_checked(emulator, arguments, message):
    with pytest.raises(ValueError, match=message):
        emulator.fit(**{"X": X, "y": Y} | arguments)


@every_emulator
def test_prediction_errors_and_a_failed_refit_keeps_the_fit(kind):
    emulator = kind()
    with pytest.raises(NotFittedError, match="Call fit"):
        emulator.predict_distribution(X)
    before = emulator.fit(X, Y).predict(X)
    with pytest.raises(ValueError, match="NaN"):
        emulator.fit(X, Y * np.nan)
    assert_array_equal(emulator.predict(X), before)
    with pytest.raises(ValueError, match="X has 3 features"):
        emulator.predict(np.ones((2, 3)))
    with pytest.raises(ValueError, match=r"NaN in column 0 .*row 1"):
        emulator.predict([[0, 0], [np.nan, 0]])
    with pytest.raises(ValueError, match="limit of 10,000"):
        emulator.predict_covariance(points(10_001))
    with pytest.raises(ValueError, match=r"pass q\[:, None\]"):
        emulator.predict_distribution(X).quantile([0.1, 0.9])


@pytest.mark.parametrize(
    ("inputs", "output", "message"),
    [
        (X, np.minimum(Y, 1.0), "equal its maximum, 1.*collapse_cap=1"),
        (np.column_stack([X, Y]), Y, "'y' is also the input 'x2'"),
        (changed(X, (9, 1), 1e104), Y, r"'x1' reaches 1e\+104.*row 9 "),
    ],
)
def test_a_suspicious_table_is_fitted_with_a_warning(inputs, output, message):
    with pytest.warns(DataWarning, match=message):
        se.GaussianProcess().fit(inputs, output)


def test_rounded_outputs_and_unrelated_row_labels_pass_in_silence(recwarn):
    se.GaussianProcess().fit(pd.DataFrame(X, index=range(100, 150)), pd.Series(np.round(Y, 1)))
    assert not recwarn


def test_a_far_outlier_is_fitted_but_named():
    with pytest.warns(DataWarning, match="row 13 "):
        se.GaussianProcess().fit(X, changed(Y, 13, 500.0))


@every_emulator
def test_a_constant_input_changes_little(kind):
    def padded(array):
        return np.column_stack([array, np.full(len(array), 2e8)])

    assert_allclose(kind().fit(padded(X), Y).predict(padded(X)), kind().fit(X, Y).predict(X), atol=0.1)


@every_emulator
def test_a_constant_output_is_predicted_with_certainty(kind):
    predicted = kind().fit(X, np.full(50, 0.1)).predict_distribution(X[:2])
    assert_array_equal(
        [predicted.median, predicted.sf(0.09), predicted.sf(0.11)], [[0.1] * 2, [1, 1], [0, 0]]
    )


@every_emulator
def test_noise_free_and_near_duplicate_rows_fit(kind):
    crowded = np.vstack([X, X + 1e-13, points(30)])
    predicted = kind().fit(crowded, true_mean(crowded)).predict_distribution(points()[50:])
    assert np.std(predicted.mean - true_mean(points()[50:])) < 0.01
    assert predicted.aleatoric_variance.mean() < 1e-4


def test_hard_problems_end_in_finite_predictions_or_a_clear_error():
    outcomes = [outcome(seed) for seed in range(150)]
    assert outcomes.count("finite") > 90


def test_a_collapsed_run_below_a_log_origin_keeps_the_linear_margin():
    features = FeatureMap.standardizing(np.array([[1.0], [100.0]]), {0: (0.9, 0.05)})
    assert Domain.around(np.array([[0.0], [100.0]]), [features]).lower_limit == -25.0


def test_a_warning_about_the_table_names_the_line_that_called_fit():
    X = np.random.default_rng(0).random((20, 2))
    with pytest.warns(UserWarning, match="is also the input") as caught:
        se.HeteroscedasticGP().fit(X, X[:, 0])
    assert [each.filename for each in caught] == [__file__]
