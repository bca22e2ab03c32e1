"""Least squares on the sites, which settles the trend at almost no cost."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.sites import Sites


def least_squares_residuals(basis: Array, values: Array) -> Array:
    return values - basis @ np.linalg.lstsq(basis, values, rcond=1e-9)[0]


def ridge(Z: Array, sites: Sites) -> tuple[Array, float]:
    """Slopes on the standardised Z, shrunk so that few sites will do, and the runs' variance about them."""
    weights = sites.count / sites.noise_shape
    weights = weights / weights.mean()
    centred, values = (
        Z - np.average(Z, 0, weights) if Z.size else Z,
        sites.mean - np.average(sites.mean, 0, weights),
    )
    gram = (weights * centred.T) @ centred
    inverse = np.linalg.inv(gram + np.eye(len(gram)))
    slopes = inverse @ (weights * values @ centred)
    freedom = max(sites.count.sum() - 1 - np.sum(inverse * gram), 1.0)
    return slopes, max(
        float((values - centred @ slopes) ** 2 @ sites.count + sites.scatter.sum()) / freedom, 1e-10
    )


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
