"""Constraints on unknowns that share a large offset, such as timestamps and map coordinates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pytfocs as pt

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")

NOW = 1.7e9


@pytest.mark.parametrize(
    ("offset", "unit", "dtype"),
    [(5.2e6, 1, float), (NOW, 1000, float), (101325, 10, np.float32), (300, 0.05, np.float32)],
)
@pytest.mark.parametrize(
    ("constraint", "truth"),
    [
        (lambda x, unit: x[1:] >= x[:-1], [0, 1.5, 1.5, 3]),
        (lambda x, unit: x[1] == x[2], [0, 1.5, 1.5, 3]),
        (lambda x, unit: x[1:] - x[:-1] >= 0.5 * unit, [0, 1.25, 1.75, 3]),
    ],
)
def test_differences_are_constrained_under_an_offset(constraint, truth, offset, unit, dtype):
    y, x = (offset + unit * np.array([0, 2, 1, 3.0])).astype(dtype), pt.Variable(4)
    result = pt.minimize(pt.sum_squares(x - y), [constraint(x, unit)])
    assert result.converged or dtype is np.float32
    assert_allclose((result.x - offset) / unit, truth, atol=0.02)


@pytest.mark.parametrize("others", [0, 3])
def test_a_duration_is_kept_whatever_else_the_unknown_holds(others):
    y = np.r_[NOW, NOW, np.ones(others)]
    x = pt.Variable(y.size)
    fit, lasts = pt.sum_squares(x - y), x[1] - x[0]
    result = pt.minimize(fit, [lasts >= 600])
    assert result.converged
    assert_allclose(result.x[:2] - NOW, [-300, 300], atol=1)
    assert not pt.minimize(fit, [lasts >= 600, lasts <= 300], max_iter=1000).converged


@pytest.mark.parametrize("deadline", [300, 1000])
def test_a_schedule_in_unix_time_keeps_to_its_window(deadline):
    A, b = np.array([[-1, 0], [1, -1], [0, 1]]), np.array([-NOW, -600, NOW + deadline])
    result = pt.linear_program([0, 1], A, b, max_iter=1000)
    assert result.converged == (deadline > 600)
    assert not result.converged or max(A @ result.x - b) < 1
