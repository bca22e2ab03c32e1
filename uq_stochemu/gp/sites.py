"""Runs reduced to the statistics of their distinct sites, which is all that a likelihood needs."""

from dataclasses import dataclass, replace

import numpy as np

from uq_stochemu._support.types import Array


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """A first occurrence of each distinct row, in lexicographic order, and each row's place in that order."""
    # Sorting one hash a row is far quicker than sorting the rows.
    digest = np.zeros(len(rows), dtype=np.uint64)
    for start in range(0, len(rows), 16384):
        part = digest[start : start + 16384]
        for column in (rows[start : start + 16384] + 0.0).T:
            part ^= column.view(np.uint64)
            part ^= part >> np.uint64(32)
            part *= np.uint64(0x9E3779B97F4A7C15)
    distinct, place = np.unique(digest, return_inverse=True)
    first = np.empty(len(distinct), dtype=np.intp)
    first[place[::-1]] = np.arange(len(rows))[::-1]
    if not np.array_equal(rows[first][place], rows):
        _, first, place = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    order = np.lexsort(rows[first].T[::-1])
    return first[order], np.argsort(order)[place.ravel()]


@dataclass(frozen=True, eq=False)
class Sites:
    """Inputs X (n, inputs) with, for each site, the `mean`, `count` and summed squared `scatter` of its runs.

    One run at a site has the noise variance `Hyperparameters.noise_variance`·`noise_shape`. Sites with the
    same integer in `groups` share a random effect.
    """

    X: Array
    mean: Array
    count: Array
    scatter: Array
    noise_shape: Array
    groups: Array | None = None

    @classmethod
    def from_runs(
        cls, X: Array, y: Array, noise_shape: Array | None = None, groups: Array | None = None
    ) -> "Sites":
        """Merge the runs that agree in inputs, noise shape and group."""
        X, y = np.asarray(X, dtype=float), np.asarray(y, dtype=float)
        extra = [column for column in (noise_shape, groups) if column is not None]
        first, place = distinct_rows(np.column_stack([X, *extra]) if extra else X)
        return cls.merged(X, y, first, place, noise_shape, groups)

    @classmethod
    def merged(
        cls, X: Array, y: Array, first: Array, place: Array, noise_shape: Array | None, groups: Array | None
    ) -> "Sites":
        """Merge runs by a known result of `distinct_rows`."""
        count = np.bincount(place).astype(float)
        mean = y[first] + np.bincount(place, y - y[first][place]) / count
        return cls(
            X[first],
            mean,
            count,
            np.bincount(place, (y - mean[place]) ** 2),
            np.ones(len(first)) if noise_shape is None else np.asarray(noise_shape, dtype=float)[first],
            None if groups is None else np.asarray(groups)[first],
        )

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: Array) -> "Sites":
        groups = None if self.groups is None else self.groups[rows]
        return Sites(
            self.X[rows],
            self.mean[rows],
            self.count[rows],
            self.scatter[rows],
            self.noise_shape[rows],
            groups,
        )

    def subset(self, size: int) -> Array:
        """Sorted positions of at most `size` sites, spread over the table and the same in every call."""
        if size >= len(self):
            return np.arange(len(self))
        generator = np.random.default_rng(0)
        if self.groups is None:
            return np.sort(generator.permutation(len(self))[:size])
        # Whole groups show their shared effect; large ones are thinned so that many of them get in.
        members = self.members()
        share = max(size // len(members) + 1, 25)
        picked = [
            generator.permutation(members[k])[:share] for k in generator.permutation(len(members))[:size]
        ]
        return np.sort(np.concatenate(picked)[:size])

    def with_noise_shape(self, noise_shape: Array) -> "Sites":
        return replace(self, noise_shape=noise_shape)

    def members(self) -> list[Array]:
        """The sites of each group."""
        assert self.groups is not None
        order = np.argsort(self.groups, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.groups[order])) + 1)
