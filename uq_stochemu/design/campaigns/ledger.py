"""The state of a campaign: runs planned, their outcomes, and estimates. Each change is journalled."""

import math
import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy as shallow_copy
from dataclasses import replace
from typing import Any

import numpy as np

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.design.campaigns.estimate import Estimate
from uq_stochemu.design.campaigns.journal import FORMAT, VERSION, Journal, Record
from uq_stochemu.design.campaigns.outcome import MAX_OUTPUTS, STATUSES, Outcome, Shape
from uq_stochemu.design.campaigns.settings import as_recorded, differences, plain, without_removed_options
from uq_stochemu.design.checks import MAX_RUNS

_NUMBERS_PER_LINE = 100_000
_SEED_MASK = 2**31 - 1
_STORED_AS = {"value": "probability"}  # whatever the question


def run_seeds(entropy: int, runs: Array) -> Array:
    """A 31-bit seed for each run number. Every step is one to one, so no two runs share a seed."""
    state = np.asarray(runs, dtype=np.uint64)
    mask = np.uint64(_SEED_MASK)
    for key in np.random.SeedSequence(entropy).generate_state(3).astype(np.uint64):
        state = (((state + key) & mask) * np.uint64(0x2C1B3C6D)) & mask
        state = state ^ (state >> np.uint64(15))
    return state.astype(np.int64)


def _numbers(values: Any, what: str, length: int | None) -> tuple[float, ...]:
    if not isinstance(values, list) or not values or any(type(v) not in (int, float) for v in values):
        raise ValueError(f"{what} is not a list of numbers")
    if length is not None and len(values) != length:
        raise ValueError(f"{what} holds {len(values)} numbers, not {length}")
    if not all(math.isfinite(value) for value in values):
        raise ValueError(f"{what} holds a number that is not finite")
    return tuple(map(float, values))


def _outputs(values: Any, length: int | None) -> tuple[float | None, ...]:
    """Some, but not all, may be null."""
    if isinstance(values, list) and 0 < values.count(None) < len(values):
        numbers = _numbers([0.0 if each is None else each for each in values], '"y"', length)
        return tuple(None if each is None else number for each, number in zip(values, numbers, strict=True))
    return _numbers(values, '"y"', length)


def _figures(record: Record, name: str, length: int | None) -> Array:
    """A level or a mean can be infinite."""
    values = record.get(name)
    finite = (
        [0.0 if each in ("inf", "-inf") else each for each in values] if isinstance(values, list) else values
    )
    _numbers(finite, f'"{name}"', length)
    return np.array([float(each) for each in record[name]])


def _same_runs(first: Estimate, second: Estimate) -> bool:
    return (first.n_runs, first.n_failed, first.labels) == (second.n_runs, second.n_failed, second.labels)


def _field(record: Record, name: str, *kinds: type) -> Any:
    if type(record.get(name)) not in kinds:
        raise ValueError(f'"{name}" is missing or of the wrong type')
    return record[name]


