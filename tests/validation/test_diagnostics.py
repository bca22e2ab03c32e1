import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.dynamics.responses import SWEEP, complex_noise, evenly, modal_sum
from uq_stochemu.dynamics import FRFEmulator, ModulusGP
from uq_stochemu.emulators import ERSE, PRSE, GaussianProcess, HeteroscedasticGP
from uq_stochemu.validation.diagnostics import _pivoted_errors, diagnose

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.domain.ExtrapolationWarning")


def runs(X, generator, spread=1.0):
    return np.exp(np.sin(4 * X[:, 0]) + spread * (0.2 + 0.1 * X[:, 0]) * generator.standard_normal(len(X)))


@pytest.fixture(scope="module")
def fitted():
    generator = np.random.default_rng(0)
    X = generator.random((60, 1))
    return GaussianProcess(log_output=True, collapse_cap=1e3).fit(X, runs(X, generator))


@pytest.mark.parametrize("kind", [HeteroscedasticGP, ERSE, PRSE, GaussianProcess])
def test_right_and_wrong_scatter_are_told_apart(kind):
    generator = np.random.default_rng(1)
    X, new = generator.random((40, 1)).repeat(6, axis=0), generator.uniform(0.05, 0.95, (80, 1))
    emulator = kind(log_output=True).fit(X, runs(X, generator))
    verdicts = [
        diagnose(emulator, new, runs(new, generator, spread)).summary()["verdict"] for spread in (1, 3, 0.3)
    ]
    assert verdicts == ["consistent", "overconfident", "underconfident"]


def test_the_errors_match_dense_algebra(fitted):
    generator = np.random.default_rng(2)
    X = generator.random((25, 1))
    y = runs(X, generator)
    result, law = diagnose(fitted, X, y), fitted.predict_distribution(X)
    errors, covariance = np.log(y) - law.mean, fitted.predict_covariance(X) + np.diag(law.aleatoric_variance)
    np.testing.assert_allclose(result.standardized_errors, errors / np.sqrt(law.variance), rtol=1e-6)
    assert result.mahalanobis == pytest.approx(errors @ np.linalg.solve(covariance, errors))
    for pivot, pivoted in zip(result.pivot_order, result.pivoted_errors, strict=True):
        assert covariance[pivot, pivot] == pytest.approx(covariance.diagonal().max())
        assert pivoted == pytest.approx(errors[pivot] / np.sqrt(covariance[pivot, pivot]))
        slope = covariance[pivot] / covariance[pivot, pivot]
        errors, covariance = errors - slope * errors[pivot], covariance - np.outer(slope, covariance[pivot])


def test_the_reference_law_matches_draws_from_the_student_posterior():
    generator, lines, points = np.random.default_rng(3), np.arange(8.0), np.arange(5) + 1.5
    emulator = ModulusGP().fit(lines, 50 + generator.random(8))
    _, mean, _, covariance, freedom = emulator.prediction_errors(points, np.ones(5))
    law = stats.multivariate_t(mean, covariance * (freedom - 2) / freedom, freedom)
    results = [diagnose(emulator, points, draw) for draw in law.rvs(600, random_state=generator)]
    low, high = results[0].mahalanobis_interval(0.8)
    assert np.mean([low < each.mahalanobis < high for each in results]) == pytest.approx(0.8, abs=0.04)
    assert stats.kstest([each.p_value for each in results], "uniform").pvalue > 0.01


def test_the_reference_allows_for_an_estimated_variance():
    generator, rejected = np.random.default_rng(4), []
    for _ in range(30):
        X, y = generator.random((220, 1)), generator.standard_normal(220)
        emulator = GaussianProcess(kernel="matern52", trend="constant", log_inputs=None).fit(X[:20], y[:20])
        rejected.append(diagnose(emulator, X[20:], y[20:]).p_value < 0.05)
    assert np.mean(rejected) < 0.2  # the chi-squared law would reject over half


