"""Arrays in any supported format, which is told from a file's first bytes."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array
from . import tables
from .atomic import replacing
from .guards import FileError, Limits, first_bytes, parsing
from .hdf5 import read_hdf5
from .market import read_market
from .matlab import read_mat
from .numpy_files import read_npy, read_npz
from .text import Encoding

SUFFIXES = (".npy", ".npz", ".mat", ".mtx", *tables.DELIMITERS)
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PK\x05\x06": "npz",
    b"\x89HDF": "hdf5",
    b"MATLAB 7.3": "hdf5",
}
_MATLAB_VERSIONS = {b"\0\1IM": "mat", b"\1\0MI": "mat", b"\0\2IM": "hdf5", b"\2\0MI": "hdf5"}


@dataclass(frozen=True)
class Source:
    """A file, and perhaps a variable in it: FILE or FILE:NAME."""

    path: Path
    variable: str | None = None

    @staticmethod
    def parse(text: str) -> Source:
        """A colon is part of the path if such a file exists, or if it follows a drive letter."""
        file, _, variable = text.rpartition(":")
        if os.path.exists(text) or not os.path.splitdrive(text)[1].count(":"):
            return Source(Path(text))
        return Source(Path(file), variable or None)

    def __str__(self) -> str:
        return f"{self.path}:{self.variable}" if self.variable else str(self.path)

    def format(self) -> str:
        start, suffixes = first_bytes(self.path), [s.lower() for s in self.path.suffixes]
        kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
        if not (kind := kind or _MATLAB_VERSIONS.get(start[124:])):
            words = start.decode(Encoding.of(start).codec, "ignore").lower()
            if words.startswith("# created by octave") and self.variable:
                raise FileError(f"{self.path} is in Octave's text format. Save it with -v7.")
            binary = 0 in start[:4] or start.startswith(b"MATLAB")
            if suffixes[-1:] == [".mat"] and binary:  # `save -ascii` uses the suffix too
                kind = "mat"
            elif suffixes[-1:] in ([".npy"], [".npz"]):
                raise FileError(f"{self.path} is not a NumPy file. Save it with numpy.save.")
            else:
                kind = "market" if "%%matrixmarket" in words or ".mtx" in suffixes[-2:] else "text"
        if self.variable and kind not in ("npz", "mat", "hdf5"):
            raise FileError(f"{self.path} has no named variables. Leave out :{self.variable}.")
        return kind


def read_array(
    source: Source, dialect: tables.Dialect, limits: Limits, *, vector: bool = False
) -> tables.Reading:
    """A floating-point array or sparse array."""
    kind, path = source.format(), source.path
    if kind == "text":
        return tables.read_numbers(path, dialect, limits, vector)
    if kind in ("npy", "market"):
        value = (read_npy if kind == "npy" else read_market)(path, limits)
    else:
        reader = {"npz": read_npz, "mat": read_mat, "hdf5": read_hdf5}[kind]
        value = reader(path, source.variable, limits)
    if 0 in value.shape:
        raise FileError(f"{source} is empty, with shape {value.shape}.")
    if not _checks.is_sparse(value):
        return tables.Reading(_checks.floating(value, str(source)))
    with parsing(path, "a sparse matrix"):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)  # SciPy's loops trust the indices
            if np.any(np.diff(value.indptr) < 0):
                raise ValueError("its index pointers decrease")
        value = scipy.sparse.csr_array(value)
        dtype = _checks.floating(value.data[:0], str(source)).dtype
        return tables.Reading(value.astype(dtype, copy=False))


def require_room(path: Path, shape: tuple[int, ...]) -> None:
    """Refuse a format that cannot hold an array of this shape."""
    if len(shape) > 2 and path.suffix.lower() not in (".npy", ".npz", ".mat"):
        raise FileError(f"{path} cannot hold {len(shape)} dimensions. Name a .npy or .mat file.")


def write_array(path: Path, values: Array, name: str = "x") -> None:
    """Write in the format of the suffix. Where there are no vectors, one becomes a column."""
    require_room(path, values.shape)
    with replacing(path) as draft:
        if draft.suffix == ".npy":
            np.save(draft, values)
        elif draft.suffix == ".npz":
            np.savez(draft, **{name: values})  # type: ignore[arg-type]
        elif draft.suffix == ".mat":
            scipy.io.savemat(draft, {name: values}, oned_as="column")
        elif draft.suffix == ".mtx":
            with draft.open("wb") as stream:
                scipy.io.mmwrite(stream, values.reshape(len(values), -1), symmetry="general")
        else:
            tables.write_numbers(draft, values)
