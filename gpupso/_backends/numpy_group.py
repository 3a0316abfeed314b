"""The phases of an iteration for a group of runs, in NumPy. kernels/phases.hpp is the twin."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from .._engine import random
from .._engine.iteration import Plan
from .._engine.space import Array
from .base import EVERYONE
from .numpy_stages import elect, position_in, stages_for

# Coordinates worked on at once: few enough that the temporaries stay in a core's own cache.
BLOCK = 16_384
_KEYS_AHEAD = 64


class Window:
    """Some particles of a group, with everything that a stage may ask about them."""

    def __init__(self, group: Group, first: int, end: int) -> None:
        plan = group.plan
        self.group, self.particles = group, slice(first, end)
        self.numbers, self.tables, self.dtype = group.numbers, group.tables, plan.dtype
        self.coordinate, self.maxfev = group.coordinate, plan.limits.maxfev
        self.index = group.index[:, first:end]
        self.arrays = {
            name: array[:, first:end] if name in group.per_particle else array
            for name, array in group.arrays.items()
        }

    @property
    def starting(self) -> np.bool_:
        return np.bool_(self.group.step == 0)

    @property
    def iteration(self) -> Array:
        return np.array(self.group.step, self.dtype)

    @property
    def iterations_left(self) -> Array:
        return np.array(self.group.plan.limits.maxiter - self.group.step, self.dtype)

    def draw(self, per: str, purpose: int) -> Array:
        first, count = self.particles.start, self.index.size
        width = self.group.plan.dim if per == "coordinate" else 1
        skipped = 0 if per == "swarm" else first * width
        origin = (purpose * random.PURPOSE_STRIDE + skipped * random.GAMMA) % 2**64
        keys = self.group.key() + np.array(origin, np.uint64)
        return random.mix(keys if per == "swarm" else keys + _strides(count, width))

    def peer_variable(self, name: str, index: Array) -> Array:
        group = self.group
        chosen: Array = group.arrays[name][group.rows, position_in(index, group.plan.particles), 0]
        return chosen

    def peer_position(self, index: Array) -> Array:
        group, peers = self.group, position_in(index, self.group.plan.particles)
        whole_rows = peers.shape[-1] == 1
        where = (
            (group.rows[..., 0], peers[..., 0])
            if whole_rows
            else (group.rows, peers, group.columns)
        )
        chosen: Array = group.arrays["p"][where]
        return chosen


@functools.lru_cache(maxsize=8)
def _strides(count: int, width: int) -> Array:
    return random.strides(np.arange(count * width)).reshape(1, count, width)


class Group:
    """Runs that are at the same step. `arrays` are theirs, each with three axes."""

    def __init__(
        self,
        plan: Plan,
        arrays: dict[str, Array],
        settings: tuple[list[Array], list[Array]],
        run_keys: Array,
    ) -> None:
        self.plan, self.program, self.arrays = plan, plan.program, arrays
        self.stages = stages_for(plan.program, plan.dtype)
        self.numbers, self.tables = settings
        self.step = int(arrays["step"].max())
        self._run_keys, self._keys, self._keys_from = run_keys, run_keys[None][:0], 0
        runs, particles, dim = arrays["x"].shape
        self.rows = np.arange(runs).reshape(-1, 1, 1)
        self.columns = np.arange(dim).reshape(1, 1, -1)
        self.coordinate = self.columns.astype(plan.dtype)
        self.index = np.arange(particles, dtype=plan.dtype).reshape(1, -1, 1)
        shared = ("g", "mean_x", "mean_p", "step", "evaluations", "status")
        self.per_particle = {k for k in arrays if k not in shared and not k.startswith("run:")}
        self.everyone = Window(self, 0, particles)
        size = max(1, BLOCK // (runs * dim))
        self.windows = [self.everyone]
        if size < particles:
            self.windows = [Window(self, k, k + size) for k in range(0, particles, size)]

    def key(self) -> Array:
        ahead = self.step - self._keys_from
        if not 0 <= ahead < len(self._keys):
            steps = np.arange(self.step, self.step + _KEYS_AHEAD).reshape(-1, 1, 1, 1)
            self._keys, self._keys_from, ahead = (
                random.child_keys(self._run_keys, steps),
                self.step,
                0,
            )
        key: Array = self._keys[ahead]
        return key

    def windows_of(self, turn: int) -> list[Window]:
        return self.windows if turn == EVERYONE else [Window(self, turn, turn + 1)]

    def present(self, window: Window) -> Array | bool:
        return window.index < self.arrays["run:population"] if self.program.resizes else True

    def scout(self, turn: int) -> None:
        """Find each particle's nearest neighbours, before anyone moves."""
        x, count = self.arrays["x"], self.program.outline.nearest
        for particle in range(x.shape[1]) if turn == EVERYONE else [turn]:
            distances = np.fmin(((x - x[:, particle, None]) ** 2).sum(axis=2), np.inf)
            distances[:, particle] = np.nan
            order = np.argsort(distances, axis=1, kind="stable")
            for k in range(count):
                self.arrays[f"particle:near{k}"][:, particle, 0] = order[:, k]

    def move(self, window: Window) -> None:
        program, arrays = self.program, window.arrays
        stage = program.move if self.step else program.start
        compute = self.stages.move if self.step else self.stages.start
        values = dict(zip(stage.outputs, compute(arrays, window), strict=True))
        moves = values.pop("moves")
        strays = values.pop("strays", None)
        present = self.present(window)
        moves = True if present is True and moves.ndim == 0 and moves else moves & present
        arrays["particle:evaluated"][...] = (
            moves if strays is None else moves & ~strays.any(2, keepdims=True)
        )
        for name, value in values.items():
            np.copyto(arrays[name], value, where=present if name.startswith("particle:") else moves)

    def evaluate(self, window: Window, function: Callable[[Array], Array]) -> None:
        arrays = window.arrays
        chosen = Ellipsis if self.program.all_evaluated else arrays["particle:evaluated"][..., 0]
        points = arrays["x"][chosen]
        results = function(points.reshape(-1, self.plan.dim))
        for name, result in zip(("value", "violation"), results, strict=False):
            arrays[name][..., 0][chosen] = result.reshape(points.shape[:-1])

    def judge(self, turn: int) -> None:
        program = self.program
        window = self.everyone if turn == EVERYONE else Window(self, turn, turn + 1)
        arrays, present = window.arrays, self.present(window)
        if turn != EVERYONE:
            self.arrays["accepted"][...] = False
        for name, value in zip(
            program.judge.outputs, self.stages.judge(arrays, window), strict=True
        ):
            np.copyto(arrays[name], value, where=present if name.startswith("particle:") else True)
        if program.outline.has_memory:
            for part in self.windows if turn == EVERYONE else [window]:
                accepted = part.arrays["accepted"][..., 0]
                part.arrays["p"][accepted] = part.arrays["x"][accepted]
        if program.survey.outputs:
            self._survey()
        self._crown(window)
        if turn in (EVERYONE, self.plan.particles - 1):
            self._conclude()

    def _survey(self) -> None:
        window, arrays = self.everyone, self.arrays
        terms = dict(
            zip(self.program.survey.outputs, self.stages.survey(arrays, window), strict=True)
        )
        present = self.present(window)
        for name, how in self.program.tallies.items():
            arrays[name][...] = self._combine(how, terms[name], present)
        if self.program.elects:
            rank = (window.index, terms["champion_violation"], terms["champion_value"])
            arrays["run:champion"][...] = elect(
                *(np.where(present, key, np.inf) for key in rank), axis=1
            )

    def _combine(self, how: str, terms: Array, present: Array | bool) -> Array:
        full = np.full(self.arrays["value"].shape, 0 if how == "sum" else -np.inf, self.plan.dtype)
        np.copyto(full, terms, where=present)
        return full.sum(1, keepdims=True) if how == "sum" else full.max(1, keepdims=True)

    def _crown(self, window: Window) -> None:
        arrays, constrained = window.arrays, self.program.outline.constrained
        evaluated, value = arrays["particle:evaluated"], arrays["value"]
        if self.program.all_evaluated:
            arrays["evaluations"] += self.plan.particles
        else:
            arrays["evaluations"] += evaluated.sum(1, keepdims=True)
            value = np.where(evaluated, value, np.inf)
        best = arrays["run:best_value"]
        if constrained:
            violation = np.where(evaluated, arrays["violation"], np.inf)
            least = violation.min(1, keepdims=True)
            value = np.where(violation == least, value, np.inf)
        lowest = value.min(1, keepdims=True)
        improves = lowest < best
        if constrained:
            record = arrays["run:best_violation"]
            improves = (least < record) | ((least == record) & improves)
            np.copyto(record, least, where=improves)
        # The first sweep sets a record whatever it finds.
        runs = np.flatnonzero(improves) if self.step else self.rows.ravel()
        if len(runs):
            best[runs] = lowest[runs]
            arrays["g"][runs, 0] = arrays["x"][runs, value[runs, :, 0].argmin(1)]

    def centre(self) -> None:
        """Means, from offsets to the best point: they keep their digits as the swarm closes in."""
        arrays = self.arrays
        for source in ("x", "p")[: 1 + self.program.needs_mean_p]:
            total = np.zeros_like(arrays["g"])
            size = max(1, BLOCK // self.plan.dim)
            for first in range(0, self.plan.particles, size):
                offsets = arrays[source][:, first : first + size] - arrays["g"]
                if self.program.resizes:
                    offsets = np.where(
                        self.index[:, first : first + size] < arrays["run:population"], offsets, 0
                    )
                total += offsets.sum(1, keepdims=True)
            arrays[f"mean_{source}"][...] = arrays["g"] + total / arrays["run:population"]

    def measure(self) -> None:
        self.centre()
        sums = np.empty_like(self.arrays["value"])
        for name, how, compute in self.stages.spreads:
            for window in self.windows:
                sums[:, window.particles] = compute(window.arrays, window)[0].sum(2, keepdims=True)
            self.arrays[name][...] = self._combine(how, sums, self.present(self.everyone))

    def _conclude(self) -> None:
        program, arrays = self.program, self.arrays
        if program.outline.measures:
            self.measure()
        elif program.needs_mean:
            self.centre()
        values = self.stages.conclude(arrays, self.everyone)
        for name, value in zip(program.conclude.outputs, values, strict=True):
            arrays[name][...] = value
        self.step += 1
        arrays["step"][...] = self.step
