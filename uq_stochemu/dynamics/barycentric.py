"""A quick rational interpolant, which supplies the first poles and the first held-out errors.

This is the AAA algorithm (Nakatsukasa, Sète and Trefethen 2018). SciPy's version takes one channel, weighs
absolute errors and adds one support line per decomposition; a response needs shared poles, relative errors,
and a hundred support lines in a few milliseconds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.matrices import solve_upper, upper_factor

_TOLERANCE = 1e-7
_FOLDS = 12


@dataclass(frozen=True, eq=False)
class Interpolant:
    """r(x) = Σ wⱼhⱼ/(x − xⱼ) / Σ wⱼ/(x − xⱼ), summed over the `support` rows of the lines.

    `x` is (lines,), increasing; `values` and `scale`, against which errors count, are (lines, channels).
    """

    x: Array
    values: Array
    scale: Array
    support: Array
    weights: Array

    @classmethod
    def fit(cls, x: Array, values: Array, scale: Array) -> "Interpolant":
        """Add support where the error peaks, until it vanishes or the lines determine no more weights."""
        lines, channels = values.shape
        most = min((lines * channels + 1) // (channels + 1), (7 * lines) // 8)
        support = np.zeros(0, int)
        error = np.abs((values - np.median(values.real, axis=0)) / scale).max(axis=1) + 2 * _TOLERANCE
        while True:
            rest = np.delete(np.arange(lines), support)
            padded = np.r_[0.0, error[rest], 0.0]
            peaks = rest[(error[rest] >= np.maximum(padded[:-2], padded[2:])) & (error[rest] > _TOLERANCE)]
            count = min(1 + support.size // 4, most - support.size)
            support = np.sort(np.r_[support, peaks[np.argsort(-error[peaks], kind="stable")[:count]]])
            rest = np.delete(np.arange(lines), support)
            fitted = cls(x, values, scale, support, _weights(x, values, scale, support, rest))
            error[rest] = fitted._errors(rest).max(axis=1)
            if support.size >= most or error[rest].max() <= _TOLERANCE:
                return fitted

    def poles(self) -> Array:
        """The zeros of the denominator, as the eigenvalues of an arrowhead matrix with one node deflated."""
        nodes, weights = self.x[self.support], self.weights
        if nodes.size < 2:
            return np.zeros(0, complex)
        total = weights.sum()
        total = total if abs(total) > 1e-14 * np.abs(weights).sum() else 1e-14 * np.abs(weights).sum()
        poles = linalg.eigvals(np.diag(nodes[1:]) - weights[1:] * (nodes[1:] - nodes[0]) / total)
        return poles[np.isfinite(poles)]

    def held_out_errors(self) -> Array:
        """|error| / scale at each line, (lines, channels), when it and a few distant lines are left out."""
        lines = np.arange(len(self.x))
        errors = np.empty(self.values.shape)
        for fold in range(min(_FOLDS, lines.size)):
            out = lines[fold::_FOLDS]
            support, rest = np.setdiff1d(self.support, out), np.delete(lines, np.r_[self.support, out])
            # Hand each lost support line's place to its nearest neighbour, while enough equations remain.
            for lost in np.intersect1d(self.support, out):
                if (rest.size - 1) * self.values.shape[1] >= support.size and rest.size:
                    nearest = np.argmin(np.abs(rest - lost))
                    support, rest = np.r_[support, rest[nearest]], np.delete(rest, nearest)
            weights = _weights(self.x, self.values, self.scale, support, rest)
            errors[out] = Interpolant(self.x, self.values, self.scale, support, weights)._errors(out)
        return errors

    def _errors(self, rows: Array) -> Array:
        terms = self.weights / (self.x[rows, None] - self.x[self.support])
        with np.errstate(divide="ignore", invalid="ignore"):
            predicted = terms @ self.values[self.support] / terms.sum(axis=1)[:, None]
        return np.nan_to_num(np.abs(predicted - self.values[rows]) / self.scale[rows], nan=1e3, posinf=1e3)


def _weights(x: Array, values: Array, scale: Array, support: Array, rest: Array) -> Array:
    """The vector that the Loewner matrix of the `rest` lines shrinks most, by inverse iteration."""
    size = support.size
    cauchy = 1 / (x[rest, None] - x[support])
    cauchy /= np.abs(cauchy).max(axis=1, keepdims=True, initial=0.0)
    loewner = (values[rest].T[:, :, None] - values[support].T[:, None]) * cauchy / scale[rest].T[:, :, None]
    loewner = loewner.reshape(rest.size * values.shape[1], size)
    norms = np.linalg.norm(loewner, axis=0)
    norms[norms == 0] = 1.0
    root = np.asfortranarray(upper_factor(np.vstack([loewner / norms, 1e-14 * np.eye(size)])))
    vector = np.exp(2j * np.arange(size) ** 2)
    for _ in range(4):
        vector = solve_upper(root, solve_upper(root, vector.conj(), transposed=True).conj())
        vector /= np.linalg.norm(vector)
    return vector / norms
