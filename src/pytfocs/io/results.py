"""Results and checkpoints as files; docs/saving.md describes the format."""

from __future__ import annotations

import dataclasses
import errno
import os
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .. import _checks
from ..models.solution_path import SolutionPath
from ..solver import Record, Result, Status
from ..solver.factored import MatrixResult
from ..spaces import Blocks
from ..spaces.factored import Factored
from .archive import KIND, read_archive, write_archive
from .atomic import discard_drafts, writable
from .guards import FileError, Limits, parsing

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Result, MatrixResult, SolutionPath)}
_PLAIN: dict[str, Any] = {"float": (int, float), "int": int, "str": str}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def load(path: str | os.PathLike[str], *, max_bytes: float = Limits.size) -> Any:
    """The Result or SolutionPath that `save` wrote, or the best point in a checkpoint.

    Nothing in the file is unpickled or run. A file that cannot be used raises ValueError with the
    reason.

    Args:
        path: The file.
        max_bytes: Refuse a file that would take more memory than this.
    """
    file = _path(path, "path")
    limits = Limits(_checks.positive(max_bytes, "max_bytes"), option="max_bytes")
    values = read_archive(file, limits, skip="checkpoint")
    with parsing(file, KIND):
        return _rebuilt(values)


def save(answer: Result | SolutionPath, path: str | os.PathLike[str]) -> None:
    write_archive(writable(str(_path(path, "path"))), _flattened(answer))


class CheckpointFile:
    """A saved result that also holds what is needed to carry on."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = _path(path, "checkpoint").absolute()  # a callback may change the folder
        try:
            writable(str(path))
        except FileError as error:
            if getattr(error.__cause__, "errno", None) not in _NO_ROOM:  # room may yet be made
                raise

    def read(self) -> Any:
        """What was written beside the result, or None if there is no file yet."""
        values = None
        if self.path.exists():
            # Arrays are stored plain, so a checkpoint of any size needs no more than its length.
            limits = Limits(max(Limits.size, 8 * self.path.stat().st_size))
            try:
                values = read_archive(self.path, limits).get("checkpoint")
            except FileError as error:
                raise FileError(f"{error} To start afresh, name another checkpoint.") from error
            if values is None:
                raise FileError(
                    f"{self.path} is a saved result, not a checkpoint. Name another checkpoint; "
                    "to start from that result, pass start=pytfocs.load(path)."
                )
        discard_drafts(self.path)
        return values

    def write(self, result: Result, values: Any) -> None:
        write_archive(self.path, {**_flattened(result), "checkpoint": values})

    def refuse(self, reason: str) -> NoReturn:
        raise FileError(f"{self.path} {reason}. Name another checkpoint, or delete that one.")


def _path(path: Any, name: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the name of a file, not {type(path).__name__}.")
    return Path(path)


def _fields(kind: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(kind) if not field.name.startswith("_")]


def _flattened(answer: Result | SolutionPath) -> dict[str, Any]:
    kind = type(answer)
    if _KINDS.get(kind.__name__) is not kind:
        raise TypeError(f"A {kind.__name__} cannot be saved. Save the Result that it came from.")
    values = {field.name: getattr(answer, field.name) for field in _fields(kind)}
    if isinstance(answer, SolutionPath):
        values["results"] = tuple(_flattened(result) | {"x": None} for result in answer)
    else:
        values["history"] = np.array(answer.history, float).reshape(-1, len(Record._fields))
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
    return {"kind": kind.__name__, **plain}


def _rebuilt(values: dict[str, Any]) -> Any:
    """The answer, once each field is known to be of its declared type."""
    kind = _KINDS[values["kind"]]
    given: dict[str, Any] = {field.name: values[field.name] for field in _fields(kind)}
    for field in _fields(kind):
        value, declared = given[field.name], str(field.type)
        if declared in ("Vector", "Array"):
            valid = _is_vector(value) or (value is None and field.default is None)
        else:
            valid = isinstance(value, _PLAIN.get(declared, object))
        if not valid:
            raise ValueError(f"its {field.name} is of the wrong type")
        if declared == "float":
            given[field.name] = float(value)
    given["status"] = Status(given["status"])
    if kind is SolutionPath:
        given["results"] = _points(**given)
        return SolutionPath(**given)
    given["history"] = tuple(
        Record(int(iteration), int(calls), *map(float, rest))
        for iteration, calls, *rest in given["history"].tolist()
    )
    return kind(**given, _lookup=_no_variables)


def _points(x: Any, values: Any, results: Any, **_: Any) -> tuple[Result, ...]:
    if not (results and values.shape == x.shape[-1:] == (len(results),) and x.ndim > 1):
        raise ValueError("its points and values do not match")
    kind = Result.__name__
    return tuple(_rebuilt(each | {"x": x[..., k], "kind": kind}) for k, each in enumerate(results))


def _is_vector(value: Any) -> bool:
    if isinstance(value, Blocks | tuple):
        return all(map(_is_vector, value))
    return isinstance(value, np.ndarray | Factored)


def _no_variables(result: Result, key: Any) -> NoReturn:
    raise KeyError(
        "A loaded result does not know your variables. Use result.x, which lists several in the "
        "order in which the problem first mentions them; or pass start=result to pt.minimize, "
        "which checks it and returns one that can be indexed."
    )
