"""The Python call and the command line that repeat a request."""

from __future__ import annotations

import shlex
from typing import Any

import numpy as np

from .._engine.stopping import Stop
from .._notation import changed_fields, label, to_notation
from .._problem.request import DEFAULTS, Request


def settings_of(request: Request) -> dict[str, Any]:
    """The arguments that differ from their defaults. How results are shown is left out."""
    usual = DEFAULTS | {"stop": Stop(), "data": {}, "polish": request.method.polishes}
    settings = {}
    for name, default in usual.items():
        value = getattr(request, name)
        if name == "x0" and value is not None and len(value) == 1:
            value = value[0]
        if name == "method" or (name != "history" and to_notation(value) != to_notation(default)):
            settings[name] = value
    return settings


def _same_for_all(request: Request) -> bool:
    bounds = request.bounds
    return (
        bounds is not None
        and not request.names
        and len(bounds) > 1
        and bool((bounds == bounds[0]).all())
    )


def bounds_notation(request: Request, prefix: str = "") -> str:
    if request.bounds is None:
        return "None"
    if _same_for_all(request):
        return f"{to_notation([tuple(request.bounds[0])], prefix)} * {len(request.bounds)}"
    pairs = list(map(tuple, request.bounds))
    return to_notation(
        dict(zip(request.names, pairs, strict=True)) if request.names else pairs, prefix
    )


def python_call(request: Request) -> str:
    arguments = [to_notation(request.fun), bounds_notation(request, "gpupso.")]
    arguments += [
        f"{name}={to_notation(value, 'gpupso.')}" for name, value in settings_of(request).items()
    ]
    listed = "".join(f"    {argument},\n" for argument in arguments)
    return (
        "import gpupso\n\nresult = "
        f"gpupso.{'maximize' if request.maximize else 'minimize'}(\n{listed})"
    )


def command_line(request: Request) -> str | None:
    """For a POSIX shell. None if the request holds Python objects."""
    if not isinstance(request.fun, str) or not all(
        isinstance(item, str) for item in request.constraints
    ):
        return None
    flags: list[tuple[str, str]] = []
    if request.bounds is not None:
        rows = request.bounds[:1] if _same_for_all(request) else request.bounds
        prefixes = [f"{name}=" for name in request.names] or [""] * len(rows)
        spans = (
            f"{prefix}{low!r}:{high!r}"
            for prefix, (low, high) in zip(prefixes, rows.tolist(), strict=True)
        )
        flags += [("bounds", ", ".join(spans)), ("dim", str(len(request.bounds)))][
            : 1 + _same_for_all(request)
        ]
    for name, value in settings_of(request).items():
        if name == "stop":
            flags += [
                (field.replace("_", "-"), str(limit))
                for field, limit in changed_fields(value).items()
            ]
        elif name == "constraints":
            flags += [("constraint", text) for text in value]
        elif name == "data":
            flags += [
                ("data", f"{key}={to_notation(np.asarray(array))}") for key, array in value.items()
            ]
        elif name == "polish":
            flags.append(("polish" if value else "no-polish", ""))
        else:
            flags.append((name, label(value)))
    words = [f"--{name}={shlex.quote(value)}" if value else f"--{name}" for name, value in flags]
    return " ".join(
        ["gpupso", "maximize" if request.maximize else "minimize", shlex.quote(request.fun), *words]
    )
