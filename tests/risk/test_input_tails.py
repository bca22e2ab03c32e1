import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from uq_stochemu.risk import as_input_law, with_noise
from uq_stochemu.risk.inputs.conditional import Conditional
from uq_stochemu.risk.inputs.hazard import HazardCurve

Z = np.linspace(-12, 12, 49)[:, None]
CURVE = HazardCurve([1, 0.1, 10, 20], [1e-3, 1e-1, 1e-6, 0])


def gumbels():
    yield stats.gumbel_r()
    yield stats.gumbel_r([0, 0])
    yield pytest.importorskip("openturns").Gumbel()
    yield pytest.importorskip("UQpy").distributions.GeneralizedExtreme(0.0)


def test_the_upper_tail_keeps_its_digits():
    for law in map(as_input_law, gumbels()):
        found = law.from_normal(Z * np.ones(law.dimension))[:, :1]
        assert_allclose(found[Z > -5], -np.log(-stats.norm.logcdf(Z[Z > -5])), rtol=1e-9)


def test_far_scores_give_finite_rising_values():
    ot = pytest.importorskip("openturns")
    truncated = stats.truncate(stats.exp(0.3 * stats.Normal() - 1), lb=0.2)
    for each in (
        truncated,
        stats.poisson(3),
        stats.t(3),
        ot.Student(4.0),
        ot.GeneralizedExtremeValue(0, 1, 0.1),
    ):
        law = as_input_law(each)
        assert (np.diff(law.from_normal(Z), axis=0) >= 0).all()
        assert np.isfinite(law.from_unit([[0], [1]])).all()


@pytest.mark.parametrize(
    "law", [stats.vonmises(10, loc=3), stats.vonmises(0.5, -2, 2), stats.vonmises_line(80, 4)]
)
def test_von_mises_is_the_law_that_scipy_draws(law):
    converted = as_input_law(law)
    assert stats.ks_2samp(converted.sample(4000, 0)[:, 0], law.rvs(4000, random_state=1)).pvalue > 0.01
    assert np.abs(converted.from_normal(Z)).max() <= np.pi


def test_von_mises_may_be_conditional():
    law = as_input_law(
        {"wind": stats.uniform(2, 1), "waves": Conditional(lambda wind: stats.vonmises(4, wind))}
    )
    wind, waves = law.from_unit([[0, 0.9], [1, 0.9]]).T
    assert_allclose(waves, wind + stats.vonmises(4).ppf(0.9) - [0, 2 * np.pi])


def test_a_hazard_curve_is_straight_on_log_axes_and_ends_in_an_atom():
    rates = np.array([1e-1, 1e-2, 1e-3, 1e-5, 1e-6, 1e-9])
    expected = [0.1, 0.1**0.5, 1, 10 ** (2 / 3), 10, 10]
    assert_allclose(CURVE.from_unit(1 - rates[:, None] / 0.1)[:, 0], expected)
    assert_allclose(CURVE.from_normal(stats.norm.isf(rates[1:, None] / 0.1))[:, 0], expected[1:])
    assert CURVE.levels_.tolist() == [0.1, 1, 10]


def test_composite_laws_pass_on_the_curve_and_its_rate():
    law = as_input_law({"pga": CURVE, "a": 1.0, "b": Conditional(lambda pga: pga)}, ["b", "a", "pga"])
    for each in (law, with_noise(law)):
        assert each.rate == 0.1 and each.hazard[0] == 2 and each.hazard[1].rates_ is CURVE.rates_
    assert as_input_law([stats.norm()]).rate is None
    with pytest.raises(ValueError, match="Two inputs follow hazard curves"):
        as_input_law([CURVE, [1.0, CURVE]])
    with pytest.raises(ValueError, match="not one of the emulator's"):
        as_input_law({"pga": CURVE, "b": Conditional(lambda pga: pga)}, ["b"])


@pytest.mark.parametrize(
    ("levels", "rates", "message"),
    [
        ([1], [1], "two or more"),
        ([0, 1], [2, 1], "positive"),
        ([1, 2], [1, 2], "rises"),
        ("ab", [1], "numbers"),
    ],
)
def test_wrong_curves_are_refused(levels, rates, message):
    with pytest.raises(ValueError, match=message):
        HazardCurve(levels, rates)
