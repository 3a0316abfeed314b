"""A progress bar on stderr, which stays away from short calls."""

from __future__ import annotations

import math
import sys
import time
from typing import Any

_DELAY = 1.0


class ProgressBar:
    """`wanted` is True, False, or None for a bar on a terminal once the call has taken a while."""

    def __init__(self, wanted: bool | None) -> None:
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        delay = 0 if wanted else _DELAY if wanted is None and on_terminal else math.inf
        self._shows_at, self._stays = time.monotonic() + delay, bool(wanted)
        self._bar: Any = None

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._shows_at

    def show(self, share: float) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn("gpupso"),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
                transient=not self._stays,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("", total=1)
            self._bar.start()
        self._bar.update(self._task, completed=min(share, 1))

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
