"""Newton's method on narrow problems, against Clarabel on the same ones with centred columns."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose
from problems import gaussian

import pytfocs as pt
from pytfocs import functions as fn

ROWS, COLUMNS, CAP = 1500, 8, 600
rng = np.random.default_rng(0)
CENTRED, MEANS = rng.standard_normal((ROWS, COLUMNS)), rng.uniform(0.5, 2, COLUMNS)
SIGNAL = CENTRED @ [2, -1, 0, 0, 1, 0, 0, 0] + 1
Y = SIGNAL + rng.standard_normal(ROWS)
LABELS, COUNTS = np.sign(Y), rng.poisson(20 + SIGNAL)
ONES = np.ones((ROWS, 1))

# Each is a function of the predictions p and the weights w, stated for pytfocs and for CVXPY.
MODELS = {
    "least squares": (
        lambda p, w: (pt.sum_squares(p - Y), []),
        lambda p, w: (cp.sum_squares(p - Y), []),
    ),
    "logistic lasso": (
        lambda p, w: (pt.logistic(p, LABELS) + 40 * pt.norm1(w), []),
        lambda p, w: (cp.sum(cp.logistic(-cp.multiply(LABELS, p))) + 40 * cp.norm1(w), []),
    ),
    "nonnegative Huber": (
        lambda p, w: (pt.huber(p - Y), [w >= 0]),
        lambda p, w: (cp.sum(cp.huber(p - Y)) / 2, [w >= 0]),
    ),
    "least deviations": (
        lambda p, w: (pt.norm1(p - Y), []),
        lambda p, w: (cp.norm1(p - Y), []),
    ),
    "Poisson": (
        lambda p, w: (pt.poisson(p, COUNTS), []),
        lambda p, w: (cp.sum(p) - COUNTS @ cp.log(p), []),
    ),
    "an envelope": (
        lambda p, w: (pt.sum_squares(p - Y), [p >= Y - 1]),
        lambda p, w: (cp.sum_squares(p - Y), [p >= Y - 1]),
    ),
    "norms that couple": (
        lambda p, w: (pt.norm2(w), [pt.norm2(p - Y) <= 50]),
        lambda p, w: (cp.norm2(w), [cp.norm2(p - Y) <= 50]),
    ),
}


def solve(model, A, **options):
    w, c = pt.Variable(COLUMNS), pt.Variable(1)
    result = pt.minimize(*MODELS[model][0](A @ w + ONES @ c, w), **{"max_iter": CAP} | options)
    return result, result[w], result[c]


@pytest.mark.parametrize("mean", [30, 1e4])
@pytest.mark.parametrize("model", MODELS)
def test_uncentred_columns(model, mean):
    result, weights, intercept = solve(model, CENTRED + mean * MEANS)
    assert (result.status, result.method) == ("solved", "Newton")
    w, c = cp.Variable(COLUMNS), cp.Variable()
    objective, constraints = MODELS[model][1](CENTRED @ w + c, w)
    best = cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")
    w.value, c.value = weights, intercept[0] + mean * MEANS @ weights
    assert objective.value == pytest.approx(best, rel=5e-6)
    assert all(np.max(constraint.violation()) < 1e-3 for constraint in constraints)


def test_zeros_and_bounds_are_exact():
    A = CENTRED + 100 * MEANS
    assert np.flatnonzero(solve("logistic lasso", A)[1]).tolist() == [0, 1, 4]
    assert solve("nonnegative Huber", A)[1].min() == 0


@pytest.mark.parametrize(
    "form", [scipy.sparse.csr_array, lambda A: pt.operator(A.dot, A.T.dot, COLUMNS, ROWS)]
)
def test_other_operators(form):
    A = CENTRED + 100 * MEANS
    result, weights, _ = solve("least squares", form(A))
    assert (result.status, result.method) == ("solved", "Newton")
    assert_allclose(weights, np.linalg.lstsq(np.c_[A, ONES], Y)[0][:-1], atol=1e-4)


@pytest.mark.parametrize(("dtype", "mean"), [("d", 1e3), ("D", 1e3), ("f", 30), ("F", 30)])
def test_dependent_and_zero_columns_of_any_type(dtype, mean):
    field = complex if dtype in "DF" else float
    A = gaussian(np.random.default_rng(1), (ROWS, 5), field) * [1, 1, 1, 1, 0.01] + mean
    A, y = np.c_[A, A[:, 0], 0 * ONES].astype(dtype), (Y + 10 * (A[:, 4] - A[:, 3])).astype(dtype)
    x = pt.Variable(7, complex=field is complex)
    result = pt.minimize(pt.sum_squares(A @ x - y), max_iter=CAP)
    assert result.converged
    assert result.x.dtype == dtype
    wide = A[:, :5].astype(field)
    least = np.linalg.lstsq(wide, y)[1][0]
    assert norm(A.astype(field) @ result.x - y) ** 2 == pytest.approx(least, rel=2e-4)


def test_a_smooth_function_of_the_users_own():
    A = np.c_[ONES, 2000 + 20 * CENTRED[:, 0], CENTRED[:, 1]]
    f = fn.custom(lambda x: norm(A @ x - Y) ** 2, gradient=lambda x: 2 * A.T @ (A @ x - Y))
    result = pt.minimize(pt.atom(f, pt.Variable(3)), max_iter=2000)
    assert result.converged
    assert result.objective == pytest.approx(np.linalg.lstsq(A, Y)[1][0], rel=1e-6)


def test_a_prox_of_the_users_own():
    A, x = np.c_[CENTRED + 1e3 * MEANS, ONES], pt.Variable(COLUMNS + 1)
    f = fn.custom(lambda r: abs(r).sum(), lambda r, t: r - r.clip(-t, t), separable=True)
    result = pt.minimize(pt.atom(f, A @ x - Y), max_iter=CAP)
    assert (result.status, result.method) == ("solved", "Newton")
    assert result.objective == pytest.approx(solve("least deviations", CENTRED)[0].objective, 3e-6)


def test_an_infeasible_problem_is_still_diagnosed():
    x = pt.Variable(COLUMNS)
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.minimize(pt.norm1(x), [pt.norm_inf(CENTRED @ x - Y) <= 1])
    assert result.status == "infeasible"


@pytest.mark.parametrize("method", ["PDHG", "AT"])
def test_a_named_method_is_left_to_itself(method):
    with pytest.warns(pt.ConvergenceWarning):
        result = solve("least squares", CENTRED + 1e4 * MEANS, method=method, max_iter=200)[0]
    assert (result.status, result.method) == ("limit", method)


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_cost_does_not_run_off_along_dependent_columns(seed):
    dummies = np.eye(5)[np.random.default_rng(seed).integers(0, 5, ROWS)]
    A, x = np.c_[ONES, dummies, 2010 + 5 * CENTRED[:, :2]], pt.Variable(8)
    result = pt.minimize(pt.norm1(A @ x - Y) + 0.9 * (A @ x - Y).sum(), max_iter=CAP)
    misses = np.c_[dummies, CENTRED[:, :2]] @ cp.Variable(7) - Y
    best = cp.Problem(cp.Minimize(cp.norm1(misses) + 0.9 * cp.sum(misses))).solve("CLARABEL")
    assert result.converged
    assert result.objective == pytest.approx(best, rel=3e-6)


def test_separable_classes_are_separated_even_without_a_certificate():
    A, labels = np.c_[ONES, [2010, 5e4] + [4, 2e4] * CENTRED[:, :2]], np.sign(CENTRED[:, :2].sum(1))
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.minimize(pt.logistic(A @ pt.Variable(3), labels), max_iter=160)
    assert (labels * (A @ result.x) > 0).all()


@pytest.mark.parametrize(("rows", "wild"), [(300, 1e2), (ROWS, 1e9)])
def test_least_deviations_with_outliers_need_no_second_rescue(rows, wild):
    A, y = CENTRED[:rows], np.where(np.arange(rows) % 20, Y[:rows], wild)
    x, w = pt.Variable(COLUMNS), cp.Variable(COLUMNS)
    result = pt.minimize(pt.norm1(A @ x - y), max_iter=300)
    cost = cp.norm1(A @ w - y.clip(max=100))  # any value above the fit gives the same solution
    least = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    w.value = result.x
    assert result.converged and cost.value <= (1 + 1e-5) * least
