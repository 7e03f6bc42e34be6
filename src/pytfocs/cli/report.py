"""What a command tells its user: notes, the certificate as text or JSON, and a plot."""

from __future__ import annotations

import argparse
import importlib.util
import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import Result
from ..io.atomic import replacing
from ..io.guards import FileError
from .outcome import Exit

_MEASURES = ("objective", "gap", "infeasibility", "dual_infeasibility")
_WORK = ("method", "iterations", "operator_calls", "seconds")


class Report:
    """The messages of one command. Making it checks that the outputs are safe to write."""

    def __init__(self, arguments: argparse.Namespace, inputs: Iterable[Path | None]) -> None:
        self._json, self._output, self._plot = arguments.json, arguments.output, arguments.plot
        self._notes: list[str] = []
        for path in filter(None, inputs):
            for output in filter(None, [self._output, self._plot]):
                if path.exists() and output.exists() and path.samefile(output):
                    raise FileError(f"{output} is also an input. Name another file to write.")
        if self._plot and self._plot.resolve() == self._output.resolve():
            raise FileError(f"-o and --plot both name {self._plot}. Name two files.")
        if arguments.checkpoint is not None:
            checkpoint = arguments.checkpoint.file.path.resolve()
            if checkpoint in [path.resolve() for path in (self._output, self._plot) if path]:
                raise FileError(f"--checkpoint names the output {checkpoint}. Name two files.")
        if self._plot and importlib.util.find_spec("matplotlib") is None:
            raise ValueError('--plot needs Matplotlib: pip install "pytfocs[plot]"')

    def note(self, text: str) -> None:
        """Say how an input was understood, or what was chosen for the user."""
        self._notes.append(text)
        print(text, file=sys.stderr if self._json else sys.stdout, flush=True)

    def finish(self, result: Result, *, saved: bool = True, **facts: Any) -> Exit:
        """Draw the plot, print the certificate with these facts, and give the exit code."""
        if self._plot:
            _draw(result, self._plot)
        if self._json:
            fields = {
                "status": str(result.status),
                "converged": result.converged,
                "message": result.message,
                **{name: getattr(result, name) for name in _MEASURES + _WORK},
                **facts,
                "output": str(self._output) if saved else None,
                "notes": self._notes,
            }
            strict = {name: _strict(value) for name, value in fields.items()}
            print(json.dumps(strict, allow_nan=False))
            if not result.converged:
                print(f"pytfocs: {fields['message']}", file=sys.stderr)
        else:
            print(result)
            print(f"Saved {self._output}" if saved else f"{self._output} was not written.")
            if self._plot:
                print(f"Saved {self._plot}")
        return Exit.of(result)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, and knows none of NumPy's scalars."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _draw(result: Result, path: Path) -> None:
    from matplotlib.figure import Figure  # unlike pyplot, this needs no display

    figure = Figure(layout="constrained")
    result.plot(ax=figure.subplots())
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150)
