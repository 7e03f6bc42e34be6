"""One table of every kind of operator, held to the contract that solvers rely on."""

import functools
import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

from pytfocs import operators as op
from pytfocs.operators import routing, sampling
from pytfocs.operators.blocked import blocked_matrix
from pytfocs.operators.memory import remembering
from pytfocs.spaces import Space, blockwise, inner, leaves, norm, shape_of

rng = np.random.default_rng(0)
REAL = rng.standard_normal((5, 7))
COMPLEX = REAL + 1j * rng.standard_normal((5, 7))
MASK = rng.random((5, 7)) < 0.5
COILS = rng.standard_normal((3, 5, 7)) + 1j * rng.standard_normal((3, 5, 7))
BLUR = np.outer([1, 2, 1], [1, 4, 6, 4, 1]) / 64


def reversed_sum(y):
    return np.cumsum(y[::-1])[::-1]


def overwrite(x):
    x *= 2
    return x


def row(name, operator, traits="", slack=1.0):
    """`traits` lists those that hold; the norm bound may be `slack` times the norm, or None."""
    return pytest.param(operator, set(traits.split()), slack, id=name)


UNITARY = "isometry coisometry"
DCT = op.dct(7)
DENSE = op.as_operator(REAL)
ROWS = op.partial_fft(7, [5, 0, 2])
GRADIENT = op.differences((5, 7))

