"""The one form that every model is reduced to: min f(x) + Σ hᵢ(Aᵢx + bᵢ)."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from ..functions import Function, SeparableSum
from ..functions.base import ZERO, like
from ..functions.quadratic import Regularized
from ..kernels import LARGE
from ..kernels.threads import cores, side_by_side
from ..methods.saddle import Point
from ..operators import Operator, as_operator
from ..operators.adapters import check_adjoints
from ..operators.matrix import Matrix
from ..operators.stacks import Stack
from ..spaces import Array, Blocks, Space, Vector, blockwise, is_stacked, leaves, norm
from ..spaces.combination import as_flat
from ..spaces.sampled import Sampled


class Term:
    """function(operator·x + offset): a smooth term, a penalty, or a constraint if it is a set.

    The paper's conic constraint A x + b ∈ K is `Term(K, A, b)`.
    """

    _offset_error = 0.0  # the share of the offset that is known to be rounding

    def __init__(self, function: Function, operator: Any, offset: Any = None) -> None:
        if not isinstance(function, Function):
            raise TypeError(
                f"function must be a Function, but got {type(function).__name__}. "
                "Take one from pytfocs.functions, or wrap your own with functions.custom."
            )
        self.function = function
        self.operator = as_operator(operator, name="operator")
        shape = self.operator.out_shape
        if is_stacked(shape):
            raise ValueError("operator returns several blocks. Give each its own term.")
        function.check(shape)
        self.offset: Vector = None
        if isinstance(offset, Sampled):
            self.offset = offset
        elif offset is not None:
            offset = _checks.finite_array(offset, "offset")
            _checks.require_broadcast(offset, shape, "offset")
            # A broadcast view is read-only, and a kernel would need a copy of it at every call.
            self.offset = offset if offset.shape == shape else np.broadcast_to(offset, shape)

    def changed(self, **parts: Any) -> Term:
        """A copy with another function, operator or offset, unchecked."""
        other = copy.copy(self)
        vars(other).update(parts)
        return other

    @property
    def _data_size(self) -> float:
        """‖offset‖, which is 0 for a term with no constant."""
        return 0.0 if self.offset is None else norm(self.offset)

    def argument(self, image: Vector) -> Vector:
        """operator·x + offset, from operator·x."""
        return image if self.offset is None else image + self.offset


class KnownScales(NamedTuple):
    """Scales that a problem's functions dictate: for all its columns, and for some terms' rows."""

    columns: Vector
    rows: dict[Term, Array]


class Problem:
    """minimise f(x) + Σ terms + constant, for `pytfocs.solve`.

    Args:
        f: A function of x with a prox; `functions.Zero()` if there is none.
        terms: The Terms, whose operators all take the shape of x.
        dtype: The number type of x. By default it is complex if any operator or offset is, and
            single precision if they all are.
        constant: Added to the objective.
    """

    def __init__(
        self, f: Function, terms: Iterable[Term], dtype: Any = None, constant: float = 0.0
    ) -> None:
        terms = list(terms)
        if not isinstance(f, Function):
            raise TypeError(f"f must be a Function, such as Zero(), not {type(f).__name__}.")
        if not terms or not all(isinstance(term, Term) for term in terms):
            raise TypeError("terms must hold at least one Term(function, operator, offset).")
        shapes = {term.operator.in_shape for term in terms}
        if len(shapes) > 1:
            raise ValueError(f"terms take x in the shapes {sorted(shapes)}. Make them agree.")
        shape = shapes.pop()
        f.check(shape)
        for term in terms:
            check_adjoints(term.operator)
        if dtype is None:
            data = [term.offset for term in terms if term.offset is not None]
            dtype = natural_dtype([term.operator for term in terms], data, real=f.real_only)
        self.f, self.constant = f, _checks.number(constant, "constant")
        self.space = dtype if isinstance(dtype, Space) else Space.of(shape, dtype)
        is_complex = any(part.dtype.kind == "c" for part in leaves(self.space.origin))
        if f.real_only and is_complex:
            raise TypeError(f"{f!r} takes real values, but x is complex. Make x real.")
        self.terms = tuple(self._in_precision(term) for term in terms)
        self.dual_space = Space(Blocks(self._output(term) for term in self.terms))
        self.operator = _Coupling((term.operator for term in self.terms), self.space)

    def _in_precision(self, term: Term) -> Term:
        return term.changed(offset=like(term.offset, next(leaves(self.space.origin))))

    def _output(self, term: Term) -> Vector:
        """The origin of the space that a term's argument lies in."""
        origin = output_space(term.operator, self.space, np.iscomplexobj(term.offset)).origin
        if origin.dtype.kind == "c" and term.function.real_only:
            raise TypeError(
                f"{term.function!r} takes real values, but its argument is complex. "
                "Complex numbers have no order: use a real variable and real data here."
            )
        return origin

    @property
    def precision(self) -> np.dtype[Any]:
        return self.space.precision

    @property
    def offset(self) -> Blocks:
        return Blocks(term.offset for term in self.terms)

    @property
    def _stored_entries(self) -> int:
        """How many the operators' matrices hold in memory."""
        return sum(A.coefficients.size for A in self.operator.walk() if isinstance(A, Matrix))

    @property
    def _is_blocked(self) -> bool:
        """Whether some matrix is on disk or on a cluster, and so never gathered."""
        return any(A.blocked for A in self.operator.walk())

    @property
    def _own_functions(self) -> tuple[Function, ...]:
        """The summands of f, which are one for each variable; or f itself."""
        return self.f.functions if isinstance(self.f, SeparableSum) else (self.f,)

    @property
    def is_f_alone(self) -> bool:
        """Whether every term is zero."""
        return all(term.function == ZERO for term in self.terms)

    @cached_property
    def h(self) -> SeparableSum:
        return SeparableSum(*(term.function for term in self.terms))

    def with_f(self, f: Function) -> Problem:
        """The same terms with another f."""
        other = copy.copy(self)
        other.f = f
        return other

    def restated(
        self, terms: Iterable[Term], space: Space, dual_space: Space | None = None
    ) -> Problem:
        """The same problem, with terms that work on another representation of its values."""
        other = copy.copy(self)
        vars(other).pop("h", None)
        other.terms, other.space = tuple(terms), space
        other.dual_space = dual_space or self.dual_space
        other.operator = _Coupling((term.operator for term in other.terms), space)
        return other

    def arguments(self, image: Blocks) -> Blocks:
        """Aᵢx + bᵢ for every term, from Aᵢx."""
        return Blocks([term.argument(part) for term, part in zip(self.terms, image, strict=True)])

    def point(self, x: Vector, z: Blocks) -> Point:
        """A primal-dual pair with fresh images. A zero costs no operator call."""
        image = self.operator.forward(x) if _any(x) else self.dual_space.zeros()
        return Point(x, z, image, self.operator.adjoint(z) if _any(z) else self.space.zeros())

    def _point_inside(self, x: Vector, z: Blocks) -> Point:
        """Likewise, moved into the domains of f and h*, which the certificate takes on trust."""
        return self.point(
            self.f.domain()._prox(self.space.cast(x), 1.0),
            self.h.conjugate().domain()._prox(self.dual_space.cast(z), 1.0),
        )

    def _column(self, index: int) -> Array:
        """The real column of all the operators for one real coordinate of x, at one call."""
        unit = self.space.views(np.eye(1, self.space.real_size, index, self.precision)[0])
        return as_flat(self.dual_space.cast(self.operator.forward(unit)))