def test_runs_of_one_record_are_decorrelated():
    generator = np.random.default_rng(5)
    X, groups = generator.random((240, 1)), np.arange(240) // 6
    y = X[:, 0] + generator.standard_normal(40)[groups] + 0.1 * generator.standard_normal(240)
    emulator = GaussianProcess().fit(X[:180], y[:180], groups=groups[:180])
    correlations = []
    for labels in (None, groups[180:]):
        result = diagnose(emulator, X[180:], y[180:], groups=labels)
        errors = result.pivoted_errors[np.argsort(result.pivot_order)].reshape(10, 6)
        correlations.append(np.corrcoef(errors[:, :-1].ravel(), errors[:, 1:].ravel())[0, 1])
    assert correlations[0] > 0.8 and abs(correlations[1]) < 0.35


def test_outputs_are_matched_by_name_and_collapses_left_out(fitted):
    generator = np.random.default_rng(6)
    X = generator.random((50, 1))
    y = pd.DataFrame({"drift": runs(X, generator), "force": 100 * runs(X, generator)})
    emulator = GaussianProcess(log_output=True).fit(X[:35], y[:35])
    swapped = diagnose(emulator, X[35:], y[35:][["force", "drift"]], "force")
    assert swapped.mahalanobis == diagnose(emulator, X[35:], y[35:].to_numpy(), 1).mahalanobis
    with pytest.raises(ValueError, match="output must be one of"):
        diagnose(emulator, X[35:], y[35:])
    values = np.r_[np.nan, 1e3, y["drift"][2:]]
    assert diagnose(fitted, X, values, collapsed=np.isnan(values)).rank == 48


def test_a_noise_free_emulator_counts_a_repeated_point_once():
    X, new = np.linspace(0, 1, 9)[:, None], np.array([[0.06], [0.3], [0.3], [0.8]])
    emulator = GaussianProcess(noise="none", kernel="matern32").fit(X, np.sin(9 * X[:, 0]))
    assert diagnose(emulator, new, np.sin(9 * new[:, 0])).rank == 3


def test_small_variances_are_not_taken_for_dependence():
    pivoted, order = _pivoted_errors(np.array([1e-12, 3e3]), np.diag([1e-24, 1e6]))
    assert order.tolist() == [1, 0] and pivoted == pytest.approx([3, 1])


def test_a_complex_response():
    generator, truth = np.random.default_rng(7), modal_sum(SWEEP, [200, 640], 0.02, [1, -1])
    measure = lambda level: truth * (1 + level * complex_noise(generator, truth.shape))  # noqa: E731
    lines = evenly(60)
    emulator, rest = FRFEmulator().fit(SWEEP[lines], measure(0.03)[lines]), np.setdiff1d(evenly(97), lines)
    result = diagnose(emulator, SWEEP[rest], measure(0.03)[rest])
    assert result.rank == 2 * rest.size and result.summary()["verdict"] == "consistent"
    assert diagnose(emulator, SWEEP[rest], measure(0.1)[rest]).summary()["verdict"] == "overconfident"
    with pytest.raises(ValueError, match="5 Hz was used in the fit"):
        diagnose(emulator, SWEEP, truth)


def test_bad_input_is_explained(fitted):
    X = np.linspace(0.2, 0.8, 4)[:, None]
    for arguments, message in [
        ((fitted.X_train_, fitted.y_train_), "training runs"),
        ((X, [1, 1, -1, 1]), "positive under log_output"),
        ((X, [1, 1, np.nan, 1]), "row 2"),
        ((X, np.ones((4, 2))), "a column for each"),
        ((np.zeros((3000, 1)), np.ones(3000)), "at most 2,500"),
    ]:
        with pytest.raises(ValueError, match=message):
            diagnose(fitted, *arguments)
    with pytest.raises(ValueError, match="without any uncertainty"):
        diagnose(GaussianProcess().fit(X, np.ones(4)), X + 0.01, np.ones(4))
