"""The flags that several commands share, and the types that check them."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..io.atomic import writable
from ..io.guards import FileError, Limits
from ..io.tables import Dialect

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def _number(wanted: str, allowed: Callable[[float], bool]) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if math.isfinite(value := float(text)) and allowed(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}.")

    return parse


finite = _number("a number", lambda value: True)
positive = _number("a number above 0", lambda value: value > 0)
nonnegative = _number("a number of 0 or more", lambda value: value >= 0)


def whole(least: int) -> Callable[[str], int]:
    parse = _number(f"a whole number of {least} or more", lambda v: v >= least and v == int(v))
    return lambda text: int(parse(text))


def output(*suffixes: str) -> Callable[[str], Path]:
    """A file that can be written, so that no solve is wasted."""

    def parse(text: str) -> Path:
        try:
            return writable(text, suffixes)
        except FileError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return parse


def _amount(text: str) -> float:
    """A number with an optional k, M, G or T."""
    match = re.fullmatch(r"(.*?)\s*([kmgt]?)[bp]?", text.lower())
    try:
        return positive(match[1]) * 1e3 ** " kmgt".index(match[2] or " ") if match else math.nan
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an amount like 500M or 20G.") from None


def _delimiter(text: str) -> str:
    delimiter = _DELIMITERS.get(text, text)
    if len(delimiter) > 1 or not delimiter or delimiter.isalnum() or delimiter in '".+-\r\n':
        raise argparse.ArgumentTypeError("give comma, semicolon, tab, space or one symbol.")
    return delimiter


def command(
    commands: Any, name: str, summary: str, description: str, examples: str
) -> argparse.ArgumentParser:
    """A subcommand whose description and examples keep their line breaks."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=description,
        epilog=f"examples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # or a new flag could break a script
    )
    return parser


def add_shared(parser: argparse.ArgumentParser, suffixes: Sequence[str], tol: str) -> None:
    """The output, the solver's options and the size limit."""
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        required=True,
        type=output(*suffixes),
        metavar="OUT",
        help=f"the file to write: {' '.join(suffixes)}",
    )
    add("--json", action="store_true", help="print one JSON object, and nothing else, to stdout")
    add("--plot", type=output(".png"), metavar="PNG", help="draw the convergence of the solve")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal, once a solve has taken 2 s)",
    )
    add = parser.add_argument_group("limits").add_argument
    add("--tol", type=positive, help=f"relative accuracy to certify (default: {tol})")
    add("--max-iter", type=whole(1), metavar="N", help="stop after this many iterations")
    add("--time-limit", type=positive, metavar="SECONDS", help="stop after this long")
    add(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="save progress here at intervals; the same command then carries on from it",
    )
    add(
        "--max-size",
        type=_amount,
        default=Limits.size,
        metavar="BYTES",
        help="refuse a file that declares a larger array (default: 8G)",
    )


def add_pixel_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-pixels",
        type=_amount,
        default=Limits.pixels,
        metavar="N",
        help="refuse a file that declares a larger image (default: 200M)",
    )


def add_dialect(parser: argparse.ArgumentParser, several_files: bool = False) -> None:
    add = parser.add_argument_group("text files (all detected unless given)").add_argument
    add("--delimiter", type=_delimiter, help="comma, semicolon, tab, space or one symbol")
    add("--decimal", choices=_DECIMALS, metavar="{point,comma}", help="the decimal mark")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a first row of numbers names the columns",
    )
    if several_files:
        add(
            "--header-in",
            action="append",
            default=[],
            type=lambda text: Path(text).resolve(),
            metavar="FILE",
            help="--header for this input alone; may be repeated",
        )
    add(
        "--labels",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a column that is not data, by heading or number from 1; may be repeated",
    )
    add(
        "--na",
        action="append",
        default=[],
        metavar="TEXT",
        help="another spelling of a missing value, as in --na=-999; may be repeated",
    )


def dialect(arguments: argparse.Namespace) -> Dialect:
    return Dialect(
        arguments.delimiter,
        _DECIMALS.get(arguments.decimal),
        arguments.header,
        tuple(arguments.labels),
        tuple(arguments.na),
    )


def limits(arguments: argparse.Namespace) -> Limits:
    return Limits(arguments.max_size, getattr(arguments, "max_pixels", Limits.pixels))


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("tol", "max_iter", "time_limit", "progress", "checkpoint")
    return {name: vars(arguments)[name] for name in names}
