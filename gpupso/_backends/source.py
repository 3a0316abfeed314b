"""Assemble a kernel's self-contained source: constants, the files of kernels/, and generated code."""

from __future__ import annotations

import functools
from pathlib import Path

from .._engine.program import Program, Stage
from .._formula.cpp_printer import LONG_FUNCTION, CppPrinter, indent
from .._formula.formula import Formula
from .._formula.graph import COORDINATE, Node
from .base import NEGLIGIBLE, TIDY_PERIOD, Objective
from .layout import Shape, Slots, centre_jobs

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the folder inside the package; a checkout has it alongside.
KERNELS = next(
    path for path in (_PACKAGE / "kernels", _PACKAGE.parent / "kernels") if path.is_dir()
)

_INPUTS = {
    "x": "at.get(X)",
    "p": "at.get(P)",
    "g": "at.shared(G)",
    "mean_x": "at.shared(MEAN_X)",
    "mean_p": "at.shared(MEAN_P)",
    "coordinate": "at.coordinate()",
    "vector": "at.along(run.args.tables[{number}].values)",
    "number": "run.args.numbers[{number}]",
    "lookup": "run.args.tables[{1}].lookup({args})",
    "peer": "peer_at(run, {args})",
    "peer_position": "at.peer_position({args})",
    "whole": "int(lane_of(splat(0) + {args}, 0))",
    "starting": "everywhere(run.starting())",
    "iteration": "scalar(run.counters.step)",
    "iterations_left": "scalar(run.args.maxiter - run.counters.step)",
    "evaluations": "scalar(run.counters.evaluations)",
    "evaluations_left": "scalar(run.args.maxfev - run.counters.evaluations)",
    **{name: f"me.{name}" for name in ("index", "value", "violation", "evaluated", "accepted")},
}
_SCALARS = ("number", "run", "iteration", "iterations_left", "evaluations", "evaluations_left")
_DRAWERS = {"coordinate": "at", "particle": "me", "swarm": "run"}


@functools.cache
def kernel_file(name: str) -> str:
    return f"// ---- {name} ----\n{(KERNELS / name).read_text(encoding='utf-8')}"


def is_long(objective: Objective | None) -> bool:
    return objective is not None and objective.evaluator.formula.size > LONG_FUNCTION


def kernel_source(
    program: Program, objective: Objective | None, shape: Shape, dim: int, dtype: str
) -> str:
    formula, outputs = (objective.evaluator.formula, objective.outputs) if objective else (None, ())
    return _source(program, formula, outputs, shape, dim, dtype, is_long(objective))


def prelude(lanes: int, dtype: str, constants: list[str], long: bool = False) -> str:
    """The start of any kernel: types, lanes, mathematics and random numbers. One lane is a GPU."""
    vector_bytes = lanes * (4 if dtype == "float32" else 8)
    macros = {"SINGLE": int(dtype == "float32"), "LONG_FORMULA": int(long)}
    macros |= {"VECTOR_BYTES": vector_bytes} if lanes > 1 else {}
    target = ["lanes_cpu.hpp", "vector_math.hpp"] if lanes > 1 else ["lanes_cuda.cuh"]
    files = ["basics.hpp", *target, "operations.hpp", "random.hpp"]
    lines = [*(f"#define {name} {value}" for name, value in macros.items()), "namespace gpupso {"]
    return "\n".join([*lines, *constants, "", *map(kernel_file, files)])


@functools.lru_cache(maxsize=128)
def _source(
    program: Program,
    formula: Formula | None,
    outputs: tuple[int, ...],
    shape: Shape,
    dim: int,
    dtype: str,
    long: bool,
) -> str:
    slots = Slots(program, formula is None)
    gpu_driver = "driver_streaming.cuh" if shape.streaming else "driver_resident.cuh"
    pieces = [
        prelude(
            shape.lanes, dtype, _constants(program, slots, shape, dim, dtype, formula is None), long
        ),
        *map(kernel_file, ("state.hpp", "particle.hpp")),
        "// ---- generated from the method and the formula ----",
        *_RuleWriter(program, slots, dtype).functions(),
        _objective(formula, outputs, dtype),
        *map(kernel_file, ("phases.hpp", "driver_cpu.hpp" if shape.lanes > 1 else gpu_driver)),
        "}  // namespace gpupso\n",
    ]
    return "\n".join(pieces)


