"""From expressions to a Problem, and from its solution back to the user's variables."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from ..functions import Box, Function, Orthant, SeparableSum
from ..functions.base import ZERO
from ..functions.calculus import Tilted, split_weight
from ..operators import Operator
from ..operators.adapters import check_adjoints
from ..operators.elementary import Gather
from ..operators.ledger import open_ledger
from ..operators.routing import BlockRow, InnerProduct
from ..solver import Problem, Result, Term
from ..solver.driver import announce, drive
from ..solver.options import Options
from ..solver.problem import natural_dtype
from ..solver.scaling import Scaling, find_scaling
from ..spaces import Array, Blocks, Space, Vector
from ..spaces.factored import Factored
from .absorption import Piece, absorb
from .costs import Cost, as_cost
from .expressions import Constraint, Expression, Variable, gathered


def minimize(objective: Any, constraints: Any = (), **options: Any) -> Result:
    """Minimise a convex objective subject to constraints.

    Args:
        objective: A sum of atoms with nonnegative weights, a scalar affine expression, or 0 to
            find any feasible point.
        constraints: A list of constraints, such as `pt.norm2(A @ x - y) <= eps` or `x >= 0`.
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.

    Returns:
        A Result. With several variables, `result[variable]` gives each one's value.
    """
    parsed = Options.parse(options)
    with open_ledger():
        return announce(Model(objective, constraints).solve(parsed))


class Model:
    """An objective and constraints, lowered to `problem`."""

    def __init__(self, objective: Any, constraints: Any) -> None:
        cost = as_cost(objective, "objective")
        pieces = [Piece(function, expression) for function, expression in cost._terms]
        pieces += [Piece(c._region, c._expression, c) for c in _listed(constraints)]
        self.variables = list({x: None for piece in pieces for x in piece.expression._maps})
        if not self.variables:
            raise ValueError("The problem has no variable. Write the objective in a pt.Variable.")
        self._origins = _origins(self.variables, pieces)
        slopes, constant, pieces = self._split_linear(pieces)
        pieces = [piece for piece in pieces if piece.function != ZERO]
        functions = []
        for x, origin in zip(self.variables, self._origins, strict=True):
            if origin.dtype.kind == "c" and (function := _real_only(pieces, x)):
                raise TypeError(
                    f"{function!r} takes real values, but the variable is complex. Complex "
                    "numbers have no order: use a real variable."
                )
            f, extra, pieces = absorb(x, origin, pieces, slopes.get(x))
            functions.append(f)
            constant += extra
        # A Problem has at least one term, so one that f states alone gets a term of zero.
        self.pieces = pieces or [Piece(ZERO, self.variables[0].ravel()[:1])]
        several = len(self.variables) > 1
        self.problem = Problem(
            SeparableSum(*functions) if several else functions[0],
            map(self._term, self.pieces),
            Space(self._origins if several else self._origins[0]),
            cost._constant + constant,
        )

    def _split_linear(
        self, pieces: list[Piece]
    ) -> tuple[dict[Variable, Array], float, list[Piece]]:
        """The linear part of the objective, as a slope for each variable and a constant."""
        origins = dict(zip(self.variables, self._origins, strict=True))
        slopes: dict[Variable, Array] = {}
        constant, rest = 0.0, []
        for piece in pieces:
            function, expression = piece.function, piece.expression
            if not (function.smooth and _is_linear(function)):
                rest.append(piece)
                continue
            zero = np.zeros(expression._layout, self._origins[0].real.dtype)
            slope = function.gradient(zero)
            for x, operator in expression._maps.items():
                slopes[x] = slopes.get(x, 0) + Space(origins[x]).cast(operator.adjoint(slope))
            if expression._offset is not None:
                constant += function.value(zero + expression._offset)
        return slopes, constant, rest

    def _term(self, piece: Piece) -> Term:
        function, maps, offset = piece.function, piece.expression._maps, piece.expression._offset
        operator: Operator = next(iter(maps.values()))
        if len(self.variables) > 1:
            placed = {j: maps[x] for j, x in enumerate(self.variables) if x in maps}
            operator = BlockRow(tuple(x._layout for x in self.variables), placed)
        if isinstance(function, Box):
            function, offset = _bound_as_offset(function, offset)
        term = Term(function, operator, offset)
        if isinstance(piece.source, Constraint):
            term._offset_error = piece.source._offset_error
        return term

    def posing(self, problem: Problem) -> Model:
        """The same variables and pieces, for a problem that differs only in a weight or a bound."""
        other = copy.copy(self)
        other.problem = problem
        return other

    def present(self, x: Vector, factored: Variable | None = None) -> Vector:
        """The problem's x in the shapes of the user's variables, one of them perhaps factored."""
        several = len(self.variables) > 1
        parts = [
            Factored.from_array(part) if v is factored else _shaped(part, v.shape)
            for part, v in zip(x if several else [x], self.variables, strict=True)
        ]
        return Blocks(parts) if several else parts[0]

    def solve(
        self,
        options: Options,
        signal: Expression | None = None,
        factored: Variable | None = None,
        scale: Callable[[Problem], Scaling] = find_scaling,
        coefficients: Callable[[Array], Array] | None = None,
    ) -> Result:
        """Solve, without announcing the outcome.

        With a `signal`, that is what the user sees as x, and the variable is its coefficients.
        Otherwise, `coefficients` may compute them from x.
        The variable `factored` is given as its factors. `scale` is as in `drive`.
        """
        start = options.start
        if isinstance(start, dict):
            if strangers := [key for key in start if not isinstance(key, Variable)]:
                raise TypeError(f"start has the key {strangers[0]!r}. Use the Variables as keys.")
            blocks = [start.get(x, 0.0) for x in self.variables]
            start = blocks if len(blocks) > 1 else blocks[0]
        elif signal is not None and isinstance(start, Result) and start.coefficients is not None:
            start = dataclasses.replace(start, x=start.coefficients)
        options = dataclasses.replace(options, start=start)
        synthesise = None if signal is None else next(iter(signal._maps.values())).forward

        def complete(result: Result) -> Result:
            if synthesise is not None:
                return dataclasses.replace(result, x=synthesise(result.x), coefficients=result.x)
            lookup = _Lookup(self.variables, [piece.source for piece in self.pieces])
            derived = None if coefficients is None else coefficients(result.x)
            return dataclasses.replace(result, coefficients=derived, _lookup=lookup)

        present, keep_factors = partial(self.present, factored=factored), factored is not None
        result = drive(self.problem, options, present, synthesise, keep_factors, scale, complete)
        return complete(result)  # once the solve has freed its memory


@dataclasses.dataclass(frozen=True, eq=False)
class _Lookup:
    """Answers `result[key]`."""

    variables: list[Variable]
    sources: list[object]

    def __call__(self, result: Result, key: Any) -> Any:
        if isinstance(key, Constraint):
            if key not in self.sources:
                raise KeyError(
                    "This constraint has no multiplier: it is not in the problem, or it is on a "
                    "variable itself and so was enforced by projection."
                )
            dual = result.dual[self.sources.index(key)] if len(self.sources) > 1 else result.dual
            return _shaped(dual, key._expression.shape)
        if isinstance(key, Cost):
            pairs = ((f, np.array(self(result, e), ndmin=1)) for f, e in key._terms)
            # As in the objective, what has just left a domain counts from its edge.
            return key._constant + sum(f.value(f.domain()._prox(u, 1.0)) for f, u in pairs)
        blocks = result.x if len(self.variables) > 1 else [result.x]
        values = dict(zip(self.variables, blocks, strict=True))
        if (
            not isinstance(key := gathered(key), Expression)
            or not key._maps.keys() <= values.keys()
        ):
            raise KeyError("Index a result with its variables, expressions, atoms or constraints.")
        if isinstance(key, Variable):
            return values[key]
        total = sum(_applied(A, _shaped(values[x], x._layout)) for x, A in key._maps.items())
        return np.reshape(total + (0 if key._offset is None else key._offset), key.shape)


def _shaped(value: Vector, shape: tuple[int, ...]) -> Vector:
    return value if isinstance(value, Factored) else np.reshape(value, shape)


def _applied(A: Operator, value: Vector) -> Vector:
    if isinstance(value, Factored) and isinstance(A, Gather):
        return value[np.unravel_index(A.positions, value.shape)]
    return A.forward(np.asarray(value))


def _listed(constraints: Any) -> list[Constraint]:
    if constraints is None or isinstance(constraints, Constraint):
        return [] if constraints is None else [constraints]
    several = isinstance(constraints, Iterable) and not isinstance(constraints, Expression)
    listed = list(constraints) if several else [constraints]
    for index, item in enumerate(listed):
        if not isinstance(item, Constraint):
            raise TypeError(
                f"constraints[{index}] is a {type(item).__name__}, not a constraint. Compare an "
                "expression or atom with <=, >= or ==, as in pt.norm2(A @ x - y) <= eps."
            )
    return listed


def _origins(variables: list[Variable], pieces: list[Piece]) -> Blocks:
    """A zero for each variable, in the precision of the data."""
    operators = [A for piece in pieces for A in piece.expression._maps.values()]
    offsets = [piece.expression._offset for piece in pieces]
    for operator in operators:
        check_adjoints(operator)
    natural = natural_dtype(operators, [b for b in offsets if np.ndim(b)], real=False)
    real = np.finfo(natural).dtype
    either = {False: real, True: np.result_type(real, np.complex64)}

    def is_complex(x: Variable) -> bool:
        if not x.hermitian or x.complex is not None:
            return bool(x.complex)
        return natural.kind == "c" or (_prices_phases(pieces, x) and not _real_only(pieces, x))

    return Blocks(Space.of(x._layout, either[is_complex(x)]).origin for x in variables)


def _prices_phases(pieces: list[Piece], x: Variable) -> bool:
    """Whether x is in an inner product with complex data, which as an operator is real."""
    maps = (piece.expression._maps[x] for piece in pieces if x in piece.expression._maps)
    parts = (A for whole in maps for A in whole.walk())
    return any(isinstance(A, InnerProduct) and A.coefficients.imag.any() for A in parts)


def _real_only(pieces: list[Piece], x: Variable) -> Function | None:
    """A function for real values that a complex x would give complex ones, if there is one."""
    for piece in pieces:
        operator = piece.expression._maps.get(x)
        if operator is not None and piece.function.real_only and operator.complex_output(True):
            return piece.function
    return None


def _is_linear(function: Function) -> bool:
    function = split_weight(function)[1]
    return isinstance(function, Tilted) and function.function == ZERO


def _bound_as_offset(box: Box, offset: Any) -> tuple[Function, Any]:
    """Treat an array of bounds as data, so that each is not judged against its own size."""
    for bound, other, cone in (
        (box.lower, box.upper, Orthant()),
        (box.upper, box.lower, Box(upper=0)),
    ):
        if np.ndim(bound) and np.all(np.isfinite(bound)) and np.all(np.isinf(other)):
            return cone, -bound if offset is None else offset - bound
    return box, offset
