"""Where the numbers of a table are, among its titles, header, labels and notes."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from .cells import Kind, is_spoilt_number, kind_of, tidy
from .guards import FileError
from .records import Record
from .text import shown

_COMMENT = re.compile(r"\s*(?:```|sep=|[#%](?![,;\t]|[a-z/0]+[!?]|n/?a\b))", re.IGNORECASE)
_ID_HEADING = re.compile(
    r"(?:.*[ _]|sample|subject|participant|patient|user)?id|(?-i:.*[a-z]I[Dd])", re.IGNORECASE
)
_LABEL_HEADING = re.compile(r"|#|id|.*[ _]id|index|row|no\.|name|label|unnamed: 0", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum):?", re.IGNORECASE)
_MEAN = re.compile(r"(?:mean|average|avg|median):?", re.IGNORECASE)
# Only below a mean or a total, since SD is a state and Max a person.
_SPREAD = re.compile(
    r"(?:s\.?[de]\.?m?|(?:std?|standard)\.? ?(?:dev(?:iation)?|err(?:or)?)?|var(?:iance)?"
    r"|m(?:in|ax)(?:imum)?|count|n)[.:]?",
    re.IGNORECASE,
)
_YEAR = re.compile(r"(?:18|19|20|21)\d\d")


@dataclass(frozen=True)
class Row:
    """A record that is not blank, with tidy cells and what each holds."""

    line: int
    cells: list[str]
    kinds: list[Kind]

    @property
    def has_number(self) -> bool:
        return Kind.NUMBER in self.kinds

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    def count(self, kind: Kind, columns: Sequence[int]) -> int:
        return sum(self.kinds[j] == kind for j in columns if j < len(self.kinds))


@dataclass(frozen=True)
class Layout:
    """The rows of data, each column's heading, and which columns hold numbers and labels."""

    rows: list[Row]
    headings: list[str]
    numeric: list[int]
    labels: list[int]
    notes: list[str]

    def column_name(self, j: int) -> str:
        return f"column {j + 1}" + (f" ({shown(self.headings[j])})" if self.headings[j] else "")


def find_layout(
    records: Sequence[Record],
    name: object,
    header: bool | None,
    labels: Collection[str],
    holes: Collection[str],
) -> Layout:
    """`header` settles a first row of numbers, and `labels` names columns that are not data."""
    rows = _rows(records, holes)
    if not any(row.has_number for row in rows):
        hint = f" Line {rows[-1].line} starts with {shown(rows[-1].cells[0])}." if rows else ""
        raise FileError(f"{name} holds no numbers.{hint} Check the file, or give --delimiter.")
    width = _usual_width(rows)
    numeric = _numeric_columns(rows, width)
    start = _first_data_row(rows, numeric, width)
    if start and len(numeric) == 1 and not header and rows[start - 1].line + 1 == rows[start].line:
        # With one column, no neighbour shows that a bad first value is not a heading.
        start -= is_spoilt_number(" ".join(rows[start - 1].cells[numeric[0] :]).strip())
    above, rows = rows[:start], rows[start:]
    heading = max(
        (row for row in above if row.count(Kind.TEXT, numeric) and len(row.cells) >= width - 1),
        key=lambda row: row.filled,
        default=None,
    )
    unnamed = heading is None or heading.filled < min(width, 2)
    if unnamed and header is not False and (header or _is_header(rows, numeric, name)):
        heading, rows = rows[0], rows[1:]
    notes = [f"header on line {heading.line}" if heading else "no header"]
    if skipped := [row for row in above if row is not heading]:
        notes.append(f"{_lines(skipped)} skipped")
    rows = _without_footer(rows, width, notes)
    if not any(row.has_number for row in rows):
        raise FileError(f"{name} has a header but no numbers below it.")
    width = _usual_width(rows)
    _require_width(rows, width, name)

    headings = heading.cells if heading else []
    if len(headings) == width - 1 and any(row.cells[width - 1] for row in rows):
        headings = ["", *headings]  # R gives the row names no heading
    headings = (headings + [""] * width)[:width]
    numeric = _numeric_columns(rows, width)
    used = [j for j in range(width) if headings[j] or any(row.cells[j] for row in rows)]
    # A single column has no labels, so any that are named belong to another file.
    named = {_column(label, headings, name) for label in labels if len(used) > 1}
    named |= {j for j in used if len(used) > 2 and _is_id(headings[j], rows, j)}
    if heading and heading.filled and _is_index(headings[0], rows, len(used)):
        named.add(0)
    span = range(used[0], used[-1] + 1)
    data = [j for j in span if j in numeric and j not in named]
    if not data:
        raise FileError(f"{name} has no column of numbers. Check the file, or give --delimiter.")
    return Layout(rows, headings, data, [j for j in span if j not in data], notes)


