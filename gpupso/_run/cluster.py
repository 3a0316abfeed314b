"""Spread the runs of jobs over the workers of a Dask cluster."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from .._arrays import ceil_divide
from .._problem.request import Request
from .._problem.setup import Setup
from .job import Job
from .outcome import Outcome
from .signals import Signals

# Several tasks for each worker even out their speeds, and bound what a lost worker costs.
_TASKS_PER_WORKER = 8
_POLL_SECONDS = 0.2


def do_runs(request: Request, runs: range) -> list[Outcome]:
    """A task. The worker picks its own backend and batches."""
    deadline = time.monotonic() + (request.maxtime or math.inf)
    job = Job(Setup(request), Signals(), runs.start, runs.stop)
    with contextlib.closing(job.setup.problem):
        job.run(deadline)
    return job.finished


def run_on_cluster(client: Any, jobs: Sequence[Job], look_in: Callable[[], None]) -> None:
    from distributed import wait

    workers = max(1, len(client.nthreads()))
    tasks: dict[Any, Job] = {}
    try:
        for job in jobs:
            request = job.setup.request
            # A time limit runs from the start of a task, so none may queue behind its own job.
            share = ceil_divide(workers * _TASKS_PER_WORKER, len(jobs))
            size = max(1, ceil_divide(job.runs_left, workers if request.maxtime else share))
            for gap in job.gaps():
                for first in range(0, len(gap), size):
                    task = client.submit(do_runs, request, gap[first : first + size], pure=False)
                    tasks[task] = job
        while tasks:
            with contextlib.suppress(TimeoutError):
                wait(list(tasks), _POLL_SECONDS, return_when="FIRST_COMPLETED")
            for task in [task for task in tasks if task.done()]:
                tasks.pop(task).finished += task.result()
            look_in()
    finally:
        if tasks:
            client.cancel(list(tasks))
