"""Hand runs to this process, to worker processes or to a Dask cluster, and journal each as it finishes."""

import pickle
import queue
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np

from uq_stochemu._support.extras import require
from uq_stochemu._support.progress import progress_bar
from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.command import Command
from uq_stochemu.design.campaigns.isolation import WorkerPool
from uq_stochemu.design.campaigns.ledger import Ledger
from uq_stochemu.design.campaigns.levels import stored_categories, with_levels
from uq_stochemu.design.campaigns.outcome import Outcome, Simulator, evaluate, failure
from uq_stochemu.design.campaigns.settings import held_values, simulator_name
from uq_stochemu.design.campaigns.watchdog import Watchdog
from uq_stochemu.design.checks import check_positive
from uq_stochemu.emulators.tables.categories import Category

# Called, from any thread, with a function that gives the run's outcome or raises the campaign's error.
_Done: TypeAlias = Callable[[Callable[[], Outcome]], None]

# On a Dask worker: the simulator's processes of each campaign, kept between tasks.
_pools: dict[str, WorkerPool] = {}
_pools_lock = threading.Lock()
# On Windows, Ctrl-C does not end a wait that has no limit.
_LONGEST_WAIT = 0.5


def _pickled(simulator: Simulator) -> bytes:
    from joblib import wrap_non_picklable_objects

    try:
        return pickle.dumps(wrap_non_picklable_objects(partial(simulator), keep_wrapper=False))
    except Exception as error:
        raise TypeError(
            f"The simulator cannot be sent to a worker process ({error}). Open files and connections inside "
            "it, or use n_jobs=1 and no time_limit or client to run it in this process."
        ) from error


class _Backend(Protocol):
    @property
    def size(self) -> int:
        """How many runs go at once."""

    def submit(self, x: Array, seed: int, done: _Done) -> None: ...

    def advance(self) -> None:
        """Do the part of the work that falls to the calling thread."""

    def close(self) -> None: ...


class _InProcess:
    size = 1

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._watchdog = simulator, Watchdog()
        self._waiting: deque[tuple[Array, int, _Done]] = deque()

    def submit(self, x: Array, seed: int, done: _Done) -> None:
        self._waiting.append((x, seed, done))

    def advance(self) -> None:
        self._watchdog.start()
        x, seed, done = self._waiting.popleft()
        outcome = evaluate(self._simulator, x, seed)
        done(lambda: outcome)

    def close(self) -> None:
        self._watchdog.stop()


class _Processes:
    """Each thread only waits for a process."""

    def __init__(self, payload: bytes, size: int, time_limit: float | None) -> None:
        self.size, self._time_limit = size, time_limit
        self._pool, self._threads = WorkerPool(payload), ThreadPoolExecutor(size)

    def submit(self, x: Array, seed: int, done: _Done) -> None:
        future = self._threads.submit(self._pool.run, x, seed, self._time_limit)
        future.add_done_callback(lambda ended: done(ended.result))

    def advance(self) -> None:
        pass

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._pool.close()
        self._threads.shutdown()


def _dask_task(token: str, payload: bytes, x: Array, seed: int, time_limit: float | None) -> Outcome:
    with _pools_lock:
        pool = _pools.setdefault(token, WorkerPool(payload))
    return pool.run(x, seed, time_limit)


def _close_dask_pool(token: str) -> None:
    with _pools_lock:
        pool = _pools.pop(token, None)
    if pool is not None:
        pool.close()


