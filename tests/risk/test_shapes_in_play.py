"""Risk and the sampler on averages and regimes of known models, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from tests.risk.known_emulator import KnownModel, first, known
from uq_stochemu import ThresholdWeightedVariance
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.latents import Parameter
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.risk import RandomResponse, exceedance, joint_exceedance, mixture, sobol_indices

norm = stats.norm


def normal(mean, sd):
    return NormalModel(KnownModel(mean, sd))


def average(*members):
    return ModelAverage(members, np.full(len(members), 1 / len(members)))


ZEROS = Regimes(normal(lambda X: 3 + X[:, 0], 1.0), Atom(0.0), Parameter(norm.ppf(0.6), 0.0))


def test_an_interval_spans_the_shapes_in_play():
    emulator = known(1, average(normal(first, 0.5), normal(first, 1.0)))
    results = [exceedance(emulator, [norm()], 4.0, 20_000, seed) for seed in range(8)]
    each = norm.sf(4 / np.hypot(1, [0.5, 1.0]))
    assert results[0].probability[0] == pytest.approx(each.mean(), rel=0.02)
    np.testing.assert_allclose(np.mean([r.interval() for r in results], axis=0).ravel(), each, rtol=0.1)


def test_a_run_on_the_threshold_passes_it_in_neither_tail():
    upper, lower = (exceedance(known(1, ZEROS), [norm()], 0.0, 4096, 0, tail=t) for t in ("upper", "lower"))
    assert upper.probability[0] == pytest.approx(0.4 * norm.cdf(3 / 2**0.5), rel=1e-3)
    assert lower.probability[0] == pytest.approx(0.4 * norm.sf(3 / 2**0.5), rel=0.02)


def test_joint_events_mixtures_and_g_follow_exact_zeros():
    both = joint_exceedance(known(1, ZEROS, ZEROS), [0.0], [3.0, 4.0], 4096, 0, event="all")
    assert both.probability[0] == pytest.approx(0.4 * 0.5 * 0.4 * norm.sf(1), rel=1e-6)
    m = mixture(known(1, ZEROS), [norm()], 1024, 0)
    np.testing.assert_allclose(m.quantile([0.3, 0.8]), [0, 3], atol=0.01)
    assert m.pdf(0.0) == pytest.approx(0.6)
    np.testing.assert_allclose(RandomResponse(known(1, ZEROS))([[0, 0], [1, norm.ppf(0.8)]]), [0, 4])


def test_sobol_indices_of_a_response_with_exact_zeros():
    s = sobol_indices(known(1, ZEROS), [norm()], 2048, 0)
    variance = 0.4 * (9 + 2) - 1.2**2
    assert s.first_order[0] == pytest.approx(0.4**2 / variance, abs=0.003)
    assert s.noise_share == pytest.approx(1 - 0.4**2 / variance, abs=0.003)


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize("criterion", ["integrated", "pointwise"])
def test_runs_go_where_the_shapes_in_play_disagree(tail, sign, criterion):
    def bowl(X):
        return sign * np.abs(X[:, 0])

    model = average(normal(bowl, 0.3), normal(bowl, lambda X: np.where(X[:, 0] > 0, 0.3, 0.5)))
    emulator = known(1, model)
    emulator.n_features_in_ = 1
    sampler = ThresholdWeightedVariance(sign * 3.0, tail=tail, criterion=criterion, random_state=0)
    assert np.all(sampler.propose(emulator, [norm()], 4) < 0)
