"""A system's poles from its solved vectors, by Galerkin's projection.

A solve yields every degree of freedom. The real and imaginary parts of n solves span 2n shapes, and the
system restricted to them has as many modes, where the n values of one channel determine only n / 2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.base import typical_magnitudes
from uq_stochemu.dynamics.matrices import squared_norms
from uq_stochemu.dynamics.rational import RationalModel
from uq_stochemu.dynamics.response_model import MOST_EXACT_LINES, ResponseModel
from uq_stochemu.dynamics.system import DERIVATIVES, LinearSystem

MOST_STORED_VALUES, MOST_STATES = 50_000_000, 3000
# Shapes weaker than this share of a solved vector are rounding.
_WEAKEST_SHAPE = 1e-11
# A shape goes with its line if the other lines hold less than this share of its square.
_OWN_SHAPE = 1e-6
# The least relative width of a pole, and the least inverse distance: they keep every value finite.
_TINY = 1e-14


def can_project(system: LinearSystem, n_lines: int) -> bool:
    """Whether the damping is rational in the frequency, and the vectors and eigenproblem are not too big."""
    return (
        all(term.kernel is None for term in system.damping)
        and n_lines <= MOST_EXACT_LINES
        and n_lines * system.n_dofs <= MOST_STORED_VALUES
        and min(2 * n_lines, system.n_dofs) * _states_per_shape(system) <= MOST_STATES
    )


@single_blas_thread()
def projected_model(
    system: LinearSystem, frequencies: Array, values: Array, motions: Array
) -> ResponseModel | None:
    """The model of `values` over their typical magnitudes; None without `motions`, or if rounding prevails.

    `frequencies` are increasing, and `motions`, (lines, dofs or 0), are the displacements at them.
    """
    if not motions.size:
        return None
    scale = typical_magnitudes(values)
    try:
        rational, errors = _project(system, frequencies, motions, scale)
    except np.linalg.LinAlgError:
        return None
    return ResponseModel.from_projection(frequencies, values / scale, rational, errors)


def _project(
    system: LinearSystem, frequencies: Array, motions: Array, scale: Array
) -> tuple[RationalModel, Array]:
    """The projected response over `scale`, and its error at each line left out, (lines, channels)."""
    top = float(frequencies[-1])
    x, omega = frequencies / top, 2 * np.pi * top
    # A real shift is clear of every stable pole; in the middle of the band it costs the fewest digits.
    shift = np.sqrt(x[x > 0][0])
    basis, strengths, shares = _shapes(system, motions, shift * omega)
    power = 1 if _states_per_shape(system) > 1 else 2
    resolvent = _Resolvent.of(*_pencil(system, basis, omega), shift**power, 1j**power, basis.shape[1])

    order = DERIVATIVES[system.quantity]
    loads = resolvent.left @ (basis.T @ system.force)
    readings = ((1j * omega) ** order / scale)[:, None] * (system.outputs @ basis) @ resolvent.right
    coefficients = np.vstack([(readings * loads).T, np.zeros((2, scale.size))])
    errors = _held_out_errors(resolvent, x**power, loads, readings, strengths, shares)
    return RationalModel(top, power, resolvent.poles, coefficients, None, order), x[:, None] ** order * errors


@dataclass(frozen=True, eq=False)
class _Resolvent:
    """The projected D⁻¹ at x is `right` diag(1 / (x − `poles`)) `left`."""

    poles: Array
    right: Array
    left: Array

    @classmethod
    def of(cls, constant: Array, slope: Array, shift: float, unit: complex, size: int) -> "_Resolvent":
        """The leading block of (constant + unit · x · slope)⁻¹. The shift lets either be singular."""
        inverse = np.linalg.inv(constant + shift * slope)
        values, vectors = np.linalg.eig(inverse @ slope)
        values = np.where(np.abs(values) < _TINY, _TINY, values)
        poles = (shift - 1 / values) / unit
        narrowest = _TINY * np.maximum(np.abs(poles), _TINY)
        poles = np.where(np.abs(poles.imag) < narrowest, poles.real + 1j * narrowest, poles)
        left = np.linalg.solve(vectors, inverse[:, :size]) / (unit * values[:, None])
        return cls(poles, vectors[:size], left)


def _states_per_shape(system: LinearSystem) -> int:
    if all(term.hysteretic for term in system.damping):
        return 1
    return 2 + sum(term.relaxation is not None for term in system.damping)


def _shapes(system: LinearSystem, motions: Array, omega: float) -> tuple[Array, Array, Array]:
    """The singular value decomposition of the vectors' parts: (dofs, r), (r,) and (lines, 2, r).

    A real basis keeps symmetric matrices symmetric and definite ones definite, so the poles stay stable.
    """
    # These weights remove the units of the degrees of freedom, such as metres beside radians.
    weights = np.sqrt(np.abs(system.stiffness.diagonal()) + omega**2 * np.abs(system.mass.diagonal()))
    weights[weights == 0] = np.median(weights[weights > 0]) if weights.any() else 1.0
    parts = np.stack([motions.real, motions.imag], axis=1)
    parts *= weights
    parts /= np.sqrt(np.einsum("lpd,lpd->l", parts, parts))[:, None, None]
    columns = parts.reshape(-1, weights.size).T
    orthogonal, triangle = linalg.qr(columns, mode="economic", overwrite_a=True, check_finite=False)
    rotation, strengths, shares = linalg.svd(triangle, full_matrices=False)
    rank = np.count_nonzero(strengths > _WEAKEST_SHAPE)
    basis = orthogonal @ rotation[:, :rank]
    basis /= weights[:, None]
    return basis, strengths[:rank], shares[:rank].T.reshape(-1, 2, rank)


def _pencil(system: LinearSystem, basis: Array, omega: float) -> tuple[Array, Array]:
    """A and B, so that the projected D⁻¹ is the leading block of (A + s B)⁻¹, with s = iω / `omega`.

    The states are y, s y and, for each relaxing term, s y / (s + its rate). Where all damping is hysteretic,
    y is enough, and s² takes the place of s.
    """

    def projected(matrix: Any) -> Array:
        return basis.T @ (matrix @ basis)

    hysteretic = sum(1j * projected(term.matrix) for term in system.damping if term.hysteretic)
    stiffness, mass = projected(system.stiffness) + hysteretic, omega**2 * projected(system.mass)
    count, size = _states_per_shape(system), basis.shape[1]
    if count == 1:
        return stiffness, mass
    viscous, relaxing, rates = np.zeros((size, size)), [], []
    for term in system.damping:
        if term.relaxation is not None:
            relaxing.append(term.relaxation * projected(term.matrix))
            rates.append(term.relaxation / omega)
        elif not term.hysteretic:
            viscous = viscous + omega * projected(term.matrix)
    # The rows below the equation of motion define the further states.
    constant, slope = np.diag([0.0, 0.0, *rates]), np.eye(count)
    constant[:, 1], slope[1, :2] = -1, (1, 0)
    return (
        np.vstack([np.hstack([stiffness, viscous, *relaxing]), np.kron(constant[1:], np.eye(size))]),
        np.vstack([np.kron(np.eye(count)[1], mass), np.kron(slope[1:], np.eye(size))]),
    )


def _held_out_errors(
    resolvent: _Resolvent, x: Array, loads: Array, readings: Array, strengths: Array, shares: Array
) -> Array:
    """Leave out each line without projecting again.

    Without a line, the solution y must be orthogonal to the directions W that only its vector supplies, and
    it changes by −D⁻¹W (WᵀD⁻¹W)⁻¹ Wᵀy.
    """
    leverages, mixtures = np.linalg.eigh(shares @ shares.transpose(0, 2, 1))
    duals = (mixtures.transpose(0, 2, 1) @ shares / strengths).reshape(-1, strengths.size)
    duals /= np.sqrt(squared_norms(duals)).clip(np.finfo(float).tiny)[:, None]
    rows = (duals @ resolvent.right).reshape(x.size, 2, -1)
    columns = (duals @ resolvent.left.T).reshape(x.size, 2, -1)
    errors = np.zeros((x.size, len(readings)), complex)
    for line, own in enumerate(leverages > 1 - _OWN_SHAPE):
        if own.any():
            gains = 1 / (x[line] - resolvent.poles)
            seen, driven = rows[line, own], (gains * columns[line, own]).T
            errors[line] = -readings @ driven @ np.linalg.solve(seen @ driven, seen @ (gains * loads))
    return errors
