"""Stand-ins for the fields must change the time that an integral takes, and nothing else."""

import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from uq_stochemu.emulators.models import sketch
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.risk import joint_exceedance

LAWS, N = [stats.norm()] * 3, 2**15
pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.domain.ExtrapolationWarning")


@pytest.fixture(scope="module")
def emulator():
    rng = np.random.default_rng(0)
    X = 1.5 * rng.normal(size=(260, 3))
    y = X[:, 0] + np.sin(X[:, 1] + X[:, 2]) + 0.4 * np.exp(0.2 * X[:, 0]) * rng.normal(size=260)
    other = X[:, 1] + 0.5 * rng.normal(size=260)
    collapsed = X[:, 2] + 0.3 * rng.normal(size=260) > 2.6
    return se.HeteroscedasticGP(shape="normal").fit(X, np.c_[y, other], collapsed=collapsed)


@pytest.fixture
def exact_points(monkeypatch):
    counts, moments = [], OutputModel.moments

    def counted(self, X):
        counts.append(len(X) * (not isinstance(self.mean_field, sketch._StandIn)))
        return moments(self, X)

    monkeypatch.setattr(OutputModel, "moments", counted)
    return counts


def assert_agree(found, exact):
    errors = np.hypot(found.standard_error, exact.standard_error)
    assert np.all(np.abs(found.probability - exact.probability) < 4 * errors)


@pytest.mark.parametrize(
    ("thresholds", "method"), [([0.0, -2.0], "direct"), ([-2.0, -4.5], "importance")], ids=["common", "rare"]
)
def test_few_exact_samples_give_the_exact_answer(emulator, exact_points, thresholds, method):
    with pytest.warns(UserWarning, match="collapse"):
        found = se.exceedance(emulator, LAWS, thresholds, N, 0, output=0, tail="lower")
        assert 0 < sum(exact_points) < N / 8
        exact = se.exceedance(emulator, LAWS, thresholds, N, 1, output=0, tail="lower", method=method)
    assert found.method == exact.method
    assert_agree(found, exact)
    assert np.all(found.standard_error < 1.5 * exact.standard_error + 0.005 * found.probability)
    lower, upper = np.log(exact.interval())
    assert np.all(np.abs(np.log(found.interval()) - [lower, upper]) < 0.2 * (upper - lower))


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("shape", ["gamma", "negative_binomial"])
def test_a_rough_curve_of_a_family_has_the_exact_probabilities_and_intervals(shape, tail):
    """Thresholds between two counts have the probability of one of them, which no spline would give."""
    rng = np.random.default_rng(1)
    X = rng.random((220, 2))
    y = rng.gamma(4, np.exp(X.sum(axis=1)) / 2)
    model = se.HeteroscedasticGP(shape=shape).fit(X, y if shape == "gamma" else rng.poisson(y))
    found, exact = (
        se.exceedance(model, [stats.uniform()] * 2, np.arange(1, 19, 0.45), N, 0, tail=tail, method=method)
        for method in ("auto", "direct")
    )
    assert np.any(found.probability != exact.probability)
    assert_agree(found, exact)
    lower, upper = np.array(exact.interval())
    assert np.all(np.abs(np.array(found.interval()) - [lower, upper]) < 0.15 * (upper - lower))


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_only_a_threshold_within_a_cap_is_searched_for(tail, sign):
    rng = np.random.default_rng(2)
    X = rng.random((150, 1))
    model = se.HeteroscedasticGP().fit(X, sign * np.minimum(rng.normal(3 * X[:, 0], 0.1), 2.5))
    at, within = (
        se.exceedance(model, [stats.beta(1, 12)], sign * level, N, 0, tail=tail) for level in (2.5, 2.49)
    )
    assert (at.probability, at.method) == (0, "quasi-Monte Carlo")
    assert within.method == "importance sampling"
    assert 0.1 < within.probability / stats.beta(1, 12).sf(2.49 / 3) < 100


def test_a_joint_event_too(emulator):
    found, exact = (joint_exceedance(emulator, LAWS, [2.0, 2.0], N, 0, method=m) for m in ("auto", "direct"))
    assert found.probability != exact.probability
    assert_agree(found, exact)


def test_stand_ins_that_are_wrong_leave_no_bias(emulator, exact_points, monkeypatch):
    exact = se.exceedance(emulator, LAWS, 2.0, N, 0, output=0, method="direct")
    combined = sketch._combined
    monkeypatch.setattr(sketch, "_combined", lambda *parts: combined(*parts) + 0.05)
    exact_points.clear()
    found = se.exceedance(emulator, LAWS, 2.0, N, 0, output=0)
    assert sum(exact_points) < N / 2
    assert found.standard_error < 0.005 * found.probability  # the shift alone would add 8%
    assert_agree(found, exact)


def test_a_field_too_rough_for_stand_ins_is_integrated_exactly():
    X = np.random.default_rng(0).random((300, 2))
    rough = se.GaussianProcess(noise="none", kernel="matern52").fit(X, np.sin(12 * X).prod(axis=1))
    found, exact = (
        se.exceedance(rough, [stats.uniform()] * 2, 0.5, N, 0, method=m) for m in ("auto", "direct")
    )
    assert_agree(found, exact)
    assert found.standard_error < 2 * exact.standard_error


def test_a_fine_curve_falls_and_does_not_depend_on_the_workers(emulator):
    thresholds = np.linspace(1.0, 1.0001, 20)
    one, two = (se.exceedance(emulator, LAWS, thresholds, N, 0, output=0, n_jobs=n) for n in (1, 2))
    assert np.all(np.diff(one.probability) <= 0)
    np.testing.assert_array_equal(one.probability, two.probability)
