import numpy as np
import pytest
from scipy import stats

from tests.risk.known_emulator import Error, KnownCollapse, KnownModel, first, known
from uq_stochemu.risk import exceedance, joint_exceedance

norm = stats.norm
Z90 = norm.ppf([0.05, 0.95])


def assert_bounds(result, truth, share=0.08):
    """Each bound lies within a share of the interval's width, on the probit scale."""
    found, truth = norm.ppf(result.interval(0.9)), norm.ppf(np.reshape(truth, (2, -1)))
    assert np.all(np.abs(found - truth) < share * (truth[1] - truth[0]))


@pytest.mark.parametrize("noise", [0.0, 0.5, 3.0])
def test_an_error_of_the_mean_does_not_average_out(noise):
    spread = np.hypot(1, noise)
    thresholds = spread * np.array([-1.0, 0.0, 2.0, 4.5])
    r = exceedance(known(1, KnownModel(first, noise, Error(0.1))), [norm()], thresholds, 30_000, 0)
    assert_bounds(r, norm.sf((thresholds - 0.1 * Z90[:, None]) / spread), share=0.12)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_every_point_of_a_fine_curve_has_its_own_bounds(tail):
    thresholds = np.random.default_rng(0).permutation(np.r_[np.linspace(-5, 5, 120), 1.0, 1.0])
    emulator = known(1, KnownModel(first, 1.0, Error(0.1)))
    r = exceedance(emulator, [norm()], thresholds, 30_000, 0, tail=tail)
    side = 1 if tail == "upper" else -1
    assert_bounds(r, norm.sf((side * thresholds - 0.1 * Z90[:, None]) / np.sqrt(2)), share=0.12)


def test_an_error_of_the_log_variance_alone_widens_the_tail():
    r = exceedance(known(1, KnownModel(first, 2.0, None, Error(0.3))), [norm()], [4.0, 9.0], 10_000, 0)
    assert_bounds(r, norm.sf(r.thresholds / np.sqrt(1 + 4 * np.exp(0.3 * Z90[:, None]))))


def test_an_error_of_the_collapse_model_counts():
    emulator = known(1, KnownModel(first, 1.0), collapse=KnownCollapse(lambda X: X[:, 0] - 3, Error(0.4)))
    assert_bounds(exceedance(emulator, [norm()], 50.0, 8192, 0), norm.cdf((0.4 * Z90 - 3) / np.sqrt(2)))


@pytest.mark.parametrize("length", [0.02, 0.5])
def test_correlated_errors_match_brute_force_paths(length):
    model = KnownModel(first, 0.5, Error(0.3, length), Error(0.5, length))
    grid = np.linspace(-2, 2, 600)[:, None]
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(Error(1.0, length)(grid, grid) + 1e-9 * np.eye(600))
    mean, log_variance = (sd * root @ rng.normal(size=(600, 2000)) for sd in (0.3, 0.5))
    paths = norm.sf((1.5 - grid - mean) / (0.5 * np.exp(log_variance / 2))).mean(axis=0)
    r = exceedance(known(1, model), [stats.uniform(-2, 4)], 1.5, 8192, 0)
    assert_bounds(r, np.quantile(paths, [0.05, 0.95]), share=0.12)


def test_no_error_gives_no_width_and_levels_nest():
    exact = exceedance(known(1, KnownModel(first, 0.5)), [norm()], [-1.0, 1.0], 4096, 0)
    np.testing.assert_allclose(exact.interval(), [exact.probability] * 2, rtol=1e-9)
    r = exceedance(
        known(1, KnownModel(first, 0.5, Error(0.2, 1.0))), [norm()], np.linspace(0, 3, 12), 2048, 0
    )
    nested = [r.interval(0.9)[0], r.interval(0.5)[0], r.probability, r.interval(0.5)[1], r.interval(0.9)[1]]
    assert np.all(np.diff(nested, axis=0) > 0)
    assert np.all(np.diff(nested, axis=1) < 0)
    with pytest.raises(ValueError, match="level must lie"):
        r.interval(90)


@pytest.mark.parametrize("event", ["any", "all"])
def test_a_repeated_output_has_the_interval_of_one(event):
    model = KnownModel(first, 0.5, Error(0.1))
    r = joint_exceedance(
        known(1, model, model, correlation=np.ones((2, 2))), [norm()], 2.0, 8192, 0, event=event
    )
    assert_bounds(r, norm.sf((2 - 0.1 * Z90) / np.hypot(1, 0.5)))