def _any(x: Vector) -> bool:
    return any(part.any() for part in leaves(x))


class _Coupling(Stack):
    """All the terms' operators on the space of x, so that a real x gets a real adjoint."""

    def __init__(self, operators: Iterable[Operator], space: Space) -> None:
        super().__init__(operators)
        self._space = space
        # A large built-in transform can run beside the user's operator, which stays in this thread.
        own = [all(part.rank < 2 for part in A.walk()) for A in self.parts]
        worthwhile = not all(own) and space.size >= 4 * LARGE and cores() > 1
        self._movable = own if worthwhile and any(own) else None

    def _forward(self, x: Vector) -> Blocks:
        if self._movable is None:
            return super()._forward(x)
        return Blocks(side_by_side([partial(A.forward, x) for A in self.parts], self._movable))

    def _adjoint(self, y: Blocks) -> Vector:
        if self._movable is None:
            return self._space.cast(super()._adjoint(y))
        tasks = [partial(A.adjoint, z) for A, z in zip(self.parts, y, strict=True)]
        first, *rest = side_by_side(tasks, self._movable)
        return self._space.cast(sum(rest, first))


def by_variables(f: Function) -> Sequence[Function]:
    """The function of each variable, if f is a sum of such; otherwise none."""
    if isinstance(f, Regularized) and np.isscalar(f.mu) and (parts := by_variables(f.function)):
        pairs = zip(parts, f.center, strict=True)
        return [Regularized(part, f.mu, center) for part, center in pairs]
    return f.functions if isinstance(f, SeparableSum) else ()


def gives_complex(operator: Operator, space: Space) -> bool:
    """Whether the operator's values on this space are complex."""
    return operator.complex_output(blockwise(lambda a: a.dtype.kind == "c", space.origin))


def output_space(operator: Operator, space: Space, always_complex: bool = False) -> Space:
    """Where the operator's values on this space lie."""
    dtype = space.precision
    if always_complex or gives_complex(operator, space):
        dtype = np.result_type(dtype, np.complex64)
    return Space.of(operator.out_shape, dtype)


def natural_dtype(operators: list[Operator], data: list[Any], *, real: bool) -> np.dtype[Any]:
    """Single precision if all data is; complex if any is, unless x has to be real."""
    known = [op.precision for op in operators if op.precision is not None]
    known += [np.finfo(array.dtype).dtype for array in data]
    dtype = np.result_type(*known) if known else np.dtype(float)
    is_complex = any(op.is_complex for op in operators) or any(map(np.iscomplexobj, data))
    if is_complex and not real and not any(op.real_input for op in operators):
        return np.result_type(dtype, np.complex64)
    return dtype
