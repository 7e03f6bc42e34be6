"""Finds the data in a problem, whether they are a term's offset or were absorbed into f."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..functions import Function, SquaredL2
from ..functions.base import ZERO
from ..functions.calculus import Shifted, Tilted
from ..functions.quadratic import Regularized
from ..functions.restriction import Clipped
from ..methods.saddle import Point
from ..spaces import Array, Blocks, Vector, leaves
from .problem import Problem, by_variables


class Fit(NamedTuple):
    """loss(root·(A x + data)) for a term, or loss(root·(x − data)) for a variable.

    Attributes:
        piece: Its place among the terms and then the variables.
        of_term: Which of the two it is.
        loss: None if the function does not part by variables.
        data: One for each entry.
        root: The square root of a square's weight.
        box: The variable's bounds.
        tilt: The variable's linear cost.
        squared_too: Whether the variable also has a square, which shares its multiplier.
    """

    piece: int
    of_term: bool
    loss: Function | None
    data: Array
    root: Any = 1.0
    box: Function = ZERO
    tilt: Any = 0.0
    squared_too: bool = False

    def fitted(self, point: Point) -> Vector:
        """A x, or the variable."""
        return self._own(point.image, point.x)

    def price(self, point: Point) -> Vector:
        """The term's multiplier, or the variable's part of Aᴴz."""
        return self._own(point.z, point.back)

    def _own(self, of_terms: Blocks, of_variables: Vector) -> Vector:
        if self.of_term:
            return of_terms[self.piece]
        return next(islice(leaves(of_variables), self.piece - len(of_terms), None))

    def miss(self, point: Point) -> Vector:
        """The argument of the loss, before its weight."""
        return self.fitted(point) + self.data if self.of_term else self.fitted(point) - self.data


def find_fits(problem: Problem) -> Iterator[Fit]:
    """Those that have a number for each entry of a plain array."""
    pairs = enumerate(problem.terms)
    of_terms = (Fit(k, True, term.function, term.offset) for k, term in pairs)
    origins = *problem.dual_space.origin, *leaves(problem.space.origin)
    for fit in (*of_terms, *_of_variables(problem)):
        data, origin = fit.data, origins[fit.piece]
        if type(data) is type(origin) is np.ndarray and data.shape == origin.shape:
            yield fit


def pieces(problem: Problem, point: Point) -> Iterator[tuple[int, Function, Vector, Vector]]:
    """Each function's place, itself, its argument and its slope: the terms, then the parts of f."""
    for k, term in enumerate(problem.terms):
        yield k, term.function, term.argument(point.image[k]), point.z[k]
    yield from _parts(len(problem.terms), problem.f, point.x, -point.back)


def _parts(piece: int, f: Function, *vectors: Vector) -> Iterator[Any]:
    """f by variables as far as it parts so, each with its place and its blocks of the vectors."""
    if not (parts := by_variables(f)):
        yield piece, f, *vectors
        return
    for part, *blocks in zip(parts, *vectors, strict=True):
        yield from _parts(piece, part, *blocks)
        piece += len(list(leaves(blocks[0])))


def _of_variables(problem: Problem) -> Iterator[Fit]:
    for piece, part, _ in _parts(len(problem.terms), problem.f, problem.space.origin):
        for fit in _absorbed(part, piece):
            if isinstance(fit.data, Blocks):
                blocks = enumerate(leaves(fit.data), piece)
                yield from (Fit(k, False, None, data) for k, data in blocks)
            else:
                yield fit


def _absorbed(f: Function, piece: int) -> Iterator[Fit]:
    """Those in one variable's f, under its linear cost, its squares and its bounds."""
    box: Function = ZERO
    tilt, squared = 0.0, False
    while isinstance(f, Tilted | Regularized | Clipped):
        if isinstance(f, Regularized):
            yield Fit(piece, False, SquaredL2(), f.center, f.mu**0.5)
            squared = True
        elif isinstance(f, Tilted):
            tilt = tilt + f.slope
        else:
            box = f.box
        f = f.function
    if isinstance(f, Shifted):
        yield Fit(piece, False, f.function, f.center, 1.0, box, tilt, squared)
