from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import uq_stochemu as se
from uq_stochemu.emulators import OutputScale, PredictiveDistribution
from uq_stochemu.emulators.output_model import Moments
from uq_stochemu.risk import mixture
from uq_stochemu.validation import reference_scores


def test_a_shift_of_a_tenth_of_a_deviation_diverges_by_half_a_percent():
    mean, std = np.array([0.0, 1, 3]), np.array([1.0, 2, 4])
    scores = reference_scores(
        PredictiveDistribution.normal(Moments(mean + 0.1 * std, std**2 / 4, 0.75 * std**2)), mean, std
    )
    assert scores.kl == pytest.approx(0.005)
    assert scores.std_correlation == pytest.approx(1)


def test_several_outputs_on_the_log_scale_given_no_collapse():
    mean, std, predicted, spread = np.random.default_rng(0).uniform(0.5, 2, (4, 6, 2))
    spread[:, 0] = 1.0
    prediction = PredictiveDistribution.normal(
        Moments(predicted, 0 * std, spread**2), OutputScale(True), np.full((6, 2), 0.7)
    )
    scores = reference_scores(prediction, mean, std)
    grid = np.linspace(-20, 20, 4001)[:, None, None]
    true, ours = stats.norm.logpdf(grid, mean, std), stats.norm.logpdf(grid, predicted, spread)
    assert scores.kl == pytest.approx(0.01 * np.sum(np.exp(true) * (true - ours), axis=0).mean(axis=0))
    assert scores.median_correlation[1] == pytest.approx(
        stats.pearsonr(*np.exp([mean, predicted])[..., 1])[0]
    )
    assert scores.std_correlation[1] == pytest.approx(stats.pearsonr(std[:, 1], spread[:, 1])[0])
    assert np.isnan(scores.std_correlation[0])


def test_a_mixture_is_scored_by_its_own_density():
    rng = np.random.default_rng(0)
    X = rng.random((60, 1))
    emulator = se.GaussianProcess(log_output=True).fit(X, np.exp(2 * X[:, 0] + rng.normal(0, 0.4, 60)))
    scenarios = np.array([[[0.1], [0.9]], [[0.3], [0.5]]])
    mean, std, expected = np.array([1.0, 0.7]), np.array([0.8, 0.5]), []
    for points, law in zip(scenarios, map(stats.norm, mean, std), strict=True):
        parts = emulator.predict_distribution(points)

        def integrand(t, law=law, parts=parts):
            return law.pdf(t) * (
                law.logpdf(t) - np.log(stats.norm.pdf(t, parts.mean, parts.variance**0.5).mean())
            )

        expected.append(integrate.quad(integrand, -6, 8)[0])
    assert reference_scores(mixture(emulator, scenarios), mean, std).kl == pytest.approx(
        np.mean(expected), rel=0.01
    )


@pytest.mark.parametrize(
    ("mean", "std", "message"),
    [
        ([0, 0], [1, 1, 1], "mean must have the shape"),
        ([0, np.nan, 0], [1, 1, 1], "NaN.*row 1"),
        ([0, 0, 0], [1, 1, 0], "not positive in row 2"),
    ],
)
def test_a_bad_reference_is_named(mean, std, message):
    with pytest.raises(ValueError, match=message):
        reference_scores(
            PredictiveDistribution.normal(Moments(np.zeros(3), np.zeros(3), np.ones(3))), mean, std
        )


def test_a_density_that_underflows_far_out_leaves_the_divergence_finite():
    def logpdf(y):
        return np.where(np.abs(y) < 10, stats.norm.logpdf(y, 0.1), -np.inf)

    law = SimpleNamespace(mean=np.full(2, 0.1), variance=np.ones(2), log_output=False, logpdf=logpdf)
    law.collapse_probability, law.quantile = None, lambda q: stats.norm.ppf(q, law.mean)
    assert reference_scores(law, np.zeros(2), np.ones(2)).kl == pytest.approx(0.005)
