"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile, ZipInfo

import numpy as np
import scipy

from .guards import FileError, Limits, parsing, pick, require_numbers

_LONGEST_HEADER = 1 << 14


def read_npy(path: Path, limits: Limits) -> Any:
    with parsing(path, "a .npy file"), path.open("rb") as stream:
        require_numbers(_checked_header(stream, path.stat().st_size, path, limits), path)
        return np.load(path, allow_pickle=False)


def read_npz(path: Path, variable: str | None, limits: Limits) -> Any:
    with parsing(path, "a .npz file"), ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        if not members:
            raise FileError(f"{path} is a workbook or archive with no arrays. Save it as CSV.")

        def check(key: str) -> np.dtype[Any]:
            return _checked_member(archive, members[key], f"{path}:{key}", limits)

        def load(key: str) -> Any:
            return read_member(archive, members[key], f"{path}:{key}", limits)

        if variable is not None or not {"format", "shape", "data"} <= members.keys():
            return load(pick(members, variable, path))
        require_numbers({key: check(key) for key in members}["data"], path)
        limits.check_sparse(load("shape"), members["data"].file_size // 8, path)
        with path.open("rb") as stream:
            return scipy.sparse.load_npz(stream)


def read_member(archive: ZipFile, member: ZipInfo, name: str, limits: Limits) -> Any:
    """One array of numbers from an open .npz file."""
    require_numbers(_checked_member(archive, member, name, limits), name)
    with archive.open(member) as stream:
        array = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):  # the checksum is tested only at the end of a member
            raise FileError(f"{name} is damaged: it is longer than its shape. Copy it again.")
    return array


def _checked_member(archive: ZipFile, member: ZipInfo, name: str, limits: Limits) -> np.dtype[Any]:
    limits.check_bytes(member.file_size, name)
    with archive.open(member) as stream:
        return _checked_header(stream, member.file_size, name, limits)


def _checked_header(stream: IO[bytes], length: int, name: object, limits: Limits) -> np.dtype[Any]:
    """The dtype, once the declared shape is known to fit both the limit and the file."""
    start = io.BytesIO(stream.read(_LONGEST_HEADER))  # the header's own length is declared too
    if np.lib.format.read_magic(start) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(start)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(start)
    limits.check_array(shape, name, dtype.itemsize)
    if not dtype.hasobject and start.tell() + math.prod(shape) * dtype.itemsize > length:
        raise FileError(f"{name} is cut short of its shape {shape}. Save or copy it again.")
    return dtype
