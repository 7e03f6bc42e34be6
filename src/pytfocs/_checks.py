"""Validation of users' arguments. Every error names the argument and the remedy."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_Choice = TypeVar("_Choice")


def is_sparse(value: object) -> bool:
    """Whether this is a SciPy sparse array or matrix, without paying to import SciPy's module."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def is_dask(value: object) -> bool:
    """Whether this is a dask array, without importing dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def _is_mixed_table(value: Any) -> bool:
    """Whether it is a pandas table of real columns that NumPy would turn into objects."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.DataFrame):
        return False
    return (
        all(dtype.kind in "biuf" for dtype in value.dtypes)
        and value.iloc[:0].values.dtype == object
    )


def floating(value: Any, name: str) -> NDArray[Any]:
    """An array of single or double precision; not a copy if it already is one."""
    if is_sparse(value):
        raise TypeError(f"{name} must be a dense array. Pass {name}.toarray().")
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill or remove them first.")
    if _is_mixed_table(value):
        value = value.to_numpy(float, na_value=math.nan)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged. Give every row the same length.") from error
    if array.dtype.kind not in "biufc":
        found = type(value).__name__ if array.ndim == 0 else f"entries of type {array.dtype}"
        raise TypeError(f"{name} must hold numbers, but got {found}. Pass a numeric array.")
    if array.dtype.char in "efF":
        return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32, copy=False)
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def require_finite(array: NDArray[Any], name: str) -> None:
    """Refuse NaN and infinity, saying where the first one is."""
    good = np.isfinite(array)
    if not good.all():
        place = tuple(int(i) for i in np.unravel_index(np.argmin(good), array.shape))
        where = f" at index {place[0] if len(place) == 1 else place}" if place else ""
        kind = "NaN" if np.isnan(array[place]) else "infinity"
        raise ValueError(f"{name} contains {kind}{where}. Remove or replace such entries.")


def finite_array(value: Any, name: str, *, real: bool = False) -> NDArray[Any]:
    """A non-empty floating-point array with no NaN or infinity."""
    array = floating(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty, with shape {array.shape}. Give at least one entry.")
    if real and array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but it is complex. Pass its real part or modulus.")
    require_finite(array, name)
    return array


def real_vector(value: Any, name: str) -> NDArray[Any]:
    """A finite real vector, from a number, a row or a column too."""
    array = finite_array(value, name, real=True)
    if array.squeeze().ndim > 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}. Flatten it.")
    return array.ravel()


def square_matrix(value: Any, name: str) -> NDArray[Any]:
    """A finite dense square matrix, from a sparse one too."""
    array = finite_array(value.toarray() if is_sparse(value) else value, name)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {array.shape}.")
    return array


def weights(value: Any, name: str) -> float | NDArray[Any]:
    """A nonnegative number, or an array of them."""
    if type(value) is float and 0 <= value < math.inf:
        return value
    array = finite_array(value, name, real=True)
    if array.min() < 0:
        raise ValueError(f"{name} must be nonnegative, but got {array.min():g}. Use values >= 0.")
    return float(array) if array.ndim == 0 else array


def number(value: Any, name: str) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, but got {type(value).__name__}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, but got {value}. Pass an ordinary number.")
    return float(value)


def nonnegative(value: Any, name: str) -> float:
    """A finite number that is zero or more."""
    result = number(value, name)
    if result < 0:
        raise ValueError(f"{name} must be nonnegative, but got {result:g}. Use a value >= 0.")
    return result


def positive(value: Any, name: str) -> float:
    """A finite number above zero."""
    result = number(value, name)
    if result <= 0:
        raise ValueError(f"{name} must be positive, but got {result:g}. Use a value > 0.")
    return result


def probability(value: Any, name: str) -> float:
    """A number strictly between 0 and 1."""
    result = number(value, name)
    if not 0 < result < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, but got {value}. Try 0.95.")
    return result


def count(value: Any, name: str, *, least: int = 1) -> int:
    """A whole number of at least `least`; a whole float such as 1e4 will do."""
    result = number(value, name)
    if result != int(result) or result < least:
        raise ValueError(f"{name} must be a whole number >= {least}, but got {value}.")
    return int(result)


def flag(value: Any, name: str) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but got {value!r}.")
    return bool(value)


def shape(value: Any, name: str) -> tuple[int, ...]:
    """An array shape, from one length or a sequence of them."""
    sides = value if isinstance(value, tuple | list) or np.ndim(value) == 1 else (value,)
    return tuple(count(side, f"each side of {name}") for side in sides)


def axes(value: Any, ndim: int, name: str) -> tuple[int, ...]:
    """Distinct nonnegative axes, from one axis, several, or None for all."""
    if value is None:
        return tuple(range(ndim))
    given = [count(axis, name, least=-ndim) for axis in np.atleast_1d(value)]
    if not given or max(given) >= ndim or len({axis % ndim for axis in given}) < len(given):
        raise ValueError(f"{name} must be distinct axes below {ndim}, but got {value}.")
    return tuple(axis % ndim for axis in given)


def choice(value: _Choice, name: str, allowed: Collection[Any]) -> _Choice:
    """One of a few allowed values."""
    if np.ndim(np.asarray(value, dtype=object)) or value not in tuple(allowed):
        listed = ", ".join(repr(item) for item in allowed)
        raise ValueError(f"{name}={value!r} is not known. Choose from {listed}.")
    return value


def require_broadcast(value: Any, target: tuple[int, ...], name: str) -> None:
    """Refuse an array that does not stretch to `target` by NumPy's rules."""
    found = np.shape(value)
    if len(found) > len(target) or any(
        side not in (1, wanted) for side, wanted in zip(found[::-1], target[::-1], strict=False)
    ):
        raise ValueError(f"{name} has shape {found}. Give one number, or the shape {target}.")


def require_field(arrays: Iterable[NDArray[Any]], dtype: np.dtype[Any], name: str) -> None:
    """Refuse imaginary parts in what stands for an x of this type, if that is real."""
    if dtype.kind != "c" and any(a.dtype.kind == "c" and a.imag.any() for a in arrays):
        raise TypeError(f"{name} is complex, but x is real. Pass its real part.")
