"""Average an integrand over the inputs, in independent replicates of randomised quasi-Monte Carlo.

The replicates, their seeds and the order of summation depend on the sample size alone. So memory is
constant, and the result is the same in one thread, on joblib and on a Dask cluster.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import chain
from operator import add
from typing import Any, NamedTuple

import numpy as np

from uq_stochemu._support.progress import progress_bar
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.risk.integration.integrand import Integrand
from uq_stochemu.risk.integration.schemes import GivenRows, Scheme, SobolStream
from uq_stochemu.risk.integration.shortcut import Shortcut
from uq_stochemu.risk.integration.tally import Tally, tally

REPLICATES = 16
_LARGEST_REPLICATE, _ROWS_A_REPLICATE = 2**17, 2**13


@dataclass(frozen=True)
class Workers:
    """Where the replicates run, and whether a bar shows them."""

    n_jobs: int | None = None
    client: Any = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.client is not None and not hasattr(self.client, "submit"):
            raise TypeError(f"client must be a dask.distributed.Client; got {type(self.client).__name__}.")
        if self.n_jobs is not None and (not isinstance(self.n_jobs, int | np.integer) or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs must be None, a positive integer or -1 for all cores; got {self.n_jobs!r}."
            )


class Replicate(NamedTuple):
    scheme: Scheme
    size: int
    seed: int
    shortcut: Shortcut | None = None


class BatchSums(NamedTuple):
    """Of some replicates: all their sums, and for each its (columns,) weighted sum and its weight."""

    sums: Tally
    numerators: Array
    weights: Array


class Integral(NamedTuple):
    """The (columns,) weighted average of an integrand, and what went into it."""

    value: Array
    standard_error: Array
    sums: Tally


def split(n: int, least: int = REPLICATES) -> list[int]:
    """Sizes of the replicates that share n samples."""
    count = min(n, max(least, -(-n // _LARGEST_REPLICATE)))
    return [n // count + (index < n % count) for index in range(count)]


def plan(scheme: Scheme, n: int, rng: np.random.Generator) -> list[Replicate]:
    return [Replicate(scheme, size, int(rng.integers(2**63))) for size in split(n)]


def plan_rows(rows: Array, weights: Array, repeats: int, rng: np.random.Generator) -> list[Replicate]:
    least = -(-len(rows) * repeats // _ROWS_A_REPLICATE)
    cuts = np.cumsum(split(len(rows), min(least, REPLICATES)))[:-1]
    return [
        Replicate(GivenRows(part, own, repeats), len(part) * repeats, int(rng.integers(2**63)))
        for part, own in zip(np.split(rows, cuts), np.split(weights, cuts), strict=True)
    ]


def with_shortcut(
    integrand: Integrand, replicates: list[Replicate], rng: np.random.Generator
) -> tuple[Integrand, list[Replicate]]:
    """The replicates of a sketched integrand with their correction, or of the exact one if that pays."""
    if integrand.sketch is None:
        return integrand, replicates
    scheme = replicates[0].scheme
    U = SobolStream(scheme.dimension + integrand.n_uniforms, rng).take(integrand.chunk_size // 4)
    X, weights = scheme.points(U[:, : scheme.dimension], 0, rng)
    if (shortcut := Shortcut.gauged(integrand, X, U[:, scheme.dimension :], weights, rng)) is None:
        return integrand.sketched(None), replicates
    return integrand, [replicate._replace(shortcut=shortcut) for replicate in replicates]


@single_blas_thread()
def run(integrand: Integrand, *replicates: Replicate) -> BatchSums:
    """One replicate in chunks, or several small ones at once."""
    if len(replicates) > 1:
        parts = [
            _points(each.scheme, _uniforms(_dimension(integrand, each), *each[1:3]), 0, _generator(each))
            for each in replicates
        ]
        X, U, weights, keys = map(np.concatenate, zip(*parts, strict=True))
        sums, values = tally(integrand, X, U, weights, keys)
        starts = np.cumsum([0, *(each.size for each in replicates[:-1])])
        return BatchSums(
            sums, np.add.reduceat((values * weights).T, starts), np.add.reduceat(weights, starts)
        )
    [(scheme, size, _, shortcut)], rng = replicates, _generator(replicates[0])
    stream, step = SobolStream(_dimension(integrand, replicates[0]), rng), integrand.chunk_size

    def chunk(start: int) -> Tally:
        X, U, weights, keys = _points(scheme, stream.take(min(step, size - start)), start, rng)
        sums, values = tally(integrand, X, U, weights, keys)
        if shortcut is None:
            return sums
        return replace(sums, first=sums.first + shortcut.correction(integrand, X, U, weights, values, rng))

    sums = reduce(add, map(chunk, range(0, size, step)))
    return BatchSums(sums, sums.first[None], np.array([sums.weight]))


def _generator(replicate: Replicate) -> np.random.Generator:
    return np.random.default_rng(replicate.seed)


def _dimension(integrand: Integrand, replicate: Replicate) -> int:
    """The last coordinate decides which points are kept for the interval, so they are evenly spread."""
    return replicate.scheme.dimension + integrand.n_uniforms + 1


@lru_cache(maxsize=REPLICATES)  # each row of a table of answers takes the same
def _uniforms(dimension: int, size: int, seed: int) -> Array:
    return SobolStream(dimension, np.random.default_rng(seed)).take(size)


def _points(scheme: Scheme, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, ...]:
    X, weights = scheme.points(U[:, : scheme.dimension], start, rng)
    return X, U[:, scheme.dimension : -1], weights, U[:, -1]


def integrate(
    integrand: Integrand, replicates: list[Replicate], workers: Workers, first: BatchSums | None = None
) -> Integral:
    """The ratio of sum(w v) to sum(w), with its standard error from the replicates' scatter.

    Dividing by the weights' own sum keeps a probability within [0, 1] and a curve monotone.
    `first` is the outcome of the first replicate, where that has been run already.
    """
    done = [] if first is None else [first]
    is_small = not done and sum(each.size for each in replicates) <= integrand.chunk_size
    batches = [replicates] if is_small else [[each] for each in replicates]
    outcomes = chain(done, _outcomes(integrand, batches[len(done) :], workers))
    total, numerators, weights = None, [], []
    for outcome in _with_bar(outcomes, batches) if workers.progress else outcomes:
        total = outcome.sums if total is None else total + outcome.sums
        numerators += list(outcome.numerators)
        weights += list(outcome.weights)
    assert total is not None
    value = np.clip(total.first / total.weight, *integrand.ends)
    residuals = (np.array(numerators) - np.outer(weights, value)) / total.weight
    # hypot does not underflow where the squares of tiny probabilities would.
    error = np.hypot.reduce(residuals, axis=0, initial=0.0) * np.sqrt(len(weights) / max(len(weights) - 1, 1))
    return Integral(value, error, total)


def _outcomes(integrand: Integrand, batches: list[list[Replicate]], workers: Workers) -> Iterator[BatchSums]:
    if workers.client is not None:
        yield from _on_cluster(integrand, batches, workers.client)
    elif workers.n_jobs in (None, 1) or len(batches) == 1:
        yield from (run(integrand, *batch) for batch in batches)
    else:
        from joblib import Parallel, delayed

        # The emulator's loops release the GIL, so threads do, unless joblib is configured otherwise.
        parallel = Parallel(workers.n_jobs, prefer="threads", return_as="generator")
        yield from parallel(delayed(run)(integrand, *batch) for batch in batches)


def _on_cluster(integrand: Integrand, batches: list[list[Replicate]], client: Any) -> Iterator[BatchSums]:
    [shared] = client.scatter([integrand], broadcast=True, hash=False)
    pending = [client.submit(run, shared, *batch, pure=False) for batch in batches][::-1]
    try:
        while pending:
            yield pending.pop().result()
    finally:
        client.cancel(pending)


def _with_bar(outcomes: Iterable[BatchSums], batches: list[list[Replicate]]) -> Iterator[BatchSums]:
    sizes = [sum(each.size for each in batch) for batch in batches]
    with progress_bar(show=True, total=sum(sizes), desc="Sampling", unit=" samples", unit_scale=True) as bar:
        for outcome, size in zip(outcomes, sizes, strict=True):
            bar.update(size)
            yield outcome
