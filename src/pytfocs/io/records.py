"""Text to rows of cells: which delimiter, and where each cell was typed."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .cells import Kind, fits, kind_of, tidy
from .guards import FileError
from .text import shown

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)  # a tie goes to the earlier
_SPACED_CELL = re.compile(r'[ \t]*+(?:"(?:[^"]|"")*+"(?![^ \t])|[^ \t]++)')
_ONE_DECIMAL = re.compile(r"([+-]?\d+)(?:,(\d+)(?:[eE][+-]?\d+)?)?")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 2000


@dataclass(frozen=True)
class Record:
    """One row: its line number, its text as typed, its line end, and its unquoted cells."""

    line: int
    typed: str
    end: str
    cells: list[str]

    def typed_cells(self, delimiter: str) -> list[str]:
        """Each cell with its quotes and padding."""
        if delimiter == SPACES:
            return _SPACED_CELL.findall(self.typed)
        pieces = iter(self.typed.split(delimiter))
        return [
            delimiter.join(itertools.islice(pieces, cell.count(delimiter) + 1))
            for cell in self.cells
        ]


def records_of(lines: Sequence[str], delimiter: str, name: object) -> Iterator[Record]:
    """Every row, blank ones too, so that together they are the whole text."""
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            typed = line.rstrip("\r\n")
            yield Record(number, typed, line[len(typed) :], _spaced(typed))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            text = "".join(lines[done : reader.line_num])
            if reader.line_num > done + 1 and text.count('"') % 2:
                raise csv.Error("a quote is never closed")
            typed = text.rstrip("\r\n")
            yield Record(done + 1, typed, text[len(typed) :], cells)
            done = reader.line_num
    except csv.Error as error:
        raise FileError(
            f"{name}, line {done + 1}: {error}. Check the quotes, or give --delimiter."
        ) from error


def _spaced(line: str) -> list[str]:
    cells = [cell.lstrip(" \t") for cell in _SPACED_CELL.findall(line.rstrip(" \t"))]
    return [c[1:-1].replace('""', '"') if len(c) > 1 and c[0] == c[-1] == '"' else c for c in cells]


def find_delimiter(lines: Sequence[str], name: object, vector: bool, point: bool) -> str:
    """The delimiter that leaves the most digits inside cells that are numbers.

    `point` says that no comma is a decimal mark. One column with commas in it gets a semicolon.
    """
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"\r\n])"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    stride = 1 + len(lines) // _SAMPLE_LINES
    sample = [line[:_SAMPLE_CHARACTERS].rstrip("\r\n") for line in lines[::stride]]
    best = max(_DELIMITERS, key=lambda mark: sum(_digits_read(line, mark) for line in sample))
    if best in (",", SPACES) and any("," in line for line in sample):
        return _one_column_or_two(lines, name, vector, point) or best
    return best


def _digits_read(line: str, delimiter: str) -> int:
    if delimiter == SPACES:
        cells = _spaced(line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if len(cells) < 2:
            return 0
    cells = [tidy(cell) for cell in cells]
    kinds = [kind_of(cell) for cell in cells]
    if delimiter == SPACES:
        # In "12 Main St,5" and "Run 1<tab>5", the spaces are inside a label.
        words = [cell for cell, kind in zip(cells, kinds, strict=True) if kind == Kind.TEXT]
        if words and "\t" in line.strip():
            return 0
        if '"' not in line and re.search("[,;|]", "".join(words)):
            return 0
    numbers = [cell for cell, kind in zip(cells, kinds, strict=True) if kind == Kind.NUMBER]
    return sum(map(str.isdigit, "".join(numbers)))


def _one_column_or_two(lines: Sequence[str], name: object, vector: bool, point: bool) -> str | None:
    """Settle lines such as 3,25: whole numbers in two columns, or one with a comma in it."""
    heading, rows = "", []
    for number, line in enumerate(lines, 1):
        if match := _ONE_DECIMAL.fullmatch(line := tidy(line)):
            rows.append((number, match))
        elif line and kind_of(line) != Kind.HOLE and not line.startswith(("#", "```")):
            if rows or re.search(r",\s*[+-]?\d*\.?\d+$", line):
                return None
            heading = line
    pairs = [(number, match) for number, match in rows if match[2]]
    if not pairs:
        return None
    if any(m[1] == "-0" or (m[2][0] == "0" and m[2].strip("0")) for _, m in pairs):
        return ";"  # nobody writes a whole number as -0 or 05
    if not vector or len(rows) == 1 or "," in heading:
        return ","
    if point:
        grouped = all(fits(m[0], ".") for _, m in pairs)
        return ";" if grouped and (heading or len(pairs) < len(rows)) else ","
    if heading or len(pairs) < len(rows):
        return ";"
    raise FileError(
        f"{name}, line {pairs[0][0]}: {shown(pairs[0][1][0])} may be one number or two. "
        "Give --decimal comma for one, or --delimiter comma for two."
    )