TABLE = [
    row("dense", DENSE, slack=None),
    row("dense complex", op.as_operator(COMPLEX), "complex", None),
    row("dense single", op.as_operator(REAL.astype(np.float32)), slack=None),
    row("dense strided", op.as_operator(REAL[::2, ::-1]), slack=None),
    row("dense on columns", DENSE.acting_on((7, 3)), slack=None),
    row("sparse", op.as_operator(scipy.sparse.csr_array(REAL * MASK)), slack=None),
    row("sparse complex", op.as_operator(scipy.sparse.coo_matrix(COMPLEX * MASK)), "complex", None),
    row("scipy", op.as_operator(scipy.sparse.linalg.aslinearoperator(REAL)), slack=None),
    row(
        "scipy complex",
        op.as_operator(scipy.sparse.linalg.aslinearoperator(COMPLEX)),
        "complex",
        None,
    ),
    row("pylops", op.as_operator(pylops.FirstDerivative((5, 7))), slack=None),
    row("pylops view", op.as_operator(pylops.Identity(5)), slack=None),
    row("pylops fft", op.as_operator(pylops.signalprocessing.FFT(7)), "complex", None),
    row(
        "pylops real fft",
        op.as_operator(pylops.signalprocessing.FFT(8, real=True)),
        "complex real_input",
        None,
    ),
    row("functions", op.operator(np.cumsum, reversed_sum, 7, 7), slack=None),
    row("functions in place", op.operator(overwrite, overwrite, (5, 7), (5, 7)), slack=None),
    row("identity", op.identity((5, 7)), UNITARY),
    row("reshape", op.identity(35).acting_on((5, 7)), UNITARY),
    row("diagonal", op.diagonal(REAL)),
    row("diagonal complex", op.diagonal(COMPLEX), "complex"),
    row("signs", op.diagonal(np.sign(REAL)), UNITARY),
    row("subsample", op.subsample((5, 7), MASK), "coisometry"),
    row("subsample repeats", op.subsample(4, [1, 3, 1, 1])),
    row("permutation", op.subsample(3, [2, 0, 1]), UNITARY),
    row("sum", DCT + op.identity(7), slack=1.1),
    row("difference", DENSE - COMPLEX, "complex", None),
    row("multiple", -2.5 * DCT),
    row("phase", 1j * DCT, f"{UNITARY} complex"),
    row("product", ROWS @ DCT, "coisometry complex"),
    row("product of isometries", op.gabor(7) @ DCT, "isometry"),
    row("projection", ROWS.H @ ROWS, "complex"),
    row("blocked", blocked_matrix(REAL, "A"), slack=None),
    row("blocked complex", blocked_matrix(COMPLEX, "A"), "complex", None),
    row("remembered", remembering(ROWS), "coisometry complex"),
    row("remembered dense", remembering(DENSE), slack=None),
    row("remembered blocked", remembering(blocked_matrix(REAL, "A")), slack=None),
    row("formed", sampling.Formed(op.dct((5, 7))), UNITARY),
    row("matrix product", REAL @ DCT, slack=None),
    row("adjoint", ROWS.H, "isometry complex"),
    row("columnwise", ROWS.acting_on((7, 2)), "coisometry complex"),
    row("stack", op.stack([GRADIENT, op.fft((5, 7))]), "complex"),
    row("stack adjoint", op.stack([GRADIENT, op.identity(35)]).H),
    row("vstack", op.vstack([DCT, REAL]), slack=None),
    row("hstack", op.hstack([DCT, op.identity(7)])),
    row("block diagonal", op.block_diagonal([GRADIENT, ROWS]), "complex"),
    row("block diagonal rows", op.block_diagonal([DCT, ROWS]), "coisometry complex"),
    row("block diagonal matrices", op.block_diagonal([REAL, REAL.T]), slack=None),
    row("partial dct", op.partial_dct(9, [7, 0, 3]), "coisometry"),
    row("partial fft", op.partial_fft(7, MASK[0]), "coisometry complex"),
    row("partial hadamard", op.partial_hadamard(64, [63, 1, 20]), "coisometry"),
    row("hadamard", op.hadamard(128), UNITARY),
    row("hadamard of one", op.hadamard(1), UNITARY),
    row("dct", op.dct((5, 7)), UNITARY),
    row("dct masked", op.dct((5, 7), MASK, axes=0), "coisometry"),
    row("fft", op.fft((3, 4, 5), axes=(0, -1)), f"{UNITARY} complex"),
    row("fft centered", op.fft((5, 6), centered=True), f"{UNITARY} complex"),
    row("fft centered masked", op.fft((5, 7), MASK, centered=True), "coisometry complex"),
    row("differences 1-d", op.differences(9)),
    row("differences 2-d", GRADIENT),
    row("differences 4-d", op.differences((3, 1, 4, 2))),
    row("differences colour", op.differences((4, 5, 3), axes=(1, 0))),
    row("differences of one", op.differences(1)),
    row("differences interior", op.differences((5, 7), grid="interior"), slack=1.05),
    row("wavelet", op.wavelet((8, 16), "db2", 2), UNITARY),
    row("wavelet 1-d", op.wavelet(101, "sym4"), "isometry"),
    row("wavelet odd", op.wavelet((9, 13), "db4", 3), "isometry"),
    row("wavelet prime", op.wavelet(58, "db3", 1), UNITARY),
    row("wavelet 3-d", op.wavelet((4, 5, 6), "haar", 2), "isometry"),
    row("wavelet colour", op.wavelet((7, 6, 3), "coif1", 2, axes=(0, 1)), "isometry"),
    row("wavelet 9/7", op.wavelet((13, 18), "bior4.4", 3), slack=1.25),
    row("wavelet 9/7 deep", op.wavelet(256, "bior4.4", 6), slack=1.1),
    row("wavelet 5/3", op.wavelet((16, 8), "bior2.2", 2), slack=1.25),
    row("wavelet meyer", op.wavelet(64, "dmey", 2), slack=1.01),
    row("undecimated", op.undecimated_wavelet((5, 7), "db2", 2), "isometry"),
    row("undecimated colour", op.undecimated_wavelet((6, 2, 5), "haar", axes=(2, 0)), "isometry"),
    row("undecimated 9/7", op.undecimated_wavelet((9, 6), "bior4.4", 2)),
    row("gabor", op.gabor(67), "isometry"),
    row("gabor complex", op.gabor(21, (6, 9, 48), overlap=3, complex=True), "isometry complex"),
    row("periodic", op.convolution(REAL[:2, :3], (5, 7))),
    row("periodic complex", op.convolution(COMPLEX, (4, 9, 2)), "complex"),
    row("zero", op.convolution(BLUR, (11, 14), "zero"), slack=1.1),
    row("zero complex", op.convolution(COMPLEX[0, :4], 19, "zero"), "complex", 1.1),
    row("reflect symmetric", op.convolution(BLUR, (5, 7, 2), "reflect")),
    row("reflect motion", op.convolution(np.eye(5), (9, 11), "reflect"), slack=1.4),
    row("reflect shift", op.convolution([1, 0, 0, 0], 9, "reflect")),
    row("reflect complex", op.convolution(COMPLEX, (3, 8), "reflect"), "complex", 3.5),
    row("mri", op.mri(COILS, MASK), "complex", 1.6),
    row("mri full", op.mri(COILS.real, np.ones((5, 7), bool)), "complex"),
    row("block row", routing.BlockRow(((7,), (2,), (7,)), {0: DCT, 2: op.identity(7)})),
    row("inner product", routing.InnerProduct(REAL)),
    row("transpose", routing.Transpose((3, 4, 5))),
    row("real part", routing.RealPart((5, 7))),
]

every_operator = pytest.mark.parametrize("A", [pytest.param(r.values[0], id=r.id) for r in TABLE])


def gives_real_part(A):
    """Whether it is Re(M x), which takes complex input but is linear over the reals only."""
    return isinstance(A, routing.InnerProduct | routing.RealPart)


def flat(x):
    return np.concatenate([leaf.reshape(-1) for leaf in leaves(x)])


