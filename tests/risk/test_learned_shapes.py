"""From a default fit to runs that are not normal, through everything that follows, against direct runs."""

import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from uq_stochemu.plots import write_report
from uq_stochemu.risk import RandomResponse, fragility, joint_exceedance, sobol_indices, with_noise

LAWS = [stats.uniform()] * 2


def simulate(X, rng):
    """A strength with a long lower tail, and a cost that is often exactly zero, from one hidden cause."""
    first, second = rng.standard_normal((2, len(X)))
    strength = 2 * X[:, 0] - 0.5 * stats.gumbel_r.ppf(stats.norm.cdf(first))
    cost = (second + 2 * X[:, 1] > 1.2) * np.exp(X[:, 0] + 0.5 * rng.standard_normal(len(X)))
    return np.column_stack([strength, cost])


@pytest.fixture(scope="module")
def emulator():
    X = stats.qmc.LatinHypercube(2, rng=0).random(600)
    return se.HeteroscedasticGP().fit(X, simulate(X, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def direct():
    rng = np.random.default_rng(1)
    X = rng.random((400_000, 2))
    return X, simulate(X, rng)


@pytest.mark.parametrize(("output", "tail", "level"), [(0, "lower", 0.002), (1, "upper", 0.998)])
def test_a_tail_by_each_method_and_through_g(emulator, direct, output, tail, level):
    threshold, options = np.quantile(direct[1][:, output], level), {"output": output, "tail": tail}
    result = se.exceedance(emulator, LAWS, threshold, 2**12, 0, **options)
    lower, upper = result.interval(0.95)
    assert lower < 0.002 < upper < 30 * lower
    rare = se.exceedance(emulator, LAWS, threshold, 10_000, 0, method="importance", **options)
    assert rare.probability == pytest.approx(result.probability, rel=0.03)
    g = RandomResponse(emulator, threshold=threshold, **options)
    points = with_noise(LAWS).from_unit(stats.qmc.Sobol(3, rng=0).random(2**15))
    assert np.mean(g(points) < 0) == pytest.approx(result.probability[0], rel=0.15)


def test_a_joint_event_a_fragility_and_the_indices(emulator, direct):
    X, y = direct
    both = joint_exceedance(emulator, LAWS, [1.0, 0.0], 2**11, 0, event="all")
    assert both.probability[0] == pytest.approx(np.mean((y[:, 0] > 1) & (y[:, 1] > 0)), rel=0.12)
    levels = np.array([0.1, 0.5, 0.9])
    damage = fragility(emulator, 1, 0.0, levels=levels, output=1, n_samples=64, random_state=0)
    np.testing.assert_allclose(damage.probability, stats.norm.cdf(2 * levels - 1.2), atol=0.06)
    cost, bins = y[:, 1], (20 * X).astype(int).T
    truth = [np.var(np.bincount(each, cost) / np.bincount(each)) / cost.var() for each in bins]
    np.testing.assert_allclose(sobol_indices(emulator, LAWS, 1024, 0, output=1).first_order, truth, atol=0.05)


def test_a_threshold_past_the_runs_is_flagged_and_its_interval_widens(emulator):
    with pytest.warns(UserWarning, match="beyond its most extreme run"):
        result = se.exceedance(emulator, LAWS, [0.0, -2.0, -9.0], 2**12, 0, output=0, tail="lower")
    lower, upper = result.interval()
    assert result.beyond_runs.tolist() == [False, False, True]
    assert np.all(np.diff(upper / lower) > 0)


def test_validation_trusts_the_learned_tails_and_not_normal_ones(emulator, tmp_path):
    X, y = emulator.X_train_, emulator.y_train_
    learned = se.validate(se.HeteroscedasticGP(), X, y[:, 0], folds=3)
    normal = se.validate(se.HeteroscedasticGP(shape="normal"), X, y[:, 0], folds=3)
    assert learned.verdict != "distrust"
    assert [each.verdict for each in learned.outputs["y"].findings if "1% quantile" in each.text] == ["trust"]
    assert any(
        "1% quantile" in each.text and each.verdict != "trust" for each in normal.outputs["y"].findings
    )
    write_report(learned, tmp_path / "report.html")
    assert "below 1%" in (tmp_path / "report.html").read_text(encoding="utf-8")
