"""What every reader shares: one kind of error, and limits on the sizes that files declare."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


class FileError(ValueError):
    """A file cannot be used. The message names it, the cause and the remedy."""


@dataclass(frozen=True)
class Limits:
    """The most that a file may declare: bytes of one array in memory, and pixels of an image."""

    size: float = 8e9
    pixels: float = 2e8
    option: str = "--max-size"  # how the user raises `size`

    def check_bytes(self, count: int, name: object, what: str = "data") -> None:
        if count > self.size:
            raise FileError(
                f"{name} declares {what} of {_in_units(count)}, past the limit of "
                f"{_in_units(self.size)}. If that is right, raise {self.option}."
            )

    def check_array(self, shape: Iterable[int], name: object, itemsize: int = 8) -> None:
        """Narrow types count as double precision, to which the solver widens them."""
        sides = [int(side) for side in shape]
        if min(sides, default=0) < 0:
            raise FileError(f"{name} is damaged: it declares the shape {dimensions(sides)}.")
        count = math.prod(max(side, 1) for side in sides)
        self.check_bytes(count * max(itemsize, 8), name, f"a {dimensions(sides)} array")

    def check_sparse(self, shape: Iterable[int], entries: int, name: object) -> None:
        """Even an empty matrix needs a vector along each side."""
        sides = [abs(int(side)) for side in shape]
        what = f"a sparse {dimensions(sides)} matrix"
        self.check_bytes(16 * int(entries) + 8 * sum(sides), name, what)

    def check_image(self, height: int, width: int, channels: int, name: object) -> None:
        if height * width > self.pixels:
            raise FileError(
                f"{name} declares {width} x {height} pixels, past the limit of {self.pixels:,.0f}. "
                "If that is right, raise --max-pixels."
            )
        self.check_array((height, width, channels), name)


def dimensions(shape: Iterable[int]) -> str:
    """A shape as people write it."""
    return " x ".join(map(str, shape)) or "1"


def _in_units(count: float) -> str:
    for unit, size in (("TB", 10**12), ("GB", 10**9), ("MB", 10**6), ("kB", 10**3)):
        if count >= size:
            return f"{min(count, 10**300) / size:.4g} {unit}"
    return f"{count:g} bytes"


def first_bytes(path: Path, count: int = 128) -> bytes:
    """The start of a file, from which its format is told whatever its name."""
    try:
        if path.exists() and not path.is_file():
            raise FileError(f"{path} is a folder, pipe or device. Name a regular file.")
        with path.open("rb") as stream:
            start = stream.read(count)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}.") from error
    if not start:
        raise FileError(f"{path} is empty. Save or export it again.")
    return start


@contextlib.contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Report a library's failure as damage: on bad bytes, parsers raise nearly every type."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).rstrip(".") or type(error).__name__
        raise FileError(
            f"{path} is damaged or is not {kind} ({cause}). Save or copy it again."
        ) from error


def pick(names: Collection[str], wanted: str | None, path: Path) -> str:
    """The variable that was asked for, or else the only one."""
    if not names:
        raise FileError(f"{path} holds no variables.")
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or next(iter(names))
    listed = ", ".join(list(names)[:20]) + (", ..." if len(names) > 20 else "")
    if wanted is None:
        raise FileError(f"{path} holds {listed}. Pick one, as in {path}:{next(iter(names))}.")
    raise FileError(f"{path} has no variable {wanted!r}. It holds {listed}.")


def require_numbers(dtype: np.dtype[Any], name: object) -> None:
    if dtype.kind not in "biufc":
        held = "Python objects, which are never unpickled" if dtype.hasobject else f"{dtype} values"
        raise FileError(f"{name} holds {held}. Save a plain array of numbers.")