class _Dask:
    def __init__(self, client: Any, payload: bytes, time_limit: float | None) -> None:
        self._client, self._payload, self._time_limit = client, payload, time_limit
        self._token = uuid.uuid4().hex
        self._futures: set[Any] = set()

    @property
    def size(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def submit(self, x: Array, seed: int, done: _Done) -> None:
        future = self._client.submit(
            _dask_task, self._token, self._payload, x, seed, self._time_limit, pure=False
        )
        self._futures.add(future)
        future.add_done_callback(lambda _: done(partial(self._outcome, future)))

    def _outcome(self, future: Any) -> Outcome:
        try:
            return future.result()
        except require("distributed", "dask").KilledWorker:  # the scheduler has tried it on other workers
            return failure("every Dask worker that tried it was lost")
        finally:
            self._futures.discard(future)

    def advance(self) -> None:
        pass

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel(list(self._futures))
            self._client.run(_close_dask_pool, self._token, on_error="ignore")


def _backend(
    simulator: Simulator,
    n_jobs: int | None,
    client: Any,
    time_limit: float | None,
    categories: tuple[Category, ...],
) -> _Backend:
    is_program, simulator = isinstance(simulator, Command), with_levels(simulator, categories)
    from joblib import cpu_count

    if client is not None:
        return _Dask(client, _pickled(simulator), time_limit)
    if n_jobs in (None, 1) and time_limit is None and not is_program:
        return _InProcess(simulator)
    size = int(n_jobs or 1)
    return _Processes(_pickled(simulator), size if size > 0 else max(1, cpu_count() + 1 + size), time_limit)


class Dispatch:
    """Runs under way. Each is journalled the moment that it ends, whatever the caller is doing then."""

    def __init__(self, backend: _Backend, ledger: Ledger, bar: Any) -> None:
        self._backend, self._ledger, self._bar = backend, ledger, bar
        self._ended: queue.SimpleQueue[int | BaseException] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._is_open = True
        self._failed = set(ledger.failed())
        self.unfinished: set[int] = set()

    @property
    def size(self) -> int:
        return self._backend.size

    def start(self, runs: list[int]) -> None:
        for run in runs:
            if run not in self.unfinished:
                self.unfinished.add(run)
                x, seed = np.array(self._ledger.points[run]), self._ledger.seeds[run]
                self._backend.submit(x, seed, partial(self._record, run))

    def wait(self, leaving: int = 0, check: Callable[[int], None] | None = None) -> None:
        """Return when at most `leaving` runs are unfinished. `check` sees the number of each that ends."""
        while len(self.unfinished) > leaving or not self._ended.empty():
            if self._ended.empty():
                self._backend.advance()
            try:
                run = self._ended.get(timeout=_LONGEST_WAIT)
            except queue.Empty:
                continue
            if isinstance(run, BaseException):
                raise run
            self.unfinished.discard(run)
            self._show(run)
            if check:
                check(run)

    def close(self) -> None:
        try:
            self._backend.close()
        finally:
            with self._lock:  # the journal is about to be released
                self._is_open = False

    def _record(self, run: int, outcome: Callable[[], Outcome]) -> None:
        try:
            result = outcome()
            with self._lock:
                if self._is_open:
                    self._ledger.finish(run, result)
            self._ended.put(run)
        except BaseException as error:
            self._ended.put(error)

    def _show(self, run: int) -> None:
        (self._failed.add if self._ledger.outcomes[run].status == "failed" else self._failed.discard)(run)
        self._bar.set_postfix_str(f"{len(self._failed)} failed" if self._failed else "", refresh=False)
        self._bar.update(len(self._ledger.outcomes) - self._bar.n)


@contextmanager
def dispatcher(
    simulator: Simulator,
    ledger: Ledger,
    total: int,
    n_jobs: int | None,
    client: Any,
    time_limit: float | None,
    progress: bool,
) -> Iterator[Dispatch]:
    """Check the options, and yield workers that end with the block."""
    time_limit = check_positive(time_limit, "time_limit")
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of processes, or -1 for one per core; got {n_jobs!r}.")
    if client is not None and not isinstance(client, require("distributed", "dask").Client):
        raise TypeError(f"client must be a distributed.Client or None; got {client!r:.200}.")
    ours, theirs = (
        (ledger.settings or {}).get("input_names") or [],
        getattr(simulator, "input_names", None) or [],
    )
    misplaced = any(name in ours and ours.index(name) != column for column, name in enumerate(theirs))
    if misplaced or (ours and theirs and len(ours) != len(theirs)):
        raise ValueError(
            f"The simulator's input_names are {list(theirs)}, but x will be in the order {ours}. "
            "Describe exactly its inputs, in its order."
        )
    ledger.use_simulator(simulator_name(simulator), held_values(simulator))
    done, backend = (
        len(ledger.outcomes),
        _backend(simulator, n_jobs, client, time_limit, stored_categories(ledger.settings)),
    )
    with (
        progress_bar(show=progress, total=max(total, done), initial=done, unit="run") as bar,
        closing(Dispatch(backend, ledger, bar)) as workers,
    ):
        yield workers