def _rows(records: Sequence[Record], holes: Collection[str]) -> list[Row]:
    """All but blank lines and comments. Among other labels, "% fat" is a label."""
    plain: list[Row] = []
    marked: list[Row] = []
    for record in records:
        cells = [tidy(cell) for cell in record.cells]
        if any(cells) or record.typed == '""':  # how a single column spells an empty cell
            row = Row(record.line, cells, [kind_of(cell, holes) for cell in cells])
            (marked if _COMMENT.match(record.typed) else plain).append(row)
    data = [row for row in plain if row.has_number]
    if all(row.kinds[0] == Kind.TEXT for row in data):
        widths = {len(row.cells) for row in data or marked}
        plain += [row for row in marked if len(row.cells) in widths and len(row.cells[0]) > 1]
    return sorted(plain, key=lambda row: row.line)


def _usual_width(rows: Sequence[Row]) -> int:
    """The length that holds the most numbers, so that many short notes do not outvote the data."""
    votes: Counter[int] = Counter()
    for row in rows:
        votes[len(row.cells)] += row.kinds.count(Kind.NUMBER)
    width = votes.most_common(1)[0][0]
    data = [row for row in rows if row.has_number]
    while any(len(row.cells) < width for row in data) and not any(
        row.cells[width - 1] for row in data if len(row.cells) >= width
    ):
        width -= 1  # only some rows end with a delimiter
    return width


def _numeric_columns(rows: Sequence[Row], width: int) -> list[int]:
    """Those with no more text than numbers."""
    data = [row.kinds for row in rows if row.has_number and len(row.kinds) >= width]
    return [
        j
        for j, kinds in enumerate(itertools.islice(zip(*data, strict=False), width))
        if kinds.count(Kind.NUMBER) >= kinds.count(Kind.TEXT)
    ]


def _first_data_row(rows: Sequence[Row], numeric: Sequence[int], width: int) -> int:
    """The row after titles, headings and notes, even those with a number such as "Rows,40"."""
    start, last = 0, max(i for i, row in enumerate(rows) if row.has_number)
    for i, row in enumerate(rows[:last]):
        words, numbers = row.count(Kind.TEXT, numeric), row.count(Kind.NUMBER, numeric)
        labelled = row.kinds[0] == Kind.TEXT
        spaced_off = width > 1 and row.line > rows[i - 1].line + 1
        heading = words > numbers and (start == i or spaced_off or row.filled > 2)
        if heading or (start == i and labelled and (row.filled == 1 or _is_note(rows, i, width))):
            start = i + 1
        elif not (labelled and (row.filled <= 2 or len(row.cells) != width)):
            break
    return start


def _is_note(rows: Sequence[Row], i: int, width: int) -> bool:
    """Whether a row that starts with text is of another shape than the labelled rows of data."""
    row = rows[i]
    if len(row.cells) == width:
        return False
    return not row.has_number or rows[-1].kinds[0] != Kind.TEXT or rows[i + 1].line > row.line + 1


