"""How a command ended: its exit code, and the library's advice in its own terms."""

from __future__ import annotations

import enum

import numpy as np

from .. import Result, Status
from ..solver.messages import Terms
from ..spaces import Array


class Flags(Terms):
    """What messages call things on the command line."""

    answer = "The output"
    proof = ray = restart = ""
    misfit = "a misfit, as bpdn does with --eps or --sigma"
    repeat = "repeat the command"

    def option(self, name: str) -> str:
        return "--" + name.replace("_", "-")

    def setting(self, name: str, value: str) -> str:
        return f"{self.option(name)} {value}"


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
