"""Average an event over the inputs, in independent replicates of randomised quasi-Monte Carlo.

The replicates, their seeds and the order of summation depend on the sample size alone. So memory is
constant, and the result is the same in one thread, on joblib and on a Dask cluster.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from uq_stochemu._support.progress import progress_bar
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.risk.events import Event
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.shortcut import Shortcut
from uq_stochemu.risk.tally import Tally, tally

REPLICATES = 16
_LARGEST_REPLICATE = 2**17
_CHUNK_POINTS = 2**13
_CHUNK_VALUES = 2**20


class SobolStream:
    """Scrambled Sobol' points strictly inside the unit cube, in batches of any size."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self._engine = qmc.Sobol(dimension, rng=rng) if dimension else None

    def take(self, n: int) -> Array:
        if self._engine is None:
            return np.empty((n, 0))
        # SciPy warns about a first batch that is not a power of two. Any size is unbiased.
        sizes = [1, n - 1] if self._engine.num_generated == 0 else [n]
        return np.vstack([self._engine.random(size) for size in sizes if size]) + 2.0**-31


def spread(law: InputLaw, U: Array, rng: np.random.Generator) -> Array:
    """Points of a law, as evenly spread as the uniforms U where the law allows it."""
    if law.has_quantile_map:
        return law.from_unit(U)
    rows = law.rows
    return law.sample(len(U), rng) if rows is None else rows[(U[:, 0] * len(rows)).astype(int)]


