"""A family that the library does not have is one definition and one line, and then goes everywhere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import log_expit, log_ndtr, ndtri_exp

import uq_stochemu as se
from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.families.family import IDENTITY, LOG, Family, FamilyParameter

LOGISTIC = Family(
    "logistic",
    "logistic",
    "real",
    (FamilyParameter("location", IDENTITY, "place"), FamilyParameter("scale", LOG, "length")),
    log_density=lambda r, at, scale: (
        log_expit((r - at) / scale) + log_expit((at - r) / scale) - np.log(scale)
    ),
    score=lambda r, at, scale: np.sign(at - r) * ndtri_exp(log_expit(-np.abs(r - at) / scale)),
    at_score=lambda u, at, scale: at + scale * (log_ndtr(u) - log_ndtr(-u)),
    moments=lambda at, scale: (at, (np.pi * scale) ** 2 / 3),
    start=lambda mean, variance: (mean, np.sqrt(3 * variance) / np.pi),
    is_symmetric=True,
)
INPUTS, THRESHOLD = [stats.norm(), stats.norm()], 4.0
TRUTH = integrate.quad(lambda x: stats.norm.pdf(x) * stats.logistic.sf(THRESHOLD, x, 0.5), -9, 9)[0]


@pytest.fixture(scope="module")
def emulator():
    REGISTRY["logistic"] = LOGISTIC
    rng = np.random.default_rng(0)
    X = 1.4 * rng.standard_normal((800, 2))
    yield se.HeteroscedasticGP().fit(X, rng.logistic(X[:, 0], 0.5))
    del REGISTRY["logistic"]


@pytest.fixture(scope="module")
def result(emulator):
    return se.exceedance(emulator, INPUTS, THRESHOLD, 8192, 0)


def test_the_search_finds_it_and_risk_follows_it(emulator, result):
    assert "logistic (location" in str(emulator.summary())
    lower, upper = result.interval(0.95)
    assert lower[0] < TRUTH < upper[0] < 3 * lower[0]


def test_the_sampler_and_validation_take_it(emulator):
    X = se.ThresholdWeightedVariance(THRESHOLD, random_state=0).propose(emulator, INPUTS, 10)
    assert np.median(X[:, 0]) > 1
    assert se.validate(emulator, folds=3).verdict == "trust"


def test_it_is_saved_and_a_library_without_it_says_so(emulator, tmp_path, monkeypatch):
    se.save(emulator, tmp_path / "model.uqse")
    assert_allclose(se.load(tmp_path / "model.uqse").predict([[1.0, 0.0]]), emulator.predict([[1.0, 0.0]]))
    monkeypatch.delitem(REGISTRY, "logistic")
    with pytest.raises(ValueError, match="Unknown family 'logistic'"):
        se.load(tmp_path / "model.uqse")


def test_openturns_gets_its_law(emulator, result):
    ot = pytest.importorskip("openturns")
    from uq_stochemu_openturns import EmulatorResult

    g = EmulatorResult(emulator).getRandomResponse()
    expected = emulator.predict_distribution([[1.0, 0.0]]).quantile(stats.norm.cdf(3))
    assert_allclose(g(ot.Point([1.0, 0.0, 3.0])), expected, rtol=1e-7)


def test_uqpy_form_converges(emulator, result):
    pytest.importorskip("UQpy")
    from UQpy.distributions import Normal
    from UQpy.reliability import FORM

    import uq_stochemu_uqpy as plugin

    form = FORM(plugin.with_noise([Normal(), Normal()]), plugin.run_model(emulator, THRESHOLD))
    form.run()
    assert form.failure_probability[0] == pytest.approx(result.probability[0], rel=0.35)
