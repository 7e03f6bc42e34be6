"""MATLAB's files up to v7. SciPy reads them, once their declared sizes have been checked."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy

from .guards import FileError, Limits, parsing, pick

_INT32, _MATRIX, _COMPRESSED = 5, 14, 15
_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # SciPy does not survive any other
_SPARSE_CLASS, _NUMERIC_CLASSES, _COMPLEX_FLAG = 5, range(6, 16), 0x800
_BLOCK = 1 << 16


def read_mat(path: Path, variable: str | None, limits: Limits) -> Any:
    """A numeric variable, or a field of a struct if its name has dots."""
    name, *fields = variable.split(".") if variable else [None]
    stream: Any  # SciPy takes a stream, though its stubs say only a path
    with parsing(path, "a MATLAB file"), path.open("rb") as stream:
        if scipy.io.matlab.matfile_version(stream)[0] == 0:
            name = _check_v4(stream, path, name, limits)
        else:
            name = _check_v5(stream, path, name, limits)
        stream.seek(0)
        # mat_dtype=True would restore doubles stored as integers, but drops imaginary parts.
        value: Any = scipy.io.loadmat(stream, variable_names=[name])[name]
    for field in [*fields, None]:
        is_struct = isinstance(value, np.ndarray) and value.dtype.names and value.size == 1
        if not is_struct:
            break
        wanted = field and f"{name}.{field}"
        name = pick([f"{name}.{known}" for known in value.dtype.names], wanted, path)
        value = value[name.rpartition(".")[2]].item()
    if variable and not f"{name}.".startswith(f"{variable}."):
        raise FileError(f"{path}:{name} is not a single struct, so it has no {variable}.")
    if not hasattr(value, "dtype") or value.dtype.kind not in "biufc":
        raise FileError(f"{path}:{name} is text, a cell array or an object. Save a numeric matrix.")
    return value


def _check_v4(stream: Any, path: Path, name: str | None, limits: Limits) -> str:
    shapes = {found: (shape, kind) for found, shape, kind in scipy.io.whosmat(stream)}
    name = pick(shapes, name, path)
    shape, kind = shapes[name]
    if kind == "sparse":
        limits.check_sparse(shape, 0, f"{path}:{name}")
    else:
        limits.check_array(shape, f"{path}:{name}")
    return name


def _check_v5(stream: IO[bytes], path: Path, name: str | None, limits: Limits) -> str:
    stream.seek(126)
    order = "<" if stream.read(2) == b"IM" else ">"

    def opened(position: int) -> _Elements:
        return _Elements(_blocks(stream, position, order), order, limits)

    positions: dict[str, int] = {}
    position = 128
    while position < path.stat().st_size:
        elements = opened(position)
        elements.tag()
        if found := elements.heading()[2]:  # MATLAB's own workspace has no name
            positions.setdefault(found, position)
        stream.seek(position + 4)
        position += 8 + struct.unpack(order + "I", stream.read(4))[0]
    name = pick(positions, name, path)
    elements = opened(positions[name])
    elements.check_matrix(elements.tag()[1], f"{path}:{name}")
    return name


def _blocks(stream: IO[bytes], position: int, order: str) -> Iterator[bytes]:
    """One variable from its tag on, inflated a little at a time."""
    stream.seek(position)
    kind, left = struct.unpack(order + "II", tag := stream.read(8))
    inflater = zlib.decompressobj()
    if kind != _COMPRESSED:
        yield tag
    while block := stream.read(min(left, _BLOCK)):
        left -= len(block)
        if kind != _COMPRESSED:
            yield block
            continue
        while inflated := inflater.decompress(block, _BLOCK):
            yield inflated
            block = inflater.unconsumed_tail


class _Elements:
    """Walks the tags of one variable, keeping none of its data."""

    def __init__(self, blocks: Iterator[bytes], order: str, limits: Limits) -> None:
        self._blocks, self._order, self._limits = blocks, order, limits
        self._buffer, self._position, self._declared = b"", 0, 0

    def take(self, count: int) -> bytes:
        """Advance by `count` bytes, and return them if they are few."""
        self._position += count
        while len(self._buffer) < count:
            if count > _BLOCK:
                count, self._buffer = count - len(self._buffer), b""
            if not (block := next(self._blocks, b"")):
                raise EOFError("it is cut short")
            self._buffer += block
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    def tag(self) -> tuple[int, int, int]:
        """An element's type, its length, and its length with padding."""
        (word,) = struct.unpack(self._order + "I", self.take(4))
        if word >> 16:  # up to four bytes share the tag's own eight
            return word & 0xFFFF, word >> 16, 4
        (length,) = struct.unpack(self._order + "I", self.take(4))
        return word, length, length + -length % 8

    def _short(self) -> tuple[int, bytes]:
        kind, length, padded = self.tag()
        if length > 4096:
            raise ValueError("a variable's heading is too long")
        return kind, self.take(padded)[:length]

    def heading(self) -> tuple[int, list[int], str]:
        """A matrix's flags, shape and name."""
        (flags,) = struct.unpack_from(self._order + "I", self._short()[1])
        kind, data = self._short()
        if kind not in (_INT32, _INT32 + 1):  # an object has no shape
            return flags, [], data.decode("latin-1")
        shape = np.frombuffer(data, self._order + "i4").tolist()
        return flags, shape, self._short()[1].decode("latin-1")

    def check_matrix(self, length: int, name: str) -> None:
        """Refuse a matrix whose shape or parts pass the limit, alone or with those before it."""
        end = self._position + length
        self._limits.check_bytes(length, name)
        flags, shape, _ = self.heading()
        parts = 2 if flags & _COMPLEX_FLAG else 1
        if flags & 0xFF == _SPARSE_CLASS:
            self._limits.check_sparse(shape, 0, name)
            arrays = parts + 2
        else:
            self._limits.check_array(shape, name, 8 * parts)
            self._declared += 8 * parts * math.prod(shape)
            self._limits.check_bytes(self._declared, name)
            arrays = parts if flags & 0xFF in _NUMERIC_CLASSES else 0
        while self._position < end:
            kind, length, padded = self.tag()
            if self._position + length > end or not (
                kind in _TYPES or (kind == _MATRIX and not arrays)
            ):
                raise ValueError("a part of a variable has an impossible type or length")
            arrays = max(arrays - 1, 0)
            if kind == _MATRIX and length:
                self.check_matrix(length, name)
            else:
                self.take(min(padded, end - self._position))
        if arrays:
            raise ValueError("a variable lacks some of its parts")
