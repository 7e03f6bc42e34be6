"""The `pytfocs` command. Each subcommand is a module whose `register` adds its parser."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence

from .. import ConvergenceWarning, __version__
from . import demo
from .outcome import Exit

__all__ = ["Exit", "main"]

_SUBCOMMANDS = (demo,)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit code."""
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:  # argparse has printed the help, the version or the mistake
        return Exit.BAD_INPUT if stop.code else 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the certificate is printed
            return int(arguments.run(arguments))
    except OSError as error:
        print(f"pytfocs: error: {error}", file=sys.stderr)
        return Exit.BAD_INPUT
    except KeyboardInterrupt:
        print("pytfocs: interrupted", file=sys.stderr)
        return Exit.INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pytfocs",
        description="Self-tuning, certified solvers for large convex problems.",
        epilog="Exit codes: 0 solved, 1 not solved, 2 bad input or output, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"pytfocs {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for subcommand in _SUBCOMMANDS:
        subcommand.register(commands)
    return parser