class Ledger:
    """Without a journal, the same state is kept in memory only.

    `shape` is the number and names of the outputs: those of the first result, until more results have other
    ones. A result of another shape counts as failed, but keeps its values for that case.
    """

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.journal = None if path is None else Journal(path)
        self._lock = threading.RLock()  # results arrive while the next runs are being chosen
        self._clear()

    def _clear(self) -> None:
        self.settings: Record | None = None
        self.entropy = 0
        self.simulator: str | None = None
        self._held: Record = {}
        self.points: list[tuple[float, ...]] = []
        self.seeds: list[int] = []
        self.outcomes: dict[int, Outcome] = {}
        self.estimates: list[Estimate] = []
        self.shape: Shape | None = None
        self._shapes: Counter[Shape] = Counter()

    def copy_in_memory(self) -> "Ledger":
        """A ledger that stands still while runs finish, or on which changes can be tried."""
        copy = Ledger(None)
        with self._lock:
            state = {name: value for name, value in vars(self).items() if name not in ("journal", "_lock")}
            vars(copy).update({name: shallow_copy(value) for name, value in state.items()})
        return copy

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def load(self) -> None:
        if self.journal is None:
            return
        self._clear()
        for number, record in self.journal.records():
            try:
                self._apply(record)
            except (ValueError, OverflowError) as error:
                raise self.journal.damage(number, str(error)) from None

    @contextmanager
    def writing(self, settings: Record, random_state: Seed) -> Iterator[None]:
        """Lock the journal, read it, and start it or refuse it if it has other settings.

        With `random_state=None` a new journal draws its entropy and an existing one keeps it.
        """
        if self.journal is not None:
            self.journal.acquire()
        try:
            self.load()
            self._start(plain(settings), random_state)
            yield
        finally:
            if self.journal is not None:
                self.journal.release()

    def _start(self, settings: Record, random_state: Seed) -> None:
        entropy = as_entropy(random_state)
        if self.settings is None:
            entropy = int(as_generator(None).integers(2**53)) if entropy is None else entropy
            self._write({"format": FORMAT, "version": VERSION, "random_state": entropy, "settings": settings})
            return
        asked = {**settings, "random_state": self.entropy if entropy is None else entropy}
        stored = {**without_removed_options(self.settings), "random_state": self.entropy}
        self._refuse(differences(stored, asked))

    def _refuse(self, found: list[str]) -> None:
        if found:
            source = "The campaign" if self.journal is None else f"The journal {self.journal.path}"
            raise ValueError(
                f"{source} was started with other settings:\n  " + "\n  ".join(found[:20]) + "\n"
                "Restore them to resume it, or give a new journal; a Campaign takes over these runs with "
                "initial=read_journal(path)."
            )

    def _write(self, record: Record) -> None:
        # Applied first, so that no line is written that could not be read back. If the write then fails,
        # the error ends the `writing` block, and the next one starts from the file.
        with self._lock:
            self._apply(record)
            if self.journal is not None:
                self.journal.append(record)

    def use_simulator(self, name: str, held: Record) -> None:
        """Results of two simulators must not mix. One that has only ever failed may be replaced.

        Of the values that it holds, those count that the journal recorded, and older journals have none.
        """
        stored = {"simulator": self.simulator, "simulator's values": self._held}
        asked = {"simulator": name, "simulator's values": as_recorded(held, self._held)}
        if not (found := differences(stored, asked)):
            return
        if self.simulator is not None and len(self.failed()) < len(self.outcomes):
            self._refuse(found)
        self._write({"record": "simulator", "name": name} | ({"holds": held} if held else {}))

    def plan(self, points: Array, seeds: Array | None = None) -> None:
        if len(self.points) + len(points) > MAX_RUNS:
            raise ValueError(f"A campaign holds at most {MAX_RUNS:,} runs. Split the work.")
        if seeds is None:
            seeds = run_seeds(self.entropy, len(self.points) + np.arange(len(points)))
        rows = max(1, _NUMBERS_PER_LINE // (points.shape[1] + 1))
        for start in range(0, len(points), rows):
            part = {"seeds": seeds[start : start + rows].tolist(), "X": points[start : start + rows].tolist()}
            self._write({"record": "planned", "first": len(self.points), **part})

    def conform(self, outcome: Outcome) -> Outcome:
        """The result in the ledger's shape, or failed if it has another; any other outcome as it is."""
        return outcome if self.shape is None else self.shape.conform(outcome)

    def finish(self, run: int, outcome: Outcome) -> None:
        with self._lock:
            outcome = self.conform(outcome)
            record: Record = {"record": "finished", "run": run, "status": outcome.status}
            if outcome.values:
                record |= {"y": list(outcome.values)} | (
                    {"names": list(outcome.names)} if outcome.names else {}
                )
            if outcome.status != "ok":
                record["message"] = outcome.message
            self._write(record | {"seconds": round(outcome.seconds, 6)})
            if self.votes_for(outcome) > self.votes_for(None):
                self._write({"record": "outputs", "like": run})

    def votes_for(self, outcome: Outcome | None) -> int:
        """How many results have this one's shape; for None, the ledger's."""
        shape = self.shape if outcome is None else Shape.of(outcome)
        return self._shapes[shape.unordered()] if shape else 0

    def note(self, estimate: Estimate) -> None:
        if not self.estimates or not _same_runs(self.estimates[-1], estimate):
            fields = {_STORED_AS.get(name, name): value for name, value in vars(estimate).items()}
            if not estimate.variables:
                del fields["variables"]
            self._write({"record": "estimate", **plain(fields)})

    def pending(self) -> list[int]:
        return [run for run in range(len(self.points)) if run not in self.outcomes]

    def failed(self) -> list[int]:
        with self._lock:
            return sorted(run for run, outcome in self.outcomes.items() if outcome.status == "failed")

    def _apply(self, record: Record) -> None:
        kind = record.get("record")
        if self.settings is None:
            self.entropy = _field(record, "random_state", int)
            if self.entropy < 0:
                raise ValueError('"random_state" is negative')
            self.settings = _field(record, "settings", dict)
        elif kind == "planned":
            self._apply_plan(record)
        elif kind == "finished":
            self._apply_outcome(record)
        elif kind == "outputs":
            self._apply_shape(record)
        elif kind == "estimate":
            self._apply_estimate(record)
        elif kind == "simulator":
            self.simulator = _field(record, "name", str)
            self._held = _field(record, "holds", dict) if "holds" in record else {}
        else:
            raise ValueError(f"the kind of record, {kind!r:.40}, is unknown")

    def _apply_plan(self, record: Record) -> None:
        rows, seeds = _field(record, "X", list), _field(record, "seeds", list)
        if _field(record, "first", int) != len(self.points):
            raise ValueError(f"it plans from run {record['first']}, but run {len(self.points)} is next")
        if len(self.points) + len(rows) > MAX_RUNS:
            raise ValueError(f"it passes the limit of {MAX_RUNS:,} runs")
        if len(seeds) != len(rows) or any(type(s) is not int or not 0 <= s <= _SEED_MASK for s in seeds):
            raise ValueError('"seeds" does not hold one 31-bit seed for each row of "X"')
        for row in rows:
            self.points.append(_numbers(row, 'a row of "X"', len(self.points[0]) if self.points else None))
        self.seeds += seeds

    def _apply_outcome(self, record: Record) -> None:
        run, status = _field(record, "run", int), _field(record, "status", str)
        seconds = _numbers([_field(record, "seconds", int, float)], '"seconds"', 1)[0]
        if not 0 <= run < len(self.points):
            raise ValueError(f"run {run} was never planned")
        if run in self.outcomes and self.outcomes[run].status != "failed":
            raise ValueError(f"run {run} has finished before")
        if status not in STATUSES:
            raise ValueError(f'"status" is not one of {STATUSES}')
        message = "" if status == "ok" else _field(record, "message", str)
        if status == "collapsed" or (status == "failed" and "y" not in record):
            self._set_outcome(run, Outcome(status, message=message, seconds=seconds))
            return
        expected = self.shape if status == "ok" else None
        values = _outputs(record.get("y"), expected.size if expected else None)
        if len(values) > MAX_OUTPUTS:
            raise ValueError(f"it passes the limit of {MAX_OUTPUTS:,} outputs")
        names = tuple(_field(record, "names", list)) if "names" in record else None
        if names is not None and (len(names) != len(values) or any(type(n) is not str for n in names)):
            raise ValueError('"names" does not hold one name for each output')
        if expected is not None and names != expected.names:
            raise ValueError('"names" differs from that of earlier runs')
        self._set_outcome(run, Outcome(status, values, names, message, seconds))
        if status == "ok":
            self.shape = Shape.of(self.outcomes[run])

    def _apply_shape(self, record: Record) -> None:
        model = self.outcomes.get(_field(record, "like", int))
        if model is None or not model.values:
            raise ValueError('"like" is not a run that returned values')
        self.shape, self.estimates = Shape.of(model), []  # they were about other outputs
        for run, outcome in list(self.outcomes.items()):
            if outcome.values:
                self._set_outcome(run, self.conform(replace(outcome, status="ok", message="")))

    def _set_outcome(self, run: int, outcome: Outcome) -> None:
        for each, vote in ((self.outcomes.get(run), -1), (outcome, 1)):
            if each is not None and (shape := Shape.of(each)):
                self._shapes[shape.unordered()] += vote
        self.outcomes[run] = outcome

    def _apply_estimate(self, record: Record) -> None:
        size = len(self.estimates[0].value) if self.estimates else None
        size = len(_figures(record, "probability", size))
        counts = {name: _field(record, name, int) for name in ("n_runs", "n_collapsed", "n_failed")}
        if not all(0 <= count <= len(self.outcomes) for count in counts.values()):
            raise ValueError("it counts runs that have not finished")
        names = "value", "lower", "upper", "worst_case"
        figures: Record = {name: _figures(record, _STORED_AS.get(name, name), size) for name in names}
        labels = _field(record, "labels", list)
        if len(labels) != size or any(type(label) is not str for label in labels):
            raise ValueError('"labels" does not hold one text for each probability')
        variables, doubt = (
            _field(record, "variables", dict) if "variables" in record else {},
            record.get("doubt", ""),
        )
        self.estimates.append(
            Estimate(tuple(labels), **counts, **figures, doubt=str(doubt), variables=variables)
        )


def as_entropy(random_state: Seed) -> int | None:
    """The whole number that a journal stores for `random_state`; a generator is drawn from once."""
    if random_state is None:
        return None
    generator = as_generator(random_state)
    return int(random_state) if isinstance(random_state, int | np.integer) else int(generator.integers(2**53))
