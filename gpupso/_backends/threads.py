"""How many threads to use, and the pool that supplies them."""

from __future__ import annotations

import functools
import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._errors import check_count

CGROUP = Path("/sys/fs/cgroup")
_NAME = "gpupso"
# NumPy takes the interpreter lock between operations, so more threads than this only queue.
_MOST_NUMPY_THREADS = 4
_Item = TypeVar("_Item")


def cgroup_numbers(*files: str) -> list[float]:
    """The numbers in a container's limit files; empty if one is missing or says "max"."""
    try:
        return [float(word) for name in files for word in (CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []


@functools.cache
def _quota() -> float:
    limit = cgroup_numbers("cpu.max") or cgroup_numbers(
        "cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"
    )
    return limit[0] / limit[1] if limit and limit[0] > 0 else math.inf


def thread_count() -> int:
    """GPUPSO_THREADS if set; else the cores that affinity and a container's quota allow."""
    if chosen := os.environ.get("GPUPSO_THREADS"):
        if not chosen.isdecimal():
            raise ValueError(f"GPUPSO_THREADS must be a whole number, not {chosen!r}.")
        return check_count("GPUPSO_THREADS", int(chosen), 1, 1024)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))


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
