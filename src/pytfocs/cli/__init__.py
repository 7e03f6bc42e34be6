"""The `pytfocs` command. Each subcommand is a module whose `register` adds its parser."""

from __future__ import annotations

import argparse
import contextlib
import contextvars
import io
import sys
import warnings
from collections.abc import Sequence

from .. import ConvergenceWarning, __version__
from ..solver.checkpoint import journal_for
from ..solver.messages import terms
from . import complete, demo, restore, solve
from .outcome import Exit, Flags

__all__ = ["Exit", "main"]

_SUBCOMMANDS = (solve, restore, complete, demo)
_EPILOG = """\
examples:
  pytfocs solve bpdn A.csv y.csv --sigma 0.01 -o x.csv
  pytfocs denoise photo.jpg -o clean.png
  pytfocs complete survey.csv -o filled.csv
  pytfocs solve --help

Exit codes: 0 solved, 1 not solved, 2 bad input or output, 130 interrupted."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the console
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:  # argparse has printed the help, the version or the mistake
        return Exit.BAD_INPUT if stop.code else 0
    try:
        return contextvars.copy_context().run(_run, arguments)
    except (ValueError, TypeError, OSError) as error:  # how the library refuses bad input
        message = str(error)
    except MemoryError:
        message = "out of memory. Use a smaller input, or a sparse format for a sparse matrix."
    except KeyboardInterrupt:
        print("pytfocs: interrupted", file=sys.stderr)
        return Exit.INTERRUPTED
    print(f"pytfocs: error: {message}", file=sys.stderr)
    return Exit.BAD_INPUT


def _run(arguments: argparse.Namespace) -> int:
    terms.set(Flags())
    with warnings.catch_warnings(), contextlib.ExitStack() as cleanup:
        warnings.simplefilter("ignore", ConvergenceWarning)  # the certificate is printed
        warnings.showwarning = _show_warning
        if vars(arguments).get("checkpoint"):  # a command may make many calls, which all share it
            arguments.checkpoint = journal = journal_for(arguments.checkpoint)
            journal.lasting = True
            cleanup.callback(journal.flush)
        return int(arguments.run(arguments))


def _show_warning(message: object, *where: object, **more: object) -> None:
    print(f"pytfocs: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pytfocs",
        description="Self-tuning, certified solvers for large convex problems.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"pytfocs {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for subcommand in _SUBCOMMANDS:
        subcommand.register(commands)
    return parser
