"""Runs whose columns have their roles, and how they are passed to a fit."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from uq_stochemu._support.rows import naming_rows
from uq_stochemu._support.types import Array
from uq_stochemu.io.tables.columns import ColumnError, list_names, name_rows
from uq_stochemu.io.tables.requirements import require_fit, require_validation
from uq_stochemu.io.tables.roles import GROUPS

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator
    from uq_stochemu.validation.results import Validation

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class RunTable:
    """A table with the role of each column and the status of each row.

    `X`, `y`, `collapsed` and `fit_options` hold the rows that give a response or a collapse. `table`,
    `inputs`, `outputs` and `status` ("ok", "collapsed", "failed" or "pending") hold every row. `ignored`
    gives the reason for each column without a role, and `chosen` the role of each that was taken, unasked,
    for "a category", "the groups" or "the status".
    """

    table: pd.DataFrame
    inputs: pd.DataFrame
    outputs: pd.DataFrame
    status: Array
    failed_as_collapsed: bool
    ignored: dict[str, str]
    _per_run: dict[str, Array]
    chosen: dict[str, str] = field(default_factory=dict)
    _fidelity: Array | None = None  # of every row

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.items() if count)
        inputs, outputs = list_names(self.input_names), list_names(self.output_names)
        return f"RunTable({counts}; inputs {inputs}; outputs {outputs})"

    @property
    def counts(self) -> dict[str, int]:
        return {word: int((self.status == word).sum()) for word in ("ok", "collapsed", "failed", "pending")}

    @property
    def input_names(self) -> list[str]:
        return list(self.inputs.columns)

    @property
    def output_names(self) -> list[str]:
        return list(self.outputs.columns)

    @cached_property
    def _rows(self) -> Array:
        return np.flatnonzero(is_fitted(self.status, self.failed_as_collapsed))

    @property
    def X(self) -> pd.DataFrame:
        return self.inputs.iloc[self._rows]

    @property
    def y(self) -> Any:
        return self.outputs.iloc[self._rows, 0 if len(self.output_names) == 1 else slice(None)]

    @property
    def collapsed(self) -> Array:
        return self.status[self._rows] != "ok"

    @property
    def fit_options(self) -> dict[str, Array]:
        """Further keyword arguments of `fit` and `validate`."""
        return self._per_run | ({"collapsed": self.collapsed} if self.collapsed.any() else {})

    def fit(self, emulator: "Emulator") -> "Emulator":
        """Fit `emulator`, which remembers the failed runs. Its messages name rows as the files have them."""
        self._warn_of_left_out()
        return self.fit_quietly(emulator)

    def fit_quietly(self, emulator: "Emulator") -> "Emulator":
        """`fit` for a caller that reports failed and pending runs itself."""
        _, used = self.attempt(lambda runs: runs._fit(emulator))
        units, names = self.table.attrs.get("units", {}), used.input_names + used.output_names
        emulator.units_ = {name: units[name] for name in names if name in units}
        return emulator

    def validate(self, emulator: "Emulator", **options: Any) -> "Validation":
        """Cross-validate `emulator` on these runs; `options` are those of `uq_stochemu.validate`."""
        self._warn_of_left_out()
        return self.attempt(lambda runs: runs._validate(emulator, options))[0]

    def attempt(self, work: Callable[["RunTable"], T]) -> tuple[T, "RunTable"]:
        """What `work` gives and the runs that it took: these, less any `chosen` column that it cannot use.

        `work` says so by a `ColumnError`, or by an error that it raises from one. Other errors pass.
        """
        try:
            return work(replace(self, chosen={})), self
        except ValueError as error:
            refusal = error if isinstance(error, ColumnError) else error.__cause__
            if not isinstance(refusal, ColumnError):
                raise
            names = [name for name, role in self.chosen.items() if refusal.column in (name, role)]
            if not names or names == self.input_names:
                raise
            warnings.warn(f"{names[0]!r} could not be used, and is left out. {error}", stacklevel=4)
        return self._without(names[0]).attempt(work)

    def _without(self, name: str) -> "RunTable":
        dropped = "groups" if self.chosen[name] == GROUPS else None
        return replace(
            self,
            inputs=self.inputs.drop(columns=name, errors="ignore"),
            ignored=self.ignored | {name: "could not be used"},
            _per_run={keyword: values for keyword, values in self._per_run.items() if keyword != dropped},
            chosen={other: role for other, role in self.chosen.items() if other != name},
        )

    def _fit(self, emulator: "Emulator") -> "Emulator":
        with self._naming_rows():
            require_fit(emulator, self.X, self.fit_options)
            X, y, options = self._with_failed_runs()
            return emulator.fit(X, y, **options)

    def _with_failed_runs(self) -> tuple[pd.DataFrame, Any, dict[str, Array]]:
        """The failed runs go last. They need no group or noise, and are all of the predicted fidelity."""
        options, failed = self.fit_options, self._failed_rows
        if not len(failed):
            return self.X, self.y, options
        rows, stand_in = np.r_[self._rows, failed], np.argmax(options.get("fidelity", 0))
        places = np.r_[np.arange(len(self._rows)), np.full(len(failed), stand_in)]
        options = {keyword: values[places] for keyword, values in options.items()}
        options |= {"collapsed": self.status[rows] == "collapsed", "failed": self.status[rows] == "failed"}
        y = self.outputs.iloc[rows, 0 if len(self.output_names) == 1 else slice(None)]
        return self.inputs.iloc[rows], y, options

    @property
    def _failed_rows(self) -> Array:
        """Those that are not counted as collapses, less those known to be of a lower fidelity."""
        failed = (self.status == "failed") & (not self.failed_as_collapsed)
        if self._fidelity is not None:
            failed &= ~(self._fidelity < self._per_run["fidelity"].max(initial=-np.inf))
        return np.flatnonzero(failed)

    def _validate(self, emulator: "Emulator", options: dict[str, Any]) -> "Validation":
        from uq_stochemu.validation import validate

        with self._naming_rows():
            require_fit(emulator, self.X, self.fit_options)
            require_validation(self.X, self.fit_options, options)
            X, y, per_run = self._with_failed_runs()
            return validate(emulator, X, y, **options, **per_run)

    def warn_of_pending(self) -> None:
        if self.counts["pending"] and self.counts["ok"]:
            warnings.warn(
                f"{self.counts['pending']} runs have no result and are taken as still running: "
                f"{self._name_rows('pending')}. If one has ended, set its status to failed or collapsed.",
                stacklevel=4,
            )

    def _warn_of_left_out(self) -> None:
        from uq_stochemu.design.campaigns.runs import FailedRunsWarning

        self.warn_of_pending()
        if (failed := self.counts["failed"]) and not self.failed_as_collapsed:
            warnings.warn(
                f"{failed} of {len(self.status) - self.counts['pending']} runs failed and are left out: "
                f"{self._name_rows('failed')}. A fit to the others may understate the risk.",
                FailedRunsWarning,
                stacklevel=3,
            )

    def _name_rows(self, status: str) -> str:
        return name_rows(self.table, np.flatnonzero(self.status == status), most=5)

    def _naming_rows(self) -> Any:
        if not self.counts["ok"]:
            raise ValueError(f"No run has given a response to fit: {self!r}. Fill in the results first.")
        passed = np.r_[self._rows, self._failed_rows]
        return naming_rows(lambda rows, most: name_rows(self.table, passed[rows], most))


def is_fitted(status: Array, failed_as_collapsed: bool) -> Array:
    return np.isin(status, ("ok", "collapsed")) | ((status == "failed") & failed_as_collapsed)
