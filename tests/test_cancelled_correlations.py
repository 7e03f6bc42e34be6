"""A `delta` bound on correlations whose constant Aᴴy is partly rounding."""

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from problems import gaussian

import pytfocs as pt

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")


def nearly_orthogonal(seed, explained, dtype=float):
    """A and y, of which only the share `explained` lies in the span of the columns."""
    rng = np.random.default_rng(seed)
    A, other = gaussian(rng, (40, 6), dtype), gaussian(rng, 40, dtype)
    Q = np.linalg.qr(A).Q
    other = other - Q @ (Q.conj().T @ other)
    y = (other / norm(other) + explained * Q[:, 0]).astype(dtype)
    return A, y, float(abs(A.conj().T @ y).max())


FITS = {
    "dantzig": pt.dantzig,
    "lp": lambda A, y, delta: pt.dantzig(A, y, delta, form="lp"),
    "path": lambda A, y, delta: pt.dantzig_path(A, y, [delta]),
    "functions": lambda A, y, delta: pt.dantzig(
        pt.operator(A.__matmul__, A.T.__matmul__, 6, 40), y, delta, nonneg=True
    ),
    "tv": lambda A, y, delta: pt.total_variation(A, y, delta=delta),
    "low rank": lambda A, y, delta: pt.low_rank(A, y, shape=(2, 3), delta=delta),
}


@pytest.mark.parametrize("share", [0.0, 0.3])
@pytest.mark.parametrize("name", FITS)
def test_a_bound_below_the_rounding_is_not_certified(name, share):
    A, y, largest = nearly_orthogonal(0, 0.0)
    result = FITS[name](A, y, share * largest)
    assert result.status == "limit"
    assert "orthogonal to every column" in result.message


@pytest.mark.parametrize("name", FITS)
def test_a_bound_above_it_is_met_by_zero(name):
    A, y, _ = nearly_orthogonal(0, 0.0)
    result = FITS[name](A, y, 1e-12)
    assert result.status == "solved"
    assert not np.any(np.asarray(result.x))


def test_a_conflict_far_beyond_the_rounding_is_still_infeasible():
    A, y, largest = nearly_orthogonal(0, 1e-6)
    assert pt.total_variation(A, y, delta=largest, bounds=(1, 2)).status == "infeasible"


def test_sums_that_cancel_exactly_are_believed():
    result = pt.dantzig(np.ones((3, 1)), np.array([1.0, 2.0, -3.0]), 0.0)
    assert result.status == "solved"
    assert not result.x.any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_what_is_solved_meets_the_bound_in_higher_precision(seed, dtype):
    for lost in range(7):
        A, y, largest = nearly_orthogonal(seed, 10.0**-lost, dtype)
        result = pt.dantzig(A, y, 0.3 * largest)
        assert result.converged or lost > 1
        if result.converged:
            A = A.astype(complex)
            assert abs(A.conj().T @ (A @ result.x - y)).max() <= 0.3 * largest * (1 + 1e-3)


def test_long_sums_of_counts_are_believed():
    groups = np.random.default_rng(1).integers(0, 8, 20_000)
    A = scipy.sparse.csr_array(np.eye(8, dtype=np.float32)[groups])
    y, sizes = (groups + 1).astype(np.float32), np.bincount(groups)
    result = pt.dantzig(A, y, 2000.0, max_iter=100)
    # Aᴴy is exact. AᴴA x is not, by about tol, so the status may go either way.
    assert "rounding of the correlations" not in result.message
    assert result.x == pytest.approx(np.arange(1, 9) - 2000 / sizes, abs=1e-3)


def test_differences_of_large_counts_are_believed():
    D = (np.eye(64) - np.roll(np.eye(64), 1, 0)).astype(np.float32)
    y = np.round(1e4 + 3 * np.random.default_rng(1).standard_normal(64))
    result = pt.dantzig(D, y.astype(np.float32), 1.0)
    assert result.status == "solved"
    assert abs(D.T @ (D @ result.x - y)).max() <= 1 + 1e-3


def test_one_centred_column_is_not_certified_by_a_lucky_probe():
    solved = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        column = rng.standard_normal((100, 1))
        A = (column - column.mean()).astype(np.float32)
        y = (1e3 + 3 * rng.standard_normal(100)).astype(np.float32)
        exact = A.astype(float)
        delta = 0.3 * abs(exact.T @ y).max()
        if (result := pt.dantzig(A, y, delta)).converged:
            solved += 1
            assert abs(exact.T @ (exact @ result.x - y)).max() <= delta * (1 + 5e-4)
    assert solved
