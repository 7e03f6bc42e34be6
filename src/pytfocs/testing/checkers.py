"""Randomised checks of adjoints, gradients, proxes and conjugates.

Each returns None, or raises AssertionError saying what is wrong. Tolerances are relative.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from ..functions import Function
from ..operators import as_operator
from ..spaces import Blocks, Space, Vector, inner, leaves, norm

_TRIALS = 5
_STEPS = (0.1, 1.0, 10.0)


def check_adjoint(A: Any, *, tol: float | None = None, seed: int = 0) -> None:
    """Check Re ⟨Ax, y⟩ = Re ⟨x, Aᴴy⟩ at random x and y, for anything `as_operator` takes."""
    operator, rng = as_operator(A), np.random.default_rng(seed)
    dtype = np.finfo(operator.dtype).dtype if operator.real_input else operator.dtype
    for _ in range(_TRIALS):
        x = Space.of(operator.in_shape, dtype).random(rng)
        image = operator.forward(x)
        y = Space.like(image).random(rng)
        back = operator.adjoint(y)
        left, right = inner(image, y), inner(x, back)
        # With entries of unit variance in x and y, these norms are the usual size of each side.
        if not abs(left - right) <= _tolerance(tol, image) * max(norm(image), norm(back)):
            raise AssertionError(
                f"The adjoint of {operator!r} is wrong: <Ax, y> = {left:.9g}, but "
                f"<x, A^H y> = {right:.9g}. Look for a missing conjugate, scale factor or "
                "boundary term, or an inverse given in place of the adjoint."
            )


def check_gradient(f: Function, x: Any, *, tol: float | None = None, seed: int = 0) -> None:
    """Check ∇f at x, inside the domain, against central differences in random directions."""
    x, rng = _point(f, x), np.random.default_rng(seed)
    if not math.isfinite(f(x)):
        raise ValueError(f"x is outside the domain of {f!r}. Give a point inside it.")
    gradient, tol = f.gradient(x), _tolerance(tol, x)
    for _ in range(_TRIALS):
        direction = _direction(x, rng)
        claimed = inner(gradient, direction)
        # Long differences err by curvature and short ones by rounding, so any one may agree.
        slopes = [
            (f(x + h * direction) - f(x - h * direction)) / (2 * h)
            for h in (10 ** (-k / 2) for k in range(2, 18))
            if h > _epsilon(x) ** 0.6
        ]
        slopes = [slope for slope in slopes if math.isfinite(slope)]
        if not slopes:
            raise ValueError(f"x is on the edge of the domain of {f!r}. Move it inside.")
        measured = min(slopes, key=lambda slope: abs(slope - claimed))
        noise = _epsilon(x) ** (2 / 3) * abs(f(x))
        if not abs(measured - claimed) <= tol * norm(gradient) * norm(direction) + noise:
            raise AssertionError(
                f"The gradient of {f!r} is wrong: it gives a slope of {claimed:.9g} where the "
                f"values give {measured:.9g}. For complex x it must be df/dRe(x) + i df/dIm(x)."
            )


def check_prox(f: Function, x: Any, *, tol: float | None = None, seed: int = 0) -> None:
    """Check that u = f.prox(w, step) is the minimiser, for w around x and steps 0.1, 1 and 10.

    It is exactly when f(v) ≥ f(u) + ⟨w − u, v − u⟩/step for all v, which is tried near u.
    """
    x, rng = _point(f, x), np.random.default_rng(seed)
    tol = _tolerance(tol, x)
    for w, step, u in _prox_pairs(f, x, rng):
        value, slope = f(u), (w - u) / step
        slack = tol * (abs(value) + (norm(w) + norm(u)) ** 2 / step)
        for h in (1.0, -1.0, 0.1, -0.1, 0.01, -0.01):
            move = h * _direction(w, rng)
            for v in (u + move, u + h * (w - u), u + h * u, f.prox(w + move, step)):
                gain = value + inner(slope, v - u) - f(v)
                if gain > slack:
                    raise AssertionError(
                        f"The prox of {f!r} is wrong at step {step:g}: its result u does not "
                        f"minimise f(u) + |u - x|^2 / (2 step), and its optimality condition "
                        f"fails by {gain:.3g}. Check how the step enters, and the value's factors."
                    )


def check_conjugate(
    f: Function,
    x: Any,
    conjugate: Function | None = None,
    *,
    tol: float | None = None,
    seed: int = 0,
) -> None:
    """Check `conjugate`, by default f.conjugate(), against the prox of f at points around x.

    The proxes must meet Moreau's identity, and the values Fenchel and Young's equality.
    """
    x, rng = _point(f, x), np.random.default_rng(seed)
    tol = _tolerance(tol, x)
    if conjugate is None:
        conjugate = f.conjugate()
    if not (isinstance(conjugate, Function) and conjugate.evaluable):
        raise TypeError(f"conjugate must be a Function with a value, but got {conjugate!r}.")
    for w, step, u in _prox_pairs(f, x, rng):
        z, size = conjugate.prox(w / step, 1 / step), norm(w) + norm(u)
        if not (miss := norm(u + step * z - w)) <= tol * size:
            raise AssertionError(
                f"{conjugate!r} is not the conjugate of {f!r}: at step {step:g} their proxes "
                f"miss Moreau's identity by {miss:.3g}."
            )
        if (dual := conjugate(z)) == math.inf:  # rounding can leave z just outside a ball
            dual = conjugate(z * (1 - tol / 4))
        total, pairing = f(u) + dual, inner(u, z)
        if not abs(total - pairing) <= tol * (abs(f(u)) + size**2 / step):
            raise AssertionError(
                f"The conjugate's value is wrong for {f!r}: at a subgradient z of u, "
                f"f(u) + f*(z) = {total:.9g}, but <u, z> = {pairing:.9g}. They must be equal."
            )


def _point(f: Function, x: Any) -> Vector:
    if not isinstance(f, Function):
        raise TypeError(f"f must be a Function, but got {type(f).__name__}. Use custom().")
    if isinstance(x, Blocks):
        return Blocks(_point(f, block) for block in x)
    return _checks.finite_array(x, "x")


def _epsilon(x: Vector) -> float:
    return max(float(np.finfo(part.dtype).eps) for part in leaves(x))


def _tolerance(tol: float | None, x: Vector) -> float:
    return 4 * math.sqrt(_epsilon(x)) if tol is None else _checks.positive(tol, "tol")


def _direction(x: Vector, rng: np.random.Generator) -> Vector:
    """A random vector as long as x, or of length 1 if x is zero and so gives no scale."""
    direction = Space.like(x).random(rng)
    return direction * ((norm(x) or 1.0) / norm(direction))


def _prox_pairs(
    f: Function, x: Vector, rng: np.random.Generator
) -> Iterator[tuple[Vector, float, Vector]]:
    """Points w around x, with a step and the prox there, at which f is known to be finite."""
    for w in (x, -x, x / 10, *(x + _direction(x, rng) for _ in range(_TRIALS))):
        for step in _STEPS:
            u = f.prox(w, step)
            if not math.isfinite(f(u)):
                raise AssertionError(
                    f"The prox of {f!r} is wrong at step {step:g}: the value at its result is "
                    "not finite. If the result is on a boundary, let the value allow for rounding."
                )
            yield w, step, u
