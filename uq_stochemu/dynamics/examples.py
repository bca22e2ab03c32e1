"""The two systems of DiazDelaO & Adhikari: three masses, and a cantilever plate with a damping patch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import sparse

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.system import Damping, LinearSystem

LENGTH, WIDTH, THICKNESS = 0.998, 0.530, 0.003  # m
DENSITY, YOUNGS_MODULUS, POISSONS_RATIO = 7860.0, 2.0e11, 0.3  # kg/m³, Pa
RIGIDITY = YOUNGS_MODULUS * THICKNESS**3 / (12 * (1 - POISSONS_RATIO**2))  # N m

# The paper gives no positions. These are fractions of the length (from the clamp) and of the width.
_PATCH = ((0.2, 0.6), (0.2, 0.6))
_SENSORS = ((0.16, 0.4), (0.24, 0.73), (0.44, 0.2), (0.56, 0.93), (0.72, 0.13), (0.84, 0.67))
_MAX_ELEMENTS = 100_000

# Powers of x and y in the twelve terms of the four-node thin-plate element.
_TERMS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3), (3, 1), (1, 3))
_CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))


def three_mass_system() -> LinearSystem:
    """Three masses of 1 kg between four springs of 1 N/m, forced at the middle one (eq. 6).

    The outer masses have dampers of 0.8 N s/m that relax at the first natural frequency. The three
    channels are the displacements in m/N; the resonances lie below 0.35 Hz.
    """
    stiffness = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
    damping = Damping(np.diag([0.8, 0.0, 0.8]), relaxation=float(np.sqrt(2 - np.sqrt(2))))
    return LinearSystem(np.eye(3), stiffness, damping, force=1, outputs=[0, 1, 2])


def cantilever_plate(
    elements: tuple[int, int] = (25, 15),
    *,
    loss_factor: float = 0.25,
    sensors: Sequence[tuple[float, float]] = _SENSORS,
) -> LinearSystem:
    """A steel plate of 998 × 530 × 3 mm, clamped along a short edge; its channels are deflections in m/N.

    Args:
        elements: along the length and the width. The paper's meshes run from (25, 15), with 1,200 degrees
            of freedom, to (50, 30), with 4,650.
        loss_factor: of the patch, which covers 16% of the plate and is its only damping. The default is
            typical of a constrained layer, and gives damping ratios near 2%.
        sensors: positions as fractions of the length (from the clamp) and the width, each moved to the
            nearest free node. A unit force acts at the first.
    """
    counts = np.asarray(elements)
    if counts.shape != (2,) or counts.dtype.kind not in "iu" or counts.min() < 2:
        raise ValueError(
            f"elements must be two whole numbers of at least 2, such as (25, 15); got {elements}."
        )
    along, across = (int(count) for count in counts)
    if along * across > _MAX_ELEMENTS:
        raise ValueError(f"The plate takes at most {_MAX_ELEMENTS:,} elements; got {along} x {across}.")
    if not 0 <= loss_factor < np.inf:
        raise ValueError(f"loss_factor must be finite and not negative; got {loss_factor}.")
    positions = np.asarray(sensors, float)
    if positions.shape[1:] != (2,) or not positions.size or not ((positions >= 0) & (positions <= 1)).all():
        raise ValueError(f"sensors must be a list of pairs of fractions between 0 and 1; got {sensors}.")

    column, row = (index.ravel() for index in np.indices((along, across)))
    nodes = np.column_stack([(column + i) * (across + 1) + row + j for i, j in _CORNERS])
    dofs = (3 * nodes[:, :, None] + np.arange(3)).reshape(-1, 12)
    clamped = 3 * (across + 1)

    def assemble(element: Array, shares: Array) -> Any:
        places = np.repeat(dofs, 12, axis=1).ravel(), np.tile(dofs, 12).ravel()
        return sparse.csr_matrix((np.outer(shares, element).ravel(), places))[clamped:, clamped:]

    mass, stiffness = _element_matrices(LENGTH / along, WIDTH / across)
    whole = np.ones(len(dofs))
    covered = _covered_share(column, along, _PATCH[0]) * _covered_share(row, across, _PATCH[1])
    grid = np.rint(positions * counts).astype(int)
    deflections = 3 * (grid[:, 0].clip(1) * (across + 1) + grid[:, 1]) - clamped
    return LinearSystem(
        assemble(mass, whole),
        assemble(stiffness, whole),
        Damping(assemble(stiffness, loss_factor * covered), hysteretic=True),
        force=deflections[0],
        outputs=deflections,
    )


def _covered_share(index: Array, count: int, span: tuple[float, float]) -> Array:
    """The share of each element's side that lies under the patch, so that every mesh has the same patch."""
    return (np.minimum(index + 1, span[1] * count) - np.maximum(index, span[0] * count)).clip(0)


def _element_matrices(length: float, width: float) -> tuple[Array, Array]:
    """Consistent mass and stiffness, (12, 12), with w, length ∂w/∂x and width ∂w/∂y at each corner."""

    def terms(x: Array, y: Array, in_x: int, in_y: int) -> Array:
        def power(at: Array, exponent: int, order: int) -> Array:
            return polynomial.polyval(at, polynomial.polyder(np.eye(4)[exponent], order))

        return np.column_stack([power(x, i, in_x) * power(y, j, in_y) for i, j in _TERMS])

    corners = np.array(_CORNERS, float).T
    nodal = np.stack([terms(corners[0], corners[1], *order) for order in ((0, 0), (1, 0), (0, 1))], axis=1)
    to_terms = np.linalg.inv(nodal.reshape(12, 12))
    points, weights = legendre.leggauss(4)
    x, y = (axis.ravel() for axis in np.meshgrid((points + 1) / 2, (points + 1) / 2))
    area = np.outer(weights, weights).reshape(-1, 1) * length * width / 4
    w, xx, yy, xy = (
        np.sqrt(area) * terms(x, y, i, j) @ to_terms / (length**i * width**j)
        for i, j in ((0, 0), (2, 0), (0, 2), (1, 1))
    )
    coupling = POISSONS_RATIO * (xx.T @ yy + yy.T @ xx) + 2 * (1 - POISSONS_RATIO) * xy.T @ xy
    return DENSITY * THICKNESS * w.T @ w, RIGIDITY * (xx.T @ xx + yy.T @ yy + coupling)
