"""CSV, TSV and spaced text: the numbers in them, and the same table with its holes filled."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..spaces import Array
from . import cells
from .atomic import replacing
from .cells import Kind
from .guards import FileError, Limits
from .layout import Layout, find_layout
from .records import SPACES, Record, find_delimiter, records_of
from .text import Encoding, lines_of, read_text, shown

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": SPACES, ".dat": SPACES}
_BARE_NUMBERS = re.compile(r"[0-9eE+\-., \t\r\n]*+")
_SEVERAL_CELLS = re.compile(r'[;\t|"]|\d +[+-]?\d|,.*,')


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a text file. Whatever is None is detected."""

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    labels: Sequence[str] = ()
    holes: Sequence[str] = ()


class Reading(NamedTuple):
    """An array from a file, how the file was understood, and any names of its rows and columns."""

    values: Any
    notes: Sequence[str] = ()
    labels: Sequence[str] = ()
    headings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of a text file, with NaN for holes, and all that is needed to write it back."""

    path: Path
    values: Array
    layout: Layout
    records: list[Record]
    delimiter: str
    decimal: str
    encoding: Encoding

    @property
    def notes(self) -> list[str]:
        """How the file was understood."""
        labels = [self.layout.column_name(j) for j in self.layout.labels]
        notes = self.layout.notes + ["decimal commas"] * (self.decimal == ",")
        return notes + [f"labels in {listed(labels)}"] * bool(labels)

    def write(self, path: Path, filled: Array) -> int:
        """Write the table as typed, but with its holes taken from `filled` where that is not NaN.

        Returns how many labels were given an apostrophe, which keeps them from being formulas.
        """
        texts = (row.cells[j] for row in self.layout.rows for j in self.layout.numeric)
        unit = next((text[-1] for text in texts if text.endswith(("i", "j"))), "j")
        changes: dict[int, dict[int, str]] = {}
        for i, j in np.argwhere(np.isnan(self.values) & ~np.isnan(filled)):
            text = cells.spelled(filled[i, j].item(), self.decimal, unit).removesuffix(
                self.decimal + "0"
            )
            changes.setdefault(self.layout.rows[i].line, {})[self.layout.numeric[j]] = text
        delimiter, lines, guarded = self._delimiter_for(path), [], 0
        for record in self.records:
            formulas = {
                j: "'" + cell for j, cell in enumerate(record.cells) if cells.starts_a_formula(cell)
            }
            fills = changes.get(record.line, {})
            guarded += len(formulas.keys() - fills.keys())
            lines.append(self._retyped(record, formulas | fills, delimiter) + record.end)
        with replacing(path) as draft:
            draft.write_bytes(self.encoding.encode("".join(lines)))
        return guarded

    def _delimiter_for(self, path: Path) -> str:
        """The table's own, unless the new suffix promises another."""
        suffix = path.suffix.lower()
        if suffix == ".tsv":
            return "\t"
        if suffix == ".csv" != self.path.suffix.lower() and self.delimiter not in ",;":
            return ";" if self.decimal == "," else ","
        return self.delimiter

    def _retyped(self, record: Record, changes: dict[int, str], delimiter: str) -> str:
        if delimiter != self.delimiter:
            if record.line == 1 and record.typed.lower().startswith("sep="):
                return f"sep={delimiter}"
            texts = (changes.get(j, cell) for j, cell in enumerate(record.cells))
            return delimiter.join(_quoted(text, delimiter) for text in texts)
        if not changes:
            return record.typed
        typed = record.typed_cells(delimiter)
        for j, text in changes.items():
            padding = re.split(r"[^ \t]", typed[j], maxsplit=1)[0]
            typed[j] = padding + _quoted(text, delimiter)
        return ("" if delimiter == SPACES else delimiter).join(typed)


