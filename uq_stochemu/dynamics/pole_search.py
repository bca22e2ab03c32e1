"""Decide which poles the lines support: drop those that only fit noise, and add those that are missing."""

import numpy as np
from scipy import special

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.matrices import solve_upper, squared_norms
from uq_stochemu.dynamics.pole_fit import PoleFit, refine

# The chance that noise alone earns a pole anywhere in the band.
_FALSE_ALARM = 0.01
_SEARCHED_LINES = 60
_MOST_POLES = 500
_MOST_TWINS, _TWIN_PRICES = 4, 4.0


def pole_price(fit: PoleFit) -> float:
    """The fall in misfit that a pole must bring. Noise gives a gamma variate at each of many places."""
    lines, channels = fit.fitted.shape
    return float(special.gammainccinv(channels + 0.5, _FALSE_ALARM / (3 * lines)))


def prune(fit: PoleFit, share: float = 1.0) -> PoleFit:
    """Drop, weakest first, each pole worth less than `share` of its price while the others stay in place.

    Within the band, no single line may pay more than half the price: a spike does not become a resonance.
    """
    price, lines, count = pole_price(fit), fit.lines, fit.poles.size
    bases = [fit.orthonormal_basis(channel) for channel in range(lines.values.shape[1])]
    # Row k of a channel's duals turns its weighted lines into residue k; its squared norm is the variance.
    duals = np.array([solve_upper(fit.root(c), basis.conj().T)[:count] for c, basis in enumerate(bases)])
    slack = 1 - np.array([squared_norms(basis) for basis in bases])
    residues, residuals, kept = fit.coefficients[:count].T, fit.residuals.T, np.arange(count)
    inside = (fit.poles.real > lines.x[0]) & (fit.poles.real < lines.x[-1])
    while kept.size:
        squares = duals.real**2 + duals.imag**2
        variances = squares.sum(axis=2)
        worth = np.sum(np.abs(residues) ** 2 / variances, axis=0)
        # The same with the line that matters most to each pole left out.
        line = np.einsum("ck,ckn->kn", np.abs(residues / variances) ** 2, squares).argmax(axis=1)
        weight, room = duals[:, np.arange(kept.size), line], np.maximum(slack[:, line], 1e-12)
        without = np.abs(residues - weight * residuals[:, line] / room) ** 2 / (
            variances + np.abs(weight) ** 2 / room
        )
        worth = np.where(inside[kept], np.minimum(worth, without.sum(axis=0) + price / 2), worth)
        weakest = int(np.argmin(worth))
        if worth[weakest] >= share * price:
            break
        shape = duals[:, weakest].conj() / variances[:, [weakest]]
        residuals = residuals + shape * residues[:, [weakest]]
        slack += squares[:, weakest] / variances[:, [weakest]]
        overlap = (duals @ shape[:, :, None])[:, :, 0]
        duals = np.delete(duals - overlap[:, :, None] * duals[:, [weakest]], weakest, axis=1)
        residues = np.delete(residues - overlap * residues[:, [weakest]], weakest, axis=1)
        kept = np.delete(kept, weakest)
    return fit if kept.size == fit.poles.size else PoleFit(lines, fit.poles[kept])


def merge(fit: PoleFit, most_trials: int) -> PoleFit:
    """Drop poles whose work the others can take over by moving, as when two share one resonance."""
    price = pole_price(fit)
    for _ in range(most_trials):
        count, worth = fit.poles.size, np.zeros(fit.poles.size)
        for channel, residues in enumerate(fit.coefficients[:count].T):
            fixed = squared_norms(np.linalg.inv(fit.root(channel))[:count])
            moving = squared_norms(fit.pole_response(channel)[:count] @ fit.pole_spread)
            worth += np.abs(residues) ** 2 / (fixed + moving)
        if not count or worth.min() > price:
            break
        trial = refine(PoleFit(fit.lines, np.delete(fit.poles, np.argmin(worth))), 6, 0.3)
        if trial.misfit > fit.misfit + price:
            break
        fit = trial
    return fit


