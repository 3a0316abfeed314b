"""Turn cells into numbers, whichever way they are spelt, and never by guessing."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from .._arrays import Array

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+|[0-9]+)(?:[{mark}][0-9]*)"
        rf"?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


def tidy(cell: Any) -> str:
    """A cell's text without what cannot be seen."""
    return (
        ""
        if cell is None
        else unicodedata.normalize("NFKC", str(cell)).translate(_INVISIBLE).strip()
    )


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[Any] | Array
    # What each cell's row is called in a message.
    rows: Sequence[Any]


def _spelt(text: str, mark: str) -> float:
    text = text.translate(_SIGNS)
    if not _PATTERNS[mark].fullmatch(text):
        return math.nan
    return float(re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", "."))


def _read(column: Column, mark: str) -> Array:
    """NaN stands for a cell that is not a number."""
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "biuf":
        return column.cells.astype(np.float64)
    return np.array([_number(cell, mark) for cell in column.cells], np.float64)


def _number(cell: Any, mark: str) -> float:
    if isinstance(cell, str):
        return _spelt(tidy(cell), mark)
    return (
        float(cell)
        if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool)
        else math.nan
    )


def to_numbers(
    columns: Sequence[Column], source: str, decimal: str | None, commas_likely: bool
) -> list[Array]:
    """All columns are read with one decimal mark: the given one, or the only one that fits."""
    readings = {mark: [_read(column, mark) for column in columns] for mark in decimal or ".,"}
    faults = {mark: ~np.isfinite(np.array(values)) for mark, values in readings.items()}

    def place(wrong: Array) -> tuple[str, str, tuple[int, int]]:
        row, k = np.argwhere(wrong.T)[0]
        column = columns[k]
        return (
            f"{source}, row {column.rows[row]}, column {column.name!r}",
            tidy(column.cells[row]),
            (k, row),
        )

    mark = min(faults, key=lambda mark: faults[mark].sum())
    if faults[mark].any():
        where, text, at = place(faults[mark])
        if text in ("", "<NA>") or (
            text == "nan" and not isinstance(columns[at[0]].cells[at[1]], str)
        ):
            raise ValueError(f"{where}: the cell is empty. Fill it in, or remove the row.")
        marks = ", " if mark == "." else ". "
        other_mark = (
            f" The decimal mark here is {mark!r}." if math.isfinite(_spelt(text, marks[0])) else ""
        )
        raise ValueError(
            f"{where}: {text[:40]!r} is not a finite number.{other_mark} Correct it, "
            "or remove the row."
        )
    if not decimal and not faults[","].any() and not faults["."].any():
        differs = np.array(readings["."]) != np.array(readings[","])
        if differs.any():
            where, text, at = place(differs)
            if commas_likely or "," in text:
                one, other = (f"{readings[mark][at[0]][at[1]]:.15g}" for mark in ".,")
                raise ValueError(
                    f"{where}: {text!r} is ambiguous, as it could be {one} or {other}. "
                    "Give the decimal mark: decimal='.' or decimal=',' (--decimal on the "
                    "command line)."
                )
    return readings[mark]
