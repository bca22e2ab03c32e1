import numpy as np
import pytest
from scipy import stats

from tests.risk.known_emulator import Error, KnownModel, first, known
from uq_stochemu import HeteroscedasticGP
from uq_stochemu.risk import RandomResponse, sobol_indices

norm = stats.norm
ANGLES = [stats.uniform(-np.pi, 2 * np.pi)] * 3


def ishigami(X):
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def test_ishigami_with_a_varying_scatter_matches_closed_forms():
    s = sobol_indices(
        known(3, KnownModel(lambda X: 1e6 + ishigami(X), lambda X: 2 + 0.5 * X[:, 2])), ANGLES, 32_768, 0
    )
    alone = np.array([0.5 * (1 + 0.1 * np.pi**4 / 5) ** 2, 49 / 8, 0])
    together, of_sd = 0.08 * np.pi**8 / 225, np.pi**2 / 12
    of_mean = alone.sum() + together
    variance = of_mean + 4 + of_sd
    truths = {
        "first_order": alone / variance,
        "total": (alone + np.array([together, 0, together + of_sd])) / variance,
        "noise_share": (4 + of_sd) / variance,
        "noise_first_order": 4 / variance,
        "mean_first_order": alone / of_mean,
        "mean_total": (alone + np.array([together, 0, together])) / of_mean,
        "scatter_first_order": [0, 0, 1],
        "scatter_total": [0, 0, 1],
    }
    for name, truth in truths.items():
        np.testing.assert_allclose(getattr(s, name), truth, atol=0.006)
        lower, upper = s.interval(name, 0.999)
        assert np.all((lower - 1e-9 <= truth) & (truth <= upper + 1e-9) & (upper - lower < 0.03))


def test_the_two_scales_of_a_lognormal_response():
    emulator = known(2, KnownModel(lambda X: X @ [0.4, 0.2], 0.3), log_output=True)
    parts = np.array([0.16, 0.04, 0.09])
    s = sobol_indices(emulator, [norm(), norm()], 8192, 0)
    np.testing.assert_allclose([*s.total, s.noise_share], parts / parts.sum(), atol=0.005)
    np.testing.assert_array_equal(s.scatter_total, [0, 0])
    s = sobol_indices(emulator, [norm(), norm()], 16_384, 0, scale="output")
    whole = np.expm1(parts.sum())
    np.testing.assert_allclose([*s.first_order, s.noise_first_order], np.expm1(parts) / whole, atol=0.006)
    np.testing.assert_allclose(
        [*s.total, s.noise_share], 1 - np.expm1(parts.sum() - parts) / whole, atol=0.006
    )


def test_sampling_intervals_hold_the_truth_as_often_as_they_claim():
    emulator, held = known(2, KnownModel(lambda X: X @ [2.0, 1.0], 1.0)), []
    for seed in range(50):
        s = sobol_indices(emulator, stats.multivariate_normal([0, 0]), 256, seed)
        for name in ("first_order", "total"):
            lower, upper = s.interval(name, 0.8, epistemic=False)
            held += list((lower < [4 / 6, 1 / 6]) & (upper > [4 / 6, 1 / 6]))
    assert 0.7 < np.mean(held) < 0.9


def test_the_interval_counts_the_emulators_error():
    s = sobol_indices(known(1, KnownModel(first, 1.0, None, Error(0.4))), [norm()], 4096, 0)
    noise = np.exp(0.4 * norm.ppf([0.05, 0.95]))
    np.testing.assert_allclose(s.interval("noise_share"), noise / (1 + noise), atol=0.02)


def test_samples_are_used_for_their_marginals_only_on_request():
    emulator = known(2, KnownModel(lambda X: X @ [2.0, 1.0], 1.0), KnownModel(first, 1.0))
    samples = np.repeat(norm.ppf(np.arange(0.5, 2000) / 2000)[:, None], 2, axis=1)
    with pytest.raises(ValueError, match="ignore_dependence"):
        sobol_indices(emulator, samples)
    s = sobol_indices(emulator, samples, random_state=0, ignore_dependence=True)
    np.testing.assert_allclose(s.first_order, [[4 / 6, 1 / 2], [1 / 6, 0]], atol=0.025)
    table = s.to_frame().set_index(["output", "kind", "input"])
    assert table.estimate["y0", "total", "x1"] == s.total[1, 0]
    assert table.estimate["y1", "noise_share", ""] == s.noise_share[1]


def test_a_fitted_emulator_agrees_with_openturns():
    ot = pytest.importorskip("openturns")
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (150, 2))
    y = X[:, 0] * (1 + X[:, 1]) + 0.4 * np.exp(X[:, 1]) * rng.normal(size=150)
    emulator = HeteroscedasticGP().fit(X, y)
    g = RandomResponse(emulator, scatter="aleatoric")
    law = ot.JointDistribution([ot.Uniform(), ot.Uniform(), ot.Normal()])
    design = ot.SobolIndicesExperiment(
        ot.LowDiscrepancyExperiment(ot.SobolSequence(), law, 8192), False
    ).generate()
    theirs = ot.SaltelliSensitivityAlgorithm(design, ot.Sample(g(np.array(design))[:, None]), 8192)
    s = sobol_indices(emulator, [ot.Uniform()] * 2, 8192, 0)
    np.testing.assert_allclose(
        [*s.first_order, s.noise_first_order], theirs.getFirstOrderIndices(), atol=0.015
    )
    np.testing.assert_allclose([*s.total, s.noise_share], theirs.getTotalOrderIndices(), atol=0.015)
    lower, upper = s.interval("first_order", 0.99)
    assert lower[0] < (1 / 3) / (4 / 9 + 0.08 * np.sinh(2)) < upper[0]
