"""Splits a problem into parts that share no variable, and moves points between them and it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast

from ..functions import Function, SeparableSum
from ..functions.base import ZERO
from ..methods.saddle import Point
from ..operators.elementary import Identity
from ..operators.routing import BlockRow
from ..spaces import Blocks, Space, Vector
from .problem import Problem, Term, by_variables


@dataclass(frozen=True)
class Part:
    """The places of some variables, and of all the terms that read them, which may be none."""

    variables: list[int]
    terms: list[int]

    def of(self, problem: Problem) -> Problem:
        """It as a problem of its own, with no constant."""
        space, functions = Space(self.primal(problem.space.origin)), by_variables(problem.f)
        own: list[Function] = [functions[j] for j in self.variables]
        terms = [self._narrowed(problem.terms[k], space) for k in self.terms]
        f = SeparableSum(*own) if len(own) > 1 else own[0]
        return Problem(f, terms or [Term(ZERO, Identity(space.shape))], space)

    def _narrowed(self, term: Term, space: Space) -> Term:
        row = cast(BlockRow, term.operator)
        if len(self.variables) == 1:
            return term.changed(operator=row.parts[0])
        placed = {self.variables.index(j): A for j, A in row.operators.items()}
        return term.changed(operator=BlockRow(space.shape, placed))

    def primal(self, x: Blocks) -> Vector:
        """Its blocks of a vector like x. A lone one is bare, as the fastest methods need."""
        own = Blocks(x[j] for j in self.variables)
        return own if len(own) > 1 else own[0]

    def point(self, whole: Point) -> Point:
        """Its share of a point of the whole problem."""
        x, back = self.primal(whole.x), self.primal(whole.back)
        if not self.terms:
            return Point(x, Blocks([0 * x]), Blocks([x]), back, whole.fresh)
        z, image = (Blocks(v[k] for k in self.terms) for v in (whole.z, whole.image))
        return Point(x, z, image, back, whole.fresh)

    def with_primal(self, whole: Blocks, own: Vector) -> Blocks:
        """A vector like x, with the part's `own` blocks in their places."""
        return _replaced(whole, self.variables, own if len(self.variables) > 1 else [own])

    def with_dual(self, whole: Blocks, own: Blocks) -> Blocks:
        """The same for a vector like z."""
        return _replaced(whole, self.terms, own)


def independent_parts(problem: Problem) -> list[Part]:
    """All of them if there are several, and otherwise none."""
    rows = [term.operator for term in problem.terms if isinstance(term.operator, BlockRow)]
    if len(rows) < len(problem.terms) or not by_variables(problem.f):
        return []
    parts = [Part([j], []) for j in range(len(problem.space.origin))]
    for k, row in enumerate(rows):
        read = [part for part in parts if not row.operators.keys().isdisjoint(part.variables)]
        variables = sorted(j for part in read for j in part.variables)
        terms = sorted(index for part in read for index in part.terms)
        parts = [part for part in parts if part not in read] + [Part(variables, [*terms, k])]
    return parts if len(parts) > 1 else []


def _replaced(whole: Blocks, places: Sequence[int], blocks: Iterable[Any]) -> Blocks:
    new = dict(zip(places, blocks, strict=False))  # a part with no term still has one z
    return Blocks(new.get(k, block) for k, block in enumerate(whole))
