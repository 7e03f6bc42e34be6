"""Linear maps twice over: as pytfocs is given them, and in NumPy or SciPy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pylops
from scipy import fft, linalg, ndimage, sparse
from scipy.sparse.linalg import aslinearoperator

import pytfocs as pt
from pytfocs import operators as op

from .dice import Dice


@dataclass(frozen=True)
class Map:
    """`stated(e, factor)` is factor times the map of an expression; `plain` maps an array."""

    stated: Callable
    plain: Callable


def _scaled(stated, plain) -> Map:
    return Map(lambda e, factor: stated(e) if factor == 1 else factor * stated(e), plain)


IDENTITY = _scaled(lambda e: e, lambda x: x)


def _functions(A):
    rows, columns = A.shape
    return pt.operator(lambda x: A @ x, lambda y: A.conj().T @ y, (columns,), (rows,), A.dtype)


def _in_blocks(A):
    if min(A.shape) < 2:
        return A
    return op.vstack([op.hstack([A[:1, :1], sparse.csr_array(A[:1, 1:])]), _functions(A[1:])])


CARRIERS = {
    "array": lambda A: A,
    "sparse": sparse.csr_array,
    "functions": _functions,
    "SciPy operator": lambda A: pt.as_operator(aslinearoperator(A)),
    "PyLops operator": lambda A: pt.as_operator(pylops.MatrixMult(A, dtype=A.dtype)),
    "stacked operators": _in_blocks,
    "operator algebra": lambda A: 2 * pt.as_operator(A.conj().T).H - _functions(A),
}


def carrier(dice: Dice) -> Callable:
    """One of the forms in which a matrix can be passed."""
    name = dice.pick(["array"] * 5 + ["sparse", "functions", *CARRIERS])
    dice.traits.add(name)
    return lambda A: CARRIERS[name](dice.given(A))


def by_matrix(dice: Dice, A: np.ndarray, shape: tuple[int, ...]) -> Map:
    carry = carrier(dice)
    return Map(
        lambda e, factor: (carry(factor * A) @ (e if e.ndim == 1 else e.ravel())).reshape(shape),
        lambda x: (A @ x.ravel()).reshape(shape),
    )


def transform(dice: Dice, shape: tuple[int, ...]) -> tuple[op.Operator, Callable]:
    """An operator from the catalogue that takes this shape, and its plain form."""
    rng, size = dice.rng, int(np.prod(shape))
    kept = np.sort(rng.permutation(size)[: rng.integers(1, size + 1)])
    entries = dice.sparse(shape)
    kernel = rng.random([min(3, side) for side in shape]) / 2
    edges, mode = dice.pick((("periodic", "wrap"), ("zero", "constant"), ("reflect", "reflect")))
    # Those with no plain form stand for themselves; the operator tests check their values.
    choices = {
        "dct": (lambda: op.dct(shape, kept), lambda x: fft.dctn(x, norm="ortho").ravel()[kept]),
        "subsample": (lambda: op.subsample(shape, kept), lambda x: x.ravel()[kept]),
        "diagonal": (lambda: op.diagonal(dice.given(entries)), lambda x: entries * x),
        "convolution": (
            lambda: op.convolution(dice.given(kernel), shape, edges),
            lambda x: ndimage.convolve(x, kernel, mode=mode),
        ),
    }
    if "complex" in dice:
        plain = lambda x: fft.fftn(x, norm="ortho").ravel()[kept]  # noqa: E731
        choices["fft"] = lambda: op.fft(shape, kept), plain
        if len(shape) == 2:
            coils = dice.given(dice.normal((2, *shape)))
            choices["mri"] = lambda: op.mri(coils, kept), None
    if min(shape) >= 4:
        choices["wavelet"] = lambda: op.wavelet(shape, dice.pick(("haar", "db2")), 1), None
    if len(shape) == 1:
        choices["differences"] = lambda: op.differences(shape), lambda x: np.diff([[*x, x[-1]]])
        if size >= 4:
            choices["undecimated"] = lambda: op.undecimated_wavelet(shape, "haar", 1), None
        if size >= 8:
            choices["gabor"] = lambda: op.gabor(size, [4], overlap=2), None
        if size & (size - 1) == 0:
            H = linalg.hadamard(size)[kept] / np.sqrt(size)
            choices["hadamard"] = lambda: op.partial_hadamard(size, kept), lambda x: H @ x
    name = dice.pick(list(choices))
    dice.traits.add(name)
    make, plain = choices[name]
    operator = make()
    return operator, plain or (lambda x: operator @ x)


def rearrangement(dice: Dice, x: np.ndarray) -> Map:
    """Something that expressions and arrays both spell the same way."""
    order = dice.rng.integers(len(x), size=len(x) + 1)
    weights, B = dice.normal(x.shape), dice.matrix(x.shape[-1], dice.side(4))
    C = dice.matrix(dice.side(4), len(x))
    dice.traits.add("rearrangement")
    choices = [
        lambda e, given: e[order],
        lambda e, given: e[::-1].T - e.T / 2,
        lambda e, given: e.real,
        lambda e, given: e.sum(axis=0).reshape(-1),
        lambda e, given: given(weights) * e,
        lambda e, given: e @ given(B),
        lambda e, given: given(C) @ e,
    ]
    form = dice.pick(choices)
    if dice.chance(0.1):
        return _scaled(
            lambda e: pt.concatenate([e[:1], e]), lambda x: np.r_[x[:1].ravel(), x.ravel()]
        )
    return _scaled(lambda e: form(e, dice.given), lambda x: form(x, np.asarray))


def structured(dice: Dice, x: np.ndarray) -> Map:
    if dice.chance(0.4):
        return rearrangement(dice, x)
    operator, plain = transform(dice, x.shape)
    return _scaled(lambda e: operator @ e, plain)