class Scheme(Protocol):
    """Turns `dimension` uniforms into weighted inputs."""

    dimension: int

    def points(self, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Inputs and their weights, for the replicate's points from number `start` on."""


class Direct:
    """Samples of the law itself."""

    def __init__(self, law: InputLaw) -> None:
        self.law, self.dimension = law, law.dimension

    def points(self, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, Array]:
        X = spread(self.law, U, rng)
        return X, np.ones(len(X))


class GivenRows:
    """The user's samples, each `repeats` times."""

    dimension = 0

    def __init__(self, rows: Array, repeats: int) -> None:
        self.rows, self.repeats = rows, repeats

    def points(self, U: Array, start: int, rng: np.random.Generator) -> tuple[Array, Array]:
        X = self.rows[np.arange(start, start + len(U)) // self.repeats]
        return X, np.ones(len(X))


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


class ReplicateSums(NamedTuple):
    """One replicate's sums, and the weight of its points outside the domain in each input."""

    sums: Tally
    outside: Array


class Integral(NamedTuple):
    """The (columns,) weighted average of an event, and what went into it."""

    value: Array
    standard_error: Array
    sums: Tally
    outside: Array


def split(n: int, least: int = REPLICATES) -> list[int]:
    """Sizes of the replicates that share n samples."""
    count = min(n, max(least, -(-n // _LARGEST_REPLICATE)))
    return [n // count + (index < n % count) for index in range(count)]


def plan(scheme: Scheme, n: int, rng: np.random.Generator) -> list[Replicate]:
    return [Replicate(scheme, size, int(rng.integers(2**63))) for size in split(n)]


def with_shortcut(
    event: Event, replicates: list[Replicate], rng: np.random.Generator
) -> tuple[Event, list[Replicate]]:
    """The replicates of a sketched event with their correction, or the exact event if that would not pay."""
    if event.sketch is None:
        return event, replicates
    scheme = replicates[0].scheme
    U = SobolStream(scheme.dimension + event.n_uniforms, rng).take(chunk_size(event) // 4)
    X, weights = scheme.points(U[:, : scheme.dimension], 0, rng)
    if (shortcut := Shortcut.gauged(event, X, U[:, scheme.dimension :], weights, rng)) is None:
        return event.sketched(None), replicates
    return event, [replicate._replace(shortcut=shortcut) for replicate in replicates]


def plan_rows(rows: Array, repeats: int, rng: np.random.Generator) -> list[Replicate]:
    least = -(-len(rows) * repeats // _CHUNK_POINTS)
    parts = np.split(rows, np.cumsum(split(len(rows), min(least, REPLICATES)))[:-1])
    return [
        Replicate(GivenRows(part, repeats), len(part) * repeats, int(rng.integers(2**63))) for part in parts
    ]


def chunk_size(event: Event) -> int:
    return int(np.clip(_CHUNK_VALUES // max(event.limits.size, event.n_uniforms**2), 256, _CHUNK_POINTS))


@single_blas_thread()
def run(
    event: Event, scheme: Scheme, size: int, seed: int, shortcut: Shortcut | None = None
) -> ReplicateSums:
    """One replicate, in chunks."""
    rng = np.random.default_rng(seed)
    # The last coordinate is the luck, so that the points kept for the interval are evenly spread too.
    stream = SobolStream(scheme.dimension + event.n_uniforms + 1, rng)

    def chunk(start: int) -> ReplicateSums:
        U = stream.take(min(step, size - start))
        X, weights = scheme.points(U[:, : scheme.dimension], start, rng)
        U, luck = U[:, scheme.dimension : -1], U[:, -1]
        sums, found = tally(event, X, U, weights, luck)
        if shortcut:
            sums = replace(sums, first=sums.first + shortcut.correction(event, X, U, weights, found, rng))
        return ReplicateSums(sums, weights @ event.outputs.outside(X))

    step = chunk_size(event)
    outcome = chunk(0)
    for start in range(step, size, step):
        outcome = _joined(outcome, chunk(start))
    return outcome


def _joined(first: ReplicateSums, second: ReplicateSums) -> ReplicateSums:
    return ReplicateSums(first.sums + second.sums, first.outside + second.outside)


def integrate(
    event: Event, replicates: list[Replicate], workers: Workers, first: ReplicateSums | None = None
) -> Integral:
    """The ratio of sum(w p) to sum(w), with its standard error from the replicates' scatter.

    Dividing by the weights' own sum keeps a probability within [0, 1] and a curve monotone.
    `first` is the outcome of the first replicate, where that has been run already.
    """
    done = [] if first is None else [first]
    outcomes = chain(done, _outcomes(event, replicates[len(done) :], workers))
    total, numerators, weights = None, [], []
    for outcome in _with_bar(outcomes, replicates) if workers.progress else outcomes:
        total = outcome if total is None else _joined(total, outcome)
        numerators.append(outcome.sums.first)
        weights.append(outcome.sums.weight)
    assert total is not None
    value = np.clip(total.sums.first / total.sums.weight, 0.0, 1.0)
    residuals = (np.array(numerators) - np.outer(weights, value)) / total.sums.weight
    # hypot does not underflow where the squares of tiny probabilities would.
    error = np.hypot.reduce(residuals, axis=0, initial=0.0) * np.sqrt(len(weights) / max(len(weights) - 1, 1))
    return Integral(value, error, *total)


def _outcomes(event: Event, replicates: list[Replicate], workers: Workers) -> Iterator[ReplicateSums]:
    if workers.client is not None:
        yield from _on_cluster(event, replicates, workers.client)
    elif workers.n_jobs in (None, 1):
        yield from (run(event, *replicate) for replicate in replicates)
    else:
        from joblib import Parallel, delayed

        # The emulator's loops release the GIL, so threads do, unless joblib is configured otherwise.
        parallel = Parallel(workers.n_jobs, prefer="threads", return_as="generator")
        yield from parallel(delayed(run)(event, *replicate) for replicate in replicates)


def _on_cluster(event: Event, replicates: list[Replicate], client: Any) -> Iterator[ReplicateSums]:
    [shared] = client.scatter([event], broadcast=True, hash=False)
    pending = [client.submit(run, shared, *replicate, pure=False) for replicate in replicates][::-1]
    try:
        while pending:
            yield pending.pop().result()
    finally:
        client.cancel(pending)


def _with_bar(outcomes: Iterable[ReplicateSums], replicates: list[Replicate]) -> Iterator[ReplicateSums]:
    with progress_bar(
        show=True, total=sum(r.size for r in replicates), desc="Sampling", unit=" samples", unit_scale=True
    ) as bar:
        for outcome, replicate in zip(outcomes, replicates, strict=True):
            bar.update(replicate.size)
            yield outcome