def _constants(
    program: Program, slots: Slots, shape: Shape, dim: int, dtype: str, external: bool
) -> list[str]:
    outline = program.outline
    flags = {
        "ROWS": shape.rows,
        "ON_CHIP": shape.on_chip,
        "STAGED": shape.staged,
        "PREFETCHES": shape.prefetches,
        "EXTERNAL": external,
        "CONSTRAINED": outline.constrained,
        "IMMEDIATE": outline.immediate,
        "HAS_MEMORY": outline.has_memory,
        "MEASURES": outline.measures,
        "GATHERS": program.gathers,
        "ELECTS": program.elects,
        "RESIZES": program.resizes,
        "ALL_EVALUATED": program.all_evaluated,
        "NEEDS_MEAN": program.needs_mean,
        "NEEDS_MEAN_P": program.needs_mean_p,
    }
    sizes = {
        "DIM": dim,
        "PITCH": shape.pitch,
        "TILE": shape.tile,
        "TEAM": shape.team,
        "BLOCK": shape.block,
        "STAGE_STRIDE": 1 if shape.rows else shape.block,
        "CENTRE_JOBS": centre_jobs(shape, dim),
        "NEAREST": outline.nearest,
        "COORDINATE_WORDS": program.coordinate_words,
        "TIDY_PERIOD": TIDY_PERIOD,
        "VELOCITY": slots.arrays.index("coordinate:v") if "coordinate:v" in slots.arrays else 0,
        "ARRAYS": len(slots.arrays),
        "NUMBERS": outline.numbers,
        "TABLES": outline.tables,
        "CARRIED": len(slots.carried),
        "RUN_SLOTS": len(slots.run),
        "TALLIES": len(program.tallies),
        "SPREADS": len(program.spreads),
        "PARTIAL_SIZE": slots.partial_size,
    }

    def positions(names: list[str], prefix: str, wanted: str) -> dict[str, int]:
        """A slot that this kernel lacks is 0, and only dead code mentions it."""
        keys = [name.removeprefix(prefix).replace("near0", "first_nearest") for name in names]
        return {key.upper(): keys.index(key) if key in keys else 0 for key in wanted.split()}

    of_particle = "kept_value kept_violation shown_value shown_violation accepted evaluated"
    groups = [
        positions(slots.arrays, "", "x p g mean_x mean_p particle_variables run_variables"),
        positions(slots.particle, "particle:", f"{of_particle} value violation first_nearest"),
        positions(slots.run, "run:", "best_value best_violation population champion first_tally"),
    ]
    maxima = sum(1 << k for k, how in enumerate(slots.totals.values()) if how == "max")
    return [
        *(f"constexpr bool {name} = {str(value).lower()};" for name, value in flags.items()),
        *(f"constexpr int {name} = {value};" for name, value in sizes.items()),
        *(
            "enum { " + ", ".join(f"{k} = {v}" for k, v in group.items()) + " };"
            for group in groups
        ),
        f"constexpr unsigned long long MAXIMUM_SLOTS = {maxima};",
        f"constexpr double NEGLIGIBLE = {NEGLIGIBLE[dtype]};",
    ]


def _function(header: str, body: list[str]) -> str:
    return "\n".join([f"{header} {{", *indent(body), "}", ""])


def _objective(formula: Formula | None, outputs: tuple[int, ...], dtype: str) -> str:
    statements, results = formula.cpp(outputs, dtype) if formula else ([], [])
    stores = [
        f"me.{name} = {code};" for name, code in zip(("value", "violation"), results, strict=False)
    ]
    header = "DEVICE void objective(const Point point, const scalar* data, Particle& me)"
    return _function(header, [*statements, *stores])


class _RulePrinter(CppPrinter):
    """A rule is ours, so unlike a user's formula it may be rounded less often than it is written."""

    def code(self, at: int, scope: int) -> str:
        graph, node = self.graph, self.graph[at]
        if at in self.scalars or node.op not in ("add", "subtract", "multiply"):
            return super().code(at, scope)
        for one, other in (node.args[::-1], node.args):
            inner = graph[one]
            if self.scope(one) != scope:
                continue
            if (
                node.op == "multiply"
                and inner.op == "input"
                and inner.value[0] == "unit"
                and other in self.scalars
            ):
                return (
                    f"unit_times<{inner.value[1]}>({self.name(inner.args[0])}, {self.name(other)})"
                )
            if (
                node.op != "multiply"
                and inner.op == "multiply"
                and one not in self.scalars
                and one != other
            ):
                product, addend = (
                    "-" * (node.op == "subtract" and k == node.args[1]) for k in (one, other)
                )
                left, right, rest = (self.lanes(k, scope) for k in (*inner.args, other))
                return f"multiply_add({product}{left}, {right}, {addend}{rest})"
        return super().code(at, scope)


