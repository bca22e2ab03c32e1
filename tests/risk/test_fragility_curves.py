import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.benchmarks.risk_fragility import collapse_fragility
from tests.risk.known_emulator import Error, KnownCollapse, KnownModel, known
from tests.shared_data import data_path
from uq_stochemu import HeteroscedasticGP
from uq_stochemu.plots.common import save_figure
from uq_stochemu.plots.fragility import plot_fragility
from uq_stochemu.risk import fragility

norm = stats.norm
LEVELS = np.geomspace(0.2, 6, 12)
Z90 = norm.ppf([0.05, 0.95])
# ln y = ln(level) + 0.4 x + 0.3 u: the curve for threshold t has median t and dispersion 0.5.
POWER_LAW = KnownModel(lambda X: np.log(X[:, 1]) + 0.4 * X[:, 0], 0.3)
HAZARD = np.geomspace(0.01, 50, 9)


def curves(thresholds, model=POWER_LAW, collapse=None, **options):
    emulator = known(2, model, collapse=collapse, log_output=True)
    return fragility(
        emulator, "x1", thresholds, **{"inputs": [norm()], "levels": LEVELS, "random_state": 0, **options}
    )


@pytest.mark.parametrize(
    "inputs", [[norm()], {"x0": norm()}, [norm(), 7.0], norm.ppf(np.arange(0.5, 500) / 500)]
)
def test_curves_and_their_lognormal_fit_match_the_closed_form(inputs):
    f = curves([1.0, 2.0], inputs=inputs)
    truth = norm.cdf(np.log(LEVELS[:, None] / [1, 2]) / 0.5)
    np.testing.assert_allclose([f.probability, f.lognormal()], [truth] * 2, atol=0.004)
    np.testing.assert_allclose([f.median, f.dispersion], [[1, 2], [0.5, 0.5]], rtol=0.01)


def test_the_lower_tail_falls_with_the_same_median():
    f = curves(1.5, tail="lower")
    assert (f.median, f.dispersion) == pytest.approx((1.5, 0.5), rel=0.01)
    np.testing.assert_allclose(f.lognormal(), norm.sf(np.log(LEVELS / 1.5) / 0.5), atol=0.004)


def test_the_other_inputs_may_depend_on_the_level():
    f = curves(1.0, inputs=None, given_level=lambda level: [norm(2.5 * np.log(level))])
    assert (f.median, f.dispersion) == pytest.approx((1.0, 0.25), rel=0.01)


def test_collapse_has_its_own_curve_and_enters_the_others():
    collapse = KnownCollapse(lambda X: np.log(X[:, 1] / 2) / 0.4)
    f = curves(None, collapse=collapse)
    assert (f.median, f.dispersion) == pytest.approx((2.0, 0.4))
    standing = (1 - f.probability) * norm.sf(np.log(LEVELS / 1.5) / 0.5)
    np.testing.assert_allclose(curves(1.5, collapse=collapse).probability, 1 - standing, atol=0.004)


def test_bands_and_the_annual_rate_match_closed_forms():
    f = curves(1.5, KnownModel(POWER_LAW.mean, 0.3, Error(0.1)), levels=LEVELS[3:9])
    bands = (np.log(f.levels / 1.5) + 0.1 * Z90[:, None]) / 0.5
    np.testing.assert_allclose(norm.ppf(f.interval(0.9)), bands, atol=0.06)
    # Cornell's closed form for a power-law hazard.
    r = f.annual_rate(HAZARD, 1e-3 * HAZARD**-2.5)
    at_median = 1e-3 * 1.5**-2.5
    assert r.rate == pytest.approx(at_median * np.exp(0.5 * 2.5**2 * 0.26), rel=0.015)
    assert 0 < r.standard_error < 0.015 * r.rate
    np.testing.assert_allclose(
        r.interval(0.9), at_median * np.exp(0.5 * 2.5**2 * 0.25 + 0.25 * Z90), rtol=0.06
    )


@pytest.mark.parametrize(("levels", "message"), [([1.0, 50.0], "starts at 1,"), ([0.01, 1.0], "ends at 1,")])
def test_a_hazard_curve_that_is_cut_short_warns(levels, message):
    with pytest.warns(UserWarning, match=message):
        curves(1.5, n_samples=64).annual_rate(levels, np.power(levels, -2.5))


def test_a_flat_curve_has_no_median_and_says_so():
    with pytest.warns(UserWarning, match="1 of 2 curves hardly change"):
        assert np.isnan(curves([1.0, 1e9]).median).tolist() == [False, True]


@pytest.mark.parametrize(
    ("levels", "rates", "message"),
    [
        ([1, 2], [1], "as many"),
        ([0, 1], [2, 1], "Row 0"),
        ([1, 2], [1, 2], "rises at level 2"),
        ([1, 2], [1, 0], "two"),
    ],
)
def test_bad_hazard_curves_name_the_cause(levels, rates, message):
    with pytest.raises(ValueError, match=message):
        curves(1.0, n_samples=16).annual_rate(levels, rates)


def test_bad_arguments_name_the_cause():
    for thresholds, options, message in [
        (None, {}, "collapsed runs"),
        (1.0, {"levels": [np.nan]}, "finite"),
        (1.0, {"inputs": [norm()] * 3}, "describes 3"),
        (1.0, {"given_level": lambda level: [0.0]}, "not both"),
    ]:
        with pytest.raises(ValueError, match=message):
            curves(thresholds, **options)


def test_from_a_table_with_collapses_to_a_figure(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"$Sa_": np.exp(rng.uniform(-2, 1.5, 300)), "shape": rng.normal(size=300)})
    drift = X["$Sa_"] * np.exp(0.4 * X["shape"] + 0.3 * rng.normal(size=300))
    emulator = HeteroscedasticGP(log_output=True, collapse_cap=1.5).fit(X, np.minimum(drift, 1.5))
    f = fragility(emulator, "$Sa_", levels=np.geomspace(0.3, 4, 10))
    assert (f.median, f.dispersion) == pytest.approx((1.5, 0.5), rel=0.2)
    assert fragility(emulator, 0, 0.5).median == pytest.approx(0.5, rel=0.1)

    figure = plot_fragility(f, capacities=[1.0, 2.0, 2.0, np.inf])
    save_figure(figure, tmp_path / "fragility.png")
    lines = {line.get_label().split(":")[0]: line.get_ydata() for line in figure.axes[0].lines}
    np.testing.assert_array_equal(lines["Collapse"], f.probability)
    np.testing.assert_array_equal(lines["Empirical, 4 records"], [0, 0.25, 0.75, 0.75])


def test_a_real_collapse_fragility_matches_the_empirical_one():
    f, capacities = collapse_fragility(data_path("ida_rc8_frame", "ida.csv"))
    logs = np.log(capacities)
    assert (f.median, f.dispersion) == pytest.approx((np.exp(logs.mean()), logs.std()), rel=0.1)
