"""Least squares on the sites, which settles the trend at almost no cost."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.sites import Sites

_SPARE_SITES = 3


def least_squares_residuals(basis: Array, values: Array) -> Array:
    return values - basis @ np.linalg.lstsq(basis, values, rcond=1e-9)[0]


def residual_variance(Z: Array, sites: Sites, columns: tuple[int, ...]) -> float:
    """Variance of the runs about a linear fit in those columns of the features Z."""
    misfit = least_squares_residuals(np.column_stack([np.ones(len(Z)), Z[:, list(columns)]]), sites.mean)
    freedom = max(sites.count.sum() - 1 - len(columns), 1.0)
    return max(float(misfit**2 @ sites.count + sites.scatter.sum()) / freedom, 1e-10)


def independent_columns(Z: Array, columns: tuple[int, ...]) -> tuple[int, ...]:
    """Those that are not constant, or combinations of earlier ones, over the sites."""
    basis, kept = np.full((len(Z), 1), len(Z) ** -0.5), []
    for column in columns:
        new = Z[:, column] - basis @ (basis.T @ Z[:, column])
        if new @ new > 1e-10 * len(Z):
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
            kept.append(column)
    return tuple(kept)


def stepwise_columns(Z: Array, values: Array, least_share: float = 0.0) -> tuple[int, ...]:
    """Add columns while each pays its way by the BIC and explains `least_share` of the values' variance."""
    candidates, rest = Z - Z.mean(axis=0), values - values.mean()
    total, kept = rest @ rest, []
    for _ in range(min(Z.shape[1], len(Z) // 3)):
        norms = np.sum(candidates**2, axis=0)
        gains = np.where(norms > 1e-10 * len(Z), (rest @ candidates) ** 2 / np.maximum(norms, 1e-300), 0.0)
        best = int(np.argmax(np.round(gains / max(total, 1e-300), 10)))
        if gains[best] <= max(
            (rest @ rest) * (1 - (len(Z) * Z.shape[1]) ** (-1 / len(Z))), least_share * total
        ):
            break
        direction = candidates[:, best] / np.sqrt(norms[best])
        rest = rest - direction * (direction @ rest)
        candidates = candidates - np.outer(direction, direction @ candidates)
        kept.append(best)
    return tuple(sorted(kept))


def linear_columns(Z: Array, values: Array) -> tuple[int, ...]:
    """Every column if the sites can carry that many slopes, else the few that matter most."""
    columns = independent_columns(Z, tuple(range(Z.shape[1])))
    return columns if len(columns) + 1 + _SPARE_SITES <= len(Z) else stepwise_columns(Z, values, 1e-9)
