"""The runs of a design or a campaign, as arrays."""

import os
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.estimate import Estimate
from uq_stochemu.design.campaigns.ledger import Ledger
from uq_stochemu.design.campaigns.levels import stored_categories
from uq_stochemu.design.campaigns.outcome import Outcome, with_gaps
from uq_stochemu.emulators.tables.categories import Category, labelled

if TYPE_CHECKING:
    import pandas as pd

    from uq_stochemu.emulators import Emulator

_MAX_CELLS = 100_000_000


class FailedRunsWarning(UserWarning):
    """Some runs raised, hung or returned NaN, so figures from the others may be biased."""


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """One row for each run, in the order planned.

    `X` is (runs, inputs). `y` is (runs, outputs), NaN where one is missing or the run's `status` is not "ok";
    the other statuses are "collapsed", "failed" and "pending", and `messages` holds their causes. `history`
    holds a campaign's estimates, the oldest first. Of `categories`, `X` holds the codes and `to_frame` the
    levels. With `has_fidelity`, the last column of `X` is each run's fidelity.
    """

    ids: Array
    X: Array
    y: Array
    seeds: Array
    status: Array
    messages: list[str]
    seconds: Array
    input_names: list[str] | None
    output_names: list[str] | None
    history: list[Estimate]
    categories: tuple[Category, ...] = ()
    has_fidelity: bool = False

    def __len__(self) -> int:
        return len(self.X)

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        return f"Runs({', '.join(f'{count} {status}' for status, count in counts)})"

    @property
    def ok(self) -> Array:
        return self.status == "ok"

    @property
    def collapsed(self) -> Array:
        return self.status == "collapsed"

    @property
    def failed(self) -> Array:
        return self.status == "failed"

    @property
    def pending(self) -> Array:
        return self.status == "pending"

    def fit(self, emulator: "Emulator", *, failed_as_collapsed: bool = False) -> "Emulator":
        """Fit `emulator` to the runs that ended. Failed ones count as collapses, or else as failures.

        The emulator remembers failures, and a warning names them.
        """
        if not failed_as_collapsed:
            warn_of_failures(self)
        return fit_runs(self, emulator, failed_as_collapsed)

    def as_failed(self, which: Any) -> "Runs":
        """A copy in which some results are disowned: `which` holds run ids, or one truth value for each run.

        A `Campaign` that takes the copy as `initial` leaves them out, or repeats them on `retry_failed`.
        """
        chosen = np.atleast_1d(which)
        if (chosen.dtype.kind in "iu" and np.isin(chosen, self.ids).all()) or not chosen.size:
            chosen = np.isin(self.ids, chosen)
        if chosen.dtype != bool or chosen.size != len(self) or len(chosen) != len(self):
            raise ValueError(
                f"which must hold ids of these runs, or {len(self)} truth values; got {which!r:.200}."
            )
        chosen = chosen.ravel()
        messages = list(self.messages)
        for row in np.flatnonzero(chosen & ~self.failed):
            was = self.y[row].tolist() if self.status[row] == "ok" else self.status[row]
            messages[row] = f"marked as failed; it was {was}"
        y, status = np.where(chosen[:, None], np.nan, self.y), np.where(chosen, "failed", self.status)
        return replace(self, y=y, status=status, messages=messages)

    def to_frame(self) -> "pd.DataFrame":
        """Columns: run, seed, the inputs, the outputs, status, message, seconds."""
        import pandas as pd

        inputs = self.input_names or [f"x{i + 1}" for i in range(self.X.shape[1])]
        outputs = self.output_names or [f"y{i + 1}" for i in range(self.y.shape[1])]
        parts = [
            pd.DataFrame({"run": self.ids, "seed": self.seeds}),
            labelled(self.X, inputs, self.categories),
            pd.DataFrame(self.y, columns=outputs),
            pd.DataFrame({"status": self.status, "message": self.messages, "seconds": self.seconds}),
        ]
        return pd.concat(parts, axis=1)


