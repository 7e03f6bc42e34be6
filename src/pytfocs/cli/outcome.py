"""Exit codes."""

from __future__ import annotations

import enum

from .. import Result, Status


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
