"""Categories, fidelity levels, known noise and many outputs, in both hosts and in studies."""

import numpy as np
import pandas as pd
import pytest

ot = pytest.importorskip("openturns")

from tests.plugins import host_problem  # noqa: E402
from tests.plugins.openturns_methods import load  # noqa: E402
from uq_stochemu.risk import RandomResponse  # noqa: E402
from uq_stochemu_openturns import HeteroscedasticGPAlgorithm, save_study  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_exported(result, X, folder):
    """The study's g has the emulator's values and slopes."""
    save_study(result, folder / "study.xml", scatter="aleatoric")
    stored, g = (
        load(folder / "study.xml", "random_response"),
        RandomResponse(result.getEmulator(), scatter="aleatoric"),
    )
    points = host_problem.with_u(result.getEmulator(), X, np.linspace(-3, 3, len(X)))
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


SOILS = {"clay": 0.0, "rock": 3.0, "sand": -2.0, "silt & <peat>": 0.3}


def soil_runs():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"load": rng.uniform(0, 3, 80), "soil": list(SOILS) * 20, "braced": [3, 3, 7, 7, 7] * 16}
    )
    return X, soil_mean(X) + 0.1 * rng.standard_normal(80)


def soil_mean(X):
    return (np.sin(2 * X.load) + X.soil.map(SOILS) + (X.braced == 7)).to_numpy()


@pytest.mark.parametrize("as_codes", [False, True])
def test_categories_in_openturns_and_in_a_study(as_codes, tmp_path):
    frame, y = soil_runs()
    codes = frame.assign(soil=frame.soil.map(sorted(SOILS).index)).to_numpy(float)
    if as_codes:
        host = ot.MaternModel([1.0] * 3, 2.5), ot.ConstantBasisFactory(3).build()
        result = HeteroscedasticGPAlgorithm(ot.Sample(codes), y, *host, categorical=[1, 2]).getResult()
    else:
        result = HeteroscedasticGPAlgorithm(frame, y, categorical=["braced"]).getResult()
    assert len(result.getEmulator().categories_) == 2
    median, g = result.getMetaModel(), result.getRandomResponse()
    np.testing.assert_allclose(np.ravel(median(codes)), soil_mean(frame), atol=0.25)
    for function, points in ((median, codes), (g, np.column_stack([codes, np.linspace(-3, 3, 80)]))):
        one_by_one = [function(point) for point in np.tile(points, (3, 1))]
        np.testing.assert_allclose(one_by_one[-80:], function(points), atol=1e-8)
        assert function._evaluation.shortcut(tuple(points[0]))
        assert function.hessian(points[0])[1, 1, 0] == function.gradient(points[0])[1, 0] == 0
    with pytest.raises(Exception, match="never run"):
        median([1.0, 0.5, 3.0])
    assert ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(codes[0]) < 0.1
    assert_exported(result, codes[:20], tmp_path)
    header = load(tmp_path / "study.xml", "uq_stochemu", ot.Description)
    assert {"level/1/3.0=3" if as_codes else "level/1/3.0=silt & <peat>", "level/2/7.0=7"} <= set(header)


def cheap_and_dear_runs():
    rng = np.random.default_rng(0)
    x, levels = rng.uniform(0, 1, (110, 1)), np.r_[np.zeros(100), np.ones(10)]
    return x, (1 + levels) * np.sin(25 * x[:, 0]) + levels + 0.05 * rng.standard_normal(110), levels


NEW = np.linspace(0.05, 0.95, 20)[:, None]
DEAR = 1 + 2 * np.sin(25 * NEW[:, 0])


def test_fidelity_in_openturns_and_in_a_study(tmp_path):
    x, y, levels = cheap_and_dear_runs()
    algorithm = HeteroscedasticGPAlgorithm(x, y, fidelity=levels)
    algorithm.setNoise(np.where(np.arange(110) % 2, 0.05**2, np.nan))
    result = algorithm.getResult()
    np.testing.assert_allclose(np.ravel(result.getMetaModel()(NEW)), DEAR, atol=0.3)
    assert len(result.getGaussianProcessFitterResult().getNoise()) == 10
    assert_exported(result, NEW, tmp_path)
    with pytest.raises(ValueError, match="fidelity cannot be joined with fixed parameters"):
        HeteroscedasticGPAlgorithm(
            x, y, ot.MaternModel(1), ot.SymbolicFunction("x", "0"), fidelity=levels
        ).run()


def test_known_deviations_in_openturns():
    X, y = host_problem.runs(30)
    result = HeteroscedasticGPAlgorithm(X, y, noise_std=host_problem.deviation(X)).getResult()
    seen = [each[0, 0] for each in result.getGaussianProcessFitterResult().getNoise()]
    np.testing.assert_allclose(seen, host_problem.deviation(X) ** 2)


def test_all_three_in_uqpy():
    pytest.importorskip("UQpy")
    from UQpy.utilities import Matern

    from uq_stochemu_uqpy import HeteroscedasticGP, run_model

    frame, y = soil_runs()
    surrogate = HeteroscedasticGP(Matern(nu=2.5), categorical=["braced"]).fit(frame, y, noise_std=0.1)
    assert surrogate.categories_["soil"]["rock"] == 1
    for points in (frame, frame.to_numpy().tolist(), surrogate.samples):
        np.testing.assert_allclose(surrogate.predict(points).ravel(), soil_mean(frame), atol=0.25)
    for samples in (frame, surrogate.samples):
        medians = run_model(surrogate, noise="none", samples=samples).qoi_list
        np.testing.assert_allclose(medians, soil_mean(frame), atol=0.25)
    assert surrogate.hyperparameters.shape == (4,)
    x, y, levels = cheap_and_dear_runs()
    surrogate = HeteroscedasticGP(Matern(nu=2.5), noise=True).fit(x, y, fidelity=levels)
    np.testing.assert_allclose(surrogate.predict(NEW), DEAR, atol=0.3)
    assert surrogate.K.shape == (10, 10)
