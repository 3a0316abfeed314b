"""The exceptions users can catch, and the checks that word most messages about bad input."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any, Self


class FormulaError(ValueError):
    """A formula that cannot be read or run. `position` is the offset of the fault, if known."""

    def __init__(self, reason: str, text: str = "", position: int | None = None) -> None:
        super().__init__(reason, text, position)
        self.reason, self.text, self.position = reason, text, position

    def __str__(self) -> str:
        if self.position is None:
            return self.reason
        start = max(self.text.rfind("\n", 0, self.position) + 1, self.position - 60)
        line = self.text[start : self.position + 40].split("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in line)
        return f"{self.reason}\n  {shown}\n  {' ' * (self.position - start)}^"


class BackendError(ValueError, RuntimeError):
    """A backend that is missing or broken on this machine. The message says what to install."""


class CheckpointError(ValueError):
    """A checkpoint that cannot be used. The file is left as it was."""


class TooLargeError(ValueError, MemoryError):
    """A job that cannot fit in memory, refused before anything is allocated."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known name, or nothing."""
    spellings = {option.lower(): option for option in known}
    close = difflib.get_close_matches(name[:100].lower(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    options = list(known)
    listing = f" Choose from: {', '.join(options[:40])}." if options else ""
    return f"Unknown {what} {name!r}.{suggestion(str(name), options)}{listing}"


def check_choice(what: str, value: object, options: Iterable[str]) -> str:
    known = list(options)
    if not isinstance(value, str) or value not in known:
        raise ValueError(unknown(what, value, known))
    return value


def check_number(
    what: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """A finite number from `low` (or `above` it) to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, not {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{what} must be finite, not {number}.")
    if number < low or (above and number == low):
        raise ValueError(f"{what} must be {'above' if above else 'at least'} {low:g}, not {value}.")
    if number > high:
        raise ValueError(f"{what} must be at most {high:g}, not {value}.")
    return number


def check_count(what: str, value: Any, low: int = 1, high: int = 2**62) -> int:
    """A whole number. `1e5` passes, since that is how budgets get written."""
    if check_number(what, value, low, high) != math.floor(float(value)):
        raise ValueError(f"{what} must be a whole number, not {value}.")
    return int(value)


def check_flag(what: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral) and type(value).__name__ not in ("bool", "bool_"):
        raise TypeError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


class Suggesting:
    """A base for dataclasses: a misspelt field is refused with the nearest name."""

    def __new__(cls, *_: Any, **given: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls) if field.init]  # type: ignore[arg-type]
        for name in given.keys() - known:
            raise TypeError(unknown(f"{cls.__name__} setting", name, known))
        return super().__new__(cls)
