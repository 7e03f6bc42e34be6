"""MATLAB's v7.3 files, and other HDF5 files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .guards import FileError, Limits, parsing, pick, require_numbers

_NUMERIC = ("double", "single", "logical", "int", "uint")


def read_hdf5(path: Path, variable: str | None, limits: Limits) -> Any:
    """A dataset or a sparse matrix. Dots or slashes in its name lead into structs and groups."""
    try:
        import h5py
    except ImportError as error:
        raise FileError(
            f'{path} is a MATLAB v7.3 or HDF5 file, which needs h5py: pip install "pytfocs[hdf5]"'
        ) from error

    def child(group: Any, key: str) -> Any:
        """A member whose data is in this file: a file must not make us read others."""
        if isinstance(group.get(key, getlink=True), h5py.HardLink):
            node = group[key]
            if not isinstance(node, h5py.Dataset) or not (node.external or node.is_virtual):
                return node
        raise FileError(f"{path}:{key} is missing or links elsewhere. Save the array itself.")

    with parsing(path, "an HDF5 file"), h5py.File(path, "r") as file:
        node, prefix = file, ""
        rest = variable or ""
        while isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            keys = {prefix + key: key for key in node if not key.startswith("#")}
            step, rest = _first_step(rest, node)
            name = pick(keys, prefix + step if step else None, path)
            node, prefix = child(node, keys[name]), name + "."
            if prefix.count(".") > 64:
                raise ValueError("its groups form a loop")
        name = f"{path}:{prefix[:-1]}"
        if rest.strip("./"):
            raise FileError(f"{name} is not a struct, so it has no {variable}.")
        kind = np.asarray(node.attrs.get("MATLAB_class", ""), str).item()
        if kind and not kind.startswith(_NUMERIC):
            raise FileError(f"{name} is of class {kind}. Save a numeric matrix.")
        if node.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))  # what is stored is its shape
        if isinstance(node, h5py.Dataset):
            values = _values(node, name, limits)
            return values.T if kind else values  # MATLAB stores by columns
        starts = _values(child(node, "jc"), name, limits).ravel()
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        limits.check_sparse(shape, starts[-1], name)
        if "data" not in node:
            return scipy.sparse.csc_array(shape)
        data, rows = (_values(child(node, key), name, limits).ravel() for key in ("data", "ir"))
        return scipy.sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)


def _first_step(name: str, group: Any) -> tuple[str, str]:
    """The member that a name starts with, and the rest. A subgroup goes before a dotted name."""
    import h5py

    members, ends = set(group), [match.start() for match in re.finditer(r"[./]|$", name)]
    found = [end for end in ends if name[:end] in members]
    own = (end for end in found if isinstance(group.get(name[:end], getlink=True), h5py.HardLink))
    subgroups = (end for end in own if isinstance(group[name[:end]], h5py.Group))
    end = next(subgroups, max(found, default=ends[0]))
    if name and not end:
        return _first_step(name.lstrip("/" if name[0] == "/" else "."), group)
    return name[:end], name[end + 1 :]


def _values(dataset: Any, name: str, limits: Limits) -> Any:
    limits.check_array(dataset.shape, name, dataset.dtype.itemsize)
    limits.check_array(dataset.chunks or (), name, dataset.dtype.itemsize)  # each is inflated whole
    if dataset.dtype.names == ("real", "imag"):
        require_numbers(dataset.dtype["real"], name)
        pairs = dataset[()]
        return pairs["real"] + 1j * pairs["imag"]
    require_numbers(dataset.dtype, name)
    return np.asarray(dataset[()])
