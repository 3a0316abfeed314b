"""Parse a request's formulas together, and settle which names are the variables."""

from __future__ import annotations

import functools
import itertools
import re
from dataclasses import dataclass
from typing import Any

import sympy

from .._engine.rule import Math
from .._errors import FormulaError
from .._formula.formula import Formula
from .._formula.nodes import negative
from .._formula.parser import Parsed, parse
from .constraints import text_relations

# The formula's outputs: the value, each relation's residual, and the total violation.
VALUE, RESIDUALS, VIOLATION = 0, slice(1, -1), -1


@dataclass(frozen=True)
class Compiled:
    formula: Formula
    # Empty if the variables are x[0] to x[n-1].
    names: tuple[str, ...]
    equalities: tuple[bool, ...]


@functools.lru_cache(maxsize=64)
def compile_texts(
    objective: str | None,
    constraints: tuple[str, ...],
    names: tuple[str, ...],
    dim: int,
    data: tuple[tuple[str, tuple[int, ...]], ...],
    maximize: bool,
    dtype: str,
) -> Compiled:
    shapes = dict(data)
    if clash := set(names) & set(shapes):
        raise ValueError(f"{min(clash)} is in both bounds and data. It can only be one of the two.")
    declared = {*names, *shapes}
    source = Parsed("", sympy.S.Zero) if objective is None else parse(objective, declared)
    conditions = [
        parse(text, declared | set(source.signature), relation=True) for text in constraints
    ]
    names = names or _discover(source, conditions, dim, set(shapes))

    relations = [(c, relation) for c in conditions for relation in text_relations(c, c.expr)]
    violations = [relation.violation(Math(), dtype) for _, relation in relations]
    expressions = [
        (source, negative(source.expr) if maximize else source.expr),
        *((condition, relation.residual) for condition, relation in relations),
        (Parsed("", None), sympy.Add(*violations, evaluate=False)),
    ]
    formula = Formula(expressions, dim, names, shapes)
    return Compiled(formula, names, tuple(relation.is_equality for _, relation in relations))


def natural_order(name: str) -> tuple[Any, ...]:
    """Sorts x2 before x10."""
    parts = re.split(r"([0-9]+)", name)
    texts, numbers = parts[::2], [digits.lstrip("0") for digits in parts[1::2]]
    # Comparing lengths first spares converting a number that may have thousands of digits.
    pairs = itertools.zip_longest(texts, numbers, fillvalue="")
    return [(text.casefold(), len(number), number) for text, number in pairs], name


def _discover(
    source: Parsed, conditions: list[Parsed], dim: int, data: set[str]
) -> tuple[str, ...]:
    """The variables' names, when the bounds are bare pairs."""
    sources = [source, *conditions]
    used = {name for each in sources for name in each.scalars}
    free = sorted(used - data - {"n", *source.signature}, key=natural_order)
    names = (*(name for name in source.signature if name not in data), *free)
    indexed = "x" not in data and any("x" in each.arrays for each in sources)
    numbered = tuple(f"x{k}" for k in range(dim)) if names and dim <= 100_000 else ()
    if len(names) < dim and "x0" in names and set(names) <= set(numbered):
        return numbered
    # Beside x[i], a stray name is reported as unknown, with its place and a suggestion.
    if not names or (indexed and names != numbered):
        return ()
    if len(names) != dim:
        shown = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        raise FormulaError(
            f"The formula has {len(names)} variable(s) ({shown}), but the bounds are for {dim}. "
            "Give a (low, high) pair for each, or name them as {'x': (low, high), ...}; "
            "constants go in data, and a product needs * or a space."
        )
    return names
