"""In any units, rounding in a prox must not pass a slope of zero off as a subgradient."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pytfocs as pt

CENTER, TILT = np.array([0.3, -1.4, 0.9, -0.2]), np.array([0.4, 1.3, -1.2, -0.7])
UNITS = [(1.0, np.float64), (1e-8, np.float64), (1e10, np.float64), (1e6, np.float32)]


@pytest.mark.parametrize(("unit", "dtype"), UNITS)
def test_a_tilted_norm_in_a_box(unit, dtype):
    x = pt.Variable(4)
    cost = (pt.norm1(x) + pt.inner(TILT.astype(dtype), x)) / unit
    result = pt.minimize(cost, [x >= -unit, x <= 2 * unit])
    assert result.converged
    assert_allclose(result.x / unit, [0, -1, 2, 0], atol=1e-3)


@pytest.mark.parametrize("beside_a_fit", [False, True])
@pytest.mark.parametrize(("unit", "dtype"), UNITS)
def test_a_distant_center_in_a_box(unit, dtype, beside_a_fit):
    x, v = pt.Variable(4), pt.Variable(2)
    cost = pt.norm1(x - (unit * CENTER).astype(dtype)) / unit
    if beside_a_fit:
        cost += pt.sum_squares(np.vander(CENTER, 2).astype(dtype) @ v - TILT.astype(dtype))
    result = pt.minimize(cost, [x >= -unit / 2, x <= unit / 2])
    assert result.converged
    assert_allclose(result[x] / unit, CENTER.clip(-0.5, 0.5), atol=1e-3)


@pytest.mark.parametrize(("unit", "dtype"), UNITS)
def test_a_users_function_beside_a_slack_constraint(unit, dtype):
    center, x = (unit * CENTER).astype(dtype), pt.Variable(4)
    distance = pt.functions.custom(
        value=lambda u: abs(u - center).sum() / unit,
        prox=lambda u, t: center + (u - center - np.clip(u - center, -t / unit, t / unit)),
    )
    A = np.vander(TILT).astype(dtype)
    result = pt.minimize(pt.atom(distance, x) + 1, [pt.norm2(A @ x) <= 100 * unit])
    assert result.converged
    assert_allclose(result.x / unit, CENTER, atol=1e-3)


def test_a_variable_that_no_term_touches_beside_a_far_smaller_one():
    x, v, center = pt.Variable(4), pt.Variable(4), CENTER.astype(np.float32)
    cost = pt.dead_zone(x - 1e6 * center, 1e5) / 1e6 + pt.norm1(v - 1e-4 * center) / 1e-4
    constraints = [pt.norm2(v - 1e-4 * (center + 2)) <= 1e-4, x <= 1e7]
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        result = pt.minimize(cost, constraints, max_iter=300)
    assert not result.converged or result.objective == pytest.approx(6, rel=1e-3)


def test_a_set_that_is_lost_in_the_rounding_of_another_variables_step():
    x, y = pt.Variable(3), pt.Variable(20)
    cost = pt.neg_entropy(x / 1e8) + pt.neg_entropy(y / 1e-9)
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        result = pt.minimize(cost, [x >= -1e10, x <= 1e10, pt.norm1(y) <= 1e-9], max_iter=300)
    least = -3 / np.e - np.log(20)
    assert not result.converged or result.objective == pytest.approx(least, rel=1e-3)
