"""The checked training table, and one output's share of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.tables import checks, screening
from uq_stochemu.emulators.tables.categories import Category, coded
from uq_stochemu.emulators.tables.features import centre_and_spread
from uq_stochemu.emulators.tables.gaps import alike_columns, warn_of_gaps
from uq_stochemu.emulators.tables.records import incremental_records
from uq_stochemu.gp.sites import Sites, distinct_rows
from uq_stochemu.gp.solvers.low_rank import MOST_EXACT_SITES

FEWEST_RUNS = 3
MOST_SITES = 1_000_000
MOST_FIDELITIES = 10
MOST_GROUP_PAIRS = 25_000_000
_SMALLEST_SPREAD = 1e-140
_NO_RESPONSE_REMEDY = (
    "Mark runs that collapsed with fit(..., collapsed=mask) or collapse_cap, and those that gave no result "
    "with failed=mask; or correct them."
)


@dataclass(frozen=True, eq=False)
class OutputRuns:
    """One output: (modelling scale - offset) / scale for each run in `values`, and reduced to `sites`.

    `sites.X` is in the user's units, `place` gives each run's site and `rows` its row in the table.
    A constant output has zeros. With known noise, the sites' noise shape is a run's variance, or else NaN.
    """

    name: str
    sites: Sites
    values: Array
    place: Array
    rows: Array
    offset: float
    scale: float
    exact: Array | None = None
    has_known_noise: bool = False
    of_large_table: bool = False  # whose fit is approximate, also for a part of its runs

    @property
    def is_constant(self) -> bool:
        return not self.values.any()

    def take(self, chosen: Array) -> "OutputRuns":
        """Some of the runs, by a mask or by positions, standardised anew."""
        kept, place = np.unique(self.place[chosen], return_inverse=True)
        sites = replace(self.sites.take(kept), count=np.bincount(place).astype(float))
        if sites.groups is not None:
            labels, groups = np.unique(sites.groups, return_inverse=True)
            sites = replace(sites, groups=groups if 1 < len(labels) < len(place) else None)
        part = replace(self, sites=sites, place=place, rows=self.rows[chosen])
        return part.with_response(self.response[chosen])

    @property
    def response(self) -> Array:
        """Each run's value on the modelling scale; `exact` keeps it to the last bit, which ties need."""
        return self.offset + self.scale * self.values if self.exact is None else self.exact

    def with_response(self, response: Array) -> "OutputRuns":
        """The same runs with another response, standardised anew."""
        values, offset, scale = _standardize(response, self.name)
        sites = self.with_values(values)
        return replace(self, sites=sites, values=values, offset=offset, scale=scale, exact=response)

    def with_values(self, values: Array) -> Sites:
        """The same sites with other values, one for each run."""
        count = self.sites.count
        mean = np.bincount(self.place, values) / count
        return replace(
            self.sites, mean=mean, scatter=np.bincount(self.place, (values - mean[self.place]) ** 2)
        )


