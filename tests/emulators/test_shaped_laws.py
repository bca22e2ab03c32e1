"""The laws of the shapes, against quadrature, finite differences and SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from uq_stochemu.emulators.laws.coarse import CoarseLaw, Grain
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.laws.scales import Bounds, Knee, RescaledLaw
from uq_stochemu.emulators.laws.scatter import Scatter, ScatterLaw, mixing_tail

U = np.linspace(-8, 8, 16_001)[:, None]
MASS = stats.norm.pdf(U) * (U[1] - U[0])


def smooth_laws(seed):
    rng = np.random.default_rng(seed)
    terms = tuple(rng.uniform(-most, most, 4) for most in (0.4, 0.06, 0.02))
    law = ScatterLaw(rng.normal(size=4), rng.uniform(0.05, 0.15, 4), terms)
    yield law
    for bounds in (Bounds(0.0), Bounds(upper=2.0), Bounds(-1.0, 3.0), Bounds(0.0, turn=1.5)):
        yield RescaledLaw(law, bounds)
    for side in (1, -1):
        yield RescaledLaw(law, Knee(side, law.mean + 0.1, *rng.uniform(0.2, 4, (4, 4)), 0.1, 1.5))


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_law_inverts_and_its_density_and_moments_follow_from_its_quantiles(seed):
    u = np.linspace(-4.1, 4.1, 40)[:, None]
    for law in smooth_laws(seed):
        values = law.at_score(u)
        np.testing.assert_allclose(law.score(values), u + np.zeros(4), atol=1e-7)
        slope = (law.at_score(u + 1e-5) - law.at_score(u - 1e-5)) / 2e-5
        np.testing.assert_allclose(law.logpdf(values), stats.norm.logpdf(u) - np.log(slope), atol=1e-4)
        mean = np.sum(MASS * law.at_score(U), axis=0)
        variance = np.sum(MASS * (law.at_score(U) - mean) ** 2, axis=0)
        assert np.all(np.abs(law.moments()[0] - mean) < 0.01 * np.sqrt(variance))
        np.testing.assert_allclose(law.moments()[1], variance, rtol=0.03)
        ends = np.array([[-np.inf], [np.inf]])
        np.testing.assert_array_equal(law.cdf(ends), [[0] * 4, [1] * 4])
        assert not np.isnan([law.at_score(ends), law.logpdf(ends)]).any()


@pytest.mark.parametrize(
    ("terms", "known"),
    [((0, 0, 0), stats.norm()), ((0.33, 0.015, 0), stats.gumbel_r()), ((0, 0.18, 0), stats.t(4))],
)
def test_the_scatter_comes_close_to_well_known_laws(terms, known):
    u = np.linspace(-3, 3, 13)
    expected = (known.ppf(stats.norm.cdf(u)) - known.mean()) / known.std()
    np.testing.assert_allclose(Scatter(*terms)(u), expected, rtol=0.04, atol=0.02)


@pytest.mark.parametrize("doubt", [0.0, 0.05, 0.2, 0.5])
def test_the_tail_of_an_uncertain_variance_is_that_of_the_mixture(doubt):
    u = np.array([0.5, 1.0, 2.0, 2.5, 3.0])
    quantiles, deviations = (
        Scatter(0, mixing_tail(doubt), 0)(u),
        np.exp(U * doubt**0.5 / 2 - doubt / 4),
    )
    low, high = (np.sum(MASS * stats.norm.cdf(k * quantiles / deviations), axis=0) for k in (0.95, 1.05))
    assert np.all((low < stats.norm.cdf(u)) & (stats.norm.cdf(u) < high))


@pytest.mark.parametrize("logged", [False, True])
def test_counts_have_the_mass_of_their_step(logged):
    mean, deviation = np.array([1.2, 4.0, 60.0]), np.array([0.3, 2.0, 15.0])
    scale = np.log if logged else np.asarray
    inner = NormalLaw(scale(mean), (deviation / mean if logged else deviation) ** 2)
    law = CoarseLaw(inner, Grain(float(scale(1.0)), float(scale(100.0)), 1, logged))
    counts = np.arange(1.0, 101)[:, None]
    expected = np.diff(inner.cdf(scale(counts[:-1] + 0.5)), axis=0, prepend=0, append=1)
    np.testing.assert_allclose(np.exp(law.log_mass(scale(counts))), expected, atol=1e-12)
    assert not np.exp(law.log_mass(scale(counts + 0.3))).any()
    assert np.isin(law.at_score(U), scale(counts)).all()
    average = np.sum(expected * scale(counts), axis=0)
    np.testing.assert_allclose(law.moments()[0], average, rtol=1e-3)
    np.testing.assert_allclose(
        law.moments()[1], np.sum(expected * (scale(counts) - average) ** 2, 0), rtol=5e-3
    )


def test_a_clipped_law_keeps_what_it_cuts_off_at_its_limits():
    law = CoarseLaw(NormalLaw(np.array([-1.0, 0.5, 3.0]), np.ones(3)), Grain(0.0, 2.0))
    z = np.linspace(1e-9, 2 - 1e-9, 2001)[:, None]
    atoms = np.exp(law.log_mass(np.array([[0.0], [2.0]])))
    np.testing.assert_allclose(atoms[0], stats.norm.cdf([1, -0.5, -3]))
    np.testing.assert_allclose(atoms.sum(axis=0) + trapezoid(np.exp(law.logpdf(z)), z, axis=0), 1, atol=1e-6)
    values = law.at_score(U)
    mean = np.sum(MASS * values, axis=0)
    np.testing.assert_allclose(law.moments(), [mean, np.sum(MASS * (values - mean) ** 2, axis=0)], atol=1e-5)
