"""A few numbers that tell one problem from another, and that rounding barely moves.

A hash would change with the last bit of y, and cannot see inside a user's functions. So arrays
are reduced to inner products with fixed noise, and an operator to what it makes of such noise.
"""

from __future__ import annotations

import functools
import math
import numbers
from typing import Any

import numpy as np

from ..functions import Function, SeparableSum
from ..functions.custom import Custom
from ..spaces import Array, Blocks, Vector, blockwise, leaves
from ..spaces.factored import Factored
from ..spaces.implicit import Implicit, times
from .problem import Problem

# For each part of a problem, by its name in a message: its form in words, and rows of numbers.
Parts = dict[str, tuple[str, Array]]

_CHUNK = 2**20
_SCALES = (1e-3, 1.0, 1e3)  # of the points at which an opaque function is tried
_OWN = __name__.partition(".")[0] + "."


class Fingerprint:
    """That of one problem, at the cost of one call of each operator that is not `known`.

    Attributes:
        parts: What a checkpoint stores.
        thorough: False if some function could only be tried at a few points.
    """

    def __init__(self, problem: Problem, known: dict[Any, Array]) -> None:
        self.thorough, origin = True, problem.space.origin
        layout = " ".join(f"{part.dtype}{part.shape}" for part in leaves(origin))
        for term in problem.terms:
            if (term.operator, layout) not in known:
                known[term.operator, layout] = _sketch(term.operator.forward(_probe(origin)))
        images = [known[term.operator, layout] for term in problem.terms]
        shapes = " ".join(str(term.operator.out_shape) for term in problem.terms)
        offsets = [_sketch(0.0 if term.offset is None else term.offset) for term in problem.terms]
        self._words: list[str] = []
        self._rows = [_sketch(problem.constant)]
        self._add_function(problem.f, origin)
        self._add_function(problem.h, problem.dual_space.origin)
        self.parts: Parts = {
            "the shape or number type of x": (layout, np.zeros((0, 3))),
            "a matrix or operator": (shapes, np.vstack(images)),
            "the data, such as y": ("", np.vstack(offsets)),
            "a function, weight, bound or data": (" ".join(self._words), np.vstack(self._rows)),
        }

    def distances(self, other: Parts) -> dict[str, float]:
        """The relative difference in each part; infinite if its form differs."""
        return {name: _distance(part, other[name]) for name, part in self.parts.items()}

    def _add_function(self, f: Function, origin: Vector) -> None:
        if isinstance(f, SeparableSum) and isinstance(origin, Blocks):
            for part, block in zip(f.functions, origin, strict=True):
                self._add_function(part, block)
        elif not self._add_parameters(f):
            self.thorough = False
            self._rows += [_response(f, scale * _probe(origin)) for scale in _SCALES]

    def _add_parameters(self, value: Any) -> bool:
        """Take in what defines a value, and say whether that was all of it.

        A function's new parameter must leave its default to the class, to match saved files.
        """
        if value is None or isinstance(value, bool | str):
            self._words.append(str(value))
        elif isinstance(value, numbers.Number | np.generic | np.ndarray | Implicit):
            self._rows.append(_sketch(value))
        elif isinstance(value, tuple | list):
            return all([self._add_parameters(part) for part in value])  # noqa: C419 - visit all
        elif isinstance(value, Function) and type(value).__module__.startswith(_OWN):
            kind = type(value)
            self._words.append(kind.__name__)
            # A basis comes from a decomposition, whose signs may turn on the last bit.
            if isinstance(value, Custom) or hasattr(value, "basis"):
                return False
            cached = functools.cached_property
            names = [n for n in vars(value) if not isinstance(getattr(kind, n, None), cached)]
            return self._add_parameters([getattr(value, name) for name in sorted(names)])
        else:
            return False
        return True


def _response(f: Function, x: Vector) -> Array:
    """What a function does at or near x."""
    try:
        if f.smooth:
            value, slope = f.value_and_gradient(f.domain()._prox(x, 1.0))
            return np.vstack([_sketch(value), _sketch(0.0 if slope is None else slope)])
        return _sketch(f._prox(x, 1.0))
    except (ValueError, ArithmeticError):  # the solve itself may never come this way
        return _sketch(math.nan)


def _distance(new: tuple[str, Array], old: tuple[str, Array]) -> float:
    if new[0] != old[0] or new[1].shape != old[1].shape:
        return math.inf
    sizes = np.maximum(new[1][:, :1], old[1][:, :1])
    return float(np.max(np.abs(new[1] - old[1]) / np.where(sizes > 0, sizes, 1), initial=0))


def _noise(source: np.random.PCG64, count: int) -> Array:
    """Uniform on (−1, 1), from raw bits: NumPy keeps those the same between its versions."""
    return np.asarray(source.random_raw(count)).view(np.int64) / 2.0**63


def _probe(origin: Vector) -> Vector:
    """A fixed random vector. A matrix has rank one, so that it is the same if held as factors."""
    source = np.random.PCG64(1)

    def line(count: int, dtype: np.dtype[Any]) -> Array:
        values = _noise(source, count)
        return (values + 1j * _noise(source, count) if dtype.kind == "c" else values).astype(dtype)

    def draw(block: Vector) -> Vector:
        if block.ndim != 2:
            return line(block.size, block.dtype).reshape(block.shape)
        left, right = (line(side, block.dtype) for side in block.shape)
        factored = isinstance(block, Factored)
        return Factored(left[:, None], right[None]) if factored else np.outer(left, right)

    return blockwise(draw, origin)


def _sketch(value: Any) -> Array:
    """Two rows, each a norm and two inner products: of the finite entries, and of the others."""
    source, rows = np.random.PCG64(2), np.zeros((2, 3))
    if isinstance(value, Implicit) or (np.ndim(value) == 2 and np.isfinite(value).all()):
        value = times(value, _noise(source, value.shape[1])[:, None])
    flat = np.ravel(value)
    for start in range(0, flat.size, _CHUNK):
        chunk = flat[start : start + _CHUNK].astype(complex if flat.dtype.kind == "c" else float)
        chunk = chunk.view(float)
        noise, finite = _noise(source, 2 * chunk.size).reshape(2, -1), np.isfinite(chunk)
        others = np.where(finite, 0, np.nan_to_num(chunk, nan=2, posinf=1, neginf=-1))
        for row, part in zip(rows, (np.where(finite, chunk, 0), others), strict=True):
            row[0] = math.hypot(row[0], np.abs(part).max() * _spread(part))
            row[1:] += noise @ part
    return rows


def _spread(part: Array) -> float:
    """The norm over the largest entry, which unlike the norm itself cannot overflow."""
    return float(np.linalg.norm(part / (np.abs(part).max() or 1.0)))
