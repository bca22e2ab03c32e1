"""A correlation between the outputs' scatter that moves with the inputs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.shaped import Polynomial

_STEPS = 64
_MOST_ENTRIES = 4_000_000
_LEAST_CHANGE = 0.01


@dataclass(frozen=True, eq=False)
class VaryingCorrelation:
    """R(x) = Σ wᶜ(x)·`corners`[c], a weighted mean of positive definite correlation matrices, and so one too.

    Each of the `gates` is on with the share Φ(its mean at x). Corner c has the gates on whose bits are set in
    c, and the product of their shares, on or off, as its weight. Methods take checked points (n, inputs).
    """

    gates: tuple[Polynomial, ...]
    corners: Array

    def among(self, outputs: list[int]) -> "VaryingCorrelation | None":
        """Of some outputs; None if theirs does not move."""
        corners = self.corners[:, outputs][:, :, outputs]
        return replace(self, corners=corners) if np.ptp(corners, axis=0).max() > _LEAST_CHANGE else None

    def at(self, X: Array) -> Array:
        """(n, outputs, outputs)."""
        return self._mixed(self._shares(X))

    def rounded(self, X: Array) -> tuple[Array, Array]:
        """Few matrices and each point's place among them, so that many points can share a factorisation."""
        steps = _STEPS // len(self.gates)
        levels = np.rint(steps * self._shares(X)).astype(int)
        _, first, place = np.unique(
            levels @ (steps + 1) ** np.arange(len(self.gates)), return_index=True, return_inverse=True
        )
        return self._mixed(levels[first] / steps), place

    def loadings(self, X: Array) -> Array:
        """Cholesky's factor at each point: row k turns independent normals into output k's score."""
        return np.linalg.cholesky(self.at(X))

    def scores(self, X: Array, normals: Array) -> Array:
        """Independent standard normals (..., n, outputs), given each point's correlation."""
        scores = np.empty(normals.shape)
        for rows in self.batches(len(X)):
            scores[..., rows, :] = np.einsum(
                "njk,...nk->...nj", self.loadings(X[rows]), normals[..., rows, :]
            )
        return scores

    def batches(self, n_points: int, matrices_each: int = 1) -> list[slice]:
        """Of so few points that their matrices fit in memory."""
        size = max(_MOST_ENTRIES // (matrices_each * self.corners[0].size), 1)
        return [slice(start, start + size) for start in range(0, max(n_points, 1), size)]

    def _shares(self, X: Array) -> Array:
        return ndtr(np.column_stack([gate.mean(X) for gate in self.gates]))

    def _mixed(self, shares: Array) -> Array:
        weights = np.ones((len(shares), 1))
        for share in shares.T[:, :, None]:
            weights = np.hstack([weights * (1 - share), weights * share])
        return np.tensordot(weights, self.corners, axes=1)
