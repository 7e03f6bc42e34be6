"""Problems with a small weight, on which gradient steps creep."""

import numpy as np
import pytest
from numpy.linalg import norm
from problems import Counted, planted
from scipy.optimize import isotonic_regression

import pytfocs as pt


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("share", "method"), [(0.1, "N83"), (1e-6, "PDHG")])
def test_a_lasso_on_clean_data_is_quick_at_any_weight(share, method, scale):
    A, truth, y = planted(200, 600, 12, noise=0.0, seed=0)
    A, lam = scale * A, scale * share * abs(A.T @ y).max()
    result = pt.lasso(Counted(A).operator, y, lam, finish=False, max_iter=300)

    support = result.x != 0
    B, signs = A[:, support], np.sign(result.x[support])
    exact = np.linalg.solve(B.T @ B, B.T @ y - lam * signs)
    assert abs(A.T @ (y - B @ exact)).max() <= 1.001 * lam and (np.sign(exact) == signs).all()
    assert result.converged and result.method == method
    assert norm(result.x[support] - exact) < 1e-4 * norm(truth) / scale


@pytest.mark.parametrize("seed", range(3))
def test_columns_with_a_common_mean_do_not_hide_the_creeping(seed):
    A, truth, _ = planted(120, 400, 12, noise=0.0, seed=seed)
    A += 3 * A.std()
    lam = 1e-7 * abs(A.T @ (y := A @ truth)).max()
    result = pt.lasso(Counted(A).operator, y, lam, finish=False, max_iter=800)
    assert result.converged and result.method == "PDHG"
    assert norm(result.x - truth) < 1e-3 * norm(truth)


def test_a_named_method_is_kept():
    A, _, y = planted(200, 600, 12, noise=0.0, seed=0)
    with pytest.warns(pt.ConvergenceWarning):
        assert pt.lasso(A, y, 1e-6, method="N83", max_iter=100).method == "N83"


@pytest.mark.parametrize("ridge", [1.0, 1e-2, 1e-4])
def test_a_small_ridge_does_not_slow_a_bounded_misfit(ridge):
    cp = pytest.importorskip("cvxpy")
    A, _, y = planted(50, 200, 25, noise=0.01, seed=0)
    x, u, eps = pt.Variable(200), cp.Variable(200), 0.02 * norm(y)
    misfit = pt.norm2(Counted(A).operator @ x - y)
    result = pt.minimize(pt.norm1(x) + ridge * pt.sum_squares(x), [misfit <= eps], max_iter=1000)

    cost = cp.Minimize(cp.norm1(u) + ridge * cp.sum_squares(u))
    optimum = cp.Problem(cost, [cp.norm2(A @ u - y) <= eps]).solve(cp.CLARABEL)
    assert result.converged and result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("weight", [0.0, 0.1])
def test_a_square_that_fits_data_keeps_its_accelerated_steps(weight):
    n = 500
    t, x = np.linspace(0, 1, n), pt.Variable(n)
    y = np.sin(7 * t) + (t > 0.4) + 0.1 * np.random.default_rng(0).standard_normal(n)
    D = Counted(np.diff(np.eye(n), axis=0)).operator
    cost = pt.sum_squares(x - y) / 2 + weight * pt.norm1(x)
    result = pt.minimize(cost, [D @ x >= 0], max_iter=3000)

    rising = isotonic_regression(y).x
    exact = rising - rising.clip(-weight, weight)
    assert result.converged and norm(result.x - exact) < 1e-4 * norm(y)
