"""A response as a sum of poles, and how it is identified from exact or from noisy lines."""

from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.pilot import Pilot
from uq_stochemu.dynamics.pole_fit import Lines, PoleFit, background, refine
from uq_stochemu.dynamics.pole_search import extend, join_twins, merge, pole_price, prune, with_more_poles
from uq_stochemu.dynamics.scatter import LineScatter

_MOST_ROUNDS, _MOST_LEAPS = 12, 4
_FEW_LINES = 300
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
    """H(f) = Σₖ rₖ / (x − λₖ) + a + b x, with x = (f / top) ** power; `coefficients` is (terms, channels).

    The whole is multiplied by (f / top) ** `derivative`, for a velocity or an acceleration.
    """

    top: float
    power: int
    poles: Array
    coefficients: Array
    errors: ParameterErrors | None = None
    derivative: int = 0

    def mean(self, frequencies: Array) -> Array:
        return self.gain(frequencies) * (self._basis(frequencies) @ self.coefficients)

    def gain(self, frequencies: Array) -> Array:
        return (frequencies[:, None] / self.top) ** self.derivative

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
        return replace(self, poles=self.poles.conj(), coefficients=self.coefficients.conj(), errors=errors)

    def _basis(self, frequencies: Array) -> Array:
        x = (frequencies / self.top) ** self.power
        return np.hstack([1 / (x[:, None] - self.poles), background(x)])


def fit_exact(frequencies: Array, values: Array, pilot: Pilot, polish: bool = True) -> RationalModel:
    """Keep nearly all of the interpolant's poles, but stable, and no sharper than the lines can tell."""
    fit, conjugate = _stable_start(frequencies, values, pilot, share=0.01)
    fit = refine(fit, 4 if polish else 0, 0.003)
    model = RationalModel(float(frequencies[-1]), pilot.power, fit.poles, fit.coefficients)
    return model.conjugate() if conjugate else model


def fit_noisy(frequencies: Array, values: Array, pilot: Pilot) -> tuple[RationalModel, LineScatter]:
    """Improve the poles and the scatter in turn, keeping only the poles that stand out from the scatter.

    The scatter starts from the pilot's held-out errors. Coming from above matters: where the lines are too
    few, a fit with enough poles would claim no scatter at all.
    """
    start, conjugate = _stable_start(frequencies, values, pilot, share=0.3)
    fit, scatter = _alternate(prune(refine(start, 10, 0.3), 0.5), pilot.scatter, even=False)
    if len(values) <= _FEW_LINES:
        # A scatter that varies along the band can swallow a mode that few lines show, so try an even one.
        even = pilot.scatter.evened()
        lines = replace(start.lines, deviation=np.sqrt(even.variance(frequencies, np.abs(values))))
        start = prune(refine(prune(PoleFit(lines, lines.stabilized(pilot.poles)), 0.3), 10, 0.3), 0.5)
        fit, scatter = min((fit, scatter), _alternate(start, even, even=True), key=_cost)
        fit, scatter = _leap(fit, scatter)
        fit, scatter = min((fit, scatter), _alternate(fit, scatter, not scatter.is_even), key=_cost)
    # Light damping hides the convention from the pilot's poles, but not from fitted ones.
    mirrored = refine(PoleFit(replace(fit.lines, values=fit.lines.values.conj()), fit.poles), 5, 0.3)
    if mirrored.misfit < fit.misfit - 2 * pole_price(fit):
        (fit, scatter), conjugate = _alternate(mirrored, scatter, scatter.is_even), not conjugate
    joined = join_twins(fit)
    if joined is not fit:
        fit, scatter = _reweighted(prune(joined), scatter, scatter.is_even)
        fit = refine(fit, 10)
    channels = values.shape[1]
    errors = ParameterErrors(
        fit.pole_spread,
        np.array([np.linalg.inv(fit.root(channel)) for channel in range(channels)]),
        np.array([fit.pole_response(channel) for channel in range(channels)]),
    )
    model = RationalModel(float(frequencies[-1]), pilot.power, fit.poles, fit.coefficients, errors)
    return model.conjugate() if conjugate else model, scatter