@dataclass(frozen=True, eq=False)
class TrainingTable:
    """All runs, even collapsed or failed: X (runs, inputs) and y (runs, outputs) in the user's units.

    `noise` (runs, outputs) holds known variances on the modelling scale, and NaN for the others. y is NaN
    where an output is missing, and in all outputs of a run that `failed`; that mask is None if none did.
    """

    X: Array
    y: Array
    groups: Array | None
    collapsed: Array
    input_names: list[str]
    output_names: list[str]
    has_named_inputs: bool
    has_flat_output: bool
    categories: tuple[Category, ...] = ()
    noise: Array | None = None
    fidelity: Array | None = None
    failed: Array | None = None

    @classmethod
    def checked(
        cls,
        X: Any,
        y: Any,
        groups: Any,
        collapsed: Any,
        collapse_cap: Any,
        categories: tuple[Category, ...] = (),
        failed: Any = None,
    ) -> "TrainingTable":
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        checks.require_same_order(X=X, y=y, groups=groups, collapsed=collapsed, failed=failed)
        inputs, outputs = checks.as_input_matrix(coded(X, categories)), checks.as_numbers(y, "y")
        n_runs = len(inputs)
        if outputs.ndim not in (1, 2) or len(outputs) != n_runs or 0 in outputs.shape[1:]:
            raise ValueError(
                f"y must have the shape ({n_runs},) or ({n_runs}, outputs) to match X; got {outputs.shape}."
            )
        if n_runs < FEWEST_RUNS:
            raise ValueError(f"Too few runs: got {n_runs} sample(s), and a fit needs at least {FEWEST_RUNS}.")
        table = outputs.reshape(n_runs, -1)
        named = checks.column_names(X)
        input_names = named or [f"x{k}" for k in range(inputs.shape[1])]
        output_names = checks.column_names(y) or (
            ["y"] if outputs.ndim == 1 else [f"y{k}" for k in range(table.shape[1])]
        )
        checks.require_finite(inputs, "X", input_names, "Correct or remove those runs.")
        fallen = _marked_runs(collapsed, "collapsed", n_runs)
        lost = _marked_runs(failed, "failed", n_runs) & ~fallen
        table = np.ascontiguousarray(np.where(lost[:, None], np.nan, table))
        fallen |= _capped_runs(table, output_names, collapse_cap)
        _require_responses(table, output_names, fallen, lost)
        return cls(
            inputs.copy(),
            table,
            None if groups is None else _group_codes(groups, lost),
            fallen,
            input_names,
            output_names,
            bool(named),
            outputs.ndim == 1,
            tuple(each.among(inputs[~lost]) for each in categories),
            failed=lost if lost.any() else None,
        )

    def with_fidelity(self, fidelity: Any) -> "TrainingTable":
        if fidelity is None:
            return self
        levels = checks.ordered_numbers(fidelity, "fidelity", len(self.X))
        finished = levels if self.failed is None else levels[~self.failed]
        for level in np.union1d(finished, levels.max()):
            counts = self.has_response[levels == level].sum(axis=0)
            if counts.min() < FEWEST_RUNS:
                which = f" of {self.output_names[counts.argmin()]!r}" * bool(np.ptp(counts))
                raise ValueError(
                    f"Too few runs: fidelity {level:g} has {counts.min()} with a response{which}, and each "
                    f"level needs at least {FEWEST_RUNS}. Give a few levels; a quantity that varies freely "
                    "belongs in X."
                )
        if len(np.unique(levels)) > MOST_FIDELITIES:
            raise ValueError(
                f"fidelity has {len(np.unique(levels)):,} levels, and the limit is {MOST_FIDELITIES}. "
                "Merge some, or make it a column of X."
            )
        if np.ptp(finished):
            return replace(self, fidelity=levels)
        return self.take(levels == levels.max()) if np.ptp(levels) else self  # all cheaper runs failed

    def with_found_records(self) -> "TrainingTable":
        """The records of an incremental analysis become the groups, if a fit could be given them as such."""
        is_plain = self.groups is None and self.noise is None and self.fidelity is None
        if not (is_plain and self.collapsed.any()):
            return self
        finished = self.finished
        if (records := incremental_records(finished.X, finished.collapsed)) is None:
            return self
        sizes = np.bincount(records[~finished.collapsed])
        if np.count_nonzero(sizes) < 2 or np.sum(sizes**2) > MOST_GROUP_PAIRS:
            return self
        screening.warn_caller(
            f"The runs look like an incremental analysis of {records.max() + 1:,} records, which are taken "
            "for the groups. They are told by inputs that repeat or by the order of the rows: if those "
            "mislead, pass groups, with a label for each record or for each run."
        )
        groups = np.zeros(len(self.X), dtype=records.dtype)
        groups[slice(None) if self.failed is None else ~self.failed] = records
        return replace(self, groups=groups)

    @property
    def has_response(self) -> Array:
        """(runs, outputs): False where a run collapsed or failed, or lacks that output."""
        return ~self.collapsed[:, None] & ~np.isnan(self.y)

    @property
    def finished(self) -> "TrainingTable":
        """Without the runs that failed."""
        return self if self.failed is None else replace(self.take(~self.failed), failed=None)

    @property
    def failed_points(self) -> Array:
        """The inputs of the runs that failed. Cheaper runs do not say where the predicted ones fail."""
        return self.X[:0].copy() if self.failed is None else self.X[self.failed & self.is_highest]

    @property
    def levels(self) -> list[float]:
        """Of fidelity, the highest last; none unless there are several."""
        return (
            [] if self.fidelity is None else np.unique(self.fidelity[self.has_response.any(axis=1)]).tolist()
        )

    @property
    def is_highest(self) -> Array:
        """Which runs are of the fidelity that is predicted."""
        return np.full(len(self.X), True) if self.fidelity is None else self.fidelity == self.fidelity.max()

    @property
    def highest(self) -> "TrainingTable":
        return self if self.fidelity is None else self.at(self.levels[-1])

    def at(self, level: float) -> "TrainingTable":
        """The runs of one fidelity."""
        return replace(self.take(np.asarray(self.fidelity == level)), fidelity=None)

    def take(self, rows: Array) -> "TrainingTable":
        columns = {
            name: getattr(self, name) for name in ("X", "y", "collapsed", "noise", "fidelity", "failed")
        }
        groups = None if self.groups is None else np.unique(self.groups[rows], return_inverse=True)[1]
        return replace(self, groups=groups, **{k: v[rows] for k, v in columns.items() if v is not None})

    def split(self, log_output: bool, level: float | None = None) -> list[OutputRuns]:
        """Each output's runs with a response: those of one `level` of fidelity, or of the highest."""
        present = self.has_response
        present &= np.asarray(self.is_highest if level is None else self.fidelity == level)[:, None]
        rows = np.flatnonzero(present.any(axis=1))
        if self.groups is not None and len(np.unique(self.groups[rows])) < 2:
            raise ValueError(
                "groups holds a single label, so its effect cannot be learned. Leave groups out."
            )
        X, _, first, _ = whole = self._sites(rows)
        if self.groups is None and not screening.is_replicated(X, np.nan_to_num(self.y[rows])):
            numeric = np.setdiff1d(np.arange(X.shape[1]), [each.column for each in self.categories])
            screening.warn_of_hidden_groups(X[first][:, numeric], [self.input_names[k] for k in numeric])
        screening.warn_of_blown_up_inputs(X[first], rows[first], self.input_names)
        warn_of_gaps(present[rows], rows, self.output_names)
        outputs: dict[int, OutputRuns] = {}
        for columns in alike_columns(present):
            own = np.flatnonzero(present[:, columns[0]])
            sites = whole if len(own) == len(rows) else self._sites(own)
            outputs |= {column: self._output(column, own, log_output, *sites) for column in columns}
        return [outputs[column] for column in sorted(outputs)]

    def _sites(self, rows: Array) -> tuple[Array, Array | None, Array, Array]:
        """Of some runs: their inputs and groups, the first run at each site, and each run's site."""
        X = self.X[rows] if len(rows) < len(self.X) else self.X
        groups = None if self.groups is None else self.groups[rows]
        if groups is not None and len(np.unique(groups)) in (1, len(groups)):
            groups = None  # no two runs share anything that others lack
        keys = [
            key
            for key in (
                groups,
                None if self.noise is None else np.nan_to_num(self.noise[rows], nan=-1.0),
            )
            if key is not None
        ]
        first, place = distinct_rows(np.column_stack([X, *keys]) if keys else X)
        if len(first) > MOST_SITES:
            raise ValueError(
                f"X has {len(first):,} distinct sites, and the limit is {MOST_SITES:,}. Fit a subset."
            )
        if groups is not None and np.sum(np.bincount(groups[first]) ** 2) > MOST_GROUP_PAIRS:
            raise ValueError(
                f"The groups hold more than {MOST_GROUP_PAIRS:,} pairs of sites, which is the limit. "
                "Fit fewer runs of each group."
            )
        return X, groups, first, place

    def _output(
        self,
        column: int,
        rows: Array,
        log_output: bool,
        X: Array,
        groups: Array | None,
        first: Array,
        place: Array,
    ) -> OutputRuns:
        name, values = self.output_names[column], as_written(self.y[rows, column])
        screening.screen_output(values, X, rows, name, log_output)
        screening.warn_of_copy(values, X, name, self.input_names)
        exact = np.log(values) if log_output else values
        values, offset, scale = _standardize(exact, name)
        shape = None if self.noise is None else self.noise[rows, column] / scale**2
        is_known = shape is not None and not np.isnan(shape).all()
        sites = Sites.merged(X, values, first, place, shape if is_known else None, groups)
        return OutputRuns(
            name, sites, values, place, rows, offset, scale, exact, is_known, len(sites) > MOST_EXACT_SITES
        )


