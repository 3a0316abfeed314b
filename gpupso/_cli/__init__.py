"""The `gpupso` command."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._display import printable

BAD_INPUT = 2
INTERRUPTED = 130


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(printable(f"gpupso: warning: {message}"), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Greek name must not crash a console that cannot show it.
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from .flags import parse_arguments

            flags = parse_arguments(sys.argv[1:] if arguments is None else arguments)
            from .commands import COMMANDS

            status = COMMANDS[flags.command](flags)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(printable(f"gpupso: error: {error}"), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("gpupso: interrupted", file=sys.stderr)
        return INTERRUPTED
    return status
