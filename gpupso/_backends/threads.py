"""The pool of threads that the `cpu` and `numpy` backends share their work among."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .machine import thread_count

_NAME = "gpupso"
# NumPy takes the interpreter lock between operations, so more threads than this only queue.
_MOST_NUMPY_THREADS = 4
_Item = TypeVar("_Item")


@functools.cache
def pool() -> ThreadPoolExecutor:
    """Threads start on demand, so the large maximum only means that no caller has to queue."""
    return ThreadPoolExecutor(4096, thread_name_prefix=_NAME)


def for_each(function: Callable[[_Item], None], items: Sequence[_Item]) -> None:
    """Share NumPy work among a few threads, whose floating-point warnings are off."""
    if len(items) < 2 or threading.current_thread().name.startswith(_NAME):
        for item in items:
            function(item)
        return
    remaining, failed = iter(items), False

    def work() -> None:
        nonlocal failed
        try:
            with np.errstate(all="ignore"):
                for item in remaining:
                    if not failed:
                        function(item)
        except BaseException:
            failed = True
            raise

    count = min(len(items), thread_count(), _MOST_NUMPY_THREADS)
    helpers = [pool().submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        for helper in helpers:
            helper.result()


if hasattr(os, "register_at_fork"):
    # A child inherits the pool's records, but none of its threads.
    os.register_at_fork(after_in_child=pool.cache_clear)
