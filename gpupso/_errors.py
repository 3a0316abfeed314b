"""The exceptions that users can catch."""

from __future__ import annotations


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
