"""Matrix Market files."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import scipy

from .guards import FileError, Limits, parsing
from .text import read_text, shown

_INTEGER = r"-?[0-9]++"
_REAL = r"-?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?"
_FIELDS = {"pattern": [], "integer": [_INTEGER], "complex": [_REAL, _REAL]}
_HEADING = re.compile(r"(?:%.*\n|\n)++.*\n")


def read_market(path: Path, limits: Limits) -> Any:
    text = read_text(path, limits)[0].lower().replace("\r\n", "\n").replace("\r", "\n") + "\n"
    text = re.sub(r"(?m)^[ \t]++", "", text.replace("\xa0", " ").replace("\0", " "))
    text = text.replace("%%matrixmarket", "%%MatrixMarket", 1)
    with parsing(path, "a Matrix Market file"):
        heading = _HEADING.match(text)
        if heading is None:
            raise ValueError("line 1 must start with %%MatrixMarket")
        start = heading[0].lstrip().encode("ascii", "replace")
        rows, columns, count, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(start))
        if layout == "array":
            limits.check_array((rows, columns), path, 16 if field == "complex" else 8)
        else:
            limits.check_sparse((rows, columns), count * (1 if symmetry == "general" else 2), path)
        if not rows * columns or (symmetry != "general" and rows != columns):
            raise ValueError(f"it declares a {symmetry} {rows} x {columns} matrix")

        # SciPy stops silently at the first odd character of a value, so that 1,5 would be 1.
        body = re.sub(r"(?<=[0-9.])d(?=[+-]?[0-9])", "e", text[heading.end() :])
        body = re.sub(r"(?m)(?<!\S)\+(?=[0-9.])|^%.*", "", body)
        parts = [_INTEGER] * (0 if layout == "array" else 2) + _FIELDS.get(field, [_REAL])
        entry = r"[ \t]++".join(parts)
        if wrong := re.search(rf"(?m)^(?!{entry}[ \t]*+$).+", body):
            line = heading[0].count("\n") + body.count("\n", 0, wrong.start()) + 1
            raise FileError(
                f"{path}, line {line}: {shown(wrong[0])} is not an entry of a {field} {layout} "
                f"matrix, which is {len(parts)} finite number(s) with decimal points."
            )
        if layout == "array" and symmetry != "general":
            # SciPy does not count a triangle's entries, and leaves those it lacks at zero.
            wanted = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
            if (found := sum(1 for _ in re.finditer(r".+", body))) != wanted:
                raise ValueError(f"it has {found} entries, but a triangle of its size has {wanted}")
        return scipy.io.mmread(io.BytesIO(start + body.encode("ascii")))
