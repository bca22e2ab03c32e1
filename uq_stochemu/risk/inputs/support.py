"""Move points into a box without leaving what their law allows."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.spatial import KDTree

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.chains import Chain, Dependence
from uq_stochemu.risk.inputs.composites import GaussianCopula, HostDrawn, Reordered
from uq_stochemu.risk.inputs.hazard import HazardCurve
from uq_stochemu.risk.inputs.laws import Blocks, Gaussian, InputLaw, walk
from uq_stochemu.risk.inputs.levels import Recoded
from uq_stochemu.risk.inputs.marginals import Marginal, Marginals

_DRAWS, _ANCHORS = 4096, 24
# The normal score that stands for the end of a law's support, and a step too small to leave an atom.
_REACH, _NUDGE = 8.0, 1e-7
# An input is tied to others if, nearby, they explain all but this share of its variance.
_TIED = 0.01
_ROUND_OFF = 1e-5  # of an input's size, in points that went through a text file


def within(law: InputLaw, points: Array, box: Array) -> Array:
    """Points of the law, moved to runnable points in the (inputs, 2) box, or dropped if there is none near.

    Free continuous inputs are clipped. A discrete input stays on its values, and inputs that the law ties
    together, such as shares that add to one, stay on its constraint. Points in the box are returned as they
    are, and the order is kept.
    """
    points, box = np.array(points, dtype=float), np.asarray(box, dtype=float)
    points = _moved(law, points, box)
    return points[~np.isnan(points).any(axis=1)]


def can_give(law: InputLaw, points: Array, draws: Array, wrapped: Callable[[Array], Array]) -> Array:
    """Which points lie in the law's range, on its discrete values and on its constraints.

    `draws` are points of the law, with any weights; a discrete value that none has counts as impossible.
    `wrapped` puts periodic inputs into one period.
    """
    if not len(points):
        return np.zeros(0, dtype=bool)
    rows, is_table = law.rows, law.weights is not None
    draws = wrapped(rows if rows is not None and is_table else draws)
    reached = draws if rows is None else wrapped(rows)
    with suppress(ValueError):  # it has no quantile map, or none that far out
        reached = np.vstack(
            [reached, wrapped(law.from_normal(np.outer([-_REACH, _REACH], np.ones(law.dimension))))]
        )
    size = np.abs(draws).mean(axis=0)
    size = np.where(size > 0, size, 1.0)
    slack, at = _ROUND_OFF * size, wrapped(points)
    possible = ~_outside(at, np.transpose([reached.min(axis=0) - slack, reached.max(axis=0) + slack]))
    if (few := np.array([is_table or 4 * len(np.unique(each)) <= len(each) for each in draws.T])).any():
        values = np.unique((draws / size)[:, few], axis=0)
        possible &= KDTree(values).query((at / size)[:, few], p=np.inf)[0] <= _ROUND_OFF
    # Directions in which no draw moves are linear constraints, such as shares that add to one.
    _, spreads, directions = np.linalg.svd((draws - draws[0]) / size, full_matrices=False)
    fixed = directions[spreads < 1e-9 * np.sqrt(len(draws))]
    possible &= (np.abs((at - draws[0]) / size @ fixed.T) <= _ROUND_OFF * law.dimension).all(axis=1)
    is_recoded = any(isinstance(part, Recoded) for part, _ in walk(law))
    for chain, columns in walk(law):
        if not isinstance(chain, Chain) or (columns < 0).any() or (is_recoded and chain.levels):
            continue
        for link, span in zip(chain.links, chain.spans, strict=True):
            if link.law.dimension == 1 and possible.any():
                nearest, k = at[possible], columns[span.start]
                nearest[:, k] = _along_link(
                    chain, link, nearest[:, columns], span.start, np.array([-np.inf, np.inf])
                )
                possible[possible] = np.abs(wrapped(nearest)[:, k] - at[possible, k]) <= slack[k]
    return possible


def _outside(points: Array, box: Array) -> Array:
    return np.asarray(((points < box[:, 0]) | (points > box[:, 1])).any(axis=1))


def _moved(law: InputLaw, points: Array, box: Array) -> Array:
    """All the points, with NaN in those that cannot be moved."""
    points = points.copy()
    if (outside := _outside(points, box)).any():
        points[outside] = _brought_in(law, points[outside], box)
    return points


def _brought_in(law: InputLaw, points: Array, box: Array) -> Array:
    if isinstance(law, Recoded):
        inner_box = np.where(np.isin(np.arange(len(box)), list(law.levels))[:, None], [-np.inf, np.inf], box)
        points = _moved(law.law, law.in_own_codes(points), inner_box)
        kept = ~np.isnan(points).any(axis=1)
        points[kept] = law._outward(points[kept])
        return np.where(_outside(points, box)[:, None], np.nan, points)
    if isinstance(law, Chain):
        return _along_chain(law, points, box)
    if _moves_part_by_part(law):
        for part, columns in zip(law._parts, law._places, strict=True):
            points[:, columns] = _moved(part, points[:, columns], box[columns])
        return points
    if isinstance(law, HazardCurve) or (isinstance(law, Gaussian) and _has_full_rank(law)):
        return np.clip(points, box[:, 0], box[:, 1])
    rows = law.rows
    if rows is not None and (law.weights is not None or len(rows) == 1):
        return _nearest(points, rows, box)
    if isinstance(law, Marginal | Marginals):
        return _along_marginals(law, points, box)
    return _by_draws(points, law.sample(_DRAWS, 0) if rows is None else rows, box)


def _moves_part_by_part(law: InputLaw) -> bool:
    if isinstance(law, GaussianCopula):
        return _has_full_rank(law.scores)
    return isinstance(law, Blocks | HostDrawn | Reordered) and all((k >= 0).all() for k in law._places)


def _has_full_rank(law: Gaussian) -> bool:
    spread = np.linalg.norm(law.factor, axis=1, keepdims=True)
    return bool(spread.all() and np.linalg.matrix_rank(law.factor / spread, 1e-3) == law.dimension)


def _nearest(points: Array, rows: Array, box: Array) -> Array:
    """For each point the nearest of the rows that lie in the box, with each column in units of its spread."""
    spread = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1.0)
    rows = rows[~_outside(rows, box)]
    if not len(rows):
        return np.full(points.shape, np.nan)
    return rows[KDTree(rows / spread).query(points / spread)[1]]


def _along_marginals(law: InputLaw, points: Array, box: Array) -> Array:
    """A quantile function that is flat almost everywhere is that of a discrete input."""
    probes = np.linspace(-2.01, 2.02, 9)[:, None] * np.ones(law.dimension)
    is_discrete = (law._from_normal(probes) == law._from_normal(probes + _NUDGE)).mean(axis=0) > 0.75
    points[:, ~is_discrete] = np.clip(points, box[:, 0], box[:, 1])[:, ~is_discrete]
    if is_discrete.any():
        values = law._from_normal(np.linspace(-_REACH, _REACH, 1025)[:, None] * np.ones(law.dimension))
        for k in np.flatnonzero(is_discrete):
            rows = _outside(points[:, [k]], box[[k]])
            points[rows, k] = _nearest(points[rows, k, None], values[:, [k]], box[[k]])[:, 0]
    return points


def _along_chain(chain: Chain, points: Array, box: Array) -> Array:
    """Inputs that are conditional on moved ones follow them."""
    moved, first = points.copy(), slice(chain.root.dimension)
    moved[:, first] = _moved(chain.root, points[:, first], box[first])
    for link, span in zip(chain.links, chain.spans, strict=True):
        rows = (moved != points)[:, list(link.parents)].any(axis=1) | _outside(points[:, span], box[span])
        if link.law.dimension > 1:
            moved[rows] = np.nan
        elif rows.any():
            moved[rows, span.start] = _along_link(chain, link, moved[rows], span.start, box[span.start])
    return moved


def _along_link(chain: Chain, link: Dependence, X: Array, column: int, limits: Array) -> Array:
    """The values nearest to X's that lie within the limits and that the law allows, given X's parents."""

    def at(scores: Array, X: Array) -> Array:
        Z = np.tile(scores, len(X))[:, None]
        return chain.values(link, X.repeat(len(scores), axis=0), Z).reshape(len(X), len(scores))

    lowest, highest, near, nudged = at(np.array([-_REACH, _REACH, 0.1, 0.1 + _NUDGE]), X).T
    low, high = np.maximum(lowest, limits[0]), np.minimum(highest, limits[1])
    values = np.where(low <= high, np.clip(X[:, column], low, high), np.nan)
    if (is_discrete := (near == nudged) & (low <= high) & (lowest < highest)).any():
        atoms = at(np.linspace(-_REACH, _REACH, 129), X[is_discrete])
        atoms[(atoms < limits[0]) | (atoms > limits[1])] = np.inf
        nearest = atoms[np.arange(len(atoms)), np.abs(atoms - values[is_discrete, None]).argmin(axis=1)]
        values[is_discrete] = np.where(np.isfinite(nearest), nearest, np.nan)
    return values


def _by_draws(points: Array, draws: Array, box: Array) -> Array:
    """For a law known only by its draws: tied inputs come from the nearest draw, and the rest are clipped."""
    tied = _tied_columns(draws[:: max(len(draws) // _DRAWS, 1)])
    moved = np.where(tied, points, np.clip(points, box[:, 0], box[:, 1]))
    if (rows := _outside(moved, box)).any():
        moved[np.ix_(rows, tied)] = _nearest(points[np.ix_(rows, tied)], draws[:, tied], box[tied])
    # Clipping can also break an inequality, such as a < b or a sum below one.
    for direction in _directions(draws.shape[1]):
        seen, reached = draws @ direction, moved @ direction
        margin = 1e-9 * np.abs(draws[0]) @ np.abs(direction)
        rows = (reached < seen.min() - margin) | (reached > seen.max() + margin)
        if rows.any() and not _outside(draws, box).all():
            moved[rows] = _nearest(points[rows], draws, box)
    return moved


def _directions(dimension: int) -> Array:
    """The sum of the inputs, and the difference of each from the next."""
    axes = np.eye(dimension)
    return np.vstack([np.ones(dimension), axes[1:] - axes[:-1]])[: dimension * (dimension > 1)]


def _tied_columns(draws: Array) -> Array:
    """Those whose values repeat, and those that a linear fit to nearby draws predicts from the others."""
    distinct = np.unique(draws, axis=0)
    tied = np.array([2 * len(np.unique(column)) <= max(len(draws), 2) for column in draws.T])
    neighbours = 16 + 4 * int((~tied).sum())
    if (~tied).sum() < 2:
        return tied
    if len(distinct) < neighbours:
        return np.ones_like(tied)
    scaled = distinct[:, ~tied] / distinct[:, ~tied].std(axis=0)
    anchors = scaled[np.linspace(0, len(scaled) - 1, _ANCHORS).astype(int)]
    near = scaled[KDTree(scaled).query(anchors, neighbours)[1]]
    near = near - near.mean(axis=1, keepdims=True)
    near /= np.maximum(np.linalg.norm(near, axis=1, keepdims=True), 1e-300)
    precision = np.linalg.inv(near.transpose(0, 2, 1) @ near + 1e-10 * np.eye(scaled.shape[1]))
    tied[~tied] = np.median(1 / np.diagonal(precision, axis1=1, axis2=2), axis=0) < _TIED
    return tied
