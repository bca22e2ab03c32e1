import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import uq_stochemu as se
from uq_stochemu.design import initial_design
from uq_stochemu.design.sampler import criterion
from uq_stochemu.design.sampler.candidates import unused_rows
from uq_stochemu.design.sampler.population import draw_population
from uq_stochemu.design.sampler.targets import Targets
from uq_stochemu.risk import Probability, as_input_law

LAWS = [stats.norm(), stats.norm()]
Sampler = se.ThresholdWeightedVariance


def fitted(response, n=80, emulator=None, laws=LAWS, **options):
    rng = np.random.default_rng(0)
    X = initial_design(n, laws, tail_probability=1e-6, random_state=rng)
    return (emulator or se.HeteroscedasticGP(log_inputs=None)).fit(
        X, response(X, rng.standard_normal(n)), **options
    )


def targets_at(emulator, threshold, tail="upper"):
    return Targets(emulator, Probability(threshold, tail).aims(emulator, None, None))


def curved(X, u):
    return X[:, 0] + 0.3 * np.sin(2 * X[:, 1]) + 0.1 * u


@pytest.fixture(scope="module")
def emulator():
    return fitted(curved)


def test_scores_equal_the_drop_in_weighted_variance():
    """By brute force: the dense kriging covariance with and without the new runs."""
    rng = np.random.default_rng(1)
    points, weights = rng.random((9, 1)), rng.normal(size=(2, 5))
    prior, noise = np.exp(-((points - points.T) ** 2) / 0.1), rng.uniform(0.05, 1, 9)

    def loss(runs):
        gain = np.linalg.solve(prior[np.ix_(runs, runs)] + np.diag(noise[runs]), prior[runs, :5])
        left = prior[:5, :5] - prior[:5, runs] @ gain
        local = sum(np.abs(w).sum() * np.abs(w) @ np.diag(left) for w in weights)
        return (1 - criterion.LOCAL_SHARE) * np.trace(
            weights @ left @ weights.T
        ) + criterion.LOCAL_SHARE * local

    field = criterion._Field(prior.copy(), noise, weights)
    field.observe(np.array([7, 8]))
    field.observe(np.array([7]))
    np.testing.assert_allclose(
        field.reduction(), [loss([7, 8, 7]) - loss([7, 8, 7, c]) for c in range(9)], 1e-6
    )


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_sensitivities_are_the_derivatives_of_the_probability(tail):
    X = initial_design(80, LAWS, random_state=0)
    normal = se.HeteroscedasticGP(shape="normal", log_inputs=None)
    em = fitted(curved, emulator=normal, collapsed=(X[:, 1] > 1.5) | (np.arange(80) % 9 == 0))
    targets, points = targets_at(em, 0.4, tail), np.array([[0.3, 0.1], [0.7, 1.4]])
    prediction = em.predict_distribution(points)
    np.testing.assert_allclose(
        np.exp(targets.log_probability(targets.beliefs(points), np.zeros(1))[0]),
        (prediction.sf if tail == "upper" else prediction.cdf)(0.4),
    )
    of_mean, of_variance, of_gate = (
        field.weights[0] / np.sqrt(np.diagonal(latent.covariance(points, points)).max())
        for field, latent in zip(
            criterion._sources(targets, points, np.zeros(1), np.zeros((1, 2)), None),
            targets.models[0].latents,
            strict=True,
        )
    )
    sign, sd, (latent, doubt) = targets.signs[0], np.sqrt(prediction.variance), em.collapse_.latent(points)
    h, g = sign * (prediction.mean - 0.4) / sd, latent / np.sqrt(1 + doubt)
    by_mean = sign * ndtr(-g) * stats.norm.pdf(h) / sd
    by_variance = -0.5 * sign * by_mean * h * prediction.aleatoric_variance / sd
    by_gate = sign * ndtr(-sign * h) * stats.norm.pdf(g) / np.sqrt(1 + doubt)
    expected = np.array([by_mean, by_variance, by_gate])
    found = np.array([of_mean, of_variance, of_gate]) * by_mean[0] / of_mean[0]
    np.testing.assert_allclose(found, expected, rtol=0.03, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("dimension", [2, 12])
def test_it_reaches_a_probability_of_1e_5(dimension):
    laws, threshold = [stats.norm()] * dimension, 4.265 * np.hypot(1, 0.1)
    em = fitted(lambda X, u: X.sum(axis=1) / dimension**0.5 + 0.1 * u, laws=laws)
    targets = targets_at(em, threshold)
    population = draw_population(as_input_law(laws), targets, 1, np.random.default_rng(0), rough=False)
    exact = ndtr((population.X.sum(axis=1) / dimension**0.5 - threshold) / 0.1)
    assert np.exp(population.log_weight) @ exact == pytest.approx(1e-5, rel=0.25)
    X = Sampler(threshold, random_state=0).propose(em, laws, 10)
    assert np.median(X.sum(axis=1)) / dimension**0.5 == pytest.approx(threshold, abs=0.6)


@pytest.mark.parametrize("form", ["integrated", "pointwise"])
def test_a_batch_covers_both_failure_regions(form):
    em = fitted(lambda X, u: 0.5 * X[:, 0] ** 2 + 0.1 * u)
    X = Sampler(4.5, criterion=form, random_state=0).propose(em, LAWS, 10)
    assert np.all(np.abs(np.abs(X[:, 0]) - 3) < 0.5) and 3 <= (X[:, 0] > 0).sum() <= 7


def test_pending_runs_send_the_batch_to_the_other_region():
    em = fitted(lambda X, u: 0.5 * X[:, 0] ** 2 + 0.1 * u)
    for side in (1, -1):
        pending = np.column_stack([np.full(40, 3.0 * side), np.linspace(-2, 2, 40)])
        assert np.all(Sampler(4.5, random_state=0).propose(em, LAWS, 3, pending=pending)[:, 0] * side < 0)


def test_the_variance_field_counts_where_noise_makes_the_tail():
    em = fitted(lambda X, u: u * np.exp(0.4 * X[:, 0]), 200, se.HeteroscedasticGP(shape="normal"))
    targets, points = (
        targets_at(em, 5.0),
        np.random.default_rng(0).normal([1.5, 0], size=(200, 2)),
    )
    scorer = criterion.Criterion(targets, points, np.zeros(1), np.zeros((1, 200)), 0, False)
    of_mean, of_variance = (field.reduction().max() for field in scorer._sources)
    assert of_variance > of_mean
    assert np.median(Sampler(5.0, random_state=0).propose(em, LAWS, 10)[:, 0]) > 1


def test_it_replicates_unless_told_not_to():
    rng = np.random.default_rng(0)
    X = np.repeat(np.linspace(-4, 4, 81), 2)[:, None]
    em = se.HeteroscedasticGP().fit(X, X[:, 0] + np.sin(X[:, 0]) + 0.3 * rng.standard_normal(len(X)))
    options = {"thresholds": 2.9, "random_state": 0}
    assert np.isin(Sampler(**options).propose(em, [stats.norm()], 10), X).any()
    distinct = Sampler(**options, replicate=False).propose(em, [stats.norm()], 10)
    assert not np.isin(distinct, X).any() and len(np.unique(distinct)) == 10


def test_several_thresholds_outputs_and_the_lower_tail(emulator):
    wiggly = fitted(lambda X, u: X[:, 0] + 0.25 * np.sin(3 * X[:, 0]) + 0.05 * u, laws=LAWS[:1])
    X = Sampler([np.pi / 3, np.pi], random_state=0).propose(wiggly, LAWS[:1], 40)
    assert (np.abs(X - np.pi) < 0.4).sum() >= 10 and (np.abs(X - np.pi / 3) < 0.4).sum() >= 2
    assert np.all(curved(Sampler(-2.5, tail="lower", random_state=0).propose(emulator, LAWS, 5), 0) < -1.8)
    # Two outputs that are as hard to learn as each other share the runs, whatever their units.
    em = fitted(lambda X, u: pd.DataFrame({"a": curved(X, u), "b": 1000 * curved(X[:, ::-1], u[::-1])}))
    X = Sampler({"a": 2.5, "b": 2500.0}, random_state=0).propose(em, LAWS, 16)
    assert (X[:, 0] > 1.8).sum() >= 4 and (X[:, 1] > 1.8).sum() >= 4
    assert np.all(Sampler(2.5, output="a", random_state=0).propose(em, LAWS, 5)[:, 0] > 1.8)


def test_it_seeks_the_edge_of_collapse():
    X = initial_design(80, LAWS, tail_probability=1e-6, random_state=0)
    em = se.HeteroscedasticGP().fit(X, curved(X, np.cos(np.arange(80))), collapsed=X[:, 1] < -2)
    chosen = Sampler(9.0, random_state=0).propose(em, LAWS, 8)
    assert np.median(chosen[:, 1]) == pytest.approx(-2, abs=0.5)


def test_a_linear_fit_with_constant_noise_does_not_lure_runs_from_the_threshold():
    box = [stats.uniform()] * 2
    em = fitted(lambda X, u: X.sum(axis=1) + 0.02 * u, 20, laws=box)
    assert Sampler(5.0, random_state=0).propose(em, box, 10).min() > 0.9


def test_bounds(emulator):
    X = Sampler(3.0, bounds=[(None, 2.0), (0.0, 0.5)], random_state=0).propose(emulator, LAWS, 10)
    assert X[:, 0].max() == 2 and X[:, 1].min() >= 0 and X[:, 1].max() <= 0.5


@pytest.mark.parametrize("size", [40, 5000])
@pytest.mark.parametrize("form", ["integrated", "pointwise"])
def test_a_pool_gives_each_unused_row_at_most_once(emulator, size, form):
    pool = np.vstack([emulator.X_train_.round(12), 1.5 * np.random.default_rng(0).normal(size=(size, 2))])
    sampler = Sampler(2.0, pool=pool, criterion=form, random_state=0)
    first = sampler.propose(emulator, LAWS, 10)
    both = np.vstack([first, sampler.propose(emulator, LAWS, 10, pending=first)])
    assert len({tuple(x) for x in both} & {tuple(x) for x in pool[80:]}) == 20
    assert abs(np.median(curved(first, 0)) - 2) < (0.5 if size > 40 else 1.5)
    with pytest.raises(ValueError, match="only 3 candidates"):
        Sampler(2.0, pool=pool[:83]).propose(emulator, LAWS, 4)


def test_equal_rows_of_a_pool_are_used_up_one_by_one():
    pool = np.array([[1.0], [2.0], [1.0], [1.0]])
    assert unused_rows(pool, np.array([[1.0], [1.0 + 1e-12], [7.0]])).tolist() == [1, 3]


def test_given_samples_stand_for_the_law(emulator):
    samples = np.random.default_rng(0).normal(size=(50_000, 2))
    X = Sampler(3.0, random_state=0).propose(emulator, samples, 8)
    assert np.median(curved(X, 0)) == pytest.approx(3, abs=0.4)


@settings(max_examples=4)
@given(st.integers(-40, 40), st.integers(-100, 100))
def test_units_do_not_matter(emulator, input_power, output_power):
    a, b = 2.0**input_power, 2.0**output_power
    scaled = se.HeteroscedasticGP(log_inputs=None).fit(
        emulator.X_train_ * [a, 1], emulator.y_train_[:, 0] * b
    )
    X = Sampler(2.5 * b, random_state=0).propose(scaled, [stats.norm(0, a), stats.norm()], 3)
    np.testing.assert_allclose(X / [a, 1], Sampler(2.5, random_state=0).propose(emulator, LAWS, 3), atol=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("response", "model", "threshold"),
    [
        (lambda X, u: np.ones(len(X)), se.HeteroscedasticGP(), 2.0),
        (lambda X, u: curved(X, 0), se.GaussianProcess(noise="none"), 2.0),
        (lambda X, u: X[:, 0], se.HeteroscedasticGP(), 2.0),
        (curved, se.ERSE(), 2.0),
        (curved, se.HeteroscedasticGP(), 1e9),
        (curved, se.HeteroscedasticGP(), -1e9),
        (lambda X, u: np.exp(curved(X, u)), se.HeteroscedasticGP(log_output=True), [-1.0, 9.0]),
    ],
)
def test_awkward_emulators_and_thresholds_give_distinct_finite_points(response, model, threshold):
    X = Sampler(threshold, random_state=0).propose(fitted(response, 30, copy.deepcopy(model)), LAWS, 6)
    assert X.shape == (6, 2) and np.abs(X).max() < 7 and len(np.unique(X, axis=0)) > 1


def test_it_is_reproducible_and_leaves_global_state(emulator):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second, other = (Sampler(2.0, random_state=s).propose(emulator, LAWS, 4) for s in (1, 1, 2))
    assert np.array_equal(first, second) and not np.array_equal(first, other)
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_bad_arguments(emulator):
    for options, call, message in [
        ({"thresholds": np.nan}, {}, "NaN"),
        ({"thresholds": np.inf}, {}, "finite"),
        ({"thresholds": np.arange(500)}, {}, "limit of 200"),
        ({"tail": "left"}, {}, "tail must be"),
        ({"bounds": [(0, 1)]}, {}, "2 inputs"),
        ({}, {"n": 0}, "n must be"),
        ({}, {"inputs": LAWS[:1]}, "describes 1 input"),
        ({}, {"pending": [[1.0, np.nan]]}, "pending"),
        ({}, {"emulator": se.HeteroscedasticGP()}, "not fitted"),
    ]:
        with pytest.raises(ValueError, match=message):
            Sampler(**{"thresholds": 2.0, **options}).propose(
                **{"emulator": emulator, "inputs": LAWS, **call}
            )