def _alternate(fit: PoleFit, scatter: LineScatter, even: bool) -> tuple[PoleFit, LineScatter]:
    for _ in range(_MOST_ROUNDS):
        before = fit
        fit, scatter = _reweighted(fit, scatter, even)
        fit = extend(merge(prune(refine(fit, 5, 0.3)), 3))
        change = np.abs(np.log(fit.lines.deviation / before.lines.deviation)).mean()
        if fit.poles.size == before.poles.size and change < 0.1:
            break
    fit, scatter = _reweighted(fit, scatter, even)
    return refine(prune(fit), 10), scatter


def _leap(fit: PoleFit, scatter: LineScatter) -> tuple[PoleFit, LineScatter]:
    """Several missing modes inflate the scatter until none stands out. Take them on trust, and compare."""
    for _ in range(_MOST_LEAPS):
        # The lines that count as outliers may be the very ones that show such a mode.
        deviation = np.sqrt(scatter.variance(scatter.frequencies, np.abs(fit.lines.values)))
        plain = PoleFit(replace(fit.lines, deviation=deviation), fit.poles)
        trial = with_more_poles(plain, 0.1)
        if trial is plain:
            break
        trial, trial_scatter = _reweighted(trial, scatter, scatter.is_even)
        result = _alternate(refine(trial, 5, 0.3), trial_scatter, scatter.is_even)
        if _cost(result) > _cost((fit, scatter)) - 1:
            break
        fit, scatter = result
    return fit, scatter


def _cost(result: tuple[PoleFit, LineScatter]) -> float:
    """The negative log likelihood, with a charge for each pole and for each freedom of the scatter."""
    fit, scatter = result
    charges = pole_price(fit) * fit.poles.size + 2 * scatter.effective_parameters
    return fit.misfit + 2 * float(np.log(fit.lines.deviation).sum()) + charges


def _stable_start(frequencies: Array, values: Array, pilot: Pilot, share: float) -> tuple[PoleFit, bool]:
    """The pilot's poles that are worth `share` of their price, mirrored to the stable side.

    Lines in the convention exp(−iωt) have their poles on the other side. They are fitted conjugated, which
    the second result reports.
    """
    x = (frequencies / frequencies[-1]) ** pilot.power
    lines = Lines(x, values, np.sqrt(pilot.scatter.variance(frequencies, np.abs(values))))
    poles = pilot.poles.real + 1j * np.copysign(lines.stabilized(pilot.poles).imag, pilot.poles.imag)
    poles = prune(PoleFit(lines, poles), share).poles
    fit = PoleFit(lines, lines.stabilized(poles))
    if 3 * np.count_nonzero(poles.imag < 0) <= poles.size:
        return fit, False
    mirrored = PoleFit(replace(lines, values=values.conj()), fit.poles)
    conjugate = mirrored.misfit < 0.5 * fit.misfit - 2 * pole_price(fit)
    return mirrored if conjugate else fit, conjugate


def _reweighted(fit: PoleFit, scatter: LineScatter, even: bool) -> tuple[PoleFit, LineScatter]:
    """Estimate the scatter anew from the residuals, and let outlying lines count for less."""
    values = fit.lines.values
    magnitudes = np.sqrt((np.abs(values) ** 2 + np.abs(fit.fitted) ** 2) / 2)
    squares = np.abs(values - fit.fitted) ** 2
    scatter = scatter.refitted(magnitudes, squares, 1 - fit.leverage(), even)
    variance = np.maximum(scatter.variance(scatter.frequencies, magnitudes), squares / _OUTLIER_SQUARE)
    return PoleFit(replace(fit.lines, deviation=np.sqrt(variance)), fit.poles), scatter
