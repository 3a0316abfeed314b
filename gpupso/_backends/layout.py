"""How a plan's state lies in memory, and how the work is cut up, on each compiled backend.

These depend on the swarm's size, the dimension and the objective, and never on the number of
runs or threads: they fix the order of the sums, and with it the bits of the result.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._engine.iteration import Plan
from .._engine.program import Program
from .base import Objective

WARP = 32
# The coordinates that one block takes on alone. Larger swarms stream through many blocks.
_RESIDENT = 16_384
# Shared memory that every GPU grants a block, less the kernels' own few hundred bytes.
PORTABLE_SHARED = 47 * 1024
_MOST_PARTS = 4096
_CPU_CACHE = 2**19
# Operations in one part on the CPU: enough to dwarf the cost of handing it to a thread.
_PART_WORK = 400_000


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


class Slots:
    """Where each named variable lives, among the arrays and within them."""

    def __init__(self, program: Program, external: bool) -> None:
        fixed = ["x", "p", "g", "mean_x", "mean_p", "particle_variables", "run_variables"]
        self.arrays = [*fixed, *program.names("coordinate")]
        self.carried = program.names("particle")
        ranks = ["value", "violation"][: 1 + program.outline.constrained]
        published = ["accepted", *(f"shown_{name}" for name in ranks)] * program.gathers
        asked = ["evaluated", *ranks] * external
        self.particle = [*self.carried, *(f"particle:{name}" for name in (*published, *asked))]
        self.totals = program.tallies | {name: how for name, how, _ in program.spreads}
        self.run = [
            *self.totals,
            *(name for name in program.names("run") if name not in self.totals),
        ]
        # Two candidates of three numbers and a count come first. Whole cache lines, for the CPU.
        self.partial_size = round_up(7 + len(self.totals), 16)


@dataclass(frozen=True)
class Shape:
    """The choices that are compiled into a kernel."""

    lanes: int
    # With `rows`, each particle has `pitch` adjacent numbers; else `tile` particles interleave.
    rows: bool
    tile: int
    pitch: int
    # GPU only: threads for a particle and for a block, the driver, and the use of shared memory.
    team: int = 1
    block: int = 1
    streaming: bool = False
    on_chip: bool = False
    staged: bool = False
    # CPU only: a swarm too large for the cache fetches its next tile ahead of time.
    prefetches: bool = False


@dataclass(frozen=True)
class Layout:
    shape: Shape
    slots: Slots
    padded: int
    # One run's share of each array, in the order of `slots.arrays`.
    lengths: tuple[int, ...]
    part_size: int
    parts: int
    shared_bytes: int = 0


def centre_jobs(shape: Shape, dim: int) -> int:
    """How many pieces `centre` in kernels/phases.hpp cuts the coordinates into."""
    width = 8 if shape.lanes > 1 else 1
    return -(-dim // (width * (shape.lanes * shape.block if shape.rows else 1)))


def work_per_particle(plan: Plan, objective: Objective | None) -> int:
    """Roughly how many operations one move and one evaluation take."""
    return plan.dim * (plan.program.move.size + 10) + (objective.evaluator.work if objective else 0)


def _lengths(plan: Plan, slots: Slots, shape: Shape, padded: int, line: int) -> tuple[int, ...]:
    coordinates = padded * (shape.pitch if shape.rows else plan.dim)
    vector = round_up(plan.dim, line)
    sizes = {
        **dict.fromkeys(("g", "mean_x"), vector),
        "mean_p": vector * plan.program.needs_mean_p,
        "particle_variables": round_up(padded * len(slots.particle), line),
        "run_variables": round_up(len(slots.run), line),
    }
    return tuple(sizes.get(name, coordinates) for name in slots.arrays)


def cpu_layout(plan: Plan, objective: Objective | None, vector_bytes: int) -> Layout:
    itemsize = np.dtype(plan.dtype).itemsize
    lanes, program = vector_bytes // itemsize, plan.program
    # Rows let a particle copy a peer with plain loads, and spare the lanes of those that sit out.
    # They cost a gather in the objective, which pays only when the rows are long.
    sparse = program.gathers or not program.all_move or plan.particles <= lanes // 2
    rows = sparse and plan.dim >= 3 * lanes
    prefetches = (
        not rows
        and plan.particles * plan.dim * itemsize > _CPU_CACHE >= 4 * plan.dim * vector_bytes
    )
    shape = Shape(
        lanes, rows, 1 if rows else lanes, round_up(plan.dim, lanes), prefetches=prefetches
    )
    slots, padded = Slots(program, objective is None), round_up(plan.particles, lanes)
    part_size = max(
        _PART_WORK // work_per_particle(plan, objective), plan.particles // _MOST_PARTS, 1
    )
    part_size = padded if program.outline.immediate else round_up(part_size, lanes)
    lengths = _lengths(plan, slots, shape, padded, 64 // itemsize)
    return Layout(shape, slots, padded, lengths, part_size, -(-plan.particles // part_size))


def cuda_layout(
    plan: Plan, objective: Objective | None, shared_limit: int = PORTABLE_SHARED
) -> Layout:
    """`shared_limit` is the device's. It decides where numbers are kept, not what they are."""
    itemsize, program = np.dtype(plan.dtype).itemsize, plan.program
    sector = 32 // itemsize
    work = work_per_particle(plan, objective) // (program.move.size + 10)
    streaming = plan.particles * work > 2 * _RESIDENT and not program.outline.immediate
    loop = objective.evaluator.longest_loop if objective else plan.dim
    # A team only shares loops, so a formula without any gets a thread for each particle.
    length = max(plan.dim, loop) if loop > 1 or plan.dim > 64 else 1
    team = (
        1
        if length <= 8
        else 8
        if length <= 64
        else WARP
        if length <= 1024 or not streaming
        else 256
    )
    block = (
        max(team, 128)
        if streaming
        else min(256, max(WARP, 1 << (plan.particles * team - 1).bit_length()))
    )
    rows, pitch = team > 1, round_up(plan.dim, sector)
    shape = Shape(1, rows, 1 if rows else WARP, pitch, team, block, streaming)
    slots = Slots(program, objective is None)
    padded = round_up(plan.particles, sector if rows else WARP)
    lengths = _lengths(plan, slots, shape, padded, sector)

    at_once = block // team
    if streaming:
        needed = at_once * (pitch if rows else plan.dim) * itemsize
        fits = objective is not None and needed <= shared_limit
        # Several particles in turn for each team spread the cost of the block's reduction.
        turns = max(
            -(-plan.particles // (at_once * _MOST_PARTS)),
            min(4, plan.particles // (at_once * 1024)),
        )
        part_size = at_once * turns
    else:
        needed = (sum(lengths) - lengths[1] * (not program.outline.has_memory)) * itemsize
        fits = objective is not None and needed <= PORTABLE_SHARED
        part_size = padded
    shape = Shape(
        1,
        rows,
        shape.tile,
        pitch,
        team,
        block,
        streaming,
        fits and not streaming,
        fits and streaming,
    )
    return Layout(
        shape, slots, padded, lengths, part_size, -(-plan.particles // part_size), needed * fits
    )
