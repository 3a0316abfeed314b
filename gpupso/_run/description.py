"""A request as JSON and back: what a checkpoint knows about the problem it belongs to."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._engine.stopping import Stop
from .._methods.base import METHODS
from .._methods.schedules import SCHEDULES
from .._methods.topologies import TOPOLOGY_CLASSES
from .._problem.setup import Setup

# These say how the work is done, not what it is, so they may change between sittings.
_INCIDENTAL = ("backend", "workers", "maxtime", "vectorized", "args")


def describe(setup: Setup, arrays: dict[str, Array]) -> dict[str, Any]:
    """Arrays go into `arrays` under their digest, which stands for them in the description."""
    request = setup.request
    values = {
        f.name: getattr(request, f.name)
        for f in dataclasses.fields(request)
        if f.name not in _INCIDENTAL
    }
    values["integrality"] = setup.problem.space.integer
    return {name: _encode(value, arrays) for name, value in values.items()}


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        content = np.array(value, "<f8", order="C")
        digest = hashlib.sha256(repr(content.shape).encode() + content.tobytes()).hexdigest()[:32]
        arrays[digest] = content
        return {"array": digest}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"mapping": {name: _encode(item, arrays) for name, item in value.items()}}
    if dataclasses.is_dataclass(value) and not callable(value):
        settings = {
            f.name: _encode(getattr(value, f.name), arrays)
            for f in dataclasses.fields(value)
            if f.init
        }
        return {"class": type(value).__name__, "settings": settings}
    if hasattr(value, "lb"):
        matrix = getattr(value, "A", None)
        parts = [
            value.lb,
            value.ub,
            *(
                []
                if matrix is None
                else [matrix.toarray() if hasattr(matrix, "toarray") else matrix]
            ),
        ]
        name = "LinearConstraint" if matrix is not None else _function_name(value.fun)
        return {
            "python": name,
            "limits": [_encode(np.asarray(part, float), arrays) for part in parts],
        }
    return {"python": _function_name(value)}


def _function_name(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


class Missing:
    """Stands for a Python object, which a checkpoint can name but not hold."""


def decode(value: Any, fetch: Callable[[str], Array]) -> Any:
    if isinstance(value, list):
        return tuple(decode(item, fetch) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return fetch(value["array"])
    if "mapping" in value:
        return {name: decode(item, fetch) for name, item in value["mapping"].items()}
    if "python" in value:
        return Missing
    classes = (*METHODS.values(), *SCHEDULES.values(), *TOPOLOGY_CLASSES.values(), Stop)
    known: dict[str, Any] = {cls.__name__: cls for cls in classes}
    if value["class"] not in known:
        raise ValueError(
            f"it uses the method {value['class']!r}; import the module that defines it first"
        )
    return known[value["class"]](
        **{name: decode(item, fetch) for name, item in value["settings"].items()}
    )
