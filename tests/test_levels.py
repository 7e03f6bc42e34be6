"""Differences do not feel a constant, so the level of x rests on the other operators alone."""

import numpy as np
import pytest
from problems import Counted
from resumable import stopped_and_resumed
from scipy.ndimage import gaussian_filter

import pytfocs as pt

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")


def high_pass(shape, leak, level, dtype=float):
    """A filter that multiplies a constant by `leak`, as a function and an operator; and data."""

    def apply(x):
        return x - (1 - leak) * gaussian_filter(x, 1.5, mode="wrap")

    rng = np.random.default_rng(0)
    steps = np.repeat(rng.standard_normal(8), np.prod(shape) // 8).reshape(shape)
    y = (apply(steps + level) + 0.05 * rng.standard_normal(shape)).astype(dtype)
    return apply, pt.operator(apply, apply, shape, shape, dtype=dtype), y


def level_share(apply, x, y):
    """The share of the squared misfit that the best constant added to x would remove."""
    residual = y - apply(x)
    return y.size * abs(residual.mean()) ** 2 / np.sum(abs(residual) ** 2)


@pytest.mark.parametrize("shape", [(600,), (64, 64)], ids=["signal", "image"])
@pytest.mark.parametrize(
    ("leak", "level", "dtype"),
    [(1e-2, 2, float), (1e-4, 200, float), (1e-8, 2e6, float), (1e-2, 2, np.float32)],
)
def test_the_level_is_found_under_a_filter_that_hardly_passes_it(shape, leak, level, dtype):
    apply, A, y = high_pass(shape, leak, level, dtype)
    result = pt.total_variation(A, y, lam=1.0)
    assert result.status == "solved"
    assert level_share(apply, result.x, y) < 2e-4
    assert result.iterations < 1000


def test_a_complex_level_is_found():
    apply, A, y = high_pass((64, 64), 1e-4, 200 - 300j, complex)
    result = pt.total_variation(A, y, lam=1.0)
    assert result.status == "solved"
    assert level_share(apply, result.x, y) < 2e-4


def test_a_bound_on_the_misfit_is_met_by_raising_the_level():
    apply, A, y = high_pass((64, 64), 1e-3, 100)
    eps = 0.05 * 64
    assert 64 * y.mean() > 1.5 * eps  # no image of mean zero fits
    result = pt.total_variation(A, y, eps=eps)
    assert result.status == "solved"
    assert np.linalg.norm(apply(result.x) - y) <= eps * (1 + 2e-4)


@pytest.mark.parametrize("options", [{"bounds": (-1e3, 1e3)}, {"method": "PDHG"}], ids=str)
def test_a_wrong_level_is_not_called_solved_where_it_cannot_be_stretched(options):
    apply, A, y = high_pass((5000,), 1e-4, 200)
    result = pt.total_variation(A, y, lam=1e5, max_iter=100, **options)
    assert result.status == "limit" or level_share(apply, result.x, y) < 2e-4


def test_a_wavelet_with_no_weight_on_the_mean_does_not_pin_the_level():
    apply, A, y = high_pass((64, 64), 1e-4, 200)
    W = pt.operators.wavelet((64, 64), "haar", level=6)
    weights = 1.0 * (abs(W @ np.ones((64, 64))) < 1)
    result = pt.analysis(A, y, W, lam=10.0, weights=weights, max_iter=100)
    assert result.status == "limit" or level_share(apply, result.x, y) < 2e-4


def test_a_few_known_pixels_give_their_mean_under_a_large_weight():
    rng = np.random.default_rng(0)
    known = rng.random((64, 64)) < 0.005
    A = pt.operator(known.__mul__, known.__mul__, (64, 64), (64, 64))
    y = known * rng.random((64, 64))
    result = pt.total_variation(A, y, lam=100.0, max_iter=200)
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, y[known].mean(), rtol=1e-2)


def test_an_operator_that_passes_no_constant_leaves_the_level_at_zero():
    _, A, y = high_pass((600,), 0.0, 0)
    result = pt.total_variation(A, y + 0.01, lam=1.0)
    assert result.status == "solved"
    assert abs(result.x.mean()) < 1e-6


def test_a_solve_with_a_stretched_level_resumes(tmp_path):
    apply, A, y = high_pass((600,), 1e-4, 200)

    def solve(**options):
        return pt.total_variation(A, y, lam=0.1, **options)

    _, resumed = stopped_and_resumed(solve, tmp_path / "level.npz", 30)
    assert resumed.status == "solved"
    assert level_share(apply, resumed.x, y) < 2e-4


@pytest.mark.parametrize("lam", [1e8, 1e12])
def test_a_huge_weight_gives_the_best_constant_in_single_precision(lam):
    rng = np.random.default_rng(0)
    A = gaussian_filter(np.eye(600, dtype=np.float32), (1.5, 0), mode="wrap")
    y = (np.repeat(rng.standard_normal(8), 75) + 2).astype(np.float32)
    result = pt.total_variation(Counted(A).operator, y, lam=lam)
    assert result.status == "solved"
    assert result.iterations < 300
    np.testing.assert_allclose(result.x, y.mean(), rtol=1e-2)


def test_the_corner_that_the_interior_grid_misses_is_fitted():
    rng = np.random.default_rng(1)
    gains, noise = 1.0 * (rng.random((64, 64)) < 0.6), 0.02 * rng.standard_normal((64, 64))
    y = gains * np.kron(rng.random((2, 2)), np.ones((32, 32))) + noise
    gains[-1, -1], y[-1, -1] = 1e-4, 0.5
    A = pt.operators.diagonal(gains)
    result = pt.total_variation(A, y, eps=np.linalg.norm(noise), grid="interior")
    assert result.status == "solved"
    assert result.x[-1, -1] == pytest.approx(5000, rel=0.05)


def test_a_warm_start_does_not_keep_a_level_that_the_data_have_left():
    rng, op, shape = np.random.default_rng(3), pt.operators, (64, 64)
    image, gains, known = np.zeros(shape), np.ones(shape), rng.random(shape) < 0.6
    image[10:32, 12:32], image[40:56, 32:56], gains[0, 0], known[0, 0] = 1, -0.7, 1e-7, True
    A = op.subsample(shape, known) @ op.diagonal(gains) @ op.fft(shape)
    x, y = pt.Variable(shape), A @ image + 0.02 * rng.standard_normal(known.sum())
    details = pt.norm1((op.undecimated_wavelet(shape, "haar", 1) @ x)[1:])
    before = pt.minimize(details + 25 * pt.sum_squares(A @ x - y), tol=1e-4)
    y = y + 0.5 * np.eye(1, len(y))[0]
    result = pt.minimize(details + 25 * pt.sum_squares(A @ x - y), tol=1e-4, start=before)
    assert result.status == "solved"
    assert 25 * (y - A @ result.x)[0].real ** 2 < 1e-4 * result.objective
