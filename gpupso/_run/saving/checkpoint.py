"""The checkpoint of one call: read before any work, and then kept up to date."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from typing import Any

from ..._errors import CheckpointError
from ..job import Job
from .archive import Archive, as_path
from .jobs import restore_jobs, save_jobs

_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 1.0, 60.0
# Saving may take this share of the time.
_OVERHEAD = 0.05


class Checkpoint:
    def __init__(self, path: Any) -> None:
        self.path = as_path(path)
        self.archive = Archive(self.path) if self.path.exists() else None
        self._began = self._due = time.monotonic()

    def seed(self, given: Any) -> Any:
        """The seed to use: a call that names none continues with the saved one."""
        if given is not None or self.archive is None:
            return given
        with self.archive.reading():
            return int(self.archive.header["jobs"][0]["request"]["seed"])

    def open(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        if self.archive:
            restore_jobs(self.archive, jobs)
        else:
            try:
                save_jobs(self.path, jobs)
            except OSError as error:
                raise CheckpointError(
                    f"Cannot write the checkpoint {self.path}: {error.strerror}."
                ) from error
        self._due = time.monotonic() + _SHORTEST_INTERVAL

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """A failure to write is reported, and the work goes on: stopping would lose more."""
        began = time.monotonic()
        if all(job.search is None or job.search.is_whole for job in self._jobs):
            try:
                save_jobs(self.path, self._jobs)
            except OSError as error:
                message = (
                    f"Could not save the checkpoint {self.path} ({error.strerror}); "
                    "the previous one is still whole."
                )
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        now = time.monotonic()
        interval = min(max(_OVERHEAD * (now - self._began), _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        self._due = now + max(interval, (now - began) / _OVERHEAD)
