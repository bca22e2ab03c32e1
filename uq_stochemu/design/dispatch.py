"""Hand runs to this process, to joblib or to a Dask cluster, and journal each as it finishes."""

import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from uq_stochemu._support.extras import require
from uq_stochemu._support.types import Array
from uq_stochemu.design.checks import check_positive
from uq_stochemu.design.isolation import WorkerPool
from uq_stochemu.design.ledger import Ledger
from uq_stochemu.design.outcome import Outcome, Simulator, evaluate, failure
from uq_stochemu.design.settings import simulator_name

_Task: TypeAlias = tuple[int, Array, int]  # run number, inputs, seed
_Results: TypeAlias = Generator[tuple[int, Outcome], None, None]

# On a Dask worker: the simulator's processes of each campaign, kept between tasks.
_pools: dict[str, WorkerPool] = {}
_pools_lock = threading.Lock()


def _pickled(simulator: Simulator) -> bytes:
    from joblib import wrap_non_picklable_objects

    try:
        return pickle.dumps(wrap_non_picklable_objects(partial(simulator), keep_wrapper=False))
    except Exception as error:
        raise TypeError(
            f"The simulator cannot be sent to a worker process ({error}). Open files and connections inside "
            "it, or use n_jobs=1 and no time_limit or client to run it in this process."
        ) from error


def _in_process(simulator: Simulator, tasks: list[_Task]) -> _Results:
    for run, x, seed in tasks:
        yield run, evaluate(simulator, x, seed)


def _on_joblib(pool: WorkerPool, n_jobs: int, time_limit: float | None, tasks: list[_Task]) -> _Results:
    from joblib import Parallel, delayed

    def one(run: int, x: Array, seed: int) -> tuple[int, Outcome]:
        return run, pool.run(x, seed, time_limit)

    # Each thread only waits for a process. Batches of one, since a finished run must not wait for others.
    parallel = Parallel(n_jobs, backend="threading", batch_size=1, return_as="generator_unordered")
    yield from parallel(delayed(one)(*task) for task in tasks)


def _dask_task(token: str, payload: bytes, x: Array, seed: int, time_limit: float | None) -> Outcome:
    with _pools_lock:
        pool = _pools.setdefault(token, WorkerPool(payload))
    return pool.run(x, seed, time_limit)


def _close_dask_pool(token: str) -> None:
    with _pools_lock:
        pool = _pools.pop(token, None)
    if pool is not None:
        pool.close()


def _on_dask(
    client: Any, token: str, payload: bytes, time_limit: float | None, tasks: list[_Task]
) -> _Results:
    distributed = require("distributed", "dask")
    runs = {
        client.submit(_dask_task, token, payload, x, seed, time_limit, pure=False): run
        for run, x, seed in tasks
    }
    try:
        for future in distributed.as_completed(list(runs), loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:  # the scheduler has already tried it on other workers
                outcome = failure("every Dask worker that tried it was lost")
            yield runs.pop(future), outcome
    finally:
        if runs and client.status == "running":
            client.cancel(list(runs))


@contextmanager
def _backend(
    simulator: Simulator, n_jobs: int | None, client: Any, time_limit: float | None
) -> Iterator[Callable[[list[_Task]], _Results]]:
    if client is not None:
        token = uuid.uuid4().hex
        try:
            yield partial(_on_dask, client, token, _pickled(simulator), time_limit)
        finally:
            if client.status == "running":
                client.run(_close_dask_pool, token, on_error="ignore")
    elif n_jobs in (None, 1) and time_limit is None:
        yield partial(_in_process, simulator)
    else:
        with closing(WorkerPool(_pickled(simulator))) as pool:
            yield partial(_on_joblib, pool, n_jobs or 1, time_limit)


@contextmanager
def dispatcher(
    simulator: Simulator,
    ledger: Ledger,
    total: int,
    n_jobs: int | None,
    client: Any,
    time_limit: float | None,
    progress: bool,
) -> Iterator[Callable[[list[int]], None]]:
    """Yield a function that executes planned runs, given their numbers, and returns when all are recorded."""
    from tqdm.auto import tqdm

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
    ledger.use_simulator(simulator_name(simulator))
    failed = set(ledger.failed())
    done = len(ledger.outcomes)
    with (
        _backend(simulator, n_jobs, client, time_limit) as backend,
        tqdm(total=max(total, done), initial=done, unit="run", disable=not progress) as bar,
    ):

        def execute(runs: list[int]) -> None:
            if not runs:
                return
            with closing(
                backend([(r, np.array(ledger.points[r]), ledger.seeds[r]) for r in runs])
            ) as results:
                for run, outcome in results:
                    ledger.finish(run, outcome)
                    (failed.add if ledger.outcomes[run].status == "failed" else failed.discard)(run)
                    bar.set_postfix_str(f"{len(failed)} failed" if failed else "", refresh=False)
                    bar.update(len(ledger.outcomes) - bar.n)

        yield execute
