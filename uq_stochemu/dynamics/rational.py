"""A response as a sum of poles, and how it is identified from exact or from noisy lines."""

from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.pilot import Pilot
from uq_stochemu.dynamics.pole_fit import Lines, PoleFit, background, refine
from uq_stochemu.dynamics.pole_search import extend, merge, pole_price, prune
from uq_stochemu.dynamics.scatter import Scatter

_MOST_POLES = 500
_MOST_ROUNDS = 12
_OUTLIER_SQUARE = 9.0


@dataclass(frozen=True, eq=False)
class ParameterErrors:
    """Laplace's approximation. With standard complex normal u and v, the poles are off by δ = `poles` v and
    the coefficients of channel c by `coefficients`[c] u − `pole_response`[c] δ."""

    poles: Array
    coefficients: Array
    pole_response: Array


@dataclass(frozen=True, eq=False)
class RationalModel:
    """H(f) = Σₖ rₖ / (x − λₖ) + a + b x, with x = (f / top) ** power; `coefficients` is (terms, channels)."""

    top: float
    power: int
    poles: Array
    coefficients: Array
    errors: ParameterErrors | None = None

    def mean(self, frequencies: Array) -> Array:
        return self._basis(frequencies) @ self.coefficients

    def error_factor(self, frequencies: Array, channel: int) -> Array:
        """E, one row per frequency, with EEᴴ the covariance that the parameters' errors give a channel."""
        if self.errors is None:
            return np.zeros((frequencies.size, 0), complex)
        basis, count = self._basis(frequencies), self.poles.size
        slopes = basis[:, :count] ** 2 * self.coefficients[:count, channel]
        slopes -= basis @ self.errors.pole_response[channel]
        return np.hstack([basis @ self.errors.coefficients[channel], slopes @ self.errors.poles])

    def conjugate(self) -> "RationalModel":
        errors = self.errors and ParameterErrors(*(part.conj() for part in vars(self.errors).values()))
        return RationalModel(self.top, self.power, self.poles.conj(), self.coefficients.conj(), errors)

    def _basis(self, frequencies: Array) -> Array:
        x = (frequencies / self.top) ** self.power
        return np.hstack([1 / (x[:, None] - self.poles), background(x)])


def fit_exact(frequencies: Array, values: Array, pilot: Pilot, polish: bool = True) -> RationalModel:
    """Keep nearly all of the interpolant's poles, but stable, and no sharper than the lines can tell."""
    fit, conjugate = _stable_start(frequencies, values, pilot, share=0.01)
    fit = refine(fit, 4 if polish else 0, 0.003)
    model = RationalModel(float(frequencies[-1]), pilot.power, fit.poles, fit.coefficients)
    return model.conjugate() if conjugate else model


def fit_noisy(frequencies: Array, values: Array, pilot: Pilot) -> tuple[RationalModel, Scatter]:
    """Improve the poles and the scatter in turn, keeping only the poles that stand out from the scatter.

    The scatter starts from the pilot's held-out errors. Coming from above matters: where the lines are too
    few, a fit with enough poles would claim no scatter at all.
    """
    lines, channels = values.shape
    most_poles = min(_MOST_POLES, ((lines - 2) * channels - 1) // (channels + 1))
    fit, conjugate = _stable_start(frequencies, values, pilot, share=0.3)
    fit, scatter = prune(refine(fit, 10, 0.3), 0.5), pilot.scatter
    for _ in range(_MOST_ROUNDS):
        before = fit
        fit, scatter = _reweighted(fit, scatter)
        fit = extend(merge(prune(refine(fit, 5, 0.3)), 3), most_poles)
        change = np.abs(np.log(fit.lines.deviation / before.lines.deviation)).mean()
        if fit.poles.size == before.poles.size and change < 0.1:
            break
    fit, scatter = _reweighted(fit, scatter)
    fit = refine(prune(fit), 10)
    errors = ParameterErrors(
        fit.pole_spread,
        np.array([np.linalg.inv(fit.root(channel)) for channel in range(channels)]),
        np.array([fit.pole_response(channel) for channel in range(channels)]),
    )
    model = RationalModel(float(frequencies[-1]), pilot.power, fit.poles, fit.coefficients, errors)
    return model.conjugate() if conjugate else model, scatter


def _stable_start(frequencies: Array, values: Array, pilot: Pilot, share: float) -> tuple[PoleFit, bool]:
    """The pilot's poles that are worth `share` of their price, mirrored to the stable side.

    Lines in the convention exp(−iωt) have their poles on the other side. They are fitted conjugated, which
    the second result reports.
    """
    x = (frequencies / frequencies[-1]) ** pilot.power
    lines = Lines(x, values, np.sqrt(pilot.scatter.variance(frequencies, np.abs(values))))
    poles = pilot.poles.real + 1j * np.copysign(lines.stabilized(pilot.poles).imag, pilot.poles.imag)
    stable = lines.stabilized(prune(PoleFit(lines, poles), share).poles)
    fit, mirrored = PoleFit(lines, stable), PoleFit(replace(lines, values=values.conj()), stable)
    conjugate = mirrored.misfit < 0.5 * fit.misfit - 2 * pole_price(fit)
    return mirrored if conjugate else fit, conjugate


def _reweighted(fit: PoleFit, scatter: Scatter) -> tuple[PoleFit, Scatter]:
    """Estimate the scatter anew from the residuals, and let outlying lines count for less."""
    values = fit.lines.values
    magnitudes = np.sqrt((np.abs(values) ** 2 + np.abs(fit.fitted) ** 2) / 2)
    squares = np.abs(values - fit.fitted) ** 2
    scatter = scatter.refitted(magnitudes, squares, 1 - fit.leverage())
    variance = np.maximum(scatter.variance(scatter.frequencies, magnitudes), squares / _OUTLIER_SQUARE)
    return PoleFit(replace(fit.lines, deviation=np.sqrt(variance)), fit.poles), scatter
