"""An emulated NVIDIA GPU beneath the real CuPy.

Only CuPy's calls to the runtime and the driver are replaced. NVRTC compiles the kernels as it
would for a device, and an interpreter runs their PTX while it checks bounds, alignment,
uninitialised reads, races and barriers, and counts memory traffic. It says nothing of speed or
of stream order, and it knows no atomics. `device.install()` must come before `import cupy`.
"""
