"""Nested values as a .npz file: a format version, a JSON outline, and the arrays that it names."""

from __future__ import annotations

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..spaces import Array, Blocks
from ..spaces.factored import Factored
from .atomic import replacing
from .guards import FileError, Limits, first_bytes, parsing
from .numpy_files import read_member

FORMAT_VERSION = 1
KIND = "a result saved by pytfocs"

_LONGEST_OUTLINE = 2**26  # bytes, which take some thirty times as many once parsed
_SEQUENCES = {"blocks": Blocks, "tuple": tuple, "list": list}


def write_archive(path: Path, values: dict[str, Any]) -> None:
    """Replace the file, atomically, by one that holds these values."""
    packer = _Packer()
    outline = {name: packer.pack(value, name) for name, value in values.items()}
    text = np.frombuffer(json.dumps(outline, allow_nan=False).encode(), np.uint8)
    with replacing(path) as draft, draft.open("wb") as stream:
        members: Any = {"format_version": FORMAT_VERSION, "outline": text, **packer.arrays}
        np.savez(stream, **members)


class _Packer:
    """Turns values into JSON, and sets their arrays aside under the names of their places."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self._names: dict[int, str] = {}

    def pack(self, value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            return {"array": self._stored(value, name)}
        if isinstance(value, np.generic):
            return {"scalar": self._stored(np.asarray(value), name)}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, Factored):
            return {"factored": self._fields({"U": value.U, "s": value.s, "Vh": value.Vh}, name)}
        if isinstance(value, dict):
            return {"fields": self._fields(value, name)}
        for tag, kind in _SEQUENCES.items():
            if isinstance(value, kind):
                return {tag: [self.pack(part, f"{name}.{k}") for k, part in enumerate(value)]}
        raise TypeError(f"{name} is a {type(value).__name__}, which cannot be saved. Use an array.")

    def _fields(self, fields: dict[str, Any], name: str) -> dict[str, Any]:
        return {key: self.pack(value, f"{name}.{key}") for key, value in fields.items()}

    def _stored(self, array: Array, name: str) -> str:
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{name} holds {array.dtype} values, which cannot be saved.")
        name = self._names.setdefault(id(array), name)
        self.arrays[name] = array
        return name


def read_archive(path: Path, limits: Limits, skip: str = "") -> dict[str, Any]:
    """The values that were written, but for the one to skip."""
    start = first_bytes(path)
    if not start.startswith(b"PK\x03\x04"[: len(start)]):
        raise FileError(f"{path} is not {KIND}, nor any .npz file. Check the name.")
    if not zipfile.is_zipfile(path):
        raise FileError(f"{path} is truncated or damaged: its end is missing. Copy it again.")
    with parsing(path, KIND), zipfile.ZipFile(path) as archive:
        unpacker = _Unpacker(archive, path, limits)
        outline = unpacker.outline()
        return {name: unpacker.unpack(node) for name, node in outline.items() if name != skip}


class _Unpacker:
    """Reads each array once at most, so that the limit on their total holds."""

    def __init__(self, archive: zipfile.ZipFile, path: Path, limits: Limits) -> None:
        self._archive, self._path, self._limits = archive, path, limits
        self._arrays: dict[str, Array] = {}
        self._spent = 0
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), path)

    def outline(self) -> Any:
        path = self._path
        if "format_version.npy" not in self._archive.namelist():
            raise FileError(f"{path} is not {KIND}. Read other .npz files with numpy.load.")
        version = self._array("format_version").item()
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version}")
        if version > FORMAT_VERSION:
            raise FileError(
                f"{path} has the newer format version {version}, and this pytfocs reads up to "
                f"version {FORMAT_VERSION}. Upgrade pytfocs."
            )
        if self._archive.getinfo("outline.npy").file_size > _LONGEST_OUTLINE:
            raise ValueError("its outline is too long")
        return json.loads(self._array("outline").tobytes())

    def _array(self, name: str) -> Array:
        if name not in self._arrays:
            member = self._archive.getinfo(f"{name}.npy")
            array = read_member(self._archive, member, f"{self._path}:{name}", self._limits)
            self._arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
        return self._arrays[name]

    def unpack(self, node: Any) -> Any:
        if not isinstance(node, dict | list):
            return node
        ((tag, content),) = dict(node).items()
        if tag in _SEQUENCES:
            return _SEQUENCES[tag](map(self.unpack, content))
        if tag in ("fields", "factored"):
            fields = {key: self.unpack(value) for key, value in content.items()}
            return fields if tag == "fields" else self._factored(**fields)
        if tag in ("array", "scalar"):
            return self._array(content) if tag == "array" else self._array(content).reshape(())[()]
        if tag == "float":
            return float(content)
        raise ValueError(f"its outline has the unknown tag {tag!r}")

    def _factored(self, U: Array, s: Array, Vh: Array) -> Factored:
        shaped = (U.ndim, s.ndim, Vh.ndim) == (2, 1, 2) and U.shape[1] == len(s) == len(Vh)
        typed = U.dtype.char in "fdFD" and (Vh.dtype, s.dtype) == (U.dtype, U.real.dtype)
        if not (shaped and typed):
            raise ValueError("the factors of a matrix do not fit together")
        self._spent += U.nbytes + Vh.nbytes  # these are copied, however often they are named
        self._limits.check_bytes(self._spent, self._path, "factors")
        return Factored._of(U, s, Vh.conj().T)
