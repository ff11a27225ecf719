"""Keeping BLAS on one thread: more only slow small matrices down, and change the rounding."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []  # one for each fit under way; the first remembers the caller's setting


@contextmanager
def single_threaded() -> Iterator[None]:
    """The setting is the whole process's, so of fits that overlap only the last restores it."""
    with _lock:
        _limits.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
