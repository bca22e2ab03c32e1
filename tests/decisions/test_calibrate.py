"""`calibrate` against dense formulas, drawn models and the fish table; its warnings and its refusals."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import uq_stochemu as se
from tests.decisions.calibrated import fitted, observations
from tests.shared_data import data_path
from uq_stochemu import risk
from uq_stochemu.decisions import CalibrationWarning
from uq_stochemu.emulators import ExtrapolationWarning
from uq_stochemu.emulators.models.latents import draw_latents
from uq_stochemu.plots import plot_posterior

pytestmark = pytest.mark.filterwarnings(
    "error::uq_stochemu.decisions.CalibrationWarning", "error::RuntimeWarning"
)
UNIT, MIDDLE = stats.uniform(), {"c": 0.5}


def calibrate(name, *arguments, **options):
    return se.calibrate(fitted(name), *arguments, **{"random_state": 0, "n_samples": 400, **options})


def moments(grid, logs):
    weights = np.exp(logs - logsumexp(logs))
    return weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)


def assert_matches(posterior, grid, logs):
    (mean, std), samples = moments(grid, np.array(logs)), posterior.samples["p0"]
    assert abs(samples.mean() - mean) < 0.2 * std
    assert samples.std() == pytest.approx(std, rel=0.12)


def around(posterior, count=25):
    samples = posterior.samples["p0"]
    return np.linspace(*np.clip(samples.mean() + 4.5 * samples.std() * np.array([-1, 1]), 0, 1), count)


@pytest.mark.parametrize("error", [0.01, 0.3])
def test_means_match_the_dense_normal_likelihood(error):
    emulator, c = fitted("normal"), np.linspace(0.1, 0.9, 12)
    y = 0.8 + np.sin(3 * c) + 0.4 * c + error * np.random.default_rng(0).standard_normal(12)
    posterior, logs = calibrate("normal", y, [UNIT], {"c": c}, "mean", error), []
    for value in (grid := around(posterior)):
        X = pd.DataFrame({"p0": value, "c": c})
        covariance = emulator.predict_covariance(X) + error**2 * np.eye(12)
        logs.append(stats.multivariate_normal(emulator.predict_distribution(X).mean, covariance).logpdf(y))
    assert_matches(posterior, grid, logs)


@pytest.mark.parametrize(
    "name", ["scatter alone", "counts", "yes or no", "zeros", "two branches", "categories"]
)
def test_runs_match_the_average_over_drawn_models(name):
    emulator, (_, (y, priors, conditions, *_)) = fitted(name), observations(name, 60)
    posterior, model, logs = calibrate(name, y, priors, conditions), emulator.response_models_[0], []
    for value in (grid := around(posterior, 15)):
        X, rng = emulator.check_inputs(pd.DataFrame({"p0": value, **conditions})), np.random.default_rng(0)
        drawn = draw_latents(X, lambda _, count, rng=rng: rng.standard_normal((300, count)), mirrored=True)
        each = [np.log(w) + one.link(drawn).log_likelihood(y).sum(axis=1) for w, one in model.alternatives]
        logs.append(logsumexp(each))
    assert_matches(posterior, grid, logs)


def test_one_observation_has_the_predictive_law():
    posterior, grid = calibrate("counts", 4, [UNIT], MIDDLE), np.linspace(0, 1, 101)
    logs = fitted("counts").predict_distribution(pd.DataFrame({"p0": grid, **MIDDLE})).logpdf(4)
    assert_matches(posterior, grid, logs)
    np.testing.assert_allclose(posterior.log_likelihood(grid[30:, None]), logs[30:], atol=0.05)


@pytest.mark.parametrize("name", ["counts", "yes or no"])
def test_the_emulators_error_does_not_average_out(name):
    some, many = (calibrate(name, *observations(name, n)[1]).samples["p0"].std() for n in (1000, 10_000))
    assert 0.65 < many / some < 1.1  # independent errors would give 0.32


@pytest.mark.parametrize("name", ["collapse", "two outputs", "logarithm, measured", "no scatter"])
def test_other_responses_find_the_truth(name):
    truth, arguments = observations(name, 20)
    table = calibrate(name, *arguments).to_frame()
    assert np.all(np.abs(table["mean"] - truth) < 3 * table["std"])
    assert np.all(table["std"] < 0.5 * table["prior_std"])


def test_outputs_go_by_name_and_their_correlation_counts():
    y = observations("two outputs", 5)[1][0]
    known = [[UNIT, UNIT], {"c": np.linspace(0.1, 0.9, 5)}]
    both = calibrate("two outputs", pd.DataFrame({"y1": y[:, 1], "note": "a", "y0": y[:, 0]}), *known)
    assert both.samples.equals(calibrate("two outputs", y, *known).samples)
    gaps = np.where(np.repeat(np.eye(2), 5, axis=0), np.vstack([y, y]), np.nan)
    apart = calibrate("two outputs", gaps, known[0], {"c": np.tile(known[1]["c"], 2)})
    assert both.samples["p1"].std() < 0.7 * apart.samples["p1"].std()


def test_any_prior_will_do():
    y, _, conditions, *_ = observations("normal", 10)[1]
    plain = calibrate("normal", y, [UNIT], conditions).samples["p0"]
    first = calibrate("normal", y[:5], [UNIT], {"c": conditions["c"][:5]})
    for priors, rows in [
        ({"p0": stats.norm(0, 100)}, slice(None)),
        (pd.DataFrame({"p0": np.linspace(0, 1, 1500)}), slice(None)),
        (lambda n, rng: rng.random((n, 1)), slice(None)),
        (first, slice(5, None)),
    ]:
        found = calibrate("normal", y[rows], priors, {"c": conditions["c"][rows]}).samples["p0"]
        assert abs(found.mean() - plain.mean()) < 0.25 * plain.std()
        assert found.std() == pytest.approx(plain.std(), rel=0.15)


def test_a_category_is_calibrated_and_the_posterior_feeds_estimate():
    emulator, chances = fitted("categories"), {"rock": 0.5, "sand": 0.3, "clay": 0.2}
    posterior = calibrate("categories", 2.0, {"p0": 0.5, "c": chances})
    points = pd.DataFrame({"p0": 0.5, "c": list(chances)})
    odds = np.exp(emulator.predict_distribution(points).logpdf(2.0)) * list(chances.values())
    shares = posterior.to_frame()["mean"][[f"c = {level}" for level in chances]]
    np.testing.assert_allclose(shares, odds / odds.sum(), atol=0.03)
    answer = se.estimate(emulator, posterior, risk.Probability(2.0), random_state=0)
    assert answer.value.item() == pytest.approx(
        emulator.predict_distribution(posterior.samples).sf(2.0).mean()
    )
    (panel,) = plot_posterior(posterior, truth={"c": "sand"}).axes
    assert [each.get_text() for each in panel.get_xticklabels()] == sorted(chances)
    assert "c = sand" in posterior._repr_html_() and "nan" not in posterior._repr_html_() + repr(posterior)


def test_a_seed_repeats_the_result_and_global_state_is_left_alone():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (calibrate("normal", 2.2, [UNIT], MIDDLE, random_state=k) for k in (1, 1, 2))
    assert first.samples.equals(again.samples) and not first.samples.equals(other.samples)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002
    assert pickle.loads(pickle.dumps(first)).log_likelihood([0.4]) == pytest.approx(
        first.log_likelihood([[0.4], [0.6]])[0]
    )
    panel = plot_posterior(first, 0.8).axes[0]
    np.testing.assert_allclose(panel.lines[0].get_xdata(), first.to_frame(0.8).loc["p0", ["lower", "upper"]])


@pytest.mark.parametrize(
    "spoil", [lambda y, c: 100 * y, lambda y, c: y + 4 * (c - 0.5), lambda y, c: 1e9 * y]
)
def test_a_misfit_warns_and_is_not_sure(spoil):
    y, priors, conditions, *_ = observations("normal", 50)[1]
    with pytest.warns(CalibrationWarning, match="No parameters.*error_std"):
        posterior = calibrate("normal", spoil(y, conditions["c"]), priors, conditions)
    assert posterior.samples["p0"].std() > 0.1


@pytest.mark.parametrize(
    ("name", "arguments", "category", "words"),
    [
        ("counts", ([2.5, 3], [UNIT], MIDDLE), CalibrationWarning, "1 of the 2 observed"),
        ("normal", ([2.2] * 99 + [5], [UNIT], MIDDLE), CalibrationWarning, "one lies"),
        (
            "normal",
            ([2.2] * 50, np.linspace(0, 1, 30), MIDDLE),
            CalibrationWarning,
            "effective.*distributions",
        ),
        ("normal", ([3.6] * 20, [UNIT], MIDDLE), ExtrapolationWarning, "'p0' presses on the upper edge"),
        ("normal", (2.2, [UNIT], {"c": 3}), ExtrapolationWarning, "outside.*'c'"),
    ],
)
def test_warnings_name_the_cause(name, arguments, category, words):
    with pytest.warns(category, match=words):
        calibrate(name, *arguments)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observed": []}, "no value"),
        ({"observed": ["high"]}, "real numbers"),
        ({"observed": [np.inf]}, "collapsed"),
        ({"observed": {"z": [1]}}, "Name outputs"),
        ({"observed": np.ones((3, 2))}, "a column for each"),
        ({"observed": np.ones(10_001)}, "limit of 10,000"),
        ({"observed": np.ones(2001), "conditions": {"c": np.linspace(0, 1, 2001)}}, "limit of 2,000"),
        ({"conditions": {"c": [0.1, 0.2, 0.3]}}, "3 rows for 2"),
        ({"conditions": {"c": [0.1, np.nan]}}, "conditions has .* row 1"),
        ({"conditions": {"c": 0.5, "p0": 0.5}}, "every input"),
        ({"conditions": [0.1, 0.2]}, "which inputs"),
        ({"conditions": None}, r"priors has no law for \['c'\].*conditions"),
        (
            {"observed": pd.Series([2, 3]), "conditions": pd.DataFrame({"c": [0, 1]}, [1, 0])},
            "different orders",
        ),
        ({"observes": "runs"}, "observes must be"),
        ({"error_std": -1}, "not negative"),
        ({"error_std": [1, 2, 3]}, "error_std must be"),
        ({"priors": {"p0": (0.2, 0.7)}}, r"not the bounds.*uniform\(0.2, 0.5\)"),
        ({"n_samples": 10}, "n_samples"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        calibrate(
            "normal", **{"observed": [2.0, 2.2], "priors": {"p0": UNIT}, "conditions": MIDDLE, **changes}
        )


def test_the_fish_population():
    runs = pd.read_csv(data_path("fish", "runs.csv"))
    with warnings.catch_warnings(action="ignore"):
        emulator = se.HeteroscedasticGP().fit(runs[["population_size"]], runs["recaptures"])
    row = se.calibrate(emulator, 25, [stats.uniform(150, 3850)], random_state=0).to_frame().iloc[0]
    assert 420 < row["median"] < 560 and 230 < row["lower"] < 340 and 850 < row["upper"] < 1250
