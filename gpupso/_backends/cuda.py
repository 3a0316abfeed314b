"""The `cuda` backend: the state in CuPy arrays, and the kernel compiled by NVRTC."""

from __future__ import annotations

import functools
import importlib
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import BackendError
from . import probe
from .arguments import Task
from .compiled import CompiledBatch
from .layout import PORTABLE_SHARED, Layout, centre_jobs, cuda_layout

# No fused multiply-add of the compiler's choosing: round as written, as the other backends do.
OPTIONS = ("--std=c++17", "--fmad=false")
INSTALL = "Install the 'cuda13' or 'cuda12' extra of gpupso, whichever nvidia-smi reports."


class NoDeviceError(BackendError):
    """There is no GPU to use, as opposed to one that does not work."""


@functools.cache
def working_cupy() -> Any:
    """CuPy, once it has compiled and run the probe."""
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        if missing:
            raise NoDeviceError(f"CuPy is not installed. {INSTALL}") from None
        raise BackendError(f"CuPy cannot be imported: {error}\n{INSTALL}") from None
    try:
        cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        no_driver, no_device = cupy.cuda.runtime.driverGetVersion() == 0, error.status == 100
        if no_driver or no_device:
            cause = "no NVIDIA driver is installed" if no_driver else "no NVIDIA GPU is visible"
            raise NoDeviceError(
                f"CuPy is installed, but {cause}. It needs a GPU and its driver."
            ) from None
        raise BackendError(f"CUDA does not start: {error}. Update the driver. {INSTALL}") from None
    try:
        answers = cupy.asarray(np.full(probe.SIZE, np.nan))
        kernel = cupy.RawKernel(probe.probe_source(1), "probe", OPTIONS)
        kernel((1,), (probe.SIZE,), (answers, np.uint64(probe.KEY)))
        probe.check_probe(answers.get())
    # CuPy reports a missing or mismatched library through many unrelated classes.
    except Exception as error:
        raise BackendError(f"The GPU cannot run a test kernel: {error}\n{INSTALL}") from error
    return cupy


@functools.lru_cache(maxsize=128)
def _module(source: str) -> Any:
    return working_cupy().RawModule(code=source, options=OPTIONS)


def free_bytes() -> int:
    cupy = working_cupy()
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def device_name() -> str:
    cupy = working_cupy()
    properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    return (
        f"{properties['name'].decode()} (sm_{properties['major']}{properties['minor']}), "
        f"CuPy {cupy.__version__}"
    )


class CudaBatch(CompiledBatch):
    name = "cuda"
    # The device attribute cudaDevAttrMaxSharedMemoryPerBlockOptin.
    _SHARED_OPT_IN = 97

    def _prepare(self) -> Layout:
        cupy = self.xp = working_cupy()
        runtime = cupy.cuda.runtime
        most = runtime.deviceGetAttribute(self._SHARED_OPT_IN, runtime.getDevice())
        layout = cuda_layout(self.plan, self.objective, max(PORTABLE_SHARED, most - 1024))
        module = _module(self._source(layout))
        self._kernel = functools.cache(module.get_function)
        main = self._kernel("fly_parts" if layout.shape.streaming else "resident")
        if layout.shared_bytes > PORTABLE_SHARED:
            main.max_dynamic_shared_size_bytes = layout.shared_bytes
        return layout

    def _zeros(self, size: int, dtype: Any) -> Any:
        return self.xp.zeros(size, dtype)

    def _address(self, array: Any) -> int:
        return int(array.data.ptr)

    def to_host(self, array: Any) -> Array:
        return self.xp.asnumpy(array)

    def _launch(self, task: Task, iterations: int) -> None:
        self.args["task"], self.args["iterations"] = task, iterations
        layout = self.layout
        if not layout.shape.streaming:
            launches, iterations = [("resident", 1)], 1
        else:
            launches = self._streaming_launches(task)
        for _ in range(iterations):
            for name, blocks in launches:
                shared = layout.shared_bytes if name in ("resident", "fly_parts") else 0
                grid, block = (self.runs * blocks,), (layout.shape.block,)
                # CuPy passes a NumPy array of one element by value.
                self._kernel(name)(grid, block, (self.args,), shared_mem=shared)

    def _streaming_launches(self, task: Task) -> list[tuple[str, int]]:
        """Kernels, with their blocks for each run, in the order of `take_turn` in phases.hpp."""
        program, parts = self.program, self.layout.parts
        centre = [("centre_runs", centre_jobs(self.layout.shape, self.plan.dim))]
        spread, conclude = [("spread_parts", parts)], [("conclude_runs", 1)]
        if task == Task.MEASURE:
            return centre + spread + conclude
        launches = [("fly_parts", parts)]
        if program.outline.nearest and task != Task.JUDGE:
            launches.insert(0, ("scout_parts", parts))
        if task == Task.MOVE:
            return launches
        launches.append(("crown_runs", 1 + parts if program.gathers else 1))
        if program.outline.measures:
            return launches + centre + spread + conclude
        return launches + centre + conclude if program.needs_mean else launches