def fit_runs(runs: Runs, emulator: "Emulator", failed_as_collapsed: bool) -> "Emulator":
    import pandas as pd

    if not runs.ok.any():
        remedy = first_failures(runs) or "Fill in the results of the runs first."
        raise ValueError(f"No run has given a response to fit: {runs!r}. {remedy}")
    collapsed = runs.collapsed | (runs.failed & failed_as_collapsed)
    rows = ~runs.pending
    X: Any = runs.X[rows, : runs.X.shape[1] - runs.has_fidelity]
    if runs.input_names or runs.categories:
        X = labelled(X, (runs.input_names or range(X.shape[1]))[: X.shape[1]], runs.categories)
    per_run = {"fidelity": runs.X[rows, -1]} if runs.has_fidelity else {}
    y: Any = pd.DataFrame(runs.y[rows], columns=runs.output_names) if runs.output_names else runs.y[rows]
    if runs.y.shape[1] == 1:
        y = y.iloc[:, 0] if runs.output_names else y[:, 0]
    marks = {"collapsed": collapsed, "failed": runs.failed & ~collapsed}
    return emulator.fit(X, y, **per_run, **{name: mask[rows] for name, mask in marks.items() if mask.any()})


def first_failures(runs: Runs) -> str:
    return " ".join(
        f"Run {runs.ids[row]}: {runs.messages[row].rstrip('.'):.300}."
        for row in np.flatnonzero(runs.failed)[:3]
    )


def warn_of_failures(runs: Runs, consequence: str = "A fit to the others may understate the risk.") -> None:
    if runs.failed.any():
        count = f"{runs.failed.sum()} of {(~runs.pending).sum()} runs failed."
        warnings.warn(f"{count} {consequence} {first_failures(runs)}", FailedRunsWarning, stacklevel=3)


def collect(ledger: Ledger, ids: list[int] | None = None) -> Runs:
    """The runs numbered `ids`, or all."""
    ids = list(range(len(ledger.points))) if ids is None else ids
    waiting = Outcome("pending")
    outcomes = [ledger.outcomes.get(run, waiting) for run in ids]
    shape = ledger.shape
    n_inputs, n_outputs = len(ledger.points[0]) if ledger.points else 0, shape.size if shape else 0
    if len(ids) * n_outputs > _MAX_CELLS:
        raise ValueError(
            f"{len(ids):,} runs of {n_outputs:,} outputs pass the limit of {_MAX_CELLS:,} values."
        )
    y = np.full((len(ids), n_outputs), np.nan)
    for row, outcome in enumerate(outcomes):
        if outcome.status == "ok":
            y[row] = outcome.values
    names = (ledger.settings or {}).get("input_names")
    return Runs(
        ids=np.array(ids, dtype=int),
        X=np.array([ledger.points[run] for run in ids]).reshape(len(ids), n_inputs),
        y=y,
        seeds=np.array([ledger.seeds[run] for run in ids], dtype=int),
        status=np.array([outcome.status for outcome in outcomes], dtype=str),
        messages=[outcome.message for outcome in outcomes],
        seconds=np.array([outcome.seconds for outcome in outcomes]),
        input_names=list(map(str, names)) if isinstance(names, list) and len(names) == n_inputs else None,
        output_names=list(shape.names) if shape and shape.names else None,
        history=list(ledger.estimates),
        categories=stored_categories(ledger.settings, n_inputs),
        has_fidelity="costs" in (ledger.settings or {}),
    )


def adopt(ledger: Ledger, runs: Runs) -> None:
    """Make `runs` the ledger's first ones, with their seeds and outcomes. What it holds already is kept."""
    ledger.plan(runs.X[len(ledger.points) :], runs.seeds[len(ledger.points) :])
    names = tuple(runs.output_names) if runs.output_names else None
    for row in np.flatnonzero(~runs.pending).tolist():
        if row not in ledger.outcomes:
            values, seconds = (
                with_gaps(runs.y[row]) if runs.status[row] == "ok" else (),
                float(runs.seconds[row]),
            )
            ledger.finish(row, Outcome(str(runs.status[row]), values, names, runs.messages[row], seconds))


def read_journal(path: str | os.PathLike[str]) -> Runs:
    """The runs and estimates in a journal. It takes no lock, so it can watch a campaign that is running."""
    ledger = Ledger(path)
    ledger.load()
    return collect(ledger)
