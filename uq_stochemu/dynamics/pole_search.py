"""Decide which poles the lines support: drop those that only fit noise, and add those that are missing."""

import numpy as np
from scipy import linalg, special

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.pole_fit import PoleFit, refine, squared_norms

# The chance that noise alone earns a pole anywhere in the band.
_FALSE_ALARM = 0.01
_SEARCHED_LINES = 60


def pole_price(fit: PoleFit) -> float:
    """The fall in misfit that a pole must bring. Noise gives a gamma variate at each of many places."""
    lines, channels = fit.fitted.shape
    return float(special.gammainccinv(channels + 0.5, _FALSE_ALARM / (3 * lines)))


def prune(fit: PoleFit, share: float = 1.0) -> PoleFit:
    """Drop, weakest first, each pole worth less than `share` of its price while the others stay in place.

    No single line may pay more than half the price, so a spike in one line does not become a resonance.
    """
    price, lines = pole_price(fit), fit.lines
    # Column k of the dual basis is the part of term k that the other terms cannot imitate.
    duals = np.array(
        [
            linalg.solve_triangular(fit.root(c), fit.orthonormal_basis(c).conj().T, check_finite=False)
            for c in range(lines.values.shape[1])
        ]
    )[:, : fit.poles.size]
    residues, kept = fit.coefficients[: fit.poles.size].T, np.arange(fit.poles.size)
    while kept.size:
        squares = duals.real**2 + duals.imag**2
        norms = squares.sum(axis=2)
        by_line = np.einsum("ck,ckn->kn", np.abs(residues / norms) ** 2, squares)
        worth = by_line.sum(axis=1) - (by_line.max(axis=1) - price / 2).clip(0)
        weakest = int(np.argmin(worth))
        if worth[weakest] >= share * price:
            break
        overlap = (duals @ duals[:, weakest, :, None].conj())[:, :, 0] / norms[:, [weakest]]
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


def extend(fit: PoleFit, most_poles: int) -> PoleFit:
    """Add the trial poles that best explain the residuals, if after refinement they are worth their price."""
    price, lines = pole_price(fit), fit.lines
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
        # A trial pole is off its best place and the others have not yet made room, so ask for less here.
        if gains[best] < price / 2:
            break
        added.append(best)
        residuals -= matches[:, [best]] * np.array([shape[:, best] for shape in shapes])
    if not added:
        return fit
    trial = prune(refine(PoleFit(lines, np.r_[fit.poles, trials[np.unique(added)]]), 8, 0.3))
    return trial if trial.misfit + price * (trial.poles.size - fit.poles.size) < fit.misfit else fit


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
