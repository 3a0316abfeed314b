"""Labelled lines and tables, as text or as HTML."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

Rows = list[tuple[str, str]]
_SIX_DIGITS = "{:.6g}".format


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


def table_text(table: pd.DataFrame) -> str:
    return printable(table.to_string(index=False, float_format=_SIX_DIGITS))


def table_html(table: pd.DataFrame) -> str:
    return table.to_html(index=False, float_format=_SIX_DIGITS, border=0)
