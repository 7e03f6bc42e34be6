"""NumPy's functions that are linear in an array, and so apply to an expression too."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .atoms import concatenate
from .expressions import Constraint, Expression
from .protocol import NUMPY_FUNCTIONS, by_numpy

_REARRANGING = (
    *(np.transpose, np.swapaxes, np.moveaxis, np.rollaxis, np.squeeze, np.expand_dims),
    *(np.roll, np.fliplr, np.flipud, np.rot90, np.fft.fftshift, np.fft.ifftshift),
    *(np.tile, np.repeat, np.broadcast_to, np.take, np.delete, np.diagonal),
    *(np.atleast_1d, np.atleast_2d, np.copy, np.resize, np.take_along_axis),
    *(np.diag, np.diagflat, np.tril, np.triu),
)
_JOINING = np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack
_COPYING = "constant", "edge", "reflect", "symmetric", "wrap"  # ways to pad that need no arithmetic
# These only call an expression's methods, read its attributes or index it.
_DELEGATING = (
    *(np.sum, np.mean, np.reshape, np.real, np.imag, np.shape, np.ndim, np.size),
    *(np.flip, np.split, np.array_split, np.nan_to_num, np.isrealobj),
)
# For each ufunc, the method of an expression on its left, and that of one on its right.
_OPERATORS: dict[Any, tuple[str, ...]] = {
    np.add: ("__add__", "__radd__"),
    np.subtract: ("__sub__", "__rsub__"),
    np.multiply: ("__mul__", "__rmul__"),
    np.divide: ("__truediv__", "__rtruediv__"),
    np.matmul: ("__matmul__", "__rmatmul__"),
    np.less_equal: ("__le__", "__ge__"),
    np.greater_equal: ("__ge__", "__le__"),
    np.equal: ("__eq__", "__eq__"),
    **dict.fromkeys([np.less, np.greater, np.not_equal], ("__ne__", "__ne__")),
    **dict.fromkeys([np.left_shift, np.right_shift], ("__rshift__", "__rshift__")),
    np.negative: ("__neg__",),
    np.conjugate: ("conj",),
    np.absolute: ("__abs__",),
}


class _Entries:
    """Numbers the entries of some arrays from 1, so that NumPy can arrange the numbers."""

    def __init__(self) -> None:
        self._parts: list[Any] = []
        self._count = 0

    def numbered(self, part: Any) -> Any:
        self._parts.append(part)
        first, self._count = self._count + 1, self._count + np.size(part)
        return np.arange(first, self._count + 1).reshape(np.shape(part))

    def arranged(self, numbers: Any) -> Any:
        """The entries that have these numbers, with zeros wherever NumPy has filled in its own."""
        whole = concatenate(self._parts) if len(self._parts) > 1 else self._parts[0]
        chosen = whole._select(np.asarray(np.maximum(numbers - 1, 0)))
        return chosen if numbers.all() else chosen * (numbers > 0).astype(np.float32)


def _rearranged(function: Callable[..., Any], a: Any, *args: Any, **kwargs: Any) -> Any:
    if any(isinstance(other, Expression) for other in (*args, *kwargs.values())):
        raise TypeError(f"numpy's {function.__name__} takes one expression. Give it first.")
    entries = _Entries()
    return entries.arranged(function(entries.numbered(a), *args, **kwargs))


def _joined(function: Callable[..., Any], parts: Any, *args: Any, **kwargs: Any) -> Any:
    entries = _Entries()
    return entries.arranged(function(list(map(entries.numbered, parts)), *args, **kwargs))


def _operated(methods: tuple[str, ...], *operands: Any) -> Any:
    if isinstance(operands[0], Expression):
        return getattr(operands[0], methods[0])(*operands[1:])
    return getattr(operands[1], methods[1])(operands[0])


def _block(arrays: Any) -> Any:
    entries = _Entries()

    def numbered(value: Any) -> Any:
        return list(map(numbered, value)) if isinstance(value, list) else entries.numbered(value)

    return entries.arranged(np.block(numbered(arrays)))


def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    parts = arr, values
    return concatenate(parts) if axis is None else _joined(np.concatenate, parts, axis)


def _diff(a: Expression, n: int = 1, axis: int = -1, **ends: Any) -> Expression:
    if ends:
        raise TypeError(f"np.diff of an expression has no {min(ends)}. Use np.concatenate first.")
    before = (slice(None),) * _checks.axes(axis, a.ndim, "axis")[0]
    for _ in range(_checks.count(n, "n", least=0)):
        a = a[*before, 1:] - a[*before, :-1]
    return a


def _trace(a: Expression, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return _rearranged(np.diagonal, a, offset, axis1, axis2).sum(axis=-1)


def _dot(a: Any, b: Any) -> Any:
    return a @ b if np.ndim(a) and np.ndim(b) else a * b


def _kron(a: Any, b: Any) -> Any:
    def spread(factor: Any, over: Callable[[Any], Any]) -> Any:
        return _rearranged(over, factor) if isinstance(factor, Expression) else over(factor)

    ones_a, ones_b = (np.ones(np.shape(factor), np.int8) for factor in (a, b))
    return spread(a, partial(np.kron, b=ones_b)) * spread(b, partial(np.kron, ones_a))


def _outer(a: Any, b: Any) -> Any:
    return _kron(np.ravel(a)[:, None], np.ravel(b)[None])


def _where(condition: Any, x: Any, y: Any) -> Any:
    if isinstance(condition, Expression | Constraint):
        raise TypeError("np.where with a condition on a variable is not affine. Give a fixed mask.")
    entries = _Entries()
    return entries.arranged(np.where(condition, entries.numbered(x), entries.numbered(y)))


def _pad(array: Any, pad_width: Any, mode: str = "constant", **others: Any) -> Any:
    if others or mode not in _COPYING:
        raise TypeError(f"np.pad of an expression takes only a width and a mode in {_COPYING}.")
    return _rearranged(np.pad, array, pad_width, mode)


NUMPY_FUNCTIONS.update({function: partial(_rearranged, function) for function in _REARRANGING})
NUMPY_FUNCTIONS.update({function: partial(_joined, function) for function in _JOINING})
NUMPY_FUNCTIONS.update({function: partial(by_numpy, function) for function in _DELEGATING})
NUMPY_FUNCTIONS.update({ufunc: partial(_operated, names) for ufunc, names in _OPERATORS.items()})
NUMPY_FUNCTIONS.update({np.append: _append, np.block: _block, np.diff: _diff, np.trace: _trace})
NUMPY_FUNCTIONS.update({np.dot: _dot, np.kron: _kron, np.iscomplexobj: lambda x: x._is_complex})
NUMPY_FUNCTIONS.update({np.outer: _outer, np.where: _where, np.pad: _pad})
NUMPY_FUNCTIONS[np.ravel] = Expression.ravel  # which needs no index for each entry
