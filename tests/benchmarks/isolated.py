"""Measure a function in a process of its own, so that peak memory and first calls are its own."""

import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor


def timed(function, *arguments, repeats=1, clock=None):
    """The result and the least time; on one thread, processor time, which other work disturbs less."""
    clock = clock or (time.process_time if os.environ.get("OMP_NUM_THREADS") == "1" else time.perf_counter)
    times = []
    for _ in range(repeats):
        start = clock()
        result = function(*arguments)
        times.append(clock() - start)
    return result, min(times)


def _with_peak_memory(function, arguments):
    result = function(*arguments)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )


def isolated(function, *arguments, threads=1):
    """The result and the process's peak memory in MB, with every thread pool limited to `threads`."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENTURNS_NUM_THREADS"):
        os.environ[name] = str(threads)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, arguments).result()
