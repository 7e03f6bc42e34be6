"""A `delta` bound on correlations whose constant Aᴴy is partly rounding."""

import numpy as np
import pytest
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
