"""Return levels where the response's law has a mass or a gap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from uq_stochemu.risk import ReturnLevel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAWS = [stats.uniform()] * 2
RNG = np.random.default_rng(1)
X = RNG.random((300, 2))
DEMAND = X[:, 0] + 0.4 * X[:, 1] + 0.3 * RNG.standard_normal(300)
STATE = np.searchsorted([0.2, 0.5, 0.9, 1.2], DEMAND)

# The runs, whether they are logged, the tail, and the value that at least a tenth of them have at that end.
ENDS = {
    "a cap": (np.minimum(100 * np.exp(DEMAND), 250), False, "upper", 250),
    "a logged cap": (np.minimum(100 * np.exp(DEMAND), 250), True, "upper", 250),
    "a floor": (np.maximum(DEMAND - 0.5, 0), False, "lower", 0),
    "pass or fail": (1.0 * (DEMAND > 0.9), False, "upper", 1),
    "the top state": (1.0 * STATE, False, "upper", 4),
    "the lowest state": (1.0 * STATE, False, "lower", 0),
    "uneven states": (np.array([0.02, 0.1, 0.3, 0.6, 1.0])[STATE], True, "upper", 1),
}


@pytest.mark.parametrize("name", ENDS)
def test_a_level_within_the_mass_at_an_end_is_that_end(name):
    y, logged, tail, end = ENDS[name]
    support = (0, 4) if "state" in name and not logged else None
    emulator = se.HeteroscedasticGP(log_output=logged, support=support).fit(X, y)
    found = se.estimate(emulator, LAWS, ReturnLevel([0.05, 0.001], tail), random_state=0)
    assert_allclose([found.value, *found.interval(0.9)], end, rtol=1e-12)


def test_the_interval_of_a_level_beside_a_gap_agrees_with_those_of_its_probabilities():
    rng = np.random.default_rng(2)
    points = rng.random((600, 2))
    y = rng.normal(points[:, 1], 0.2) + 5 * (rng.normal(points[:, 0], 0.3) > 0.8)
    emulator = se.HeteroscedasticGP().fit(points, y)
    lower, upper = se.estimate(emulator, LAWS, ReturnLevel(0.1), random_state=0).interval(0.9)
    least, most = se.exceedance(emulator, LAWS, [lower.item(), upper.item()], random_state=0).interval(0.9)
    assert_allclose([least[0], most[1]], 0.1, rtol=0.05)
