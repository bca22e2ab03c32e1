import tracemalloc

import numpy as np
import pytest
from scipy import stats

from tests.risk.known_emulator import KnownCollapse, KnownModel, first, known
from uq_stochemu import GaussianProcess, HeteroscedasticGP
from uq_stochemu.design import initial_design
from uq_stochemu.risk import as_input_law, joint_exceedance
from uq_stochemu.risk.examples import storey_drifts, storey_inputs
from uq_stochemu.risk.integration import uncertainty

norm = stats.norm
NORMAL = [norm()]


def equicorrelated(count, correlation, **options):
    """Outputs 0.5 x + noise."""
    matrix = correlation + (1 - correlation) * np.eye(count)
    return known(1, *[KnownModel(lambda X: 0.5 * X[:, 0], 1.0)] * count, correlation=matrix, **options)


def exact(thresholds, correlation, event):
    """The outputs are independent given one common normal factor."""
    z = np.linspace(-12, 12, 4001)[:, None]
    scores = (np.asarray(thresholds) - np.sqrt(0.25 + correlation) * z) / np.sqrt(1 - correlation)
    given = -np.expm1(norm.logcdf(scores).sum(axis=1)) if event == "any" else norm.sf(scores).prod(axis=1)
    return norm.pdf(z[:, 0]) @ given * 0.006


@pytest.mark.parametrize("event", ["any", "all"])
@pytest.mark.parametrize("correlation", [0.0, 0.6, 0.97])
def test_likely_and_rare_events_match_quadrature(event, correlation):
    thresholds = np.add.outer([0.0, 2.0, 5.0 if event == "any" else 2.5], [0.3, 0.0, 0.1, 0.5])
    r = joint_exceedance(equicorrelated(4, correlation), NORMAL, thresholds, 20_000, 0, event=event)
    np.testing.assert_allclose(
        r.probability, [exact(row, correlation, event) for row in thresholds], rtol=0.025
    )


def test_negative_correlation_the_lower_tail_and_names_match_scipy():
    matrix = np.array([[1, -0.7], [-0.7, 1]])
    emulator = known(1, KnownModel(first, 1.0), KnownModel(first, 2.0), correlation=matrix)
    r = joint_exceedance(emulator, NORMAL, {"y1": 1.0, "y0": -0.5}, 8192, 0, event="all", tail="lower")
    truth = stats.multivariate_normal([0, 0], 1 + matrix * np.outer([1, 2], [1, 2])).cdf([-0.5, 1.0])
    assert r.probability == pytest.approx([truth], rel=0.01)
    assert r.to_frame().loc[0, ["threshold y0", "threshold y1"]].tolist() == [-0.5, 1.0]


def test_the_correlation_can_be_replaced():
    r = joint_exceedance(equicorrelated(3, 0.9), NORMAL, 2.5, 8192, 0, correlation=np.eye(3))
    assert r.probability == pytest.approx([exact([2.5] * 3, 0.0, "any")], rel=0.01)


def test_one_scenario_is_integrated_over_the_noise():
    r = joint_exceedance(equicorrelated(2, 0.5), [0.0], 0.0, 8192, 0, event="all")
    assert r.probability == pytest.approx([1 / 3], rel=2e-3)


@pytest.mark.parametrize("event", ["any", "all"])
def test_a_collapse_exceeds_everything(event):
    emulator = equicorrelated(2, 0.6, collapse=KnownCollapse(lambda X: np.full(len(X), norm.ppf(0.1))))
    r = joint_exceedance(emulator, NORMAL, [1.0, 2.0], 8192, 0, event=event)
    assert r.probability == pytest.approx([0.1 + 0.9 * exact([1.0, 2.0], 0.6, event)], rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [1, 2, 3]}, "shape"),
        ({"event": "some"}, "event must be"),
        ({"correlation": np.eye(3)}, "2 by 2"),
        ({"correlation": [[1, 2], [2, 1]]}, "positive semi-definite"),
    ],
)
def test_bad_arguments_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        joint_exceedance(equicorrelated(2, 0.5), NORMAL, **{"thresholds": 1.0, **options})


def test_an_interval_over_many_outputs_is_drawn_in_parts_that_save_memory(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.uniform(-4, 4, (30, 1))
    y = X + 0.3 * rng.standard_normal((30, 1)) + 0.2 * rng.standard_normal((30, 9))
    emulator = GaussianProcess(kernel="matern52", trend="linear", n_jobs=1).fit(X, y)

    def interval_and_peak():
        result = joint_exceedance(emulator, NORMAL, np.outer([1.0, 2.0], np.ones(9)), 1024, 0)
        tracemalloc.start()
        try:
            return np.array(result.interval()) - result.probability, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    in_parts, small = interval_and_peak()
    monkeypatch.setattr(uncertainty, "_MOST_PARTS", 1)
    at_once, large = interval_and_peak()
    np.testing.assert_allclose(in_parts, at_once, rtol=0.15)
    assert small < large / 2


def test_a_fitted_emulator_is_within_15_percent_where_independence_is_not():
    law = as_input_law(storey_inputs())
    truth = (storey_drifts(law.sample(500_000, 0), 1) > 0.034).any(axis=1).mean()
    X = initial_design(8000, law, replications=100, random_state=0)
    emulator = HeteroscedasticGP(log_output=True).fit(X, storey_drifts(X, 2))
    fitted, independent = (
        joint_exceedance(emulator, law, 0.034, 8192, 0, correlation=matrix).probability[0]
        for matrix in (None, np.eye(4))
    )
    assert fitted == pytest.approx(truth, rel=0.15)
    assert independent > 1.5 * truth
