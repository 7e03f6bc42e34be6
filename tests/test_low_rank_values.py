"""Factored and sparse matrices, thresholding and the spectral bound, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose

import pytfocs as pt
from pytfocs.methods.thresholding import Thresholding
from pytfocs.operators.elementary import Gather
from pytfocs.operators.sampling import Sampling
from pytfocs.spaces import Space, inner
from pytfocs.spaces.spectrum import spectral_bound

FIELDS = pytest.mark.parametrize("dtype", [float, complex])


def draw(seed, dtype, *shape):
    return Space.of(shape, dtype).random(np.random.default_rng(seed))


def factored(seed=0, dtype=float, shape=(7, 5), rank=3):
    left, right = draw(seed, dtype, shape[0], rank), draw(seed + 100, dtype, rank, shape[1])
    return pt.Factored(left, right), left @ right


def with_values(values, dtype=float, shape=(220, 200)):
    U, V = (np.linalg.qr(draw(side, dtype, side, len(values)))[0] for side in shape)
    return (U * values) @ V.conj().T, V


@FIELDS
def test_the_factors_are_a_singular_value_decomposition(dtype):
    x, dense = factored(dtype=dtype)
    assert (x.shape, x.dtype, x.rank, x.ndim, x.size, len(x)) == ((7, 5), dtype, 3, 2, 35, 7)
    assert_allclose(x.s, np.linalg.svdvals(dense)[:3])
    assert_allclose(x.U.conj().T @ x.U, np.eye(3), atol=1e-14)
    assert_allclose(x.U * x.s @ x.Vh, dense)
    assert pt.Factored.from_array(dense).rank == 3
    assert pt.Factored.from_array(0 * dense).rank == 0


KEYS = [
    (2, 3),
    (-1, -2),
    4,
    ([0, 6, 0], [1, 2, 1]),
    (np.arange(3)[:, None], [4, 0]),
    (slice(1, None, 2), slice(None, None, -1)),
    (slice(None), 2),
    ([5, 1], slice(2)),
    (np.eye(2, dtype=int), slice(3)),
    np.arange(35).reshape(7, 5) % 3 == 0,
    np.arange(7) > 4,
    (..., 1),
    (None, 2),
    ([], []),
]


@pytest.mark.parametrize("key", KEYS, ids=range(len(KEYS)))
def test_indexing_follows_numpy(key):
    x, dense = factored(dtype=complex)
    assert np.shape(x[key]) == np.shape(dense[key])
    assert_allclose(x[key], dense[key])


@FIELDS
def test_arithmetic_stays_factored_where_it_can(dtype):
    (x, X), (y, Y) = factored(0, dtype), factored(1, dtype)
    kept = [x + y, x - y, 2j * x, np.float64(-2) * x, x / 4, 0 * x, x.T, x.conj(), x @ y.T]
    expected = [X + Y, X - Y, 2j * X, -2 * X, X / 4, 0 * X, X.T, X.conj(), X @ Y.T]
    kept, expected = [*kept, x.astype(float)], [*expected, X.real]
    assert all(isinstance(value, pt.Factored) for value in kept)
    v, sparse = draw(2, dtype, 5), scipy.sparse.eye_array(5, 2)
    dense = [x @ v, v @ x.T, Y.T @ x, x @ sparse, Y - x, x + 1, x * Y, Y / x, abs(x), x**2]
    expected += [X @ v, X @ v, Y.T @ X, X[:, :2], Y - X, X + 1, X * Y, Y / X, abs(X), X**2]
    assert all(isinstance(value, np.ndarray) for value in dense)
    for value, truth in zip(kept + dense, expected, strict=True):
        assert_allclose(value, truth, atol=1e-12)
    assert (x - x).rank == 0


def test_bad_factors_are_refused():
    with pytest.raises(ValueError, match="m×k"):
        pt.Factored(np.ones((3, 2)), np.ones((3, 2)))
    with pytest.raises(ValueError, match="right contains NaN"):
        pt.Factored(np.ones((3, 1)), [[np.nan]])
    with pytest.raises(IndexError):
        factored()[0][[7], [0]]


def test_a_small_difference_keeps_its_digits():
    x, X = factored(shape=(40, 30))
    y = pt.Factored(x.U * x.s + 1e-11 * draw(5, float, 40, 3), x.Vh)
    truth = norm(np.asarray(y) - X)
    assert [x._distance(y), norm((x - y).s)] == pytest.approx([truth, truth], rel=1e-3)


@FIELDS
@pytest.mark.parametrize(("shape", "count"), [((9, 8), 50), ((60, 70), 300), ((900, 800), 80_000)])
def test_sampling_matches_gathering(dtype, shape, count):
    gather = Gather(shape, np.random.default_rng(0).integers(shape[0] * shape[1], size=count))
    (x, X), z = factored(0, dtype, shape), draw(1, dtype, count)
    sampling, Z = Sampling(gather), gather.adjoint(z)
    assert_allclose(sampling.forward(x), gather.forward(X), atol=1e-12)
    both, dense = x - 2 * sampling.adjoint(z), X - 2 * Z
    block = draw(2, dtype, shape[1], 2)
    assert_allclose(both._adjoint_times(both._times(block)), dense.conj().T @ (dense @ block))
    assert inner(both, both) == pytest.approx(norm(dense) ** 2)


@FIELDS
@pytest.mark.parametrize("copies", [1, 8, 30, 150])
def test_thresholding_finds_every_copy_of_a_repeated_value(dtype, copies):
    values = np.r_[np.full(copies, 3.0), np.linspace(0.9, 0, 200 - copies)]
    matrix, _ = with_values(values, dtype)
    prox = Thresholding(1.0, 1e-9, np.zeros_like(matrix))._prox(matrix, 1.0)
    assert_allclose(prox, with_values((values - 1).clip(0), dtype)[0], atol=1e-7)


SPECTRA = {
    "equal": np.ones(200),
    "repeated": np.r_[np.ones(8), np.linspace(0.9, 0, 192)],
    "one just above a cluster": np.r_[np.ones(8), 1 + 3e-5, np.linspace(1, 0, 191)],
    "hidden": np.r_[np.ones(8), 1.5, np.linspace(0.5, 0, 191)],
    "deficient": np.r_[np.ones(8), np.zeros(192)],
}


@FIELDS
@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("hinted", [0, 5, 8])
@pytest.mark.parametrize("scale", [1.0, 1e-90])
def test_the_spectral_bound_is_a_bound_and_a_sharp_one(dtype, name, hinted, scale):
    matrix, V = with_values(SPECTRA[name], dtype)
    top = SPECTRA[name].max()
    bound = spectral_bound(scale * matrix, V[:, :hinted], scale, 1e-6) / scale
    assert top - 1e-13 <= bound <= top + max(1e-6, (top - 1) / 3)


@pytest.mark.parametrize("tilt", [1e-4, 1e-2, 10.0])
def test_the_spectral_bound_holds_with_a_poor_guess(tilt):
    matrix, V = with_values(SPECTRA["repeated"])
    guess = np.linalg.qr(V[:, :8] + tilt * draw(0, float, 200, 8))[0]
    assert 1 - 1e-13 <= spectral_bound(matrix, guess, 1.0, 1e-6) <= 1 + 5 * tilt


def test_factors_compare_as_an_array_and_point_to_one_for_the_rest():
    X = pt.Factored([[1.0], [-2.0]], [[1.0, 3.0]])
    assert (X > 0).tolist() == (X >= 0).tolist() == [[True, True], [False, False]]
    assert (X < 0).tolist() == (X <= 0).tolist() == [[False, False], [True, True]]
    with pytest.raises(AttributeError, match=r"asarray\(x\)\.mean"):
        X.mean()


def test_none_is_not_a_hole():
    with pytest.raises(TypeError, match="NaN"):
        pt.complete_matrix([[1, None], [2, 4]])


@FIELDS
@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("shape", [(130, 100), (100, 130), (400, 33)])
@pytest.mark.parametrize(("rank", "tail"), [(0, 0), (3, 0), (15, 0), (3, 1e-10), (30, 0), (3, 1)])
def test_the_norms_of_a_large_dense_matrix_match_its_svd(dtype, unit, shape, rank, tail):
    """A sketch finds the values of a low rank, and a Gram matrix the largest."""
    low = draw(0, dtype, shape[0], rank) @ draw(1, dtype, rank, shape[1])
    values = np.linalg.svdvals(x := low + tail * draw(2, dtype, *shape))
    assert pt.functions.Nuclear()(unit * x) / unit == pytest.approx(values.sum(), rel=1e-12)
    assert pt.functions.Spectral()(unit * x) / unit == pytest.approx(values[0], rel=1e-13)


def test_a_check_of_low_rank_plus_sparse_under_noise_projects_on_no_ball(monkeypatch):
    """Shrinking has already put the slopes inside both balls, and a projection takes an SVD."""
    noise, spikes = 0.01 * draw(3, float, 30, 30), 5.0 * (draw(2, float, 30, 30) > 2)
    low = draw(0, float, 30, 2) @ draw(1, float, 2, 30)
    L, S = pt.Variable((30, 30)), pt.Variable((30, 30))
    fit = pt.norm2(L + S - (low + spikes + noise)) <= norm(noise)
    project, calls = pt.functions.Spectral.project, []
    monkeypatch.setattr(pt.functions.Spectral, "project", lambda *a: calls.append(0) or project(*a))
    result = pt.minimize(pt.norm_nuclear(L) + 0.2 * pt.norm1(S), [fit])
    assert result.converged
    assert norm(result[L] - low) < 0.02 * norm(low)
    assert len(calls) < 3 < len(result.history)
