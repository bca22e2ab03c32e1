"""Weighted points of the inputs that stay as they are while the design moves, so that answers are smooth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.laws import DesignLaw
from uq_stochemu.risk.inputs.discrete import Scenarios
from uq_stochemu.risk.inputs.laws import Gaussian, InputLaw
from uq_stochemu.risk.integration.integrand import Integrand
from uq_stochemu.risk.integration.pool import STAGES, Pool, explore
from uq_stochemu.risk.integration.schemes import frozen_points, resample

_SAMPLES = 50_000  # of a law without a quantile map, from which those that matter are kept
_DEFENSIVE_SHARE = 0.3
_PER_INPUT, _LEAST_INPUTS, _MOST_INPUTS = 256, 4, 16


class _Rows(Scenarios):
    """They keep the hazard curve of the law that they stand for."""

    def __init__(self, X: Array, weights: Array, law: InputLaw) -> None:
        super().__init__(X, weights, law.names)
        self._hazard = law.hazard

    @property
    def hazard(self) -> Any:
        return self._hazard


@dataclass(frozen=True)
class Points:
    """`at` maps a design's shares to all the inputs, of which `rows` are kept. `need` sums to one.

    `size` is the number that so many inputs call for; a short table has fewer.
    """

    law: DesignLaw
    at: Callable[[Array], Array]
    rows: Array
    weights: Array
    need: Array
    size: int

    def law_at(self, shares: Array) -> InputLaw:
        return _Rows(self.at(shares)[self.rows], self.weights, self.law.central)

    def thinned(self, size: int, rng: np.random.Generator) -> "Points":
        """At most `size` of them, with weights that keep sums unbiased."""
        if len(self.rows) <= size:
            return self
        chances = _DEFENSIVE_SHARE * self.weights + (1 - _DEFENSIVE_SHARE) * self.need
        order = np.argsort(self.need / self.weights, kind="stable")  # strata of the integrand's size
        kept, counts = np.unique(order[resample(chances[order], size, rng)], return_counts=True)
        weights, need = (each[kept] * counts / chances[kept] for each in (self.weights, self.need))
        return replace(self, rows=self.rows[kept], weights=weights / weights.sum(), need=need / need.sum())


def freeze(
    law: DesignLaw, integrands: Sequence[tuple[Array, Integrand]], seed: int, fineness: float = 1.0
) -> Points:
    """Points that are dense where each integrand is large at its design. Without any, they are only wide."""
    central, rng = law.central, np.random.default_rng(seed)
    active = _random_coordinates(central) if central.rows is None and central.has_quantile_map else None
    count = central.dimension if active is None else len(active)
    size = int(fineness * _PER_INPUT * np.clip(count, _LEAST_INPUTS, _MOST_INPUTS))
    if active is None or not len(active):
        return _from_samples(law, integrands, seed, size).thinned(size, rng)

    def inputs(Z: Array, at: InputLaw) -> Array:
        scores = np.zeros((len(Z), central.dimension))
        scores[:, active] = Z
        return at.from_normal(scores)

    laws, logs, needs = [law(shares) for shares, _ in integrands], [], []

    def need(pool: Pool, Z: Array) -> Array:
        pairs = zip(integrands, laws, strict=True)
        # A ball that is flat out to the far tails stands in for an integrand that is not known yet.
        sizes = [_log_sizes(each, inputs(Z, at), rng) for (_, each), at in pairs]
        logs.append(np.vstack(sizes or [np.zeros(len(Z)), 0.5 * np.minimum(np.sum(Z**2, axis=1), 25.0)]))
        needs.append(_need(pool.log_weights(), np.hstack(logs)))
        return needs[-1]

    pool = explore(Gaussian(np.zeros(count), 1.0), need, rng, size // STAGES)
    at: Callable[[Array], Array] = (
        (lambda shares: inputs(pool.Z, law(shares)))
        if law.is_conditional
        else partial(law.moved, inputs(pool.Z, central))
    )
    return Points(law, at, np.arange(len(pool.Z)), softmax(pool.log_weights()) + 1e-300, needs[-1], size)


def _from_samples(
    law: DesignLaw, integrands: Sequence[tuple[Array, Integrand]], seed: int, size: int
) -> Points:
    def drawn(at: InputLaw) -> tuple[Array, Array]:
        rng = np.random.default_rng(seed)
        X, weights = frozen_points(at, _SAMPLES, rng)
        rows = rng.permutation(len(X))[:_SAMPLES] if at.weights is None and len(X) > _SAMPLES else slice(None)
        return X[rows], weights[rows] / weights[rows].sum()

    X, weights = drawn(law.central)
    at: Callable[[Array], Array] = (
        (lambda shares: drawn(law(shares))[0]) if law.is_conditional else partial(law.moved, X)
    )
    rng = np.random.default_rng(seed)
    logs = [_log_sizes(each, at(shares), rng) for shares, each in integrands]
    need = _need(np.log(weights), np.vstack(logs)) if logs else np.full(len(X), 1 / len(X))
    return Points(law, at, np.arange(len(X)), weights, need, size)


def _log_sizes(integrand: Integrand, X: Array, rng: np.random.Generator) -> Array:
    parts = np.array_split(X, len(X) // integrand.chunk_size + 1)
    logs = [integrand.log_size(integrand.local(x), rng.random((len(x), integrand.n_uniforms))) for x in parts]
    return np.maximum(np.hstack(logs), -1e12)


def _need(log_weights: Array, log_sizes: Array) -> Array:
    return softmax(log_weights + (log_sizes - log_sizes.max(axis=1, keepdims=True)), axis=1).mean(axis=0)


def _random_coordinates(law: InputLaw) -> Array:
    """Those that move some input. Weights over the others would only add noise."""
    nudges = np.vstack(
        [np.zeros(law.dimension), *(z * np.eye(law.dimension) for z in (-7.0, -1.0, 1.0, 7.0))]
    )
    X = law.from_normal(nudges)
    return np.flatnonzero((X[1:] != X[0]).any(axis=1).reshape(-1, law.dimension).any(axis=0))
