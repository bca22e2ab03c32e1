"""Several latent fields seen through any likelihood of single runs, as a likelihood of their coefficients."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple, Protocol

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.gp.likelihoods.laplace import LogLikelihood, PriorBlocks, Quadratic, Top, posterior_root

_MOST_STEPS = 40
_MOST_WIDENING = 2.0  # of a prior variance, by a curvature that can be believed
# Past this many nats over a step, a run's log likelihood is a wall, whose slope takes steps this much finer.
_MOST_BEND, _FINER = 0.1, 1e-3


class FieldDesign(NamedTuple):
    """A field at the runs: offset + columns @ coefficients. A lone row of columns serves all runs.

    `spreads` are the coefficients' prior standard deviations. Those of one positive label in `blocks` are
    multiplied by a factor that is learned, and those of the label 0 stay.
    """

    offset: float
    columns: Array
    spreads: Array
    blocks: Array


class RunLikelihood(Protocol):
    """Of each run, given the fields' values there: arrays (..., runs), or (..., 1) for a constant."""

    def log_likelihoods(self, fields: Sequence[Array]) -> Array: ...

    def steps(self, fields: Sequence[Array]) -> tuple[list[Array], Array]:
        """For each field, a change that the likelihood feels a little.

        Also the derivative by the second field of ln(a run's information on the first).
        """


def run_derivatives(
    log_likelihoods: Callable[[Sequence[Array]], Array], fields: Sequence[Array], steps: Sequence[Array]
) -> tuple[Array, Array, Array]:
    """Each run's log likelihood, its (fields, runs) slopes and its (fields, fields, runs) curvatures.

    They are central differences, from one call. A family so needs no formulas for them, and neither does the
    probability of an interval. Steps of some size also average over a density's kinks. They are too long
    for a run at a wall, such as the end of the support, whose curvature is taken to lie along its slope.
    """
    moves, to_slopes, to_curvatures = _stencil(len(fields))

    def around(shrink: float) -> Array:
        triples = zip(fields, moves.T, steps, strict=True)
        return log_likelihoods([field + move[:, None] * (shrink * step) for field, move, step in triples])

    values = around(1.0)
    changes, sizes = values - values[0], np.array([np.broadcast_to(step, values.shape[1:]) for step in steps])
    slopes, curvatures = to_slopes @ changes, to_curvatures @ changes
    bends = np.abs(curvatures).max(axis=(0, 1))
    if (is_wall := ~(bends < _MOST_BEND)).any():
        near = around(_FINER)[:, is_wall]
        steep = np.nan_to_num(to_slopes @ (near - near[0]), posinf=0.0, neginf=0.0) / _FINER
        share = np.fmin(bends[is_wall] / np.max(steep**2, axis=0), 1.0)
        slopes[:, is_wall], curvatures[..., is_wall] = steep, share * steep[:, None] * steep
    return values[0], slopes / sizes, curvatures / (sizes[:, None] * sizes)


@cache
def _stencil(size: int) -> tuple[Array, Array, Array]:
    """The moves, and the weights that turn the values there into slopes and into negative curvatures."""
    axes, pairs = np.eye(size), list(combinations(range(size), 2))
    ahead = np.vstack([axes, *(axes[j] + axes[k] for j, k in pairs)])
    bends = np.zeros((size, size, len(ahead)))
    bends[range(size), range(size), range(size)] = -1.0
    for place, (j, k) in enumerate(pairs, size):
        bends[j, k, [place, j, k]] = bends[k, j, [place, j, k]] = -0.5, 0.5, 0.5
    slopes, none = np.eye(size, len(ahead)) / 2, np.zeros((size, size, 1))
    moves = np.vstack([np.zeros(size), ahead, -ahead])
    return moves, np.hstack([none[0], slopes, -slopes]), np.concatenate([none, bends, bends], axis=2)


