"""Decide how many runs to hold at once, and refuse what cannot fit before allocating it."""

from __future__ import annotations

import contextlib
import sys

import numpy as np

from .._backends import cuda
from .._backends.threads import CGROUP, cgroup_numbers
from .._engine.stopping import UNLIMITED, Stop
from .._errors import TooLargeError
from .._problem.setup import Setup

# More runs than this much state gain a CPU nothing by being held together.
HOST_BATCH_BYTES = 128 * 2**20
_NEVER_A_PROBLEM = 4 * 2**20
_USABLE = 0.9


def host_free_bytes() -> int:
    """What the machine, the container and the process's own limit all still allow."""
    import psutil

    free = [psutil.virtual_memory().available]
    for folder, limit, usage, cache in (
        ("", "memory.max", "memory.current", "inactive_file"),
        (_own_cgroup(), "memory.max", "memory.current", "inactive_file"),
        ("memory/", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    ):
        if numbers := cgroup_numbers(folder + limit, folder + usage):
            free.append(int(numbers[0] - numbers[1]) + _reclaimable(folder, cache))
    if sys.platform == "linux":
        import resource

        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
        if allowed != resource.RLIM_INFINITY:
            free.append(allowed - psutil.Process().memory_info().vms)
    return max(0, int(min(free)))


def _own_cgroup() -> str:
    """The folder of this process's group, where a scheduler such as SLURM sets its limit."""
    with contextlib.suppress(OSError), open("/proc/self/cgroup", encoding="utf-8") as groups:
        for line in groups:
            if line.startswith("0::/") and line.strip() != "0::/":
                return line.strip()[4:] + "/"
    return ""


def _reclaimable(folder: str, key: str) -> int:
    with contextlib.suppress(OSError, ValueError):
        words = (CGROUP / folder / "memory.stat").read_text().split()
        return int(words[words.index(key) + 1])
    return 0


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def runs_at_once(setup: Setup, runs: int, *, together: bool = False) -> int:
    """How many of `runs` go in one batch. With `together`, all must."""
    backend, plan = setup.backend, setup.plan
    each = backend.bytes_per_run(plan)
    if setup.problem.objective is None:
        # The copy of the positions that the objective is given.
        each += plan.particles * plan.dim * 8
    kept = _result_bytes(setup, runs)
    if each * runs + kept < _NEVER_A_PROBLEM:
        return runs
    on_gpu, host_free = backend.name == "cuda", host_free_bytes()
    if kept > _USABLE * host_free:
        advice = (
            "Turn off history, or use fewer runs or iterations."
            if setup.request.history
            else "Use fewer runs."
        )
        raise TooLargeError(
            f"The results need {_size(kept)} of memory, and {_size(host_free)} is free. {advice}"
        )
    free = cuda.free_bytes() if on_gpu else host_free - kept
    least = runs if together else 1
    if each * least > _USABLE * free:
        swarm = f"{plan.particles:,} particles in {plan.dim:,} dimensions"
        advice = ", dtype='float32' (half the size)" * (plan.dtype == "float64")
        advice += (
            ", or minimize, which takes runs in batches"
            if least > 1
            else ", or a machine with more memory"
        )
        raise TooLargeError(
            f"{f'{least:,} swarms' if least > 1 else 'One swarm'} of {swarm} would need "
            f"{_size(each * least)} of "
            f"{'GPU ' * on_gpu}memory, and {_size(free)} is free. Use fewer particles{advice}."
        )
    share = free // 2 if on_gpu else min(free // 2, HOST_BATCH_BYTES)
    batches = -(-runs // max(least, share // each))
    return -(-runs // batches)


def _result_bytes(setup: Setup, runs: int) -> int:
    """Joining the batches' results takes a second copy of them."""
    plan, request, limits = setup.plan, setup.request, setup.plan.limits
    numbers = plan.dim + 10
    iterations = min(limits.maxiter, limits.maxfev // plan.particles)
    ends_early = request.target is not None or request.stop != Stop() or request.maxtime
    if request.history and iterations < UNLIMITED // plan.particles and not ends_early:
        numbers += iterations * (4 + plan.particles * plan.dim * (request.history == "positions"))
    return 2 * runs * numbers * np.dtype(np.float64).itemsize
