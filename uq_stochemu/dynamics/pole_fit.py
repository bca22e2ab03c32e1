"""Weighted least squares for hᶜ(x) = Σₖ rₖᶜ / (x − λₖ) + background, with poles λ that all channels share.

For given poles the coefficients follow from a linear solve, so only the poles are searched (variable
projection). A pole is stable when Im λ > 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.matrices import solve_upper, squared_norms, upper_factor

_RIDGE = 1e-11


def background(x: Array) -> Array:
    """The terms 1 and x, which stand for modes far from the band."""
    return np.column_stack([np.ones(x.size), x])


@dataclass(frozen=True, eq=False)
class Lines:
    """Increasing `x`, (lines,), with `values` and their errors' standard `deviation`, (lines, channels)."""

    x: Array
    values: Array
    deviation: Array

    def spacing(self, poles: Array) -> Array:
        """The gap between the lines around each pole, or its distance from the band if that is larger."""
        above = np.searchsorted(self.x, poles.real).clip(1, self.x.size - 1)
        outside = np.maximum(self.x[0] - poles.real, poles.real - self.x[-1])
        return np.maximum(self.x[above] - self.x[above - 1], outside)

    def stabilized(self, poles: Array) -> Array:
        return poles.real + 1j * np.maximum(np.abs(poles.imag), 1e-9 * self.spacing(poles))


class PoleFit:
    """The best coefficients for given poles, and the fit's linearisation in those poles."""

    def __init__(self, lines: Lines, poles: Array) -> None:
        self.lines, self.poles = lines, poles
        self.basis = np.hstack([1 / (lines.x[:, None] - poles), background(lines.x)])
        self._roots = self._triangulate(self.basis)
        size = self.basis.shape[1]
        self.coefficients = np.column_stack([solve_upper(r[:size, :size], r[:size, -1]) for r in self._roots])
        self.fitted = self.basis @ self.coefficients
        self.residuals = (lines.values - self.fitted) / lines.deviation
        self.misfit = float(np.sum(np.abs(self.residuals) ** 2))

    def _triangulate(self, terms: Array) -> list[Array]:
        """For each channel, R of the QR factorisation of the weighted terms followed by the values."""
        roots, size = [], self.basis.shape[1]
        for values, deviation in zip(self.lines.values.T, self.lines.deviation.T, strict=True):
            design = np.zeros((len(values) + size, terms.shape[1] + 1), complex, order="F")
            design[: len(values)] = np.column_stack([terms, values]) / deviation[:, None]
            # A faint ridge keeps coincident poles, and more terms than lines, solvable.
            np.fill_diagonal(design[len(values) :], _RIDGE * np.sqrt(squared_norms(design[:, :size], axis=0)))
            roots.append(upper_factor(design))
        return roots

    @cached_property
    def _roots_with_slopes(self) -> list[Array]:
        return self._triangulate(np.hstack([self.basis, self.basis[:, : self.poles.size] ** 2]))

    def root(self, channel: int) -> Array:
        """Upper triangular R with RᴴR the precision of a channel's coefficients, for fixed poles."""
        size = self.basis.shape[1]
        return self._roots[channel][:size, :size]

    def pole_response(self, channel: int) -> Array:
        """B, (terms, poles): moving the poles by δ moves the channel's best coefficients by −Bδ."""
        size, root = self.basis.shape[1], self._roots_with_slopes[channel]
        return solve_upper(
            root[:size, :size], root[:size, size:-1] * self.coefficients[: self.poles.size, channel]
        )

    @cached_property
    def pole_system(self) -> tuple[Array, Array]:
        """J and ρ such that the misfit after moving the poles by δ is about ‖ρ − Jδ‖²."""
        size = self.basis.shape[1]
        blocks = [
            root[size:, size:] * np.r_[residues[: self.poles.size], 1.0]
            for root, residues in zip(self._roots_with_slopes, self.coefficients.T, strict=True)
        ]
        stacked = upper_factor(np.vstack(blocks)) if len(blocks) > 1 else blocks[0]
        return stacked[:, :-1], stacked[:, -1]

    @cached_property
    def pole_spread(self) -> Array:
        """S, (poles, poles), with SSᴴ the covariance of the poles; a pole's prior spread is its own reach."""
        reach = self.lines.spacing(self.poles) + np.abs(self.poles.imag)
        root = upper_factor(np.vstack([self.pole_system[0] * reach, np.eye(reach.size)]))
        return reach[:, None] * np.linalg.inv(root)

    def orthonormal_basis(self, channel: int) -> Array:
        design = self.basis / self.lines.deviation[:, [channel]]
        return solve_upper(self.root(channel), design.T, transposed=True).T

    def leverage(self) -> Array:
        """The share of each line's own error that the fit absorbs, (lines, channels)."""
        count, leverage = self.poles.size, np.empty(self.fitted.shape)
        for channel, deviation in enumerate(self.lines.deviation.T):
            slopes = self.basis[:, :count] ** 2 * self.coefficients[:count, channel]
            moved = (
                (slopes - self.basis @ self.pole_response(channel)) @ self.pole_spread / deviation[:, None]
            )
            leverage[:, channel] = squared_norms(self.orthonormal_basis(channel)) + squared_norms(moved)
        return leverage.clip(0, 1)


def refine(fit: PoleFit, most_steps: int, tolerance: float = 0.05) -> PoleFit:
    """Levenberg-Marquardt steps on the poles, which stay stable.

    Lines cannot tell a narrow peak between them from an infinitely sharp one. The term −ln(w / (w + gap))
    on each width w = Im λ, a flat prior seen on the log scale, then sets w near its standard error.
    """
    lines, count, restraint = fit.lines, fit.poles.size, 1.0
    for _ in range(most_steps if count else 0):
        gap, width = lines.spacing(fit.poles), fit.poles.imag
        reach = np.abs(lines.x[:, None] - fit.poles).min(axis=0)
        jacobian, residual = fit.pole_system[0] * reach, fit.pole_system[1]
        push = reach * (1 / width - 1 / (width + gap))
        stiffness = reach * np.sqrt(0.5 * (1 / width**2 - 1 / (width + gap) ** 2))
        system = np.block(
            [
                [jacobian.real, -jacobian.imag, residual.real[:, None]],
                [jacobian.imag, jacobian.real, residual.imag[:, None]],
                [np.zeros((count, count)), np.diag(stiffness), (0.5 * push / stiffness)[:, None]],
            ]
        )
        height = fit.misfit + np.log1p(gap / width).sum()
        for _ in range(8):
            restrained = np.vstack([system, np.sqrt(restraint) * np.eye(2 * count, 2 * count + 1)])
            root = upper_factor(restrained)
            step = solve_upper(root[:-1, :-1], root[:-1, -1])
            if root[:-1, -1] @ root[:-1, -1] < tolerance and restraint <= 1:
                return fit
            move = reach * (step[:count] + 1j * step[count:])
            poles = fit.poles.real + move.real + 1j * np.maximum(width + move.imag, 0.1 * width)
            trial = PoleFit(lines, lines.stabilized(poles))
            gain = height - trial.misfit - np.log1p(gap / trial.poles.imag).sum()
            if gain > 0:
                fit, restraint = trial, max(restraint / 5, 0.2)
                break
            restraint = max(10 * restraint, 0.1 * height)
        if gain < tolerance:
            break
    return fit
