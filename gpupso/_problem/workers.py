"""Processes that call a Python objective, be it a lambda, and that can be killed at any time."""

from __future__ import annotations

import collections
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import numpy as np

# Several tasks for each process even out the objective's cost.
_TASKS_PER_PROCESS = 4
# The pool hands on this many for each process at once. Killing it with more waiting makes its
# manager thread fail, with a traceback on stderr.
_HANDED_ON = 2

_installed: Callable[[Any], Any]


def _install(function: Callable[[Any], Any]) -> None:
    """Runs once in each process, so that the objective and its args travel only once."""
    global _installed
    _installed = function


def _call_installed(items: Sequence[Any]) -> list[Any]:
    with np.errstate(all="ignore"):
        return [_installed(item) for item in items]


class Workers:
    def __init__(self, function: Callable[[Any], Any], count: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(count, initializer=_install, initargs=(function,))
        self._count = count
        self._busy: set[Future[list[Any]]] = set()

    def map(self, items: Sequence[Any]) -> Iterator[Any]:
        size = max(1, len(items) // (_TASKS_PER_PROCESS * self._count))
        tasks: collections.deque[Future[list[Any]]] = collections.deque()
        for first in range(0, len(items), size):
            while len(self._busy) >= _HANDED_ON * self._count:
                self._busy = wait(self._busy, return_when=FIRST_COMPLETED).not_done
                while tasks and tasks[0].done():
                    yield from tasks.popleft().result()
            tasks.append(self._pool.submit(_call_installed, items[first : first + size]))
            self._busy.add(tasks[-1])
        for task in tasks:
            yield from task.result()

    def kill(self) -> None:
        patience = time.monotonic() + 0.2
        while time.monotonic() < patience and not all(t.running() or t.done() for t in self._busy):
            time.sleep(0.001)
        self._pool.shutdown(kill_workers=True)
