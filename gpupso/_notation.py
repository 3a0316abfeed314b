"""Settings as short text and back, for tables, reports, the command line and the workbench.

The notation is Python's for literals and calls. It is parsed, never evaluated.
"""

from __future__ import annotations

import ast
import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import unknown
from ._methods.base import METHODS, Method, as_method
from ._methods.schedules import SCHEDULES
from ._methods.topologies import TOPOLOGY_CLASSES
from .functions import Function

_WORDS = {"none": None, "true": True, "false": False, "inf": math.inf, "nan": math.nan}


def settable_fields(cls: Any) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(cls) if field.init}


def changed_fields(value: Any) -> dict[str, Any]:
    fields = settable_fields(value).items()
    return {
        name: getattr(value, name)
        for name, field in fields
        if getattr(value, name) != field.default
    }


def with_fields(method: Any, fields: Mapping[str, Any]) -> Method:
    """A method with some of its fields changed."""
    chosen = as_method(method)
    for name in fields:
        if name not in settable_fields(chosen):
            owners = [key for key, cls in METHODS.items() if name in settable_fields(cls)]
            raise ValueError(
                f"The method {type(chosen).__name__} has no setting {name!r}. "
                f"Methods that do: {', '.join(owners)}."
            )
    return dataclasses.replace(chosen, **fields)


def to_notation(value: Any, prefix: str = "") -> str:
    """Python source for a setting, with `prefix` before the names of gpupso's classes."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Function):
        return f"{prefix}functions.{value.name}" if prefix else value.name
    if dataclasses.is_dataclass(value) and not callable(value):
        is_schedule = type(value) in SCHEDULES.values()
        fields = vars(value) if is_schedule else changed_fields(value)
        listed = [
            f"{name}=" * (not is_schedule) + to_notation(item, prefix)
            for name, item in fields.items()
        ]
        return f"{prefix}{type(value).__name__}({', '.join(listed)})"
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(
                f"{to_notation(k, prefix)}: {to_notation(v, prefix)}" for k, v in value.items()
            )
            + "}"
        )
    if isinstance(value, list):
        return f"[{', '.join(to_notation(item, prefix) for item in value)}]"
    if isinstance(value, tuple):
        return (
            f"({', '.join(to_notation(item, prefix) for item in value)}{',' * (len(value) == 1)})"
        )
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')" if prefix else str(value)
    if callable(value) or hasattr(value, "lb"):
        return str(getattr(value, "__name__", type(value).__name__))
    return repr(value)


def label(value: Any) -> str:
    return value if isinstance(value, str) else to_notation(value)


def from_notation(text: str) -> Any:
    """Read `0.7`, `ring`, `20%`, `linear(0.9, 0.4)`, `1, 2, 3` or `pso:2, g:1`."""
    source = re.sub(r"(?<!['\"\w.])([0-9.]+%)", r"'\1'", text.strip().replace("−", "-"))
    if ":" in source and not re.match(r"[\[{]|\w+\(\s*(shares\s*=\s*)?\{", source):
        source = f"{{{source}}}"
    try:
        return _value(ast.parse(source, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"Cannot read the value {text[:80]!r}.") from None


def _value(node: ast.expr | None) -> Any:
    if isinstance(node, ast.Constant):
        return node.value
    if isinstance(node, ast.Name):
        return _WORDS.get(node.id.lower(), node.id)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        operand = _value(node.operand)
        if isinstance(operand, int | float):
            return -operand if isinstance(node.op, ast.USub) else operand
    if isinstance(node, ast.Tuple | ast.List):
        return tuple(map(_value, node.elts))
    if isinstance(node, ast.Dict):
        return dict(zip(map(_value, node.keys), map(_value, node.values), strict=True))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        classes = (*METHODS.values(), *SCHEDULES.values(), *TOPOLOGY_CLASSES.values())
        known: dict[str, Any] = {cls.__name__.lower(): cls for cls in classes}
        if node.func.id.lower() not in known:
            raise ValueError(unknown("method, schedule or topology", node.func.id, known))
        keywords = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
        return known[node.func.id.lower()](*map(_value, node.args), **keywords)
    raise SyntaxError


def read_number(text: str) -> float:
    """A number, or a constant formula such as `-2pi`."""
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        from ._formula.evaluator import Evaluator
        from ._formula.formula import Formula
        from ._formula.parser import parse

        parsed = parse(text.strip())
        if parsed.scalars or parsed.arrays:
            raise ValueError(f"{text.strip()[:40]!r} is not a number.") from None
        formula = Formula([(parsed, parsed.expr)], 1, (), {})
        return float(Evaluator(formula, []).values(np.zeros((1, 1)), formula.outputs)[0, 0])


def read_bounds_text(text: str, dim: int | None) -> Any:
    """`x=-5:5, y=0:1`, `-5:5, 0:1`, or `-5:5` for all of `dim` variables. A blank end is open."""
    names, pairs = [], []
    for item in filter(str.strip, re.split("[,;]", text)):
        name, _, span = item.rpartition("=")
        ends = span.split(":")
        if len(ends) != 2:
            raise ValueError(
                f"Cannot read the bounds {item.strip()[:40]!r}. Write x=-5:5, y=0:1.5 or, "
                "with a dimension, -5:5."
            )
        pairs.append(
            tuple(
                read_number(end) if end.strip() else sign * math.inf
                for end, sign in zip(ends, (-1, 1), strict=True)
            )
        )
        names.append(name.strip())
    if any(names) and (not all(names) or len(set(names)) < len(names)):
        raise ValueError("In the bounds, name each variable once, or name none.")
    if dim is not None and len(pairs) == 1 and not any(names):
        return np.broadcast_to(pairs[0], (dim, 2))
    if dim not in (None, len(pairs)):
        raise ValueError(
            f"The dimension is {dim}, but the bounds are for {len(pairs)} variable(s)."
        )
    return dict(zip(names, pairs, strict=True)) if any(names) else pairs
