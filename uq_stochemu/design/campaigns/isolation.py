"""Run a simulator in a process of its own, so that a hang can be stopped and a crash costs one run.

joblib's and Dask's workers cannot do this themselves: neither can stop one task, a crash in either takes
other tasks with it, and a Dask worker may not start `multiprocessing` children.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from typing import IO, Any, NoReturn

from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.outcome import Outcome, evaluate, failure

# The child needs the parent's import path before it can import anything of ours or the user's.
_BOOTSTRAP = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class SimulatorLoadError(RuntimeError):
    """No run can start, so this is the campaign's error and not a run's."""


def _kill_tree(pid: int) -> None:
    """Kill a worker and all that it started; the worker goes last, since it may be the caller."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(pid, signal.SIGTERM)
        else:  # the group still holds the orphans of a worker that has crashed
            os.killpg(pid, signal.SIGKILL)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> NoReturn:
    """The child: load the simulator, then answer requests until the parent closes the pipe or dies."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the simulator prints must not enter the replies
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            _kill_tree(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    try:
        simulator = pickle.loads(inbox.get())
    except Exception as error:
        _send(replies, f"{type(error).__name__}: {error}")
        os._exit(1)
    _send(replies, None)
    while True:
        outcome = evaluate(simulator, *inbox.get())
        sys.stdout.flush()
        _send(replies, outcome)


class _Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._kill_lock = threading.Lock()
        self.killed = False

    def request(self, message: Any) -> Any:
        """The child's reply; EOFError if it has died."""
        assert self._process.stdin and self._process.stdout
        try:
            _send(self._process.stdin, message)
            return pickle.load(self._process.stdout)
        except (OSError, ValueError, pickle.UnpicklingError) as error:
            raise EOFError from error

    def kill(self) -> None:
        with self._kill_lock:  # only once: after `wait`, the id may be another process's
            if not self.killed:
                self.killed = True
                _kill_tree(self._process.pid)

    def close(self) -> int:
        self.kill()
        code = self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()
        return code


class WorkerPool:
    """Processes that each hold one pickled simulator. Any number of threads may call `run`."""

    def __init__(self, payload: bytes) -> None:
        self._payload = payload
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._all: set[_Worker] = set()
        self._closed = False

    def run(self, x: Array, seed: int, time_limit: float | None) -> Outcome:
        """A run whose process is lost gets one more try, with the same seed, in a new process."""
        for fresh in (False, True):
            worker = self._borrow(fresh)
            timer = (
                threading.Timer(min(time_limit, threading.TIMEOUT_MAX), worker.kill) if time_limit else None
            )
            start = time.perf_counter()
            if timer:
                timer.start()
            try:
                outcome = worker.request((x, seed))
            except EOFError:
                outcome = None
            finally:
                if timer:
                    timer.cancel()
                    timer.join()
            seconds, timed_out = time.perf_counter() - start, worker.killed
            if outcome is not None and not timed_out:
                with self._lock:
                    self._idle.append(worker)
                return outcome
            code = self._retire(worker)
            self._check_open()
            if timed_out:  # a last reply is void: the simulator may have seen its own children die
                return failure(f"stopped at the time limit of {time_limit:g} s", seconds)
        return failure(f"its process was lost twice, the last time with exit code {code}", seconds)

    def _check_open(self) -> None:
        if self._closed:
            raise InterruptedError("The campaign has stopped.")

    def _borrow(self, fresh: bool) -> _Worker:
        with self._lock:
            self._check_open()
            if self._idle and not fresh:
                return self._idle.pop()
        for _ in range(2):
            with self._lock:
                self._check_open()
                worker = _Worker()
                self._all.add(worker)
            try:
                problem = worker.request(self._payload)
            except EOFError:
                problem = "the process ended"
            if problem is None:
                return worker
            self._retire(worker)
        raise SimulatorLoadError(
            f"The simulator cannot be loaded in a worker process ({problem}). Its module must be importable "
            "there. With n_jobs=1 and no time_limit or client, it runs in the calling process."
        )

    def _retire(self, worker: _Worker) -> int:
        with self._lock:
            self._all.discard(worker)
        return worker.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            workers = list(self._all)
        for worker in workers:
            self._retire(worker)
