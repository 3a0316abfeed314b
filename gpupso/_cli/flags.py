"""The commands and their flags. A method's flags come from its fields."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._errors import suggestion, unknown
from .._options import LIMITS, SEARCH, STOPS, method_fields

_SUMMARIES = {
    "minimize": "Find where a formula is least",
    "maximize": "Find where a formula is greatest",
    "study": "Compare a grid of settings over many runs",
    "fit": "Fit a model to a CSV, TSV or xlsx file",
    "source": "Print the CUDA source for a formula; needs no GPU",
    "doctor": "Check and time each backend on this machine",
    "gui": "Open the workbench",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See '{self.prog} --help'.")


def _add_values(group: Any, flags: Sequence[tuple[str, str, str]]) -> None:
    for name, placeholder, text in flags:
        group.add_argument(
            f"--{name.replace('_', '-')}", metavar=placeholder, help=text.replace("%", "%%")
        )


def _add_search(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    if command == "fit":
        add("model", help="Such as 'y = a*exp(-b*x)'; other names than the parameters are columns")
        add("file", help="A CSV, TSV or xlsx file with a header row")
        add("--weights", metavar="COLUMN", help="The column that multiplies each squared residual")
        add("--sheet", metavar="NAME", help="The workbook's sheet, if several hold the columns")
        add(
            "--decimal",
            metavar="MARK",
            help="The decimal mark, . or , if the file leaves it ambiguous",
        )
        add("--encoding", metavar="NAME", help="The file's encoding, if it is not found by itself")
    else:
        add("formula", help="A formula, a built-in function such as rastrigin, or @FILE")
        add("--dim", metavar="N", help="Number of variables, when one range serves for all")
        add(
            "--data",
            action="append",
            metavar="NAME=VALUE",
            help="A number or a list for a name in the formula",
        )
    add("--bounds", metavar="RANGES", help="As 'x=-5:5, y=0:2pi', or -5:5 with --dim")
    add(
        "--constraint",
        "--constraints",
        action="append",
        metavar="RELATION",
        help="As 'x + y <= 1'; may be repeated",
    )
    if command == "study":
        add(
            "--grid",
            action="append",
            metavar="KEY=VALUES",
            help="As 'particles=10,20,50'; may be repeated",
        )
        add("--maximize", action="store_true", help="Look for the greatest value")
    search = parser.add_argument_group("search")
    _add_values(search, SEARCH)
    search.add_argument(
        "--polish", action=argparse.BooleanOptionalAction, help="Refine the best point locally"
    )
    _add_values(parser.add_argument_group("limits and stop rules"), LIMITS + STOPS)
    fields = [(name, "VALUE", text) for name, text in method_fields().items()]
    _add_values(
        parser.add_argument_group(
            "settings of the method (coefficients take schedules, as 'linear(0.9, 0.4)')"
        ),
        fields,
    )


def _add_output(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("running and output").add_argument
    add(
        "--checkpoint",
        metavar="FILE",
        help="Save to this file as the work goes, and resume from it",
    )
    add("--scheduler", metavar="ADDRESS", help="Spread the runs over this Dask cluster")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="Show a bar; by default only on a terminal",
    )
    add("--history", action="store_true", help="Keep the curves of every iteration, for --json")
    add("--json", action="store_true", help="Print the result as JSON")
    add("--out", metavar="FILE", help="Save a row for each run, as .csv or .parquet")
    add(
        "--plot",
        metavar="FILE",
        help="Draw it as .png, .svg or .pdf"
        + "; .gif animates the swarm" * command.endswith("mize"),
    )
    add("--report", metavar="FILE", help="Write a report: one page for .html, otherwise text")
    if command == "study":
        add("--summary", metavar="FILE", help="Save a row for each cell, as .csv or .parquet")
        add("--compare", action="store_true", help="Also print the rank tests between cells")


def make_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    root = _Parser(
        prog="gpupso",
        description="Batches of particle swarms on a GPU or a CPU.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"gpupso {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers = {
        name: commands.add_parser(name, help=summary, description=f"{summary}.", allow_abbrev=False)
        for name, summary in _SUMMARIES.items()
    }
    for name, parser in parsers.items():
        if name not in ("doctor", "gui"):
            _add_search(parser, name)
            parser.usage = (
                f"%(prog)s {'MODEL FILE' if name == 'fit' else 'FORMULA'} --bounds RANGES [options]"
            )
        if name not in ("doctor", "gui", "source"):
            _add_output(parser, name)
    return root, dict(parsers)


def parse_arguments(arguments: Sequence[str]) -> argparse.Namespace:
    root, parsers = make_parsers()
    if arguments and not arguments[0].startswith("-") and arguments[0] not in parsers:
        raise ValueError(unknown("command", arguments[0], parsers))
    # A space in front keeps argparse from taking "-x^2" or "-5:5" for a flag.
    guarded = [
        f" {word}" if word[:1] == "-" and word[:2] != "--" and word != "-h" else word
        for word in arguments
    ]
    flags, extra = root.parse_known_args(guarded)
    if extra:
        word = extra[0].strip().partition("=")[0]
        hint = (
            suggestion(word, parsers[flags.command]._option_string_actions)
            or " Put a formula or bounds with spaces in quotes."
        )
        raise ValueError(f"Unknown argument {word!r}.{hint}")
    for name, value in vars(flags).items():
        if isinstance(value, str) and value.startswith(" -"):
            setattr(flags, name, value[1:])
    return flags
