"""End the programs that a simulator started in the campaign's own process, if that process is killed.

A killed process can clean up nothing, and its children then no longer show whose they were. So a second
process notes them while it lives. Most simulators start no program, so a thread waits for the first.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

_BOOTSTRAP = (
    "import sys; sys.path[:] = sys.argv[2:]; from uq_stochemu.design.campaigns.watchdog import watch; watch()"
)
_SHORTEST_PAUSE = 0.01
_PAUSE_OVER_WORK = 100


class Watchdog:
    def __init__(self) -> None:
        self._stopped = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """The children that this process has by now are never touched."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._guard, args=(_children(os.getpid()),), daemon=True)
            self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread is not None:
            self._thread.join()

    def _guard(self, earlier: set[int]) -> None:
        clock = time.thread_time()
        while not (solvers := _children(os.getpid()) - earlier):
            if self._stopped.wait(_pause(time.thread_time() - clock)):
                return
            clock = time.thread_time()
        task = json.dumps([os.getpid(), list(earlier), list(solvers)])
        arguments = [sys.executable, "-c", _BOOTSTRAP, task, *map(str, sys.path)]
        with subprocess.Popen(arguments, stdin=subprocess.DEVNULL, start_new_session=True) as watcher:
            self._stopped.wait()
            watcher.kill()


def _pause(seconds_of_work: float) -> float:
    return max(_SHORTEST_PAUSE, _PAUSE_OVER_WORK * seconds_of_work)


def _children(pid: int) -> set[int]:
    """Linux lists them; elsewhere psutil has to look at every process."""
    if not os.path.exists(f"/proc/{pid}/task/{pid}/children"):
        import psutil

        return {child.pid for child in psutil.Process(pid).children()}
    found: set[int] = set()
    for thread in os.listdir(f"/proc/{pid}/task"):
        with contextlib.suppress(OSError):  # it has ended
            found.update(map(int, Path(f"/proc/{pid}/task/{thread}/children").read_bytes().split()))
    return found


def watch() -> None:
    """The second process."""
    import psutil

    pid, earlier, first = json.loads(sys.argv[1])
    # A psutil.Process knows its start time, so it never signals a later owner of its id.
    solvers: dict[int, psutil.Process] = {}
    # In a Windows virtual environment, the campaign's child is a launcher that started this process.
    spared = {*earlier, os.getpid(), *(parent.pid for parent in psutil.Process().parents())}

    def note(children: set[int]) -> None:
        for child in children - spared - set(solvers):
            with contextlib.suppress(psutil.Error):
                solvers[child] = psutil.Process(child)

    note(set(first))
    with contextlib.suppress(psutil.Error, OSError):
        campaign = psutil.Process(pid)
        while campaign.is_running() and campaign.status() != psutil.STATUS_ZOMBIE:
            clock = time.thread_time()
            solvers = {child: solver for child, solver in solvers.items() if solver.is_running()}
            note(_children(pid))
            time.sleep(_pause(time.thread_time() - clock))
    for solver in solvers.values():
        with contextlib.suppress(psutil.Error):
            for process in [solver, *solver.children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    process.kill()