def with_the_same_runs(outputs: Sequence[OutputRuns]) -> list[list[int]]:
    """The outputs' positions, in sets that have the same rows of the table."""
    sets: dict[bytes, list[int]] = {}
    for position, runs in enumerate(outputs):
        sets.setdefault(runs.rows.tobytes(), []).append(position)
    return list(sets.values())


def even_draws(order: Array) -> Array:
    """A number in (0, 1) for each run, evenly spread over any stretch of the runs taken in this order."""
    draws = np.empty(len(order))
    draws[order] = (0.5 + np.arange(len(order)) * (np.sqrt(5) - 1) / 2) % 1
    return draws


def as_written(values: Array) -> Array:
    """Repeated values in single precision become the decimals they stand for: a cap of 0.04 is 0.04."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if not np.array_equal(single, values):
        return values
    levels, place, counts = np.unique(single, return_inverse=True, return_counts=True)
    is_open = (counts > 1) & (levels != np.round(levels))
    written = levels.astype(float)
    written[is_open] = levels[is_open].astype(str).astype(float)
    return written[place]


def _standardize(values: Array, name: str) -> tuple[Array, float, float]:
    offset, scale = map(float, centre_and_spread(values))
    if scale == 0:
        return np.zeros(len(values)), float(values[0]), 1.0
    if scale < _SMALLEST_SPREAD:
        raise ValueError(
            f"Column {name!r} of y varies by only {scale:g}, whose square underflows. Rescale it."
        )
    return (values - offset) / scale, offset, scale


def _require_responses(y: Array, names: list[str], collapsed: Array, failed: Array) -> None:
    """NaN is a missing output if the run has another."""
    gaps, ended = np.isnan(y), collapsed | failed
    present = np.where(gaps & ~gaps.all(axis=1, keepdims=True), 0.0, y)
    checks.require_finite(present, "y", names, _NO_RESPONSE_REMEDY, skip=ended)
    if np.sum(~ended) < FEWEST_RUNS:
        fate, marks = (" or failed", "failed, collapsed") if failed.any() else ("", "collapsed")
        raise ValueError(
            f"Too few runs: {ended.sum()} of {len(y)} count as collapsed{fate}, and a fit needs at least "
            f"{FEWEST_RUNS} that do not. Check {marks} and collapse_cap."
        )
    if (counts := np.sum(~gaps[~ended], axis=0)).min() < FEWEST_RUNS:
        raise ValueError(
            f"Too few runs: the output {names[counts.argmin()]!r} has a value in {counts.min()}, and a fit "
            f"needs at least {FEWEST_RUNS}. Leave that output out, or add runs that have it."
        )


def _group_codes(groups: Any, failed: Array) -> Array:
    """A run that failed needs no label, and takes that of the first run that did not."""
    labels = checks.require_one_per_run(groups, "groups", len(failed))
    return checks.group_codes(labels[np.where(failed, failed.argmin(), np.arange(len(failed)))], len(failed))


def _marked_runs(mask: Any, argument: str, n_runs: int) -> Array:
    if mask is None:
        return np.zeros(n_runs, dtype=bool)
    marks = checks.as_numbers(checks.require_one_per_run(mask, argument, n_runs), argument)
    if (bad := (marks != 0) & (marks != 1)).any():
        raise ValueError(
            f"{argument} must be true or false (1 or 0); it is {marks[bad][0]:g} in "
            f"{checks.list_rows(np.flatnonzero(bad))}."
        )
    return marks == 1


def _capped_runs(y: Array, names: list[str], cap: Any) -> Array:
    capped = np.zeros(len(y), dtype=bool)
    if cap is not None:
        if isinstance(cap, dict):
            if unknown := [name for name in cap if name not in names]:
                raise ValueError(f"collapse_cap names {unknown}, but the outputs are {names}.")
            cap = [cap.get(name, np.inf) for name in names]
        caps = checks.as_numbers(cap, "collapse_cap")
        if caps.shape not in ((), (len(names),)) or np.isnan(caps).any():
            raise ValueError(f"collapse_cap must be one number, or one for each of {names}; got {cap!r}.")
        # A run that stopped at its cap may have been stored in single precision, or written to six digits.
        with np.errstate(over="ignore"):
            stored = [caps, caps.astype(np.float32), np.vectorize(lambda cap: float(f"{cap:g}"))(caps)]
        capped |= ((y >= caps) | np.any([y == each for each in stored], axis=0)).any(axis=1)
    return capped