def join_twins(fit: PoleFit) -> PoleFit:
    """Make one pole of two sharp ones that lie closer than the lines, unless both are worth a high price.

    Such twins mostly mend a line that leakage has bent near a peak, and between the lines they swing wildly.
    """
    for _ in range(_MOST_TWINS):
        gap = fit.lines.spacing(fit.poles)
        apart = np.abs(fit.poles[:, None] - fit.poles) / gap
        apart[np.diag(np.ones(gap.size, bool)) | (fit.poles.imag > 0.3 * gap)] = np.inf
        if apart.min(initial=np.inf) > 1:
            break
        pair = list(np.unravel_index(np.argmin(apart), apart.shape))
        strength = squared_norms(fit.coefficients[pair])
        joined = np.r_[np.delete(fit.poles, pair), strength @ fit.poles[pair] / strength.sum()]
        trial = refine(PoleFit(fit.lines, joined), 10, 0.3)
        if trial.misfit > fit.misfit + _TWIN_PRICES * pole_price(fit):
            break
        fit = trial
    return fit


def extend(fit: PoleFit) -> PoleFit:
    """Add the trial poles that best explain the residuals, if after refinement they are worth their price."""
    # A trial pole is off its best place and the others have not yet made room, so ask for less at first.
    trial = with_more_poles(fit, 0.5)
    if trial is fit:
        return fit
    trial = prune(trial)
    return trial if trial.misfit + pole_price(fit) * (trial.poles.size - fit.poles.size) < fit.misfit else fit


def with_more_poles(fit: PoleFit, share: float) -> PoleFit:
    """The refined fit with up to a quarter more poles, each promising `share` of its price; else `fit`."""
    price, lines = pole_price(fit), fit.lines
    count, channels = fit.fitted.shape
    most_poles = min(_MOST_POLES, ((count - 2) * channels - 1) // (channels + 1))
    room = min(most_poles - fit.poles.size, 1 + fit.poles.size // 4)
    if room < 1:
        return fit
    trials = _trial_poles(lines.x, squared_norms(fit.residuals))
    shapes, residuals = [], fit.residuals.T.copy()
    for channel, deviation in enumerate(lines.deviation.T):
        terms, basis = 1 / ((lines.x[:, None] - trials) * deviation[:, None]), fit.orthonormal_basis(channel)
        terms /= np.linalg.norm(terms, axis=0)
        terms -= basis @ (basis.conj().T @ terms)
        shapes.append((terms / np.sqrt(squared_norms(terms, axis=0) + 1e-20)).astype(np.complex64))
    added = []
    for _ in range(room):
        matches = np.array(
            [r.conj().astype(s.dtype) @ s for r, s in zip(residuals, shapes, strict=True)]
        ).conj()
        gains = squared_norms(matches, axis=0)
        best = int(np.argmax(gains))
        if gains[best] < share * price:
            break
        added.append(best)
        residuals -= matches[:, [best]] * np.array([shape[:, best] for shape in shapes])
    if not added:
        return fit
    return refine(PoleFit(lines, np.r_[fit.poles, trials[np.unique(added)]]), 8, 0.3)


def _trial_poles(x: Array, misfits: Array) -> Array:
    """Poles of several widths beside the lines that fit worst, and some beyond each end of the band."""
    worst = np.argsort(-misfits, kind="stable")[:_SEARCHED_LINES]
    left = np.unique(np.r_[worst - 1, worst].clip(0, x.size - 2))
    offsets = np.array([0.2 + 0.05j, 0.5 + 0.05j, 0.8 + 0.05j, 0.5 + 0.5j, 0.5 + 2j])
    near = x[left, None] + np.diff(x)[left, None] * offsets
    span = x[-1] - x[0]
    broad = x[left[::4], None] + np.diff(x)[left[::4], None] * np.array([8j, 30j])
    below, above = (np.geomspace(gap / 2, span, 6) for gap in (x[1] - x[0], x[-1] - x[-2]))
    return np.r_[near.ravel(), broad.ravel(), x[0] - below * (1 - 0.1j), x[-1] + above * (1 + 0.1j)]
