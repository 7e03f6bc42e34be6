"""How a command ended: its exit code, and the library's advice in its own terms."""

from __future__ import annotations

import enum
import re
from collections.abc import Callable

import numpy as np

from .. import Result, Status
from ..spaces import Array

_WORDING: dict[str, str | Callable[[re.Match[str]], str]] = {
    r" ?Pass start=result to carry on\.": "",
    r" and pass start=result( to carry on)?": "",
    r"larger max_iter": "larger --max-iter",
    r", as result\.dual proves,": ",",
    r" along result\.ray": "",
    r"The result holds": "The output holds",
    r"\b(max_iter|time_limit|tol)=": lambda match: f"--{match[1].replace('_', '-')} ",
    r"(?<=oosen )tol\b": "--tol",
    r"a misfit such as eps": "a misfit, as bpdn does with --eps or --sigma",
}


class Exit(enum.IntEnum):
    """How a command ended."""

    SOLVED = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130  # the shell's code for Ctrl-C

    @staticmethod
    def of(result: Result) -> Exit:
        if result.status == Status.INTERRUPTED:
            return Exit.INTERRUPTED
        return Exit.SOLVED if result.converged else Exit.NOT_SOLVED


def worth_saving(result: Result, values: Array) -> bool:
    """Whether these values are an answer or progress to one, and so may replace a file."""
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return False
    return (result.converged or bool(result.history)) and bool(np.isfinite(values).all())


def in_flags(message: str) -> str:
    """A message of the library, with flags in place of Python's keywords."""
    for pattern, replacement in _WORDING.items():
        message = re.sub(pattern, replacement, message)
    return message
