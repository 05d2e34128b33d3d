"""Limiting BLAS to one thread while our own threads run."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _Hold:
    """The state of one process. A lock does not survive a fork, so a child starts anew."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.limiter: Any = None


_hold = _Hold()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_hold.__init__)  # type: ignore[misc]


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: its idle threads would spin against ours, and its sums would
    depend on their number. The last of several concurrent holders restores the setting."""
    with _hold.lock:
        if _hold.holders == 0:
            _hold.limiter = _blas().limit(limits=1)
        _hold.holders += 1
    try:
        yield
    finally:
        with _hold.lock:
            _hold.holders -= 1
            if _hold.holders == 0:
                _hold.limiter.restore_original_limits()
