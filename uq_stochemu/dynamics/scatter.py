"""How far lines scatter about the rational fit, from noise or from modes that they do not resolve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from uq_stochemu._support.types import Array
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend, calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.likelihoods.gaussian import LaplaceLikelihood

FIRST_FLOOR = 0.3
# Pairs of `local_floor` and `overall_floor`, from proportional to additive noise.
_FLOORS = ((0.01, 0.0), (FIRST_FLOOR, 0.0), (3.0, 0.0), (0.0, 0.1), (0.0, 1.0), (0.0, 10.0), (0.0, 1000.0))
# Below this relative variance, rounding in the fit matters more than the data.
_SMALLEST_VARIANCE = 1e-13
_MOST_BINS = 64
# On the variance of g, which is unbounded when the fit leaves no residual.
_MOST_DOUBT = 4.0
_PRIOR = Prior(log_length=(-0.5, 0.7), length_level_spread=0.0, log_process_variance=(-0.5, 2.0))


def local_level(values: Array) -> Array:
    """A running median of the magnitudes, (lines, channels), kept above zero."""
    magnitudes = np.abs(values)
    level = ndimage.median_filter(magnitudes, size=(max(5, len(values) // 40 * 2 + 1), 1), mode="mirror")
    return np.maximum(level, np.where(magnitudes > 0, magnitudes, np.inf).min(axis=0))


@dataclass(frozen=True, eq=False)
class LineScatter:
    """E|error|² = exp(g(f)) · factor · (|H|² + local_floor · level(f)² + overall_floor · median level²).

    Each channel has its factor and its `level`, (lines, channels). The Gaussian process g runs over the rank
    of f among the `frequencies`, so that it can vary fastest where the lines are densest.
    """

    frequencies: Array
    level: Array
    field: Posterior
    factors: Array
    local_floor: float = FIRST_FLOOR
    overall_floor: float = 0.0

    @classmethod
    def first(cls, frequencies: Array, level: Array, squares: Array) -> "LineScatter":
        """From one squared error per line, relative to |H|² + FIRST_FLOOR · level²."""
        return cls(
            frequencies, level, _log_variance_field(squares, np.ones(squares.size)), np.ones(level.shape[1])
        )

    def refitted(self, magnitudes: Array, squares: Array, freedom: Array, even: bool) -> "LineScatter":
        """From squared residuals whose expectation is `freedom` times the variance; all (lines, channels).

        With `even`, g is a constant.
        """
        shape = 1.0 if even else self._shape(self.frequencies)[:, None]
        freedom = np.maximum(freedom, 1e-3)
        choices = []
        for local, overall in _FLOORS:
            trial = replace(self, local_floor=local, overall_floor=overall)
            base = trial._base(self.frequencies, magnitudes)
            ratios = squares / base + _SMALLEST_VARIANCE * freedom / (1 + overall)
            factors = (ratios / shape).sum(axis=0) / freedom.sum(axis=0)
            choices.append((np.sum(freedom * np.log(base * factors)), trial, ratios, factors))
        _, best, ratios, factors = min(choices, key=lambda choice: choice[0])
        factors /= np.exp(np.log(factors).mean())
        # Channels share their unresolved modes, so a line counts for no more than two independent values.
        weight = min(1.0, 2 / factors.size)
        totals, counts = weight * (ratios / factors).sum(axis=1), weight * freedom.sum(axis=1)
        start = replace(
            self.field.hyperparameters, process_variance=0.0 if even else self.field.process_variance or 1.0
        )
        return replace(best, field=_log_variance_field(totals, counts, start), factors=factors)

    def evened(self) -> "LineScatter":
        """The same all along the band, at the lower quartile of this one."""
        typical = np.full(self.frequencies.size, np.quantile(self._shape(self.frequencies), 0.25))
        constant = replace(self.field.hyperparameters, process_variance=0.0)
        return replace(self, field=_log_variance_field(typical, np.ones(typical.size), constant))

    @property
    def is_even(self) -> bool:
        return not self.field.process_variance

    @property
    def effective_parameters(self) -> float:
        sites = self.field.sites
        return float(np.sum(self.field.predict(sites.X)[1] / sites.noise_shape))

    def variance(self, frequencies: Array, magnitudes: Array) -> Array:
        """E|error|² where the response has these magnitudes, (n, channels)."""
        relative = self._shape(frequencies)[:, None] * self.factors
        # Where the scatter rivals the response, a fit shrinks toward zero and its magnitude is no guide.
        lost = np.minimum(relative, 1) * self.level_at(frequencies) ** 2
        return relative * (self._base(frequencies, magnitudes) + lost)

    def degrees_of_freedom(self, frequencies: Array) -> float:
        """Those of a sample variance that is as uncertain as the mean of g over these frequencies."""
        points = self._points(frequencies)
        return max(2 / float(self.field.covariance(points, points).mean()), 5.0)

    def level_at(self, frequencies: Array) -> Array:
        return np.exp([np.interp(frequencies, self.frequencies, column) for column in np.log(self.level.T)]).T

    def _base(self, frequencies: Array, magnitudes: Array) -> Array:
        level = self.level_at(frequencies)
        return (
            magnitudes**2
            + self.local_floor * level**2
            + self.overall_floor * np.median(self.level, axis=0) ** 2
        )

    def _shape(self, frequencies: Array) -> Array:
        mean, variance = self.field.predict(self._points(frequencies))
        return np.exp(mean + np.minimum(variance, _MOST_DOUBT) / 2)

    def _points(self, frequencies: Array) -> Array:
        return np.interp(frequencies, self.frequencies, _places(self.frequencies.size))[:, None]


def _places(lines: int) -> Array:
    """Ranks with unit standard deviation, the scale of the engine's priors."""
    return np.linspace(-1.7, 1.7, lines)


def _log_variance_field(totals: Array, counts: Array, start: Hyperparameters | None = None) -> Posterior:
    """The posterior of g, where each line's total is a gamma variate of shape `count` and scale exp(g)."""
    lines = totals.size
    bins = np.arange(lines) * min(_MOST_BINS, lines // 2) // lines
    totals, counts = np.bincount(bins, totals), np.bincount(bins, counts)
    places = np.bincount(bins, _places(lines)) / np.bincount(bins)

    def observe(field: Array) -> tuple[float, Array]:
        scaled = totals * np.exp(-field.clip(-200, 200))
        return -float(np.sum(scaled + counts * field)), scaled - counts

    # Scoring comes down from a large variance safely, but overshoots on the way up.
    guess = ndimage.maximum_filter1d(np.log(totals / counts), 3)
    if start is not None and not start.process_variance:
        guess = np.full(guess.size, np.log(totals.sum() / counts.sum()))
    likelihood = LaplaceLikelihood(Sites.from_runs(places[:, None], guess, 1 / counts), Trend(), observe)
    start = start or Hyperparameters(Kernel("matern32", np.array([0.6])), 0.3 + float(guess.var()), 1.0)
    best = start
    if start.process_variance:
        best = calibrate(likelihood, start, _PRIOR, known_noise=True, tolerance=0.3).hyperparameters
    return likelihood.posterior(best)
