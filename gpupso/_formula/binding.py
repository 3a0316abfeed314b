"""Give a formula's names their meaning: variables, data, loop indices, and array elements."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

from .._errors import FormulaError, suggestion
from .graph import PARTICLE, Graph
from .intervals import Intervals
from .limits import MAX_INDEX, MAX_LOOP_NESTING
from .lowering import Lowering
from .nodes import NAMES, Expr, is_negative, is_reciprocal
from .parser import Parsed
from .rolling import LONG_SUM, roll

Shapes = Mapping[str, tuple[int, ...]]
_WHOLE = (
    "An index or a loop limit must be a whole number made from n, loop indices and data "
    "with + - * /, floor, ceil, mod, min, max and abs."
)


@dataclass(frozen=True)
class Demand:
    """`node` must lie in `0 .. size - 1` wherever `loops` run and all `guards` hold."""

    node: int
    size: int
    loops: tuple[int, ...]
    guards: tuple[int, ...]
    # The array that is read, or None if `node` is a remainder that must be zero.
    array: str | None
    text: str
    position: int | None


class Binding(Lowering):
    """Lowers the objective and constraints of one problem into a shared graph."""

    def __init__(self, dim: int, variables: Sequence[str], data: Shapes) -> None:
        super().__init__(Graph())
        self.dim = dim
        self.variables = {name: k for k, name in enumerate(variables)}
        self.data = data
        self.tables: list[list[float]] = []
        self.demands: list[Demand] = []
        self.intervals = Intervals(self.graph)
        self.source = Parsed("", None)
        self.position: int | None = None
        self.indices: dict[str, int] = {}
        self.loops: tuple[int, ...] = ()
        self.guards: tuple[int, ...] = ()

    def bind(self, source: Parsed, expr: Expr) -> int:
        self.source = source
        return self.graph.cast(self.lower(expr), "real")

    def fail(self, reason: str, position: int | None = None) -> NoReturn:
        raise FormulaError(
            reason, self.source.text, self.position if position is None else position
        )

    def operands(self, expr: Expr) -> list[Expr]:
        guarded = self.loops and NAMES.get(type(expr)) == "where"
        return [] if guarded else super().operands(expr)

    def leaf(self, expr: Expr) -> int:
        if expr.is_Symbol:
            return self.name(expr.name)
        outer, self.position = self.position, self.source.places.get(expr, self.position)
        kind = NAMES[type(expr)]
        if kind == "element":
            node = self.element(expr.args[0].name, expr.args[1:])
        else:
            node = self.branch(*expr.args) if kind == "where" else self.loop(kind, *expr.args)
        self.position = outer
        return node

    def name(self, name: str) -> int:
        position = self.source.scalars.get(name)
        if name in self.indices:
            return self.indices[name]
        if name in self.variables:
            return self.point(self.whole(self.variables[name]))
        if name in self.data:
            if self.data[name]:
                self.fail(f"{name} is an array. Write {name}[i] inside a sum.", position)
            return self.datum(list(self.data).index(name), self.whole(0))
        if name == "n":
            return self.whole(self.dim)
        known = [*self.variables, *self.data, *self.indices, "n", "pi"]
        hint = suggestion(name, known) or " Give it bounds, or a value in data."
        if len(name) > 1 and set(name) <= {*known}:
            hint = f" Did you mean {'*'.join(name)}?"
        self.fail(f"Unknown name {name[:60]!r}.{hint}", position)

    def whole(self, value: int) -> int:
        return self.graph.constant(value, "index")

    def point(self, index: int) -> int:
        return self.graph.input(("point",), index, axes=[PARTICLE])

    def datum(self, array: int, index: int) -> int:
        return self.graph.input(("data", array), index)

    def element(self, name: str, subscripts: Sequence[Expr]) -> int:
        if (
            (name in self.variables and name != "x")
            or name in self.indices
            or self.data.get(name) == ()
        ):
            self.fail(f"{name} is a single number, so it takes no index.")
        if name not in self.data and name != "x":
            hint = suggestion(name, self.data) or " The variables are x[0] to x[n-1]."
            self.fail(f"Unknown array {name[:60]!r}.{hint}")
        shape = self.data.get(name, (self.dim,))
        if len(subscripts) != len(shape):
            self.fail(f"{name} has shape {shape}, so it takes {len(shape)} index(es).")
        flat = None
        for subscript, size in zip(subscripts, shape, strict=True):
            index = self.index(subscript)
            low, high = self.intervals[index]
            if low < 0 or high >= size:
                # Clamped as well as checked, so that no read can ever leave the array.
                self.demand(index, size, name)
                index = self.graph.clamp(index, size)
            if flat is not None:
                row = self.graph.apply("index_multiply", flat, self.whole(size))
                index = self.graph.apply("index_add", row, index)
            flat = index
        assert flat is not None
        return (
            self.datum(list(self.data).index(name), flat) if name in self.data else self.point(flat)
        )

    def demand(self, node: int, size: int, array: str | None) -> None:
        where = self.source.text, self.position
        self.demands.append(Demand(node, size, self.loops, self.guards, array, *where))

    def scoped(self, expr: Expr) -> int:
        """Lower `expr` afresh: what was lowered under other indices or guards does not apply."""
        outer, self.done = self.done, {}
        node = self.lower(expr)
        self.done = outer
        return node

    def loop(self, kind: str, term: Expr, index: Expr, first: Expr, last: Expr) -> int:
        if len(self.loops) == MAX_LOOP_NESTING:
            self.fail(f"Sums and products nest at most {MAX_LOOP_NESTING} deep.")
        counter = self.graph.counter(self.index(first), self.index(last), len(self.loops))
        outer = self.indices, self.loops
        self.indices, self.loops = {**self.indices, index.name: counter}, (*self.loops, counter)
        body = self.scoped(term)
        self.indices, self.loops = outer
        return self.graph.reduce(kind, counter, body)

    def branch(self, condition: Expr, *values: Expr) -> int:
        """A `where` in a loop. A test on indices excuses the reads it rules out, as at i = 0."""
        test = self.graph.cast(self.lower(condition), "mask")
        if PARTICLE in self.graph[test].axes:
            return self.graph.apply("where", test, *map(self.lower, values))
        outer, nodes = self.guards, []
        for guard, value in zip((test, self.graph.apply("negate", test)), values, strict=True):
            self.guards = (*outer, guard)
            nodes.append(self.scoped(value))
        self.guards = outer
        return self.graph.apply("where", test, *nodes)

    def index(self, expr: Expr) -> int:
        """Lower `expr` in integer arithmetic."""
        numerator, denominator = self.fraction(expr)
        if denominator == self.whole(1):
            return numerator
        self.demand(self.remainder(numerator, denominator), 1, None)
        return self.arithmetic("divide", numerator, denominator)

    def arithmetic(self, op: str, left: int, right: int) -> int:
        one = self.whole(1)
        if op == "divide" and right == self.whole(0):
            self.fail("An index or a loop limit divides by zero.")
        if op in ("multiply", "divide") and right == one:
            return left
        node = (
            right
            if op == "multiply" and left == one
            else self.graph.apply(f"index_{op}", left, right)
        )
        if self.graph[node].op == "constant":
            self.check_size(self.graph[node].value)
        return node

    def check_size(self, value: float) -> None:
        if not abs(value) <= MAX_INDEX:
            self.fail(f"An index or a loop limit reaches {value:.3g}; the limit is {MAX_INDEX:,}.")

    def remainder(self, value: int, divisor: int) -> int:
        multiple = self.arithmetic("multiply", self.arithmetic("divide", value, divisor), divisor)
        return self.arithmetic("subtract", value, multiple)

    def fraction(self, expr: Expr) -> tuple[int, int]:
        """`expr` as an integer numerator and denominator."""
        do, one, zero = self.arithmetic, self.whole(1), self.whole(0)
        name = NAMES.get(type(expr))
        if is_negative(expr):
            top, bottom = self.fraction(expr.args[1])
            return do("subtract", zero, top), bottom
        if is_reciprocal(expr):
            top, bottom = self.fraction(expr.args[0])
            return bottom, top
        if expr.is_Add or expr.is_Mul:
            top, bottom = self.fraction(expr.args[0])
            for other_top, other_bottom in map(self.fraction, expr.args[1:]):
                top = do("multiply", top, other_top if expr.is_Mul else other_bottom)
                if expr.is_Add:
                    top = do("add", top, do("multiply", other_top, bottom))
                bottom = do("multiply", bottom, other_bottom)
            return top, bottom
        if expr.is_Pow and expr.args[1].is_Integer and 1 <= expr.args[1] <= 4:
            factors = [self.index(expr.args[0])] * int(expr.args[1])
            return functools.reduce(functools.partial(do, "multiply"), factors), one
        if name == "floor":
            return do("divide", *self.fraction(expr.args[0])), one
        if name == "ceil":
            top, bottom = self.fraction(expr.args[0])
            return do("subtract", zero, do("divide", do("subtract", zero, top), bottom)), one
        if name == "mod":
            return self.remainder(*map(self.index, expr.args)), one
        if name == "abs":
            value = self.index(expr.args[0])
            return do("max", value, do("subtract", zero, value)), one
        if name in ("min", "max"):
            return functools.reduce(functools.partial(do, name), map(self.index, expr.args)), one
        return self.whole_leaf(self.lower(expr)), one

    def whole_leaf(self, at: int) -> int:
        node = self.graph[at]
        if node.op == "constant":
            self.check_size(node.value)
            if node.value == math.floor(node.value):
                return self.whole(node.value)
        elif node.kind == "index" or (node.op == "input" and node.value[0] == "data"):
            return self.graph.cast(at, "index")
        self.fail(_WHOLE)

    def power(self, expr: Expr, base: int, exponent: int) -> int:
        result = super().power(expr, base, exponent)
        nodes = [self.graph[node] for node in (base, exponent, result)]
        if all(node.op == "constant" for node in nodes) and nodes[0].value != 0:
            infinite = [math.isinf(node.value) for node in nodes]
            if infinite == [False, False, True]:
                position = self.source.places.get(expr)
                self.fail("This power is too large for floating point.", position)
        return result

    def add_up(self, terms: list[tuple[bool, int]]) -> int:
        if len(terms) >= LONG_SUM and not self.loops:
            terms = roll(self.graph, terms, self.dim, self.table)
        return super().add_up(terms)

    def table(self, values: list[float], counter: int) -> int:
        self.tables.append(values)
        return self.datum(len(self.data) + len(self.tables) - 1, counter)
