"""Scores of predictions, with errors that allow for the likeness of runs in one group or site."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, log_ndtr, ndtr, ndtri, stdtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.distribution import PredictiveDistribution
from uq_stochemu.emulators.laws.base import IMPOSSIBLE_SCORE

NOMINAL_COVERAGE = 0.9
TAIL = 0.01
Z_90, Z_99, Z_TAIL = float(ndtri(0.95)), float(ndtri(0.995)), float(ndtri(1 - TAIL))
_HALF_LN_2PI = 0.5 * np.log(2 * np.pi)
# Predicted deviations below this share of the output's size are rounding.
_ROUNDING = 1e-13
_LARGEST_RESIDUAL = 1e30
_CRPS_LEVELS = 40


@dataclass(frozen=True)
class Scores:
    """One model's scores on the held-out runs of one output, on the scale of y, or ln y under `log_output`.

    Attributes:
        log_score: Mean negative log predictive density; lower is better.
        log_score_gap: The log score less the emulator's: positive where the emulator is better.
        log_score_gap_error: The standard error of that difference.
        crps: Mean continuous ranked probability score; lower is better.
        rmse: Root mean squared error of the median.
        coverage: Share of runs inside the central 90% interval.
        outside_99: Share of runs outside the central 99% interval.
        calibration_error: Largest gap between the share of runs below a predicted quantile and its level.
        residual_mean: Of the residuals, which are the runs' normal scores under their laws; ideally 0.
        residual_std: Ideally 1.
        skewness: Ideally 0.
        excess_kurtosis: Ideally 0.
        normality_p_value: Anderson-Darling test of the residuals' shape, whatever their mean and spread.
        below_1, above_99: Shares of runs below the predicted 1% quantile, and above the 99% one.
    """

    log_score: float
    log_score_gap: float
    log_score_gap_error: float
    crps: float
    rmse: float
    coverage: float
    outside_99: float
    calibration_error: float
    residual_mean: float
    residual_std: float
    skewness: float
    excess_kurtosis: float
    normality_p_value: float
    below_1: float
    above_99: float


@dataclass(frozen=True, eq=False)
class RunScores:
    """For each run: its normal score, the error of the median, its log score and its CRPS."""

    residuals: Array
    errors: Array
    log_scores: Array
    crps: Array

    @classmethod
    def of(cls, observed: Array, mean: Array, variance: Array, lognormal: bool = False) -> "RunScores":
        """The prediction is normal for `observed` or, with `lognormal`, for its logarithm."""
        values = np.log(observed) if lognormal else observed
        std = np.maximum(np.sqrt(variance), _ROUNDING * np.abs(values).max())
        z = np.clip((values - mean) / std, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        log_scores = 0.5 * z**2 + np.log(std) + _HALF_LN_2PI
        if not lognormal:  # Gneiting and Raftery (2007)
            crps = std * (z * (2 * ndtr(z) - 1) + 2 * np.exp(-0.5 * z**2 - _HALF_LN_2PI) - np.pi**-0.5)
            return cls(z, values - mean, log_scores, crps)
        # Baran and Lerch (2015), with the large factor and the small ones joined as logarithms.
        below, above = (
            np.exp(np.minimum(mean + std**2 / 2 + log_ndtr(limit), 330.0))
            for limit in (z - std, -std / 2**0.5)
        )
        crps = observed * (2 * ndtr(z) - 1) - 2 * (below - above)
        return cls(z, observed - np.exp(np.minimum(mean, 330.0)), log_scores + values, crps)

    @classmethod
    def under(
        cls, prediction: PredictiveDistribution, y: Array, logged: bool, uniforms: Array
    ) -> "RunScores":
        """For a prediction of any shape, on the scale of ln y if `logged`. `uniforms` break ties on atoms."""
        observed = np.log(y) if logged else y
        if prediction.is_normal:
            return cls.of(
                observed, prediction.mean, prediction.variance, prediction.log_output and not logged
            )
        law = prediction.law
        z = law.run_scores(prediction.scale.to_model(y), uniforms)
        log_scores = -prediction.logpdf(y) - logged * observed
        deviation = np.maximum(np.sqrt(prediction.variance), _ROUNDING * np.abs(observed).max())
        log_scores = np.where(
            np.isfinite(log_scores), log_scores, np.log(deviation) + IMPOSSIBLE_SCORE**2 / 2
        )
        # Twice the mean quantile loss, by Gauss-Legendre nodes, which crowd into the tails.
        nodes, weights = np.polynomial.legendre.leggauss(_CRPS_LEVELS)
        levels = (nodes[:, None] + 1) / 2
        quantiles = law.quantile(np.vstack([[0.5], levels]))
        errors, excess = observed - quantiles[0], quantiles[1:] - observed
        crps = weights @ (((excess > 0) - levels) * excess)
        return cls(np.clip(z, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL), errors, log_scores, crps)

    @classmethod
    def empty(cls, size: int) -> "RunScores":
        return cls(*np.empty((4, size)))

    def take(self, rows: Array) -> "RunScores":
        return RunScores(*(values[rows] for values in vars(self).values()))

    def put(self, rows: Array, part: "RunScores") -> None:
        for name, values in vars(part).items():
            getattr(self, name)[rows] = values

    def summary(self, emulator: "RunScores", units: Array) -> Scores:
        z, gap = self.residuals, self.log_scores - emulator.log_scores
        shape = (z - z.mean()) / max(z.std(), 1e-100)
        return Scores(
            log_score=float(self.log_scores.mean()),
            log_score_gap=float(gap.mean()),
            log_score_gap_error=standard_error(gap, units),
            crps=float(self.crps.mean()),
            rmse=float(np.sqrt(np.mean(self.errors**2))),
            coverage=float(np.mean(np.abs(z) < Z_90)),
            outside_99=float(np.mean(np.abs(z) > Z_99)),
            calibration_error=distance_from_uniform(ndtr(z)),
            residual_mean=float(z.mean()),
            residual_std=float(z.std()),
            skewness=float(np.mean(shape**3)),
            excess_kurtosis=float(np.mean(shape**4) - 3),
            normality_p_value=normality_p_value(shape, units),
            below_1=float(np.mean(z < -Z_TAIL)),
            above_99=float(np.mean(z > Z_TAIL)),
        )


def cells_around(y: Array) -> Array:
    """(2, runs): the bounds halfway to the next distinct values, which are infinite beyond the extremes."""
    distinct, place = np.unique(y, return_inverse=True)
    edges = np.r_[-np.inf, (distinct[1:] + distinct[:-1]) / 2, np.inf]
    return np.array([edges[place], edges[place + 1]])


def cell_log_scores(prediction: PredictiveDistribution, cells: Array) -> Array:
    """-ln of each cell's probability. A mass and a density cannot be compared, but these can."""
    low, high = prediction.law.score(prediction.scale.to_model(cells))
    chance = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    return -np.log(np.maximum(chance, ndtr(-IMPOSSIBLE_SCORE)))


