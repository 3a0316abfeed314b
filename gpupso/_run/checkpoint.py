"""Save the jobs of a call as they go, and pick them up again."""

from __future__ import annotations

import contextlib
import functools
import os
import time
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from .._engine.stopping import Status
from .._errors import BackendError, CheckpointError, TooLargeError
from .archive import Archive, Folder, write_archive
from .description import describe
from .job import Job
from .outcome import Outcome

_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 1.0, 60.0
# Saving may take this share of the time.
_OVERHEAD = 0.05


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"A checkpoint is given as the name of a file, not {path!r}.")
    if Path(path).is_dir():
        raise CheckpointError(f"The checkpoint {path} is a folder. Give the name of a file.")
    return Path(path)


@contextlib.contextmanager
def reading(archive: Archive) -> Iterator[None]:
    """Whatever is wrong inside a file becomes a refusal of that file."""
    try:
        yield
    except (BackendError, TooLargeError):
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        reason = (
            str(error).rstrip(".")
            if isinstance(error, ValueError)
            else f"it is malformed ({error!r})"
        )
        raise archive.refusal(reason) from error


def save_jobs(path: Path, jobs: Sequence[Job]) -> None:
    inputs: dict[str, Array] = {}
    arrays: dict[str, Callable[[], Array]] = {}
    entries = []
    for number, job in enumerate(jobs):
        for k, outcome in enumerate(job.finished):
            for name, array in outcome.arrays().items():
                arrays[f"{number}/finished/{k}/{name}"] = functools.partial(np.asarray, array)
        if job.search:
            arrays |= {
                f"{number}/state/{name}": fetch for name, fetch in job.search.export().items()
            }
        entries.append(
            {
                "request": describe(job.setup, inputs),
                "endless": job.setup.endless,
                "vectorized": job.setup.request.vectorized,
                "finished": [outcome.backend for outcome in job.finished],
            }
        )
    arrays |= {
        f"inputs/{digest}": functools.partial(np.asarray, array) for digest, array in inputs.items()
    }
    write_archive(path, {"jobs": entries}, arrays)


def restore_jobs(archive: Archive, jobs: Sequence[Job]) -> None:
    with reading(archive), zipfile.ZipFile(archive.path) as members:
        entries = archive.header["jobs"]
        if len(entries) != len(jobs):
            raise ValueError(
                f"it was made for a different problem, with {len(entries)} cell(s), not {len(jobs)}"
            )
        for entry, job in zip(entries, jobs, strict=True):
            wanted = describe(job.setup, {})
            if changed := [name for name in wanted if wanted[name] != entry["request"][name]]:
                raise ValueError(
                    f"it was made for a different problem (what differs: {', '.join(changed)}). "
                    "Repeat the original call, or name another file"
                )
        for number, (entry, job) in enumerate(zip(entries, jobs, strict=True)):
            for k, backend in enumerate(entry["finished"]):
                prefix = f"{number}/finished/{k}/"
                arrays = {
                    name: archive.read_from(members, prefix + name)
                    for name in Folder(archive, prefix)
                }
                job.finished.append(_checked(Outcome.from_arrays(arrays, str(backend)), job))
            if state := Folder(archive, f"{number}/state/"):
                first, runs = int(state["place"][0]), len(state["counters"])
                if not 0 <= first < first + runs <= job.end:
                    raise ValueError("its runs are out of range")
                job.start(first, runs).restore(state)
    for job in jobs:
        check_function(archive, job)


def check_function(archive: Archive, job: Job) -> None:
    with np.errstate(all="ignore"):
        is_same = _is_same_function(job)
    if not is_same:
        raise archive.refusal(
            "it was made for a different problem: the function gives another value at the "
            "saved best point"
        )


def _checked(outcome: Outcome, job: Job) -> Outcome:
    runs = len(outcome.run)
    whole = outcome.x.shape == (runs, job.setup.plan.dim) and all(
        len(a) == runs for a in outcome.arrays().values()
    )
    if (
        not whole
        or not 0 <= outcome.run[0] <= outcome.run[-1] < job.end
        or not np.isin(outcome.status, list(Status)).all()
    ):
        raise ValueError("its results are malformed")
    return outcome


def _is_same_function(job: Job) -> bool:
    """A Python function cannot be compared, but its value at the best point can."""
    problem = job.setup.problem
    if not problem.caller:
        return True
    if job.search and job.search.step:
        x, value = job.search.batch.read("g")[:1], job.search.batch.read("run:best_value")[0]
    elif job.finished:
        x, value = job.finished[0].x[:1], job.finished[0].value[0]
    else:
        return True
    tolerance = 1e-3 if job.setup.plan.dtype == "float32" else 1e-9
    if not np.isfinite(value) or np.isclose(
        now := problem.values(x.copy())[0], value, tolerance, tolerance
    ):
        return True
    # A noisy function never repeats itself, so nothing can be concluded about it.
    return bool(np.isfinite(now) and problem.values(x.copy())[0] != now)


class Checkpoint:
    """The file of one call. It is read before any work, and then kept up to date."""

    def __init__(self, path: Any) -> None:
        self.path = as_path(path)
        self.archive = Archive(self.path) if self.path.exists() else None
        self._began = self._due = time.monotonic()

    def seed(self, given: Any) -> Any:
        """The seed to use: a call that names none continues with the saved one."""
        if given is not None or self.archive is None:
            return given
        with reading(self.archive):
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
