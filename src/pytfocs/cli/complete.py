"""`pytfocs complete`: fill the empty cells of a table."""

from __future__ import annotations

import argparse
import math
from typing import Any

import numpy as np

from .. import _checks
from ..io import arrays, tables
from ..io.arrays import Source
from ..io.guards import FileError, dimensions
from ..spaces import Array
from . import filling, flags
from .outcome import Exit, worth_saving
from .report import Report

_DESCRIPTION = """\
Fill the empty cells of a table from the patterns in the rest, by low-rank completion.
The header, labels, text columns and known cells stay as they were typed.
The table may also be an array in which NaN marks the holes."""
_EXAMPLES = """\
  pytfocs complete survey.csv -o filled.csv
  pytfocs complete ratings.tsv --na=0 --labels user --decimals 0 -o filled.tsv
  pytfocs complete data.mat:M -o filled.mat"""
_SMALL_TABLE, _SMALL_TABLE_TOL = 10_000, 1e-6  # where more digits cost no time worth saving
_CLEAR_SIGN = 10  # known cells that show a column of measurements to be never negative


def register(commands: Any) -> None:
    """Add this subcommand to an argparse group of subparsers."""
    summary = "fill the empty cells of a table"
    parser = flags.command(commands, "complete", summary, _DESCRIPTION, _EXAMPLES)
    add = parser.add_argument
    add("table", type=Source.parse, metavar="TABLE", help="CSV, TSV, spaced text or an array file")
    add("--decimals", type=flags.whole(0), metavar="N", help="round what is filled in to N places")
    add(
        "--scale",
        choices=filling.SCALINGS,
        help="centre and scale each column, only scale it, or neither (default: the best)",
    )
    add(
        "--shrink",
        type=flags.nonnegative,
        metavar="SHARE",
        help="allowance for noise, from 0 for none to 1 (default: the best)",
    )
    flags.add_shared(parser, arrays.SUFFIXES, "1e-6; 1e-4 above 10,000 cells")
    flags.add_dialect(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Exit:
    """Read, fill, save and report."""
    source = arguments.table
    report = Report(arguments, [source.path])
    values, table = _read(source, arguments)
    notes = table.notes if table else []
    report.note("; ".join([f"{source}: {dimensions(values.shape)} numbers", *notes]))
    holes = np.isnan(values)
    rows, columns = (np.asarray(~holes.all(axis=axis)) for axis in (1, 0))
    if min(rows.sum(), columns.sum()) < 2:
        raise FileError(
            f"{source} needs numbers in two rows and two columns or more, since each empty cell "
            "is estimated from the others in its row and its column."
        )
    _note_empty(rows, columns, table, report)

    block = np.ix_(rows, columns)
    options = flags.solver_options(arguments)
    if options["tol"] is None and values.size <= _SMALL_TABLE:
        options["tol"] = _SMALL_TABLE_TOL
    found = filling.fill(values[block], filling.recipes(arguments.scale, arguments.shrink), options)
    filled = values.copy()
    estimates = _presentable(found, values[block], arguments.decimals)
    filled[block] = np.where(holes[block], estimates, values[block])
    count = int(holes[block].sum())
    report.note(f"Filled {count:,} of {holes.size:,} cells ({found.recipe})")
    if not math.isnan(found.error):
        weak = " That is little better than the column's mean." * (found.error > 0.7)
        report.note(
            f"Known cells, when hidden, were missed by {found.error:.2g} of their column's "
            f"standard deviation on average.{weak}"
        )

    if saved := worth_saving(found.result, estimates):
        if table is None or arguments.output.suffix.lower() not in tables.DELIMITERS:
            arrays.write_array(arguments.output, filled)
        elif guarded := table.write(arguments.output, filled):
            report.note(f"{guarded} label(s) that start like a formula now start with '")
    facts = {"filled": count, "left_empty": holes.sum() - count, "holdout_error": found.error}
    recipe = {"scale": found.recipe.scaling, "shrink": found.recipe.shrink}
    return report.finish(found.result, saved=saved, **facts, **recipe)


def _read(source: Source, arguments: argparse.Namespace) -> tuple[Array, tables.Table | None]:
    """The numbers in double precision with NaN for holes, and the table if the file is text."""
    dialect, limits = flags.dialect(arguments), flags.limits(arguments)
    if source.format() == "text":
        table = tables.read_table(source.path, dialect, limits)
        return table.values, table
    stored = arrays.read_array(source, dialect, limits)[0]
    if stored.ndim != 2:
        raise FileError(f"{source} has shape {stored.shape}. Give a matrix.")
    limits.check_array(stored.shape, source)
    values = np.full(stored.shape, np.nan, np.result_type(stored.dtype, float))
    if _checks.is_sparse(stored):
        entries = stored.tocoo()
        values[entries.row, entries.col] = entries.data
    else:
        values[...] = stored
    for hole in dialect.holes:
        values[values == stored.dtype.type(hole)] = np.nan
    if np.isinf(values).any():
        raise FileError(f"{source} contains infinity. Mark a hole with NaN, or give --na=inf.")
    return values, None


def _note_empty(rows: Array, columns: Array, table: tables.Table | None, report: Report) -> None:
    names = [
        table.layout.column_name(table.layout.numeric[j]) if table else f"column {j + 1}"
        for j in np.flatnonzero(~columns)
    ] + [
        f"line {table.layout.rows[i].line}" if table else f"row {i + 1}"
        for i in np.flatnonzero(~rows)
    ]
    if names:
        report.note(f"Left empty, with no number to go on: {tables.listed(names)}")


def _presentable(found: filling.Filling, known: Array, decimals: int | None) -> Array:
    """The estimates, held to what their columns plainly allow, without meaningless digits."""
    estimates = found.values.copy()
    noisy = found.error > 0.1
    resolution = filling.spreads(known) * max(1e-4, np.nan_to_num(found.error) / 100)
    for j, column in enumerate(known.T):
        column = column[~np.isnan(column)]
        if noisy and column.size > 1 and (column == column[0]).all():
            estimates[:, j] = column[0]
            continue
        if noisy and column.size >= _CLEAR_SIGN and np.isrealobj(column) and column.min() >= 0:
            estimates[:, j] = estimates[:, j].clip(min=0)
        places = max(0, -math.floor(math.log10(resolution[j]))) if decimals is None else decimals
        holes = np.isnan(known[:, j])
        estimates[holes, j] = [_rounded(value, places) for value in estimates[holes, j].tolist()]
    return estimates


def _rounded(value: complex | float, places: int) -> complex | float:
    """Python rounds to the nearest decimal, where NumPy can leave a tail of nines."""
    real = round(value.real, places) + 0.0
    return complex(real, round(value.imag, places)) if isinstance(value, complex) else real