@dataclass(frozen=True, eq=False)
class FieldFitter(LogLikelihood):
    """The coefficients are those of all fields in turn."""

    likelihood: RunLikelihood
    designs: Sequence[FieldDesign]

    @cached_property
    def parts(self) -> list[slice]:
        """Of the coefficients, for each field."""
        ends = np.cumsum([len(design.spreads) for design in self.designs])
        return [slice(end - len(design.spreads), end) for end, design in zip(ends, self.designs, strict=True)]

    def fields(self, coefficients: Array) -> list[Array]:
        pairs = zip(self.designs, self.parts, strict=True)
        return [design.offset + design.columns @ coefficients[part] for design, part in pairs]

    def value(self, coefficients: Array) -> float:
        total = float(self.likelihood.log_likelihoods(self.fields(coefficients)).sum())
        return total if math.isfinite(total) else -math.inf

    def fit(self, start: Array, spreads: Array, rival: float = -math.inf) -> Top | None:
        """None if the runs are impossible at the start, or if the log evidence stays below `rival`."""
        if self.value(start) == -math.inf:
            return None
        labels = [(design.blocks + 1000 * k) * (design.blocks > 0) for k, design in enumerate(self.designs)]
        blocks = PriorBlocks(
            np.concatenate([design.spreads for design in self.designs]), np.concatenate(labels)
        )
        try:
            top = self.climb(start, spreads, _MOST_STEPS, blocks, rival)
        except np.linalg.LinAlgError:  # the runs' derivatives have overflowed
            return None
        if not top.log_evidence > rival:
            return None
        if self.value(mean := top.mean + top.step) == -math.inf:
            return top
        return top._replace(quadratic=top.quadratic._replace(at=mean))  # so the start leaves less of a mark

    def quadratic(self, coefficients: Array) -> Quadratic:
        return self._quadratic(coefficients)[0]

    def around(self, coefficients: Array, spreads: Array) -> tuple[Quadratic, Array, Array]:
        """Off the mode the curvature may be indefinite, or nearly. The fields' ties are then loosened."""
        here, curvatures, falls = self._quadratic(coefficients)
        is_own = np.eye(len(curvatures), dtype=bool)[..., None]
        for share in (0.5, 0.0, None):
            try:
                root = posterior_root(here.information, spreads)
                if share is None or np.all(np.einsum("ij,ij->i", root, root) <= _MOST_WIDENING * spreads**2):
                    break
            except np.linalg.LinAlgError:
                if share is None:
                    raise
            loosened = np.where(is_own, abs(curvatures), share * curvatures)
            here = here._replace(information=self._information(loosened))
        return here, root, self._leverage_pull(root, curvatures[0, 0], falls)

    def _quadratic(self, coefficients: Array) -> tuple[Quadratic, Array, Array]:
        fields = self.fields(coefficients)
        steps, falls = self.likelihood.steps(fields)
        values, slopes, curvatures = run_derivatives(self.likelihood.log_likelihoods, fields, steps)
        here = Quadratic(
            coefficients, float(values.sum()), self._pulled_back(slopes), self._information(curvatures)
        )
        return here, curvatures, falls

    def _pulled_back(self, by_run: Array) -> Array:
        """From derivatives by each field at each run to those by the coefficients."""
        pairs = zip(self.designs, by_run, strict=True)
        return np.concatenate([_summed(design.columns, each[:, None])[:, 0] for design, each in pairs])

    def _information(self, curvatures: Array) -> Array:
        parts = self.parts
        information = np.empty((parts[-1].stop,) * 2)
        for j, k in combinations_with_replacement(range(len(parts)), 2):
            block = _summed(self.designs[j].columns, curvatures[j, k][:, None] * self.designs[k].columns)
            information[parts[j], parts[k]], information[parts[k], parts[j]] = block, block.T
        return information

    def _leverage_pull(self, root: Array, curvature: Array, falls: Array) -> Array:
        """A fitted location follows its runs, which so seem to scatter less. This undoes it, as REML does."""
        if len(self.parts) == 1:
            return np.zeros(len(root))
        first, second = self.parts[:2]
        loadings = self.designs[0].columns @ root[first]
        leverage = np.clip(np.einsum("ij,ij->i", loadings, loadings) * curvature, -1.0, 1.0)
        pull = np.zeros(len(root))
        pull[second] = _summed(self.designs[1].columns, -0.5 * (leverage * falls)[:, None])[:, 0]
        return pull


def _summed(columns: Array, by_run: Array) -> Array:
    """columnsᵀ @ by_run, where a lone row of columns stands for all runs."""
    return columns.T @ (by_run.sum(axis=0, keepdims=True) if len(columns) == 1 else by_run)
