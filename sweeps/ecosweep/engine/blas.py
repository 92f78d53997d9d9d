"""LAPACK on one thread while any kernel runs.

Every worker has one core. A library's further threads spin while they wait for another, which makes the
small factorisations of a large web several times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX calls SciPy's, which must be loaded to be found.

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """The setting is the whole process's, so the last thread to leave puts the user's own back."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
