"""One cell of a table: a number, a hole or text."""

from __future__ import annotations

import enum
import re
from collections.abc import Collection

_HOLES = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "+nan", "-nan", "null", "none", "missing", "<na>", "\\n"}
    | {"#n/a", "#na", "?", ".", "..", "...", "-", "--", "–", "—"}
    | set("\udc96\udc97")  # the dashes of Windows code pages
)
# Typographic and full-width signs, and the spaces that group digits (0xA0 in legacy code pages).
_PLAIN = str.maketrans("−–－＋．，’\xa0\u202f\u2009\udca0", "---+.,'    ", "\x00\ufeff\u200b")
_DECORATED = re.compile(r"[^\w]{0,3}\d[\d.,' ]*[^\w]{0,3}")
_ERROR = re.compile(r"#[\w/]+[!?]")  # as a spreadsheet shows one
_QUANTITY = re.compile(r"[+-]?\d+(?:[.,]\d+)? [^\d\s]{1,5}")
_SPOILT = re.compile(rf"{_ERROR.pattern}|(?:[a-z]+\.? )?[<>~-]*\d+[.,]\d+ ?\S{{0,3}}")


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})++|\d++)"
    size = rf"(?:(?:{whole}(?:[{mark}]\d++|\.)?|[{mark}]\d++)(?:[ed][+-]?\d++)?|inf(?:inity)?)"
    imaginary = rf"{size} ?\*?[ij]"
    both = rf"[+-]?{size} *+(?:\+-|[+-]) *+(?:{imaginary}|[ij])"
    return re.compile(rf"[+-]?{size}|[+-]?{imaginary}|{both}|\( *+{both} *+\)", re.IGNORECASE)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_SIMPLE = re.compile(r"[+-]?\d++(?:\.\d*+)?(?:[eE][+-]?\d++)?")


class Kind(enum.IntEnum):
    HOLE = 0
    NUMBER = 1
    TEXT = 2


def tidy(cell: str) -> str:
    return (cell if cell.isascii() and "\x00" not in cell else cell.translate(_PLAIN)).strip()


def kind_of(cell: str, holes: Collection[str] = ()) -> Kind:
    """What a tidy cell holds under either decimal mark. `holes` are extra lower-case spellings."""
    if cell.lower() in _HOLES or cell.lower() in holes:
        return Kind.HOLE
    if _SIMPLE.fullmatch(cell) or fits(cell, ".") or fits(cell, ","):
        return Kind.NUMBER
    return Kind.TEXT


def fits(cell: str, mark: str) -> bool:
    """Whether a tidy cell is a number under this decimal mark."""
    return _GRAMMARS[mark].fullmatch(cell) is not None


def value_of(cell: str, mark: str) -> complex | float | None:
    """The number in a tidy cell, or None if it is not one under this decimal mark."""
    if mark == "." and _SIMPLE.fullmatch(cell):
        return float(cell)
    if not fits(cell, mark):
        return None
    plain = re.sub("[,' *()]" if mark == "." else "[.' *()]", "", cell.lower())
    plain = plain.replace(",", ".").replace("d", "e").replace("+-", "-")
    try:
        return complex(plain[:-1] + "j") if plain[-1] in "ij" else float(plain)
    except ValueError:  # case folding lets a dotless i through the grammar
        return None


def is_decorated_number(cell: str) -> bool:
    """Whether a cell is a number but for signs around it, as in 12%, $5 or (3.5)."""
    return _DECORATED.fullmatch(cell) is not None


def is_spoilt_number(cell: str) -> bool:
    """Whether text stands where a number was meant, as #DIV/0!, "about 1.5" and "2.5 kg" do."""
    return is_decorated_number(cell) or _SPOILT.fullmatch(cell) is not None


def are_spoilt_data(column: Collection[str], leading: bool) -> bool:
    """Whether cells of text are all errors, or numbers with units that are not `leading` labels."""
    quantities = not leading and all(map(_QUANTITY.fullmatch, column))
    return bool(column) and (quantities or all(map(_ERROR.fullmatch, column)))


def spelled(value: complex | float, mark: str = ".", unit: str = "j") -> str:
    """The shortest text that reads back as this number."""
    text = repr(float(value.real))
    if isinstance(value, complex):
        text += f"{value.imag:+}{unit}"
    return text.replace(".", mark)


def starts_a_formula(cell: str) -> bool:
    """Whether a spreadsheet would evaluate this cell instead of showing it."""
    cell = tidy(cell)
    return (
        len(cell) > 1
        and cell[0] in "=+-@＝＠"
        and kind_of(cell) == Kind.TEXT
        and not (cell[0] in "+-" and is_decorated_number(cell))
    )
