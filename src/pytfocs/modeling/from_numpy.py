"""NumPy's functions that are linear in an array, and so apply to an expression too."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .atoms import concatenate
from .expressions import NUMPY_FUNCTIONS, Expression, by_numpy

_REARRANGING = (
    *(np.transpose, np.swapaxes, np.moveaxis, np.rollaxis, np.squeeze, np.expand_dims),
    *(np.roll, np.fliplr, np.flipud, np.rot90, np.fft.fftshift, np.fft.ifftshift),
    *(np.tile, np.repeat, np.broadcast_to, np.take, np.delete, np.diagonal),
    *(np.atleast_1d, np.atleast_2d, np.copy, np.resize, np.take_along_axis),
)
_JOINING = np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack
# These only call an expression's methods, read its attributes or index it.
_DELEGATING = (
    *(np.sum, np.mean, np.reshape, np.real, np.imag, np.shape, np.ndim, np.size),
    *(np.flip, np.split, np.array_split, np.nan_to_num),
)


def _rearranged(function: Callable[..., Any], x: Expression, *args: Any, **kwargs: Any) -> Any:
    """Whatever it does to the entries' positions is done to the entries."""
    return x._select(np.asarray(function(x._positions(), *args, **kwargs)))


def _joined(function: Callable[..., Any], parts: Any, *args: Any, **kwargs: Any) -> Any:
    whole = concatenate(parts)
    pieces = np.split(whole._positions(), np.cumsum([np.size(part) for part in parts])[:-1])
    shaped = [piece.reshape(np.shape(part)) for piece, part in zip(pieces, parts, strict=True)]
    return whole._select(function(shaped, *args, **kwargs))


def _append(first: Any, second: Any, axis: int | None = None) -> Any:
    parts = first, second
    return concatenate(parts) if axis is None else _joined(np.concatenate, parts, axis)


def _diff(x: Expression, n: int = 1, axis: int = -1, **ends: Any) -> Expression:
    if ends:
        raise TypeError(f"np.diff of an expression has no {min(ends)}. Use np.concatenate first.")
    before = (slice(None),) * _checks.axes(axis, x.ndim, "axis")[0]
    for _ in range(_checks.count(n, "n", least=0)):
        x = x[*before, 1:] - x[*before, :-1]
    return x


def _is_complex(x: Expression) -> bool:
    return x._has_complex_map or np.iscomplexobj(x._offset)


def _dot(a: Any, b: Any) -> Any:
    return a @ b if np.ndim(a) and np.ndim(b) else a * b


NUMPY_FUNCTIONS.update({function: partial(_rearranged, function) for function in _REARRANGING})
NUMPY_FUNCTIONS.update({function: partial(_joined, function) for function in _JOINING})
NUMPY_FUNCTIONS.update({function: partial(by_numpy, function) for function in _DELEGATING})
NUMPY_FUNCTIONS.update({np.append: _append, np.diff: _diff, np.dot: _dot})
NUMPY_FUNCTIONS.update({np.ravel: Expression.ravel, np.iscomplexobj: _is_complex})