def standard_error(values: Array, units: Array) -> float:
    """Of the mean of `values`, where runs are independent only between units."""
    count = np.count_nonzero(np.bincount(units))
    sums = np.bincount(units, values - values.mean())
    return float(np.sqrt(sums @ sums * count / max(count - 1, 1))) / len(values)


def design_effect(values: Array, units: Array) -> float:
    """How many runs it takes to learn as much of the mean of `values` as one independent run tells."""
    if np.ptp(values) == 0:  # no sign of how alike they are: assume the worst
        sizes = np.bincount(units)
        return float(sizes @ sizes / len(values))
    return max(standard_error(values, units) ** 2 * len(values) / float(values.var(ddof=1)), 1.0)


def mean_p_value(values: Array, units: Array) -> float:
    """Two-sided t test that the mean of `values` is zero."""
    freedom = np.count_nonzero(np.bincount(units)) - 1
    error = float(values.std()) * np.sqrt(design_effect(values, units) / len(values))
    return 2 * float(stdtr(freedom, -abs(values.mean()) / max(error, 1e-100))) if freedom else 1.0


def share_p_value(hits: Array, expected: float, units: Array) -> float:
    """Two-sided binomial test that `hits` are true with that probability, at the effective number of runs."""
    size = len(hits) / design_effect(hits.astype(float), units)
    count = size * float(hits.mean())
    at_least = betainc(count, size - count + 1, expected) if count > 0 else 1.0
    at_most = betainc(size - count, count + 1, 1 - expected) if count < size else 1.0
    return float(min(1.0, 2 * at_least, 2 * at_most))


def distance_from_uniform(levels: Array) -> float:
    """The Kolmogorov distance."""
    excess = np.sort(levels) - np.arange(len(levels)) / len(levels)
    return float(max(excess.max(), 1 / len(levels) - excess.min()))


def normality_p_value(shape: Array, units: Array) -> float:
    """For values of zero mean and unit variance, by the formulas of D'Agostino and Stephens (1986).

    The statistic is divided by the design effect of the values' ranks and sizes, as Rao and Scott do for χ².
    """
    size = len(shape)
    ordered = np.sort(shape) * np.sqrt((size - 1) / size)
    statistic = -size - np.mean((2 * np.arange(size) + 1) * (log_ndtr(ordered) + log_ndtr(-ordered[::-1])))
    effect = np.mean([design_effect(values, units) for values in (ndtr(shape), ndtr(np.abs(shape)))])
    a = min(float(statistic / effect) * (1 + 0.75 / size + 2.25 / size**2), 100.0)
    if a >= 0.6:
        return float(np.exp(1.2937 - 5.709 * a + 0.0186 * a**2))
    if a >= 0.34:
        return float(np.exp(0.9177 - 4.279 * a - 1.38 * a**2))
    exponent = -8.318 + 42.796 * a - 59.938 * a**2 if a >= 0.2 else -13.436 + 101.14 * a - 223.73 * a**2
    return float(1 - np.exp(exponent))


def copula_gain(residuals: Array, correlation: Array) -> Array:
    """For each run (row), the log density that `correlation` between the outputs adds to independence."""
    spectrum, axes = np.linalg.eigh(correlation)
    spectrum = np.maximum(spectrum, 1e-3)  # one output may be a copy, or the largest, of others
    return -0.5 * ((residuals @ axes) ** 2 @ (1 / spectrum - 1) + np.log(spectrum).sum())
