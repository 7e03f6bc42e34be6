"""Bytes to text, in a way that can be undone exactly."""

from __future__ import annotations

import codecs
import gzip
import re
from dataclasses import dataclass
from pathlib import Path

from .guards import FileError, Limits, first_bytes, parsing

# The mark of UTF-32-LE starts with that of UTF-16-LE, so it is tried first.
_MARKED = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


@dataclass(frozen=True)
class Encoding:
    """A codec and its byte-order mark.

    A legacy code page is never guessed. Digits and separators are ASCII in all of them, so the
    other bytes ride along as surrogates and are written back as they came.
    """

    codec: str = "utf-8"
    mark: bytes = b""

    @staticmethod
    def of(data: bytes) -> Encoding:
        for codec in _MARKED:
            if data.startswith(mark := "\ufeff".encode(codec)):
                return Encoding(codec, mark)
        start = data[:4096]
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 4:
            return Encoding("utf-16-le" if odd > even else "utf-16-be")
        return Encoding()

    def decode(self, data: bytes) -> str:
        return codecs.decode(data[len(self.mark) :], self.codec, "surrogateescape")

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.codec, "surrogateescape")


def read_text(path: Path, limits: Limits) -> tuple[str, Encoding]:
    """The text of a file, which may be gzipped, with its line ends untouched."""
    if first_bytes(path).startswith(b"\x1f\x8b"):
        with parsing(path, "a gzip file"), gzip.open(path) as stream:
            while stream.read(1 << 20):  # gzip declares no size that can be trusted, so count
                limits.check_bytes(stream.tell(), path, "text")
            stream.seek(0)
            data = stream.read()
    else:
        limits.check_bytes(path.stat().st_size, path, "text")
        data = path.read_bytes()
    encoding = Encoding.of(data)
    with parsing(path, "a text file"):
        text = encoding.decode(data)
    if len(_BINARY.findall(text, 0, 4096)) > 1 + min(len(text), 4096) / 50:
        raise FileError(f"{path} is in no known format. Save it as .csv, .npy, .npz, .mat or .mtx.")
    return text.removesuffix("\x1a"), encoding  # DOS ends a file with Ctrl-Z


def lines_of(text: str) -> list[str]:
    """Lines with their ends. `str.splitlines` would also break at form feeds and the like."""
    return _LINE.findall(text)


def shown(text: str) -> str:
    """A user's text, short and printable, in quotes."""
    text = re.sub("[\ud800-\udfff]", "?", text.strip())
    return repr(text if len(text) <= 40 else text[:37] + "...")
