import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw, PointMass, TransformedLaw
from uq_stochemu.emulators.laws.mixed import MixedLaw, PooledLaw, with_collapse
from uq_stochemu.emulators.laws.scales import Warp
from uq_stochemu.emulators.laws.stacked import StackedLaw

MEANS = np.array([-1.0, 0.5, 4.0])
NARROW, WIDE = NormalLaw(MEANS, np.full(3, 0.01)), NormalLaw(-2 * MEANS, np.array([1.0, 4.0, 0.25]))
GATE = np.array([-2.0, 0.3, 1.0])
WARP = Warp(np.array([-1.0, 0.0, 2.0]), np.array([3.0, 1.0, 0.2]), -2.0)


class Poisson(Law):
    def __init__(self, rate):
        self.law = stats.poisson(rate)

    def score(self, z):
        return stats.norm.ppf(self.law.cdf(np.floor(np.clip(z, -1, 1e6))))

    def at_score(self, u):
        return np.maximum(self.law.ppf(ndtr(u)), 0)

    def logpdf(self, z):
        return np.full(np.shape(z), -np.inf)

    def log_mass(self, z):
        return self.law.logpmf(np.clip(z, -1, 1e6))

    def moments(self):
        return self.law.mean(), self.law.var()


def average(*laws):
    return MixedLaw(laws, [np.log(1 / len(laws))] * len(laws))


LAWS = {
    "normal": WIDE,
    "transformed": TransformedLaw(WIDE, WARP),
    "two modes": MixedLaw.of_two(NARROW, WIDE, GATE),
    "zeros": MixedLaw.of_two(WIDE, PointMass(0.0), GATE),
    "average with zeros": average(MixedLaw.of_two(WIDE, PointMass(0.0), GATE), NARROW),
    "counts": average(Poisson(np.array([0.5, 3.0, 40.0])), Poisson(np.array([9.0, 2.0, 20.0]))),
    "pooled": PooledLaw(NormalLaw(np.outer([1, -1], MEANS), np.ones(3)), np.log([[0.3], [0.7]])),
    "stacked": StackedLaw(
        [NormalLaw(1.0, 2.0), TransformedLaw(NormalLaw(0.0, 1.0), WARP), NormalLaw(0.0, 9.0)]
    ),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_quantile_is_the_least_value_whose_score_reaches_it(law):
    u = np.linspace(-5, 5, 41)[:, None] + 0.013
    z = law.at_score(u)
    assert np.all(law.score(z) >= u - 1e-8) and np.all(law.score_below(z) <= u + 1e-8)
    np.testing.assert_allclose(law.cdf(z) + law.sf(z), 1.0)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_moments_density_and_masses_agree_with_brute_force(law):
    z = law.quantile((np.arange(4000)[:, None] + 0.5) / 4000)
    mean, variance = law.moments()
    np.testing.assert_allclose(mean, z.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(variance, z.var(axis=0), rtol=0.02)
    z = z[200::400]
    mass = np.exp(law.log_mass(z))
    rise = law.cdf(z + 1e-6) - law.cdf(z - 1e-6)
    np.testing.assert_allclose(rise, mass + 2e-6 * np.exp(law.logpdf(z)), rtol=1e-4)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_infinite_arguments_give_no_nan(law):
    ends = np.array([[-np.inf], [np.inf]])
    np.testing.assert_allclose(law.cdf(ends), [[0] * 3, [1] * 3])
    assert not np.isnan([law.at_score(ends), law.score(ends)]).any()


def test_a_mixture_keeps_its_score_where_probabilities_underflow():
    law = average(NormalLaw(0.0, 1.0), NormalLaw(0.0, 1.0))
    np.testing.assert_allclose(law.score(np.array([-200.0, 60.0])), [-200, 60])


def test_a_collapse_exceeds_every_threshold():
    chance = np.array([0.0, 0.25, 1.0])
    law = with_collapse(WIDE, chance)
    np.testing.assert_allclose(law.sf(np.inf), chance)
    np.testing.assert_allclose(law.sf(1.0), chance + (1 - chance) * stats.norm(-2 * MEANS, [1, 2, 0.5]).sf(1))
    np.testing.assert_allclose(law.quantile(0.375), [stats.norm.ppf(0.375, 2), -1, np.inf], atol=1e-12)


@pytest.mark.parametrize("gap", [0.5, 4.0, 40.0])
def test_the_quantiles_of_two_regimes_invert_their_distribution(gap):
    rng = np.random.default_rng(0)
    gate, u = rng.normal(0, 3, 500), rng.normal(0, 2.5, 500)
    laws = NormalLaw(np.zeros(500), np.ones(500)), NormalLaw(np.full(500, gap), np.full(500, 4.0))
    z, side = MixedLaw.of_two(*laws, gate).at_score(u), -np.sign(u)
    tail = ndtr(-gate) * ndtr(side * z) + ndtr(gate) * ndtr(side * (z - gap) / 2)
    np.testing.assert_allclose(tail, ndtr(-np.abs(u)), rtol=1e-9)
