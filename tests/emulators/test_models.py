import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from tests.plugins import handmade_emulators, handmade_families, host_problem
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.information import run_noise
from uq_stochemu.emulators.models.latents import Parameter, draw_latents, evaluate
from uq_stochemu.emulators.models.normal import NormalModel

NESTINGS = handmade_families.nestings()
POINTS = np.array([[0.1, 0.3], [0.5, 0.9], [0.8, 0.2]])


class Unaided(Model):
    """A normal model that gives only its latents and its link."""

    def __init__(self, normal):
        self.normal = normal

    @property
    def latents(self):
        return self.normal.latents

    def link(self, values):
        return self.normal.link(values)


@pytest.fixture(scope="module")
def normals():
    rng = np.random.default_rng(0)
    X = rng.random((150, 2))
    y = np.sin(4 * X[:, 0]) + X[:, 1] + 0.2 * rng.standard_normal(150)
    return [NormalModel(se.GaussianProcess().fit(X, values).models_[0]) for values in (y, 2 * y + 1)]


def test_what_a_kind_gets_for_free_agrees_with_the_normal_formulas(normals):
    normal, unaided, steps = normals[0], Unaided(normals[0]), np.full(POINTS.shape, 1e-5)
    np.testing.assert_allclose(unaided.moments(POINTS), normal.moments(POINTS), rtol=0.03)
    np.testing.assert_allclose(unaided.gradients(POINTS, steps)[0], normal.gradients(POINTS, steps)[0], 1e-4)
    np.testing.assert_allclose(unaided.mean_covariance(POINTS), normal.mean_covariance(POINTS), rtol=0.03)
    np.testing.assert_allclose(unaided.median_variance(POINTS), normal.median_variance(POINTS))
    np.testing.assert_allclose(unaided.log_variance_variance(POINTS), normal.log_variance_variance(POINTS))
    np.testing.assert_allclose(unaided.law(POINTS).quantile(0.99), normal.law(POINTS).quantile(0.99), 0.02)
    assert unaided.leading is normal.form


def test_the_predictive_law_is_the_average_of_the_drawn_laws(normals):
    model = Regimes(ModelAverage(tuple(normals), np.array([0.7, 0.3])), Atom(0.0), Parameter(-0.5, 0.8))
    rng, size = np.random.default_rng(1), 20_000
    values = draw_latents(POINTS, lambda _, count: rng.standard_normal((size, count)))
    above, means = np.empty((2, size, 3))
    for rows, law in model.drawn_laws(values, rng.random(size)):
        above[rows], means[rows] = law.sf(1.5), law.moments()[0]
    np.testing.assert_allclose(above.mean(axis=0), model.law(POINTS).sf(1.5), atol=0.01)
    np.testing.assert_allclose(means.mean(axis=0), model.moments(POINTS).mean, atol=0.02)
    np.testing.assert_allclose(np.cov(means.T), model.mean_covariance(POINTS), rtol=0.25)


def test_a_run_teaches_what_the_fisher_information_says(normals):
    normal, gate = normals[0], Parameter(0.4, 0.01)
    _, epistemic, aleatoric = normal.moments(POINTS)
    noise = run_noise(normal, *evaluate(POINTS))
    np.testing.assert_allclose(noise[normal.latents[0]], aleatoric, rtol=0.05)
    np.testing.assert_allclose(noise[normal.latents[1]], 2 * (1 + epistemic / aleatoric) ** 2, rtol=0.12)
    noise = run_noise(Regimes(normal, Atom(np.inf), gate), *evaluate(POINTS))
    standing = stats.norm.sf(0.4)
    np.testing.assert_allclose(noise[gate], standing * (1 - standing) / stats.norm.pdf(0.4) ** 2, rtol=0.02)
    np.testing.assert_allclose(noise[normal.latents[0]], aleatoric / standing, rtol=0.05)


@pytest.mark.parametrize("name", NESTINGS)
def test_no_run_passes_the_ends_of_a_model(name):
    model = NESTINGS[name]
    X = host_problem.points_for(handmade_emulators.emulator(n_sites=8), 50, 1)
    lower, upper = model.ends
    least, most = model.law(X).at_score(np.c_[[-np.inf, np.inf]])
    assert lower <= least.min() and most.max() <= upper
    if name == "capped shares":
        assert most.max() == upper
