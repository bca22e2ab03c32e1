"""Periodic inputs, tied inputs, failed runs and a correlation that varies, in the real hosts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

ot = pytest.importorskip("openturns")

import uq_stochemu as se  # noqa: E402
import uq_stochemu_openturns as otse  # noqa: E402
from tests.io.saved_models import fitted  # noqa: E402
from uq_stochemu.emulators import ExtrapolationWarning  # noqa: E402
from uq_stochemu.emulators.pointwise.fields import pointwise  # noqa: E402
from uq_stochemu.risk import RandomResponse  # noqa: E402
from uq_stochemu_openturns.study.one_point import CALLS_BEFORE  # noqa: E402

rng = np.random.default_rng(0)
X = rng.random((40, 2)) * [1, 360]
Y = X[:, 0] + np.exp(np.cos(np.radians(X[:, 1]))) + 0.05 * rng.standard_normal(40)
FAILED, POINTS = X[:, 0] > 0.9, np.array([[0.3, -20.0], [0.3, 340.0], [0.6, 800.0]])
# For the model "headings", whose period is 80.
WITH_U = np.c_[rng.random(6), rng.uniform(0, 40, 6) + 80 * np.arange(-3, 3), rng.standard_normal((6, 2))]


@pytest.fixture(scope="module")
def core():
    return se.HeteroscedasticGP(periodic={1: 360}).fit(X, Y, failed=FAILED)


def test_openturns_takes_the_options(core):
    algorithm = otse.HeteroscedasticGPAlgorithm(X, Y[:, None], periodic={1: 360}, failed=FAILED)
    result = algorithm.getResult()
    assert_allclose(np.ravel(result.getMetaModel()(POINTS)), core.predict(POINTS))
    assert result.getEmulator().n_failed_ == FAILED.sum()


def test_uqpy_takes_the_options(core):
    pytest.importorskip("UQpy")
    from uq_stochemu_uqpy import HeteroscedasticGP

    surrogate = HeteroscedasticGP(periodic={1: 360}).fit(X, np.where(FAILED, np.nan, Y), failed=FAILED)
    assert_allclose(surrogate.predict(POINTS).ravel(), core.predict(POINTS))
    assert (surrogate.n_failed_, surrogate.periods_) == (FAILED.sum(), {1: 360})


def test_a_field_at_one_point_wraps(core):
    field = core.models_[0].mean_field
    assert_allclose(list(map(pointwise(field, True), POINTS)), np.transpose(field.predict(POINTS)), rtol=1e-7)


def test_one_point_calls_and_a_study_have_the_correlation_at_x(tmp_path):
    emulator = fitted("headings")
    expected = RandomResponse(emulator, scatter="aleatoric")
    g = otse.EmulatorResult(emulator).getRandomResponse(scatter="aleatoric")
    for _ in range(CALLS_BEFORE):
        g(WITH_U[0])
    assert_allclose([g(point) for point in WITH_U], expected(WITH_U), atol=1e-7)

    otse.save_study(emulator, tmp_path / "study.xml", scatter="aleatoric")
    study, stored = ot.Study(str(tmp_path / "study.xml")), ot.Function()
    study.load()
    study.fillObject("random_response", stored)
    assert_allclose(stored(WITH_U), expected(WITH_U), atol=1e-7)
    assert_allclose(np.transpose(stored.gradient(WITH_U[0])), expected.gradient(WITH_U[:1])[0], atol=1e-4)


def test_a_one_point_call_off_a_tie_warns():
    median = otse.EmulatorResult(fitted("tied")).getMetaModel()
    for _ in range(CALLS_BEFORE + 1):
        median([0.5, 15.0])
    with pytest.warns(ExtrapolationWarning, match="tied to 'x1'"):
        median([0.2, 20.0])
