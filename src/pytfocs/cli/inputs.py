"""The arrays that `pytfocs solve` reads, checked against one another."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from ..io import arrays
from ..io.arrays import Source
from ..io.guards import FileError, dimensions
from ..io.text import shown
from ..spaces import Array
from . import flags
from .catalogue import ReadyModel
from .report import Report


def read(
    source: Source, arguments: argparse.Namespace, report: Report, vector: bool = False
) -> tuple[Any, Sequence[str]]:
    """A finite array and its rows' labels. A `vector` is dense, and flat if it can be."""
    dialect, limits = flags.dialect(arguments), flags.limits(arguments)
    value, notes, labels = arrays.read_array(source, dialect, limits, vector=vector)
    if notes and notes != ["no header"]:
        report.note(f"{source}: {dimensions(value.shape)} numbers; {'; '.join(notes)}")
    if vector and _checks.is_sparse(value):
        limits.check_array(value.shape, source)
        value = value.toarray()
    if not _checks.is_sparse(value):
        _checks.require_finite(value, str(source))
    elif not np.isfinite(value.data).all():
        raise FileError(f"{source} contains NaN or infinity. Remove or replace such entries.")
    return value.ravel() if vector and value.squeeze().ndim <= 1 else value, labels


def matched(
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
            hint += " If a first row of numbers is a header, give --header."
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


def require_same_order(
    in_A: Sequence[str], in_y: Sequence[str], arguments: argparse.Namespace
) -> None:
    """Rows are paired by position, which the same labels in another order would contradict."""
    if in_A != in_y and sorted(in_A) == sorted(in_y):
        i = next(i for i, label in enumerate(in_A) if label != in_y[i])
        raise FileError(
            f"Row {i + 1} is labelled {shown(in_A[i])} in {arguments.A}, but {shown(in_y[i])} in "
            f"{arguments.Y}. Sort both files into the same order."
        )


def positive_class(y: Array, source: Source, report: Report) -> Array:
    """Any two numbers as classes, of which the larger is positive."""
    classes = np.unique(y)
    if len(classes) > 2:
        raise FileError(f"{source} holds {len(classes)} different values. Give two classes.")
    if len(classes) < 2:
        return y
    report.note(f"The positive class is {classes[1]:g}")
    return np.asarray(y == classes[1])
