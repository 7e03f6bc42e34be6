"""The arrays that `pytfocs solve` reads, checked against one another."""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from ..io import arrays, cells
from ..io.arrays import Source
from ..io.guards import FileError, dimensions
from ..io.tables import Reading
from ..io.text import shown
from ..spaces import Array
from . import flags
from .catalogue import ReadyModel
from .report import Report


def read_all(
    arguments: argparse.Namespace, model: ReadyModel, given: dict[str, Any], report: Report
) -> tuple[Any, Array, dict[str, Any]]:
    """A, y, and the `given` keywords with the contents of any files that they name."""
    matrix = _read(arguments.A, arguments, report)
    data = _read(arguments.Y, arguments, report, vector=True)
    A, y = _matched(matrix.values, data.values, arguments, model)
    _require_same_order("Row", (matrix.labels, data.labels), (arguments.A, arguments.Y), report)
    if arguments.model == "sparse-logistic":
        y = _positive_class(y, arguments.Y, report)
    keywords = dict(given)
    for name, source in given.items():
        if isinstance(source, Source):
            value, _, labels, _ = _read(source, arguments, report, vector=name != "transform")
            keywords[name] = value.item() if name in model.fits and value.size == 1 else value
            if name in ("weights", "groups", "cost"):
                names = matrix.headings, labels
                _require_same_order("Unknown", names, (arguments.A, source), report)
    return A, y, keywords


def _read(
    source: Source, arguments: argparse.Namespace, report: Report, vector: bool = False
) -> Reading:
    """A finite array, with its names. A `vector` is dense, and flat if it can be."""
    dialect, limits = flags.dialect(arguments), flags.limits(arguments)
    if source.path.resolve() in arguments.header_in:
        dialect = dataclasses.replace(dialect, header=True)
    reading = arrays.read_array(source, dialect, limits, vector=vector)
    value, notes = reading.values, reading.notes
    if notes and notes != ["no header"]:
        report.note(f"{source}: {dimensions(value.shape)} numbers; {'; '.join(notes)}")
    if vector and _checks.is_sparse(value):
        limits.check_array(value.shape, source)
        value = value.toarray()
    if not _checks.is_sparse(value):
        _checks.require_finite(value, str(source))
    elif not np.isfinite(value.data).all():
        raise FileError(f"{source} contains NaN or infinity. Remove or replace such entries.")
    if vector and value.squeeze().ndim <= 1:  # a row's entries are named by its headings
        labels = reading.labels if len(reading.labels) == value.size else reading.headings
        return Reading(value.ravel(), labels=labels if len(labels) == value.size else ())
    return reading._replace(values=value)


def _matched(
    A: Any, y: Array, arguments: argparse.Namespace, model: ReadyModel
) -> tuple[Any, Array]:
    """A as a matrix and y with a row for each of its rows."""
    if A.ndim < 2 and y.size == 1:
        A = A.reshape(1, -1)
    swapped = A.ndim != 2 or (min(A.shape) == 1 and y.ndim > 1)
    if swapped or y.ndim > 2 or len(y) != A.shape[0]:
        hint = "A must be a matrix with a row for each measurement."
        if swapped:
            hint += " Name the matrix first."
        elif len(y) == A.shape[1]:
            hint += " Is A transposed?"
        elif abs(len(y) - A.shape[0]) == 1:
            hint += " If a first row of numbers is a header, give --header-in FILE."
        raise FileError(
            f"{arguments.A} has {dimensions(A.shape)} values, but {arguments.Y} has "
            f"{dimensions(y.shape)} values. {hint}"
        )
    if y.ndim == 2 and not model.several:
        raise FileError(f"{arguments.Y} has {y.shape[1]} columns, but {arguments.model} takes one.")
    if arguments.shape and math.prod(arguments.shape) != A.shape[1]:
        raise ValueError(
            f"--shape {dimensions(arguments.shape)} has {math.prod(arguments.shape)} entries, "
            f"but {arguments.A} has {A.shape[1]} columns. Give the shape of x."
        )
    return A, y


def _require_same_order(
    what: str,
    names: tuple[Sequence[str], Sequence[str]],
    files: tuple[Source, Source],
    report: Report,
) -> None:
    """Entries are paired by position, which much the same names in another order contradict."""
    first, second = ([_meaning(name) for name in side] for side in names)
    if len(first) != len(second) or first == second:
        return
    i = next(i for i, name in enumerate(first) if name != second[i])
    said = (
        f"{what} {i + 1} is labelled {shown(names[0][i])} in {files[0]}, "
        f"but {shown(names[1][i])} in {files[1]}."
    )
    common = set(first) & set(second)
    ours, theirs = ([name for name in side if name in common] for side in (first, second))
    if ours != theirs and Counter(ours) == Counter(theirs) and 2 * len(ours) > len(first):
        raise FileError(f"{said} Sort both files into the same order.")
    report.note(f"{said} They are paired by position")


def _meaning(label: str) -> complex | float | str:
    """The same for 400 and 400.0, and for any case."""
    number = cells.value_of(label, ".")
    return label.casefold() if number is None else number


def _positive_class(y: Array, source: Source, report: Report) -> Array:
    """Any two numbers as classes, of which the larger is positive."""
    classes = np.unique(y)
    if len(classes) > 2:
        raise FileError(f"{source} holds {len(classes)} different values. Give two classes.")
    if len(classes) < 2:
        return y
    report.note(f"The positive class is {classes[1]:g}")
    return np.asarray(y == classes[1])