def _is_header(rows: Sequence[Row], numeric: Sequence[int], name: object) -> bool:
    """Whether a first row that has numbers in it names the columns, as years and indices do."""
    first, rest = rows[0], rows[1:]
    if len(rest) < 2 or Kind.HOLE in first.kinds[1 : len(rest[0].cells) - 1]:
        return False
    cells = [first.cells[j] for j in numeric if j < len(first.cells) and first.cells[j]]
    cells = cells[first.kinds[0] == Kind.TEXT and 0 in numeric :]
    below = [row.cells[j] for row in rest[:50] for j in numeric[1:] if j < len(row.cells)]
    if 0 not in numeric and _LABEL_HEADING.fullmatch(first.cells[0]):
        return True
    if first.cells == ["", "0"]:  # how pandas heads a Series that has no name
        return _is_index("", rest, 2)
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    if all(map(_YEAR.fullmatch, cells)) and len(set(cells)) == len(cells):
        return 2 * sum(bool(_YEAR.match(cell)) for cell in below) < len(below)
    steps = {int(b) - int(a) for a, b in itertools.pairwise(cells)}
    if len(steps) > 1 or min(steps) <= 0:
        return False
    if first.kinds[0] != Kind.NUMBER and 0 in numeric and _counts_rows(rest):
        return True
    fractions = 2 * sum(bool(re.search("[.,]", cell)) for cell in below) > len(below)
    if fractions and len(cells) > 2 and (cells[0] == "0" or first.kinds[0] == Kind.TEXT):
        raise FileError(
            f"{name}, line {first.line}: {', '.join(cells[:3])}, ... may be column names or data. "
            "Give --header or --no-header."
        )
    return False


def _counts_rows(rows: Sequence[Row]) -> bool:
    firsts = [row.cells[0] for row in rows]
    return any(firsts == [str(i + base) for i in range(len(rows))] for base in (0, 1))


def _is_index(heading: str, rows: Sequence[Row], width: int) -> bool:
    """Whether the first column identifies the rows, though it may do so by numbers."""
    if width < 2 or not _LABEL_HEADING.fullmatch(heading):
        return False
    return bool(heading) or (_tells_apart(rows, 0) and "." not in rows[0].cells[0])


def _is_id(heading: str, rows: Sequence[Row], j: int) -> bool:
    """The same for any column, which takes more evidence: "ID" may be an inner diameter."""
    if not (_ID_HEADING.fullmatch(heading) and _tells_apart(rows, j)):
        return False
    numbers = [float(row.cells[j]) for row in rows]
    return len(heading) > 2 or all(b - a == 1 for a, b in itertools.pairwise(numbers))


def _tells_apart(rows: Sequence[Row], j: int) -> bool:
    cells = [row.cells[j].removesuffix(".0") for row in rows]
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _without_footer(rows: list[Row], width: int, notes: list[str]) -> list[Row]:
    end, doubtful = len(rows), False
    for i in range(len(rows) - 1, 0, -1):
        row = rows[i]
        remark = row.kinds[0] == Kind.TEXT and not row.has_number and len(row.cells) < width
        label = row.cells[0] if 2 * i >= len(rows) else ""  # or the statistics are the data
        if any(map(_TOTAL.fullmatch, row.cells)) or _MEAN.fullmatch(label):
            end, doubtful = i, False
        elif remark:
            end = end if doubtful else i
        elif not (doubtful := bool(_SPREAD.fullmatch(label))):
            break
    if end < len(rows):
        notes.append(f"{_lines(rows[end:])} skipped as totals, statistics or notes")
    return rows[:end]


def _require_width(rows: Sequence[Row], width: int, name: object) -> None:
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            usual = next(other.line for other in rows if len(other.cells) >= width and other != row)
            raise FileError(
                f"{name}, line {row.line}: {len(row.cells)} cells, but line {usual} has {width}. "
                "Give every row the same number of cells, or give --delimiter."
            )


def _column(label: str, headings: Sequence[str], name: object) -> int:
    """A column from its heading, or its number counted from 1."""
    folded = [heading.casefold() for heading in headings]
    if label.strip().casefold() in folded:
        return folded.index(label.strip().casefold())
    if label.isdecimal() and 1 <= int(label) <= len(headings):
        return int(label) - 1
    raise FileError(
        f"{name} has no column {label!r}. Give a heading, or a number from 1 to {len(headings)}."
    )


def _lines(rows: Sequence[Row]) -> str:
    return f"line {rows[0].line}" if len(rows) == 1 else f"lines {rows[0].line} to {rows[-1].line}"
