"""Least squares on the sites, which settles the trend and the log scales at almost no cost."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.sites import Sites

_SPARE_SITES = 3
# Ratios of the largest to the smallest distance from a log scale's origin, from half a decade up.
_LOG_SPANS = 10.0 ** np.r_[np.arange(0.5, 3.0, 0.125), np.arange(3.0, 9.0, 0.5)]
_LOG_EVIDENCE = 12.0


def _residuals(basis: Array, values: Array) -> Array:
    return values - basis @ np.linalg.lstsq(basis, values, rcond=1e-9)[0]


def residual_variance(Z: Array, sites: Sites, columns: tuple[int, ...]) -> float:
    """Variance of the runs about a linear fit in those columns of the features Z."""
    misfit = _residuals(np.column_stack([np.ones(len(Z)), Z[:, list(columns)]]), sites.mean)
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


def suggest_logs(X: Array, values: Array) -> dict[int, tuple[float, float]]:
    """(origin, knee) for each input whose logarithm straightens its effect beyond doubt.

    The origin is fitted, not taken as zero, so that the choice does not depend on an input's offset.
    """
    lower, width = X.min(axis=0), np.ptp(X, axis=0)
    unit = np.divide(X - lower, width, out=np.zeros(X.shape), where=width > 0)
    size, inputs = X.shape
    if size < inputs + 2 * _SPARE_SITES:
        return {}
    warped, spans = unit.copy(), {}
    curved = size >= 10 * inputs  # enough sites to allow for the other inputs' curvature
    for _ in range(2):
        for column in range(inputs):
            if len(np.unique(unit[:, column])) < 4:
                continue
            others = np.delete(warped, column, axis=1)
            basis = np.column_stack([np.ones(size), others, *([others**2] if curved else [])])
            trials = np.log1p(np.outer(unit[:, column], _LOG_SPANS - 1)) / np.log(_LOG_SPANS)
            rest = _residuals(basis, np.column_stack([values, unit[:, column], trials]))
            target, shapes = rest[:, 0], rest[:, 1:]
            misfit = target @ target - (target @ shapes) ** 2 / np.maximum(np.sum(shapes**2, axis=0), 1e-12)
            misfit = np.maximum(misfit, 1e-12 * size)
            best = int(np.argmin(misfit[1:]))
            spans.pop(column, None)
            warped[:, column] = unit[:, column]
            if (size - basis.shape[1]) * np.log(misfit[0] / misfit[1 + best]) > _LOG_EVIDENCE:
                spans[column], warped[:, column] = _LOG_SPANS[best], trials[:, best]
        if not spans:
            break
    gaps = {column: float(width[column] / (span - 1)) for column, span in spans.items()}
    return {column: (float(lower[column]) - gap, gap / 2) for column, gap in gaps.items()}