class _RuleWriter:
    def __init__(self, program: Program, slots: Slots, dtype: str) -> None:
        self.program, self.slots, self.dtype = program, slots, dtype

    def functions(self) -> list[str]:
        program = self.program
        particle = "const Run& run, Particle& me"
        tallying = (
            "template <Phase PHASE>\nDEVICE void rule_{}("
            + particle
            + ", mask counts, Tally<PHASE>& tally)"
        )
        return [
            _function(
                f"DEVICE void rule_start({particle})", self.moving(program.start, masked=False)
            ),
            _function(
                f"DEVICE void rule_move({particle})",
                self.moving(program.move, not program.all_move),
            ),
            _function(f"DEVICE void rule_judge({particle})", self.plain(program.judge)),
            _function(tallying.format("survey"), self.surveying()),
            _function(tallying.format("spread"), self.spreading()),
            _function("DEVICE void rule_conclude(Run& run)", self.concluding()),
        ]

    def printer(self, stage: Stage) -> CppPrinter:
        outputs = stage.outputs.values()
        return _RulePrinter(
            stage.graph, outputs, self.dtype, self.spell, lambda n: n.value[0] in _SCALARS
        )

    def spell(self, node: Node, args: list[str]) -> str:
        head, name = node.value[0], str(node.value[-1])
        if head == "bits":
            return f"{_DRAWERS[node.value[1]]}.draw({name})"
        if head == "unit":
            return f"unit<{name}>({args[0]})"
        if head == "peer_variable":
            shown = self.slots.particle.index(name.replace("kept_", "shown_"))
            return f"me.peer_variable({shown}, {args[0]})"
        if head == "run":
            return f"run.variable({self.slots.run.index(name)})"
        if head == "particle":
            return f"me.variables[{self.slots.particle.index(name)}]"
        if name.startswith("coordinate:"):
            return f"at.get({self.slots.arrays.index(name)})"
        return _INPUTS[head].format(
            *node.value, number=name.partition(":")[2], args=", ".join(args)
        )

    def assign(self, target: str, code: str) -> str:
        if target.startswith("particle:"):
            return f"me.set({self.slots.particle.index(target)}, {code});"
        return f"me.{target} = {code};"

    def plain(self, stage: Stage) -> list[str]:
        printer = self.printer(stage)
        stores = [self.assign(target, printer.lanes(at)) for target, at in stage.outputs.items()]
        return [*printer.statements(), *stores]

    def moving(self, stage: Stage, masked: bool) -> list[str]:
        printer, outputs = self.printer(stage), stage.outputs
        body = printer.statements(COORDINATE)
        body += [
            f"at.set({'X' if name == 'x' else self.slots.arrays.index(name)}, {printer.lanes(at, COORDINATE)});"
            for name, at in outputs.items()
            if name in self.slots.arrays
        ]
        walk = "me.each_coordinate"
        if "strays" in outputs:
            walk = "const real strays = me.sum_over_coordinates"
            body.append(f"return {printer.lanes(outputs['strays'], COORDINATE)};")
        return [
            *printer.statements(),
            f"const mask moves = me.in_turn & {printer.lanes(outputs['moves'])};",
            f"{walk}<{str(masked).lower()}>(moves, [&](const Site& at) {{",
            *indent(body),
            "});",
            f"me.evaluated = moves{' & equal(strays, splat(0))' * ('strays' in outputs)};",
            *(
                self.assign(k, printer.lanes(at))
                for k, at in outputs.items()
                if k.startswith("particle:")
            ),
        ]

    def surveying(self) -> list[str]:
        printer = self.printer(self.program.survey)
        terms = [printer.lanes(at) for at in self.program.survey.outputs.values()]
        lines = [f"tally.add({k}, counts, {terms[k]});" for k in range(len(self.program.tallies))]
        if self.program.elects:
            lines.append(f"tally.champion.offer(counts, {{me.index, {terms[-2]}, {terms[-1]}}});")
        return [*printer.statements(), *lines]

    def spreading(self) -> list[str]:
        lines = []
        for name, _, stage in self.program.spreads:
            printer, slot = self.printer(stage), self.slots.run.index(name)
            term = f"return {printer.lanes(stage.outputs[name], COORDINATE)};"
            lines += [
                f"tally.add({slot}, counts, me.sum_over_coordinates<false>(me.present, [&](const Site& at) {{",
                *indent([*printer.statements(COORDINATE), term]),
                "}));",
            ]
        return lines

    def concluding(self) -> list[str]:
        printer = self.printer(self.program.conclude)
        values = {
            k: f"lane_of({printer.lanes(at)}, 0)" for k, at in self.program.conclude.outputs.items()
        }
        status = values.pop("status")
        stores = [
            f"run.variable({self.slots.run.index(name)}) = {code};" for name, code in values.items()
        ]
        return [
            *printer.statements(),
            f"run.counters.status = int({status});",
            "crew_sync();",
            "if (crew_rank() == 0) {",
            *indent(stores),
            "}",
        ]