def draw(shape, dtype):
    return Space.of(shape, dtype).random(np.random.default_rng(1))


@functools.cache
def matrix_of(A):
    """The matrix of A; for an operator on real input only, real parts above imaginary parts."""
    x = Space.of(A.in_shape, float).zeros()
    columns = []
    for leaf in leaves(x):
        for index in range(leaf.size):
            leaf.flat[index] = 1
            columns.append(flat(A.forward(x)))
            leaf.flat[index] = 0
    matrix = np.array(columns).T
    return np.vstack([matrix.real, matrix.imag]) if A.real_input else matrix


def test_the_table_reaches_every_class():
    def descendants(cls):
        return {cls}.union(*map(descendants, cls.__subclasses__()))

    reached = {cls for r in TABLE for part in r.values[0].walk() for cls in type(part).__mro__}
    # Sampling's adjoint is no array, so the low-rank tests cover it.
    missed = descendants(op.Operator) - reached - {sampling.Sampling}
    assert not {cls for cls in missed if cls.__module__.startswith("pytfocs.operators.")}


@every_operator
@pytest.mark.parametrize("x_type", [float, complex])
@pytest.mark.parametrize("y_type", [float, complex])
def test_adjoint(A, x_type, y_type):
    x, y = draw(A.in_shape, x_type), draw(A.out_shape, y_type)
    image, back = A.forward(x), A.adjoint(y)
    assert (shape_of(image), shape_of(back)) == (A.out_shape, A.in_shape)
    assert abs(inner(image, y) - inner(x, back)) <= 1e-13 * norm(image) * norm(y)


@every_operator
def test_complex_input_meets_the_same_matrix(A):
    x = draw(A.in_shape, complex)
    if A.real_input:
        assert_array_equal(A @ x, A @ x.real)
    elif gives_real_part(A):
        assert_allclose(flat(A @ x), (matrix_of(A) @ flat(x)).real, atol=1e-12)
    else:
        assert_allclose(flat(A @ x), matrix_of(A) @ flat(x), atol=1e-12)


@pytest.mark.parametrize("A, traits, slack", TABLE)
def test_norm_bound(A, traits, slack):
    if slack is None:
        assert A.norm_bound is None
    else:
        exact = np.linalg.norm(matrix_of(A), 2)
        assert exact * (1 - 1e-11) <= A.norm_bound <= slack * exact * (1 + 1e-11)


@pytest.mark.parametrize("A, traits, slack", TABLE)
def test_traits(A, traits, slack):
    matrix = matrix_of(A)
    claims = {
        "isometry": A.isometry,
        "coisometry": A.coisometry,
        "complex": A.is_complex,
        "real_input": A.real_input,
    }
    assert {name for name, claimed in claims.items() if claimed} == traits
    assert (A.H.isometry, A.H.coisometry) == (A.coisometry, A.isometry)
    assert np.iscomplexobj(flat(A @ draw(A.in_shape, float))) == A.is_complex
    if A.isometry:
        assert_allclose(matrix.conj().T @ matrix, np.eye(A.shape[1]), atol=1e-10)
    if A.coisometry:
        assert_allclose(matrix @ matrix.conj().T, np.eye(A.shape[0]), atol=1e-10)
    if (norms := A.column_norms()) is not None:
        assert norms.shape == A.in_shape
        assert_allclose(norms.reshape(-1), np.linalg.norm(matrix, axis=0))


@every_operator
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.float64, np.complex128])
def test_precision_is_kept_and_input_untouched(A, dtype):
    for apply, shape in ((A.forward, A.in_shape), (A.adjoint, A.out_shape)):
        x = draw(shape, dtype)
        before = flat(x)
        result = apply(x)
        assert_array_equal(flat(x), before)
        assert {leaf.real.dtype for leaf in leaves(result)} == {before.real.dtype}
        if gives_real_part(A):
            assert flat(result).dtype == before.real.dtype
        elif not A.is_complex:
            assert flat(result).dtype == dtype
        # Double precision in another memory order must give the same answer.
        double = blockwise(lambda a: a.astype(np.result_type(a, float), order="F"), x)
        assert_allclose(flat(result), flat(apply(double)), atol=1e-5 * norm(result))


@every_operator
def test_results_survive_later_calls(A):
    for apply, shape in ((A.forward, A.in_shape), (A.adjoint, A.out_shape)):
        x = draw(shape, complex)
        first = apply(x)
        kept = flat(first)
        apply(2 * x)
        assert_array_equal(flat(first), kept)


@every_operator
def test_pickle(A):
    x = draw(A.in_shape, float)
    assert_allclose(flat(pickle.loads(pickle.dumps(A)) @ x), flat(A @ x), atol=1e-13)
