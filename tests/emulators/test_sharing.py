"""Outputs that move together share a basis; the others are fitted as they would be alone."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uq_stochemu as se
from tests.benchmarks import output_fields
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.composite import Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.shaped import Bounded
from uq_stochemu.emulators.sharing.following import follow
from uq_stochemu.gp import Posterior
from uq_stochemu.risk import joint_exceedance

SIZES = np.linspace(1, 2, 12)


def signal(X):
    return 2 * np.sin(3 * X[:, :1]) + X[:, 1:2]


def simulate(X, rng):
    """Each output is its size times one response, plus an error of its own."""
    return rng.normal(rng.normal(signal(X), 0.1 + 0.2 * X[:, :1]) * SIZES, 0.15)


@cache
def family(runs=150):
    rng = np.random.default_rng(0)
    X = rng.random((runs, 3))
    Y = simulate(X, rng)
    return X, Y, se.HeteroscedasticGP().fit(X, Y)


def followers(emulator):
    return [k for k, leader in enumerate(emulator.leaders_) if leader != k]


def test_followers_predict_the_true_law_as_well_as_separate_fits():
    X, Y, emulator = family()
    assert len(set(emulator.leaders_)) <= 3
    points, chosen = np.random.default_rng(1).random((300, 3)), followers(emulator)[::3]
    mean, variance = signal(points) * SIZES, ((0.1 + 0.2 * points[:, :1]) * SIZES) ** 2 + 0.15**2

    def divergence(law, columns):
        ratio = variance[:, chosen] / law.variance[:, columns]
        error = (mean[:, chosen] - law.mean[:, columns]) ** 2 / law.variance[:, columns]
        return np.mean(ratio - np.log(ratio) - 1 + error) / 2

    alone = se.HeteroscedasticGP().fit(X, Y[:, chosen]).predict_distribution(points)
    assert divergence(emulator.predict_distribution(points), chosen) < divergence(alone, slice(None)) + 0.01


def test_a_follower_is_the_posterior_of_its_own_runs():
    X, Y, emulator = family()
    for k in followers(emulator):
        field = emulator.models_[k].mean_field
        own = field.posterior
        assert_allclose(np.sort(field.offset + field.scale * own.sites.mean), np.sort(Y[:, k]), atol=1e-12)
        anew = Posterior.condition(own.sites, own.hyperparameters, own.trend)
        assert_allclose(field.mean(X), field.offset + field.scale * anew.mean(field.features(X)), atol=1e-9)


def test_joint_events_match_the_simulator():
    _, _, emulator = family()
    rng, limits = np.random.default_rng(2), 2.7 * SIZES
    passes = simulate(rng.random((400_000, 3)), rng) > limits
    for event, truth in (("any", passes.any(axis=1).mean()), ("all", passes.all(axis=1).mean())):
        found = joint_exceedance(emulator, [stats.uniform()] * 3, [limits], 4096, 0, event=event)
        assert found.probability == pytest.approx(truth, rel=0.2)


ODD = {
    "zeros": lambda X, y, rng: np.maximum(y - 1.2, 0),
    "cap": lambda X, y, rng: np.minimum(y, 2.4),
    "counts": lambda X, y, rng: np.round(4 * y),
    "a wave that the others lack": lambda X, y, rng: y + 0.4 * np.sin(14 * X[:, 2]),
    "another scatter": lambda X, y, rng: rng.normal(signal(X)[:, 0], 0.5 * X[:, 2]),
    "two modes": lambda X, y, rng: y + 1.5 * (rng.random(len(y)) < 0.2),
    "unrelated": lambda X, y, rng: rng.normal(X[:, 2]),
    "constant": lambda X, y, rng: np.ones(len(y)),
}


@pytest.mark.filterwarnings("ignore:.*equal its maximum")
def test_outputs_that_need_their_own_model_get_the_one_they_would_have_alone():
    X, Y, _ = family()
    rng = np.random.default_rng(3)
    odd = np.column_stack([make(X, Y[:, 0], rng) for make in ODD.values()])
    emulator = se.HeteroscedasticGP().fit(X, np.hstack([odd, Y]))
    assert [name for k, name in enumerate(ODD) if emulator.leaders_[k] != k] == []
    assert len(followers(emulator)) >= 8
    alone = se.HeteroscedasticGP().fit(X, odd[:, 3:5])
    assert_allclose(emulator.predict(X)[:, 3:5], alone.predict(X), rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "runs", "outputs"),
    [
        (se.HeteroscedasticGP, 30, 7),
        (se.HeteroscedasticGP, 19, 8),
        (se.GaussianProcess, 30, 8),
    ],
)
def test_few_outputs_few_runs_and_other_methods_share_nothing(make, runs, outputs):
    X, Y, _ = family()
    assert make().fit(X[:runs], Y[:runs, :outputs]).leaders_ == list(range(outputs))


def test_units_and_threads_do_not_matter():
    X, Y, emulator = family()
    factors = np.ones(len(SIZES))
    factors[followers(emulator)[:2]] = 1e-80, 1e80
    other = se.HeteroscedasticGP(n_jobs=1).fit(X, Y * factors)
    assert other.leaders_ == emulator.leaders_
    law, expected = other.predict_distribution(X), emulator.predict_distribution(X)
    assert_allclose(law.mean / factors, expected.mean, atol=1e-8)
    assert_allclose(law.variance / factors**2, expected.variance, rtol=1e-7)
    assert_allclose(other.noise_correlation_, emulator.noise_correlation_)


def lognormal(seed, runs, outputs):
    rng = np.random.default_rng(seed)
    X = rng.random((runs + 500, 3))
    Y = np.exp(simulate(X, rng)[:, :outputs])
    return output_fields.Split(X[:runs], Y[:runs], X[runs:], Y[runs:])


@pytest.mark.parametrize(
    ("simulator", "kind"),
    [(output_fields.gusts, FamilyModel), (output_fields.branches, Regimes), (lognormal, FamilyModel)],
)
def test_a_shape_that_all_have_is_shared_and_holds_on_new_runs(simulator, kind):
    split = simulator(0, 200, 10)
    emulator = se.HeteroscedasticGP().fit(split.X, split.Y)
    shaped = [
        k
        for k in followers(emulator)
        if any(
            isinstance(each, kind) or isinstance(getattr(each, "inner", None), kind)
            for _, each in emulator.response_models_[k].alternatives
        )
    ]
    assert len(shaped) >= 5
    law = emulator.predict_distribution(split.new_X)
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    assert_allclose(np.quantile(law.cdf(split.new_Y)[:, shaped], levels), levels, atol=0.07)
    for k, model in enumerate(emulator.response_models_):  # predicted together, as one by one
        moments = model.moments(split.new_X)
        assert_allclose([law.mean[:, k], law.epistemic_variance[:, k]], moments[:2], rtol=1e-7, atol=1e-12)
    medians = np.transpose([model.median(split.new_X) for model in emulator.response_models_])
    assert_allclose(emulator.predict(split.new_X), medians, atol=1e-9)


@pytest.mark.parametrize("through", ["file", "pickle"])
def test_what_is_shared_is_stored_and_factorised_once(through, tmp_path):
    X, _, emulator = family()
    if through == "file":
        se.save(emulator, tmp_path / "model.zip")
    loaded = se.load(tmp_path / "model.zip") if through == "file" else pickle.loads(pickle.dumps(emulator))
    assert loaded.leaders_ == emulator.leaders_
    assert_array_equal(loaded.predict_distribution(X).variance, emulator.predict_distribution(X).variance)

    def distinct(model, part):
        return len({id(part(each.mean_field.posterior)) for each in model.models_})

    for part in (lambda posterior: posterior.sites.X, lambda posterior: posterior._factors):
        assert distinct(loaded, part) <= len(SIZES) / 2


def test_groups_collapse_and_a_warm_start():
    X, Y, _ = family()
    groups = np.arange(len(X)) % 25
    shifted = Y + np.random.default_rng(4).normal(0, 0.3, (25, 1))[groups] * SIZES
    grouped = se.HeteroscedasticGP().fit(X, shifted, groups=groups, collapsed=X[:, 2] > 0.9)
    warm = se.HeteroscedasticGP(warm_start=True).fit(X[:130], Y[:130]).fit(X, Y)
    points = X[X[:, 2] < 0.8]
    for emulator, shared_variance in ((grouped, 0.3**2), (warm, 0.0)):
        assert len(followers(emulator)) >= 8
        law = emulator.predict_distribution(points)
        variance = ((0.1 + 0.2 * points[:, :1]) ** 2 + shared_variance) * SIZES**2 + 0.15**2
        assert_allclose(law.aleatoric_variance.mean(axis=0), variance.mean(axis=0), rtol=0.4)
        assert np.mean((law.mean - signal(points) * SIZES) ** 2 / variance) < 0.15


def test_the_summary_says_how_many_outputs_were_searched():
    _, _, emulator = family()
    assert f"{len(followers(emulator))} of 12 outputs" in str(emulator.summary())


def test_counts_follow_a_leader_unless_they_scatter_more():
    rng = np.random.default_rng(0)
    X, points = rng.random((300, 2)), rng.random((200, 2))

    def rates(X):
        return np.exp(1 + (2 * X[:, :1] + np.sin(3 * X[:, 1:])) * np.linspace(1, 1.2, 10))

    frailty = np.where(np.arange(10) == 9, rng.gamma(8, 1 / 8, (300, 1)), 1.0)
    emulator = se.HeteroscedasticGP().fit(X, rng.poisson(rates(X) * frailty))
    assert emulator.leaders_[9] == 9 and len(set(emulator.leaders_)) <= 4
    prediction = emulator.predict_distribution(points)
    assert np.abs(np.log(prediction.mean / rates(points))).mean() < 0.05
    dispersion = np.mean(prediction.aleatoric_variance / prediction.mean, axis=0)
    assert dispersion[:9].max() < 1.3 and dispersion[9] > 2
    draws = prediction.rvs(3, random_state=0)
    assert np.array_equal(draws, draws.round())


def test_positive_outputs_of_few_runs_follow_a_leader_on_its_logarithm():
    rng = np.random.default_rng(0)
    X, points, gains = rng.random((80, 3)), rng.random((200, 3)), np.linspace(0.9, 1.1, 3)

    def log_medians(X):
        return np.outer(4 * X[:, 0] + 2 * np.sin(3 * X[:, 1]), gains)

    Y = np.exp(log_medians(X) + rng.normal(0, 0.2, (80, 3)))
    Y[0, 2] = 0.0
    first = se.HeteroscedasticGP(shape="normal").fit(X, np.log(Y[:, 0]))
    runs = first._fitted_table.split(False)[0].with_response(Y[:, 0])
    following = follow(Bounded(first.fits_[0], Bounds(0.0)), runs, Y[runs.rows].T)
    assert following.needs[1] < 3 and following.needs[2] == np.inf
    errors = np.log(following.model(1).median(points)) - log_medians(points)[:, 1]
    assert np.sqrt(np.mean(errors**2)) < 0.15
