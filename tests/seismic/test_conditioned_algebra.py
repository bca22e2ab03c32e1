"""The shared factorisations, against one GP at a time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from tests.seismic.wave_field import wave_field
from uq_stochemu.gp import Hyperparameters, Kernel
from uq_stochemu.gp.kernels.hyperparameters import GROUP
from uq_stochemu.seismic import response_spectrum
from uq_stochemu.seismic.conditioned import ConditionedMotion, fourier_spectrum, ground_velocity
from uq_stochemu.seismic.conditioned.network import earth_centred
from uq_stochemu.seismic.conditioned.published import PENALTIES, ThetaGrid, scad
from uq_stochemu.seismic.conditioned.shared_field import SharedField, band_likelihood

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the")
RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (12, 3))
HYPER = Hyperparameters(Kernel("generalized_exponential", [0.7, 1.1, 2.0], power=1.4), 0.8, 0.1)
SPREADS = np.array([2.0, 0.0, 0.3, 0.5])


def dense_covariance(A, B, spreads):
    distance = np.linalg.norm((A[:, None] - B) / HYPER.kernel.lengths, axis=2)
    basis_a, basis_b = (np.c_[np.ones(len(P)), P] * spreads for P in (A, B))
    return 0.8 * np.exp(-(distance**1.4)) + 0.1 * (distance == 0) + basis_a @ basis_b.T


@pytest.mark.parametrize("n_columns", [3, 40])
@pytest.mark.parametrize("spreads", [SPREADS, 0 * SPREADS])
def test_shared_likelihood_and_its_gradient(n_columns, spreads):
    values = np.random.default_rng(1).standard_normal((12, n_columns))
    likelihood = band_likelihood(X, values, spreads, weight=5.0)
    each = stats.multivariate_normal(cov=dense_covariance(X, X, spreads)).logpdf(values.T)
    assert likelihood.value(HYPER) == pytest.approx(5 * each.mean())
    gradient, information = likelihood.derivatives()
    numerical = optimize.approx_fprime(
        HYPER.to_vector(), lambda v: likelihood.value(HYPER.from_vector(v)), 1e-7
    )
    np.testing.assert_allclose(gradient[:GROUP], numerical[:GROUP], rtol=1e-4, atol=1e-4)
    assert np.linalg.eigvalsh(information).min() > -1e-9


def test_shared_field_is_gaussian_conditioning():
    field, points = SharedField(X, HYPER, SPREADS), X[:4] + np.array([0, 0, 1.5])
    K, cross = dense_covariance(X, X, SPREADS), dense_covariance(points, X, SPREADS)
    weights = np.linalg.solve(K, cross.T).T
    covariance, root = (
        dense_covariance(points, points, SPREADS) - weights @ cross.T,
        field.covariance_root(points),
    )
    np.testing.assert_allclose(field.weights(points), weights, atol=2e-3)  # the nugget is not quite white
    np.testing.assert_allclose(root @ root.T, covariance, atol=2e-3)
    directions, scale, variance = field.scaled_weights(points)
    np.testing.assert_allclose(directions * scale[:, None], field.weights(points), atol=1e-12)
    np.testing.assert_allclose(variance, covariance.diagonal(), atol=2e-3)

    values = X[:, :2] ** 2
    errors, variances = field.leave_one_out(values)
    alone = np.linalg.solve(K[1:, 1:], K[0, 1:])
    np.testing.assert_allclose(errors[0], values[0] - alone @ values[1:], atol=2e-3)
    assert variances[0] == pytest.approx(K[0, 0] - alone @ K[0, 1:], abs=2e-3)


@pytest.mark.parametrize("theta", [0.3, 1.2, 2.5, 4.44, 9.0])
def test_scad_is_the_integral_of_fan_and_lis_derivative(theta):
    def slope(t):
        return 1.2 if t <= 1.2 else max(3.7 * 1.2 - t, 0) / 2.7

    assert scad(np.array(theta), 1.2) == pytest.approx(integrate.quad(slope, 0, theta, points=[1.2, 4.44])[0])


def test_likelihoods_of_folds_equal_those_of_the_remaining_sites():
    grid, values = ThetaGrid(np.array([0.02, 0.5, 9.0]), np.ones(3), False), np.sin(X @ X.T)
    together = grid.log_likelihoods(X, values, [slice(0, 3), slice(8, None)])
    np.testing.assert_allclose(together[1], grid.log_likelihoods(X[3:], values[3:])[0], atol=1e-4)
    np.testing.assert_allclose(together[2], grid.log_likelihoods(X[:8], values[:8])[0], atol=1e-4)


def test_product_kernel_is_equation_12():
    points = RNG.standard_normal((6, 5))
    grid = ThetaGrid(np.ones(1), np.array([1, 1, 1, 0.5, 0.25]), product=True)
    factors = [
        Matern(1 / 2, nu=1.5)(points[:, :3]),
        Matern(1, nu=1.5)(points[:, 3:4]),
        Matern(2, nu=1.5)(points[:, 4:]),
    ]
    np.testing.assert_allclose(grid.correlation(2.0, points, points), np.prod(factors, axis=0), atol=1e-9)
    radial = Matern(0.5 / grid.ratios, nu=1.5)(points)
    np.testing.assert_allclose(
        replace(grid, product=False).correlation(2.0, points, points), radial, atol=1e-9
    )


@pytest.mark.parametrize(("with_vs30", "penalty"), [(False, 0.0), (True, 0.1)])
def test_published_method_equals_one_gp_for_each_coefficient(with_vs30, penalty):
    lon_lat, vs30, records, _ = wave_field(21, n_steps=64, dt=0.1, components=1, coherence=3.0, speed=30.0)
    known, target = (vs30[1:], vs30[:1]) if with_vs30 else (None, None)
    model = ConditionedMotion("published", penalty=penalty).fit(lon_lat[1:], records[1:, 0], 0.1, known)
    predicted = np.fft.rfft(model.predict(lon_lat[:1], target)[0]).view(float)

    inputs = np.c_[earth_centred(lon_lat), np.log(vs30)][:, : 3 + with_vs30]
    inputs = (inputs - inputs[1:].mean(axis=0)) / inputs[1:].std(axis=0)
    for column in (4, 7, 12, 25, 40):
        y = np.fft.rfft(records[1:, 0]).view(float)[:, column]

        def objective(theta, y=y):
            R = Matern(1 / theta, nu=1.5)(inputs[1:]) + 1e-10 * np.eye(20)
            residual = y - np.linalg.solve(R, y).sum() / np.linalg.inv(R).sum()
            cost = 20 * inputs.shape[1] * scad(theta, penalty)
            return -10 * np.log(residual @ np.linalg.solve(R, residual)) - np.linalg.slogdet(R)[1] / 2 - cost

        theta = model.model_.grid.thetas[model.model_.choices[0, column]]
        assert objective(theta) > max(map(objective, np.geomspace(0.02, 100, 150))) - 0.1
        kernel = Matern(1 / theta, "fixed", nu=1.5) + ConstantKernel(1e6, "fixed")
        reference = GaussianProcessRegressor(kernel).fit(inputs[1:], y).predict(inputs[:1])[0]
        assert predicted[column] == pytest.approx(reference, abs=2e-3 * y.std())


def test_penalty_is_the_one_with_the_least_cross_validated_error():
    lon_lat, _, records, _ = wave_field(25, n_steps=128, dt=0.05, components=1)
    order = np.argsort(lon_lat[:, 0])  # then the folds of `cross_validate` are those of the search
    data = lon_lat[order], records[order], 0.05
    errors = {
        penalty: ConditionedMotion("published", penalty=penalty)
        .fit(*data)
        .cross_validate()
        .scores.nrmse.mean()
        for penalty in PENALTIES
    }
    chosen = ConditionedMotion("published").fit(*data).penalty_[0]
    assert errors[chosen] < min(errors.values()) + 0.01 < max(errors.values()) - 0.05


@pytest.mark.parametrize("covariance", ["separate", "product"])
def test_own_lengths_discount_an_attribute_that_means_nothing(covariance):
    lon_lat, _, records, _ = wave_field(40, n_steps=128, dt=0.05, components=1, coherence=8.0, speed=30.0)
    junk = {"junk": np.random.default_rng(2).standard_normal(40)}
    correlations = [
        ConditionedMotion("published", covariance=kind, penalty=0.0)
        .fit(lon_lat, records / records.std(axis=2, keepdims=True), 0.05, attributes=junk)
        .cross_validate(3)
        .scores.correlation.mean()
        for kind in ("isotropic", covariance)
    ]
    assert 1 - correlations[1] < 0.9 * (1 - correlations[0])


def test_earth_centred_coordinates_of_known_points():
    expected = [[6378.137, 0, 0], [0, -6378.137, 0], [0, 0, 6356.752314]]
    np.testing.assert_allclose(earth_centred(np.array([[0, 0], [-90, 0], [10, 90.0]])), expected, atol=1e-6)


def test_measures_against_closed_forms():
    time = 0.01 * np.arange(2000)
    np.testing.assert_allclose(ground_velocity(np.cos(time), 0.01), np.sin(time), atol=1e-5)
    impulse = np.where(time == time[300], 7.0, 0.0)
    np.testing.assert_allclose(fourier_spectrum(impulse, 0.01, [0.001, 1.0, 50.0]), 0.07)
    sine = fourier_spectrum(np.sin(2 * np.pi * 2 * time), 0.01, [1.0, 2.0, 4.0])
    assert sine[1] > 1000 * max(sine[0], sine[2])
    with pytest.raises(ValueError, match="up to 50 Hz"):
        fourier_spectrum(impulse, 0.01, [60.0])


def test_scores_follow_their_definitions():
    lon_lat, _, records, _ = wave_field(12, n_steps=256)
    result = ConditionedMotion().fit(lon_lat, records, 0.02).cross_validate(3, [0.2, 1.0])
    held = np.arange(12) % 3 == 1
    alone = ConditionedMotion().fit(lon_lat[~held], records[~held], 0.02).predict(lon_lat[held])
    np.testing.assert_array_equal(result.estimated[held], alone)
    estimated, true = (response_spectrum(a, 0.02, [0.2, 1.0]) for a in (alone[0, 1], records[1, 1]))
    assert result.scores.nrmse[1, 1] == pytest.approx(np.sqrt(np.mean((estimated - true) ** 2 / true**2)))
    assert result.scores.correlation[1, 1] == pytest.approx(np.corrcoef(alone[0, 1], records[1, 1])[0, 1])
    distance = np.linalg.norm(earth_centred(lon_lat[~held]) - earth_centred(lon_lat[[1]]), axis=1)
    copied = records[~held][distance.argmin(), 0]
    assert result.nearest.correlation[1, 0] == pytest.approx(np.corrcoef(copied, records[1, 0])[0, 1])
