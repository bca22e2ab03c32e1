"""Keep BLAS on one thread while the library computes.

NumPy and SciPy each load an OpenBLAS, and their two pools spin against each other when calls alternate.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users = 0
_limiter: Any = None


@cache
def _blas_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the scan)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Context manager and decorator. It nests across threads: the last to leave restores the setting."""
    global _users, _limiter
    with _lock:
        if _users == 0:
            _limiter = _blas_pools().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limiter.restore_original_limits()
