"""Let Ctrl-C and SIGTERM through only when the swarm's state is whole."""

from __future__ import annotations

import math
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

# How long a signal waits for the iteration under way, before that is given up.
_PATIENCE = 0.5


class Terminated(SystemExit):
    """SIGTERM, as an exception that ends the process with the usual status."""


class Signals:
    """Takes over the default handlers while entered. `shield` defers signals while entered."""

    def __init__(self, *, catch_termination: bool = False) -> None:
        self._defaults: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler}
        if catch_termination:
            self._defaults[signal.SIGTERM] = signal.SIG_DFL
        self._taken: list[signal.Signals] = []
        self.shield = _Shield()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._taken = [
                k for k, default in self._defaults.items() if signal.getsignal(k) is default
            ]
        for number in self._taken:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        while self._taken:
            number = self._taken.pop()
            signal.signal(number, self._defaults[number])

    def _handle(self, number: int, _: FrameType | None) -> None:
        error = KeyboardInterrupt() if number == signal.SIGINT else Terminated(128 + number)
        if not self.shield.depth:
            raise error
        self.shield.pending, self.shield.since = error, min(self.shield.since, time.monotonic())

    def overdue(self) -> bool:
        return time.monotonic() > self.shield.since + _PATIENCE


class _Shield:
    depth = 0
    pending: BaseException | None = None
    since = math.inf

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        if self.pending and not self.depth:
            error, self.pending, self.since = self.pending, None, math.inf
            raise error from None
