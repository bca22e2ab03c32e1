"""Categories, fidelity levels, known noise and many outputs, in both hosts and in studies."""

import numpy as np
import pytest

ot = pytest.importorskip("openturns")

import uq_stochemu as se  # noqa: E402
from tests.plugins import host_problem  # noqa: E402
from tests.plugins.openturns_methods import load  # noqa: E402
from uq_stochemu.risk import RandomResponse  # noqa: E402
from uq_stochemu_openturns import HeteroscedasticGPAlgorithm, save_study  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_exported(result, X, folder):
    """The study's g has the emulator's values and slopes."""
    save_study(result, folder / "study.xml")
    stored, g = (
        load(folder / "study.xml", "random_response"),
        RandomResponse(result.getEmulator(), scatter="aleatoric"),
    )
    points = np.column_stack([X, np.linspace(-3, 3, len(X))])
    np.testing.assert_allclose(stored(points), g(points).reshape(len(X), -1), rtol=1e-7, atol=1e-9)
    slopes = g.gradient(points[:1]).reshape(-1, points.shape[1])
    np.testing.assert_allclose(np.array(stored.gradient(points[0])).T, slopes, rtol=1e-4, atol=1e-6)
    return stored


def test_outputs_on_a_shared_basis(tmp_path):
    X, y = host_problem.runs(40)
    factors = np.array([1, 2, -3, 4, -5, 6, 7, 8])
    Y = factors * (y[:, None] + 0.02 * np.random.default_rng(1).standard_normal((len(y), 8)))
    result = HeteroscedasticGPAlgorithm(X, Y).getResult()
    emulator = result.getEmulator()
    assert len(set(emulator.leaders_)) < 8
    points = host_problem.points_for(emulator)
    assert_exported(result, points, tmp_path)
    native = ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(points, 4)
    assert 0.5 < np.median(np.array(native) / result.getConditionalMarginalVariance(points, 4)) < 2
    one_by_one = [result.getMetaModel()(point) for point in np.tile(points, (6, 1))]
    np.testing.assert_allclose(one_by_one[-20:], emulator.predict(points), rtol=1e-8)
    assert result.getMetaModel()._evaluation.shortcut(tuple(points[0]))