def listed(names: Sequence[str]) -> str:
    """A few names, and a count of the rest."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _quoted(text: str, delimiter: str) -> str:
    plain = not any(mark in text for mark in (delimiter, '"', "\t", "\r", "\n"))
    return text if plain else '"' + text.replace('"', '""') + '"'


def read_table(path: Path, dialect: Dialect, limits: Limits) -> Table:
    """A table that may have holes."""
    text, encoding = read_text(path, limits)
    lines = lines_of(text)
    return _table(path, lines, _delimiter(path, lines, dialect, False), encoding, dialect)


def read_numbers(path: Path, dialect: Dialect, limits: Limits, vector: bool) -> Reading:
    """A matrix with no holes. `vector` says that one row or column is likely."""
    text, encoding = read_text(path, limits)
    lines = lines_of(text)
    delimiter = _delimiter(path, lines, dialect, vector)
    if dialect == Dialect() and (values := _bare_numbers(text, lines, delimiter)) is not None:
        return Reading(values, _index_warning(values))
    table = _table(path, lines, delimiter, encoding, dialect)
    layout = table.layout
    for j in layout.labels if not dialect.labels else ():
        _require_labels(path, layout, j)
    for i, j in np.argwhere(np.isnan(table.values))[:1]:
        raise FileError(
            f"{path}, line {layout.rows[i].line}, {layout.column_name(layout.numeric[j])}: a value "
            "is missing. Type it in, or estimate it with `pytfocs complete`."
        )
    headings = [layout.headings[j] for j in layout.numeric] if any(layout.headings) else []
    notes = table.notes + _index_warning(table.values, not layout.labels, not headings)
    labels = [row.cells[j] for j in layout.labels[:1] for row in layout.rows]
    return Reading(table.values, notes, labels, headings)


def _require_labels(path: Path, layout: Layout, j: int) -> None:
    """Refuse a column of text that is more likely to be damaged data."""
    rows = [row for row in layout.rows if row.kinds[j] == Kind.TEXT]
    mixed = j and any(row.kinds[j] == Kind.NUMBER for row in layout.rows)
    spoilt = mixed or cells.are_spoilt_data([row.cells[j] for row in rows], j < layout.numeric[0])
    for row in rows:
        if spoilt or cells.is_decorated_number(row.cells[j]):
            raise _not_a_number(path, layout, row.line, j, row.cells[j])


def _index_warning(values: Array, no_labels: bool = True, no_header: bool = True) -> list[str]:
    """A first column or row that counts may be a trend, so it is kept, but not in silence."""

    def counts(first: Array, least: int) -> bool:
        steady = first[0] in (0, 1) and (np.diff(first) == 1).all()
        return bool(steady and len(first) >= least and min(values.shape) > 1)

    notes = []
    if no_labels and counts(values[:, 0], 4):
        notes += [
            "column 1 counts the rows, and is used as data. If it is an index, give --labels 1"
        ]
    if no_header and counts(values[0], 3):
        notes += ["row 1 counts the columns, and is used as data. If it names them, give --header"]
    return notes


def _delimiter(path: Path, lines: Sequence[str], dialect: Dialect, vector: bool) -> str:
    if dialect.delimiter:
        return dialect.delimiter
    if dialect.decimal == "," and not any(_SEVERAL_CELLS.search(line.strip()) for line in lines):
        return ";"
    return find_delimiter(lines, path, vector, point=dialect.decimal == ".")


def _bare_numbers(text: str, lines: Sequence[str], delimiter: str) -> Array | None:
    """NumPy's reading of a file with nothing to interpret, which is ten times as fast."""
    if _BARE_NUMBERS.fullmatch(text) and "." in text.lstrip().partition("\n")[0]:
        with contextlib.suppress(ValueError):
            separator = None if delimiter == SPACES else delimiter
            values = np.loadtxt(lines, delimiter=separator, ndmin=2)
            return values if np.isfinite(values).all() else None
    return None


def _table(
    path: Path, lines: Sequence[str], delimiter: str, encoding: Encoding, dialect: Dialect
) -> Table:
    records = list(records_of(lines, delimiter, path))
    holes = {cells.tidy(hole).lower() for hole in dialect.holes}
    layout = find_layout(records, path, dialect.header, dialect.labels, holes)
    decimal = dialect.decimal or _decimal_mark(path, layout, delimiter)
    rows = []
    for row in layout.rows:
        numbers: list[complex | float] = []
        for j in layout.numeric:
            value = np.nan if row.kinds[j] == Kind.HOLE else cells.value_of(row.cells[j], decimal)
            if value is None:
                raise _not_a_number(path, layout, row.line, j, row.cells[j])
            numbers.append(value)
        rows.append(np.array(numbers))
    values = np.array(rows)
    for hole in holes:  # -999 is also typed as -999.00
        if (code := cells.value_of(hole, "," if "," in hole else ".")) is not None:
            values[values == code] = np.nan
    for i, j in np.argwhere(np.isinf(values))[:1]:
        row, j = layout.rows[i], layout.numeric[j]
        raise FileError(
            f"{path}, line {row.line}, {layout.column_name(j)}: {shown(row.cells[j])} is infinite. "
            "Correct it, or count it as missing with --na."
        )
    return Table(path, values, layout, records, delimiter, decimal, encoding)


def _not_a_number(path: Path, layout: Layout, line: int, j: int, cell: str) -> FileError:
    header = " If this line is the header, give --header." * (line == layout.rows[0].line)
    return FileError(
        f"{path}, line {line}, {layout.column_name(j)}: {shown(cell)} is not a number. Correct it, "
        f"count it as missing with --na, or set the column aside with --labels {j + 1}.{header}"
    )


def _decimal_mark(path: Path, layout: Layout, delimiter: str) -> str:
    """The mark that some number proves, as 1,25 and 1,234.5 do and 1,250 does not."""

    def containing(mark: str) -> Iterator[tuple[int, str]]:
        for row in layout.rows:
            for j in layout.numeric:
                if mark in row.cells[j] and row.kinds[j] == Kind.NUMBER:
                    yield row.line, row.cells[j]

    point = next((found for found in containing(".") if not cells.fits(found[1], ",")), None)
    comma = next((found for found in containing(",") if not cells.fits(found[1], ".")), None)
    if point and comma:
        raise FileError(
            f"{path}, line {comma[0]}: {shown(comma[1])} has a decimal comma, but "
            f"{shown(point[1])} on line {point[0]} has a decimal point. Use one mark throughout."
        )
    if point or comma:
        return "." if point else ","
    # Semicolons go with decimal commas, and other delimiters with points.
    usual, doubtful = ",." if delimiter == ";" else ".,"
    if delimiter == ";" and len(layout.headings) == 1:
        doubtful = ".,"  # one column shows no semicolon
    for other in doubtful:
        for line, cell in containing(other):
            if cells.fits(cell, other):
                raise FileError(
                    f"{path}, line {line}: in {shown(cell)}, the {other!r} may mark decimals or "
                    "thousands. Give --decimal point or --decimal comma."
                )
    return usual


def write_numbers(path: Path, values: Array) -> None:
    """A matrix, or a vector as a column, with every digit."""
    delimiter = DELIMITERS[path.suffix]
    with path.open("w", encoding="ascii") as stream:
        for row in values.reshape(len(values), -1):
            stream.write(delimiter.join(map(cells.spelled, row.tolist())) + "\n")
