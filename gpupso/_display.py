"""A result as a few labelled lines, in text or in HTML."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ._run.result import Result

Rows = list[tuple[str, str]]
_MOST_VARIABLES = 20


def result_rows(result: Result, most: int | None = _MOST_VARIABLES) -> Rows:
    errors = getattr(result, "stderr", None)
    goal = "maximum" if result._request.maximize else "minimum"
    rows = [(goal if errors is None else "sum of squares", f"{result.fun:.10g}")]
    for k, (name, value) in enumerate(list(result.variables.items())[:most]):
        rows.append(
            (name, f"{value + 0.0:.10g}" + ("" if errors is None else f" ± {errors.iloc[k]:.4g}"))
        )
    if most and len(result.x) > most:
        rows.append(("...", f"and {len(result.x) - most:,} more variables"))
    if result._request.constraints:
        rows.append(("largest violation", f"{result.maxcv:.3g}"))
    rows += [("success", "yes" if result.success else "no"), ("message", result.message)]
    if (runs := len(result.xs)) > 1:
        with np.errstate(invalid="ignore"):
            rows.append(
                (
                    "runs",
                    f"{runs:,}, of which {result._successes.sum():,} succeeded; "
                    f"median {np.median(result._values):.6g}",
                )
            )
    work = (
        f"{result.nit:,} iterations, {result.nfev:,} evaluations{' in the best run' * (runs > 1)}"
    )
    return [
        *rows,
        ("work", work),
        ("time", f"{result.elapsed:.3g} s on {result.backend}"),
        ("seed", str(result.seed)),
    ]


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(
        c if c.isprintable() or c == "\n" else " " if c.isspace() else repr(c)[1:-1] for c in text
    )


def rows_text(rows: Rows) -> str:
    width = max(len(name) for name, _ in rows)
    return printable("\n".join(f"{name:<{width}}  {value}" for name, value in rows))


def rows_html(rows: Iterable[tuple[str, str]]) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = (
        f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(value))}</tr>"
        for name, value in rows
    )
    return f"<table>{''.join(lines)}</table>"
