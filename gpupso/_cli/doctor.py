"""`gpupso doctor`: what this machine has, whether it gives NumPy's answers, and how fast."""

from __future__ import annotations

import importlib.util
import platform
import textwrap
import time
from typing import Any

import numpy as np

from .. import __version__, functions
from .._backends import cache, cuda, host, threads
from .._errors import BackendError
from .._methods.inertia import PSO
from .._optimize import minimize

_TOLERANCE = 1e-9
# Particles, dimension and method. On a GPU they cover both drivers and every size of team.
_CASES = ((33, 2, PSO()), (33, 30, PSO(topology="ring")), (200, 100, PSO()), (12, 3000, PSO()))
_TIMING_SECONDS = 0.2
_EXTRAS = {"matplotlib": "plot", "PySide6": "gui", "distributed": "dask", "pyarrow": "parquet"}


def _search(backend: str, particles: int, dim: int, method: PSO, **options: Any) -> Any:
    function = functions.rastrigin
    settings = {"runs": 2, "maxiter": 5, "progress": False, **options}
    return minimize(
        function,
        function.bounds(dim),
        method=method,
        particles=particles,
        seed=1,
        backend=backend,
        **settings,
    )


def _nanoseconds(backend: str) -> float:
    """For a coordinate's update, on a batch grown until it takes a measurable time."""
    runs, particles, dim, iterations = 2, 32, 30, 20
    _search(backend, particles, dim, PSO())
    while True:
        began = time.perf_counter()
        _search(backend, particles, dim, PSO(), runs=runs, maxiter=iterations)
        if (elapsed := time.perf_counter() - began) > _TIMING_SECONDS:
            return 1e9 * elapsed / (runs * particles * dim * (iterations + 1))
        runs, iterations = (runs * 4, iterations) if runs < 2048 else (runs, iterations * 4)


def _describe(backend: str) -> str:
    if backend == "cuda":
        return cuda.device_name()
    if backend == "cpu":
        return f"{host.working_compiler().description}, {threads.thread_count()} thread(s)"
    return f"NumPy {np.__version__}"


def examine() -> int:
    """Print the findings. The status is 1 if a backend that is present gives wrong answers."""
    print(
        f"gpupso {__version__}, Python {platform.python_version()}, "
        f"{platform.system()} {platform.machine()}"
    )
    print(f"Compile cache: {cache.cache_folder()}\n", flush=True)
    reference = [_search("numpy", *case).xs for case in _CASES]
    usable, status = [], 0
    for backend in ("cuda", "cpu", "numpy"):
        try:
            lines = [_describe(backend)]
            found = [_search(backend, *case).xs for case in _CASES]
        except BackendError as error:
            lines = ["not available", *str(error).splitlines()]
        else:
            difference = np.max(
                [np.abs(ours - theirs).max() for ours, theirs in zip(found, reference, strict=True)]
            )
            usable.append(backend)
            if not difference <= _TOLERANCE:
                status = 1
                lines.append(
                    f"WRONG: it differs from numpy by {difference:.1e}. Use another backend, "
                    "and report this."
                )
            else:
                verdict = (
                    "the reference"
                    if backend == "numpy"
                    else f"agrees with numpy (largest difference {difference:.1e})"
                )
                lines.append(
                    f"{verdict}; {_nanoseconds(backend):.3g} ns for each coordinate update"
                )
        print(f"{backend:<7}{textwrap.indent(chr(10).join(lines), ' ' * 7).lstrip()}", flush=True)
    print(f'\nbackend="auto" uses {usable[0]}.')
    if missing := [
        extra for module, extra in _EXTRAS.items() if not importlib.util.find_spec(module)
    ]:
        print(f"Optional extras not installed: {', '.join(missing)}.")
    return status
