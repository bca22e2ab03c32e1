"""A kind of model that the library has never seen goes through everything downstream.

It is a line in the inputs with Gumbel scatter, and supplies only its latents and its link.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import log_ndtr, ndtri_exp

import uq_stochemu as se
from uq_stochemu import risk
from uq_stochemu.emulators import Emulator, OutputModel
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import Parameter
from uq_stochemu.validation import diagnose

INPUTS = [stats.norm(), stats.norm()]
SLOPE, SCALE, THRESHOLD = 0.5, 0.4, 3.2


@dataclass(frozen=True, eq=False)
class GumbelLaw(Law):
    location: np.ndarray
    scale: np.ndarray

    def score(self, z):
        return ndtri_exp(-np.exp(-self._reduced(z)))

    def at_score(self, u):
        with np.errstate(divide="ignore"):
            return self.location - self.scale * np.log(-log_ndtr(u))

    def logpdf(self, z):
        return -self._reduced(z) - np.exp(-self._reduced(z)) - np.log(self.scale)

    def _reduced(self, z):
        return np.maximum((z - self.location) / self.scale, -300)


@dataclass(frozen=True, eq=False)
class Line:
    coefficients: np.ndarray
    spread: np.ndarray

    def mean(self, X):
        return basis(X) @ self.coefficients

    def predict(self, X):
        return self.mean(X), np.sum(basis(X) @ self.spread * basis(X), axis=1)

    def covariance(self, A, B):
        return basis(A) @ self.spread @ basis(B).T


@dataclass(frozen=True, eq=False)
class GumbelModel(Model):
    location: Line
    log_scale: Parameter
    normal: OutputModel

    @cached_property
    def latents(self):
        return self.location, self.log_scale

    @property
    def leading(self):
        return self.normal

    def link(self, values):
        return GumbelLaw(values[self.location], np.exp(values[self.log_scale]))


class GumbelEmulator(Emulator):
    def _fit_output(self, runs, options, previous):
        X, y = runs.sites.X[runs.place], runs.offset + runs.scale * runs.values
        B = basis(X)

        def loss(p):
            return -GumbelLaw(B @ p[:-1], np.exp(p[-1])).logpdf(y).sum()

        best = optimize.minimize(loss, np.r_[np.linalg.lstsq(B, y, rcond=None)[0], 0.0]).x
        line = Line(best[:-1], np.exp(2 * best[-1]) * np.linalg.inv(B.T @ B))
        normal = se.GaussianProcess(kernel="matern52").fit(X[:30], y[:30]).models_[0]
        return GumbelModel(line, Parameter(best[-1], 0.61 / len(y)), normal), {}


def basis(X):
    return np.column_stack([np.ones(len(X)), X])


def runs(n, seed, sign=1):
    rng = np.random.default_rng(seed)
    X = 1.4 * rng.standard_normal((n, 2))
    return X, SLOPE * X[:, 0] + sign * SCALE * rng.gumbel(size=n)


def exact(location, slope, scale):
    tail = stats.gumbel_r(location, scale).sf
    return integrate.quad(lambda x: stats.norm.pdf(x) * tail(THRESHOLD - slope * x), -9, 9)[0]


@pytest.fixture(scope="module")
def emulator():
    return GumbelEmulator().fit(*runs(600, 0))


@pytest.fixture(scope="module")
def result(emulator):
    return se.exceedance(emulator, INPUTS, THRESHOLD, 16_384, 0, method="importance")


def test_exceedance_and_its_interval_follow_the_law(emulator, result):
    model = emulator.response_models_[0]
    (location, *slopes), log_scale = model.location.coefficients, model.log_scale
    aleatoric = se.exceedance(emulator, INPUTS, THRESHOLD, 16_384, 0, scatter="aleatoric")
    assert aleatoric.probability[0] == pytest.approx(
        exact(location, np.hypot(*slopes), np.exp(log_scale.value)), rel=0.02
    )
    rng, (nodes, weights) = np.random.default_rng(0), np.polynomial.hermite_e.hermegauss(40)
    lines = rng.multivariate_normal(model.location.coefficients, model.location.spread, 4000)
    scales = np.exp(rng.normal(log_scale.value, log_scale.variance**0.5, (4000, 1)))
    means = lines[:, :1] + np.hypot(lines[:, 1:2], lines[:, 2:]) * nodes
    drawn = stats.gumbel_r.sf(THRESHOLD, means, scales) @ weights / weights.sum()
    np.testing.assert_allclose(np.ravel(result.interval()), np.quantile(drawn, [0.05, 0.95]), rtol=0.06)
    assert result.interval(0.99)[0] < exact(0, SLOPE, SCALE) < result.interval(0.99)[1]


def test_fragility_mixtures_and_sobol_indices_follow_the_law(emulator):
    model = emulator.response_models_[0]
    location, slope, _ = model.location.coefficients
    fitted = stats.gumbel_r(location + slope, np.exp(model.log_scale.value))
    curve = risk.fragility(emulator, 0, 1.5, [stats.norm()], [1.0], n_samples=64, random_state=0)
    assert curve.probability[0] == pytest.approx(fitted.sf(1.5), rel=0.03)
    mixture = risk.mixture(emulator, [1.0, stats.norm()], 64, 0)
    np.testing.assert_allclose(mixture.quantile([0.01, 0.99]), fitted.ppf([0.01, 0.99]), atol=0.02)
    indices = risk.sobol_indices(emulator, INPUTS, 1024, 0)
    assert indices.noise_share == pytest.approx(fitted.var() / (fitted.var() + slope**2), abs=0.01)
    np.testing.assert_allclose(indices.total, indices.first_order, atol=0.02)


def test_g_has_the_law_and_its_gradient(emulator):
    g, points = risk.RandomResponse(emulator), np.array([[0.3, -1.0, 2.5], [1.0, 0.2, -1.0]])
    law = emulator.predict_distribution(points[:, :2])
    np.testing.assert_allclose(law.cdf(g(points)), stats.norm.cdf(points[:, 2]))
    differences = np.transpose([(g(points + step) - g(points - step)) / 2e-4 for step in 1e-4 * np.eye(3)])
    np.testing.assert_allclose(g.gradient(points), differences, atol=1e-6)


def test_the_sampler_runs_where_failures_come_from(emulator):
    X = se.ThresholdWeightedVariance(THRESHOLD, random_state=0).propose(emulator, INPUTS, 10)
    assert np.median(X[:, 0]) > 1


def test_validation_trusts_the_right_shape_and_not_its_mirror_image(emulator):
    assert se.validate(GumbelEmulator(), *runs(300, 1), folds=3).verdict == "trust"
    assert diagnose(emulator, *runs(200, 2)).summary()["verdict"] == "consistent"
    mirrored = se.validate(GumbelEmulator(), *runs(600, 1, sign=-1), folds=3).outputs["y"]
    assert any(each.verdict != "trust" and "99% one" in each.text for each in mirrored.findings)


def test_openturns_gets_the_law_and_form_converges(emulator, result):
    ot = pytest.importorskip("openturns")
    import uq_stochemu_openturns as plugin

    hosted = plugin.EmulatorResult(emulator)
    law = hosted.getConditionalDistribution([1.0, 0.0])
    expected = emulator.predict_distribution([[1.0, 0.0]]).quantile(0.999)
    assert law.computeQuantile(0.999)[0] == pytest.approx(expected[0], rel=1e-3)
    response = ot.CompositeRandomVector(hosted.getRandomResponse(), ot.RandomVector(ot.Normal(3)))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * 3)
    form = ot.FORM(solver, ot.ThresholdEvent(response, ot.Greater(), THRESHOLD))
    form.run()
    assert form.getResult().getEventProbability() == pytest.approx(result.probability[0], rel=0.2)


def test_uqpy_form_converges(emulator, result):
    pytest.importorskip("UQpy")
    from UQpy.distributions import Normal
    from UQpy.reliability import FORM

    import uq_stochemu_uqpy as plugin

    form = FORM(plugin.with_noise([Normal(), Normal()]), plugin.run_model(emulator, THRESHOLD))
    form.run()
    assert form.failure_probability[0] == pytest.approx(result.probability[0], rel=0.2)
