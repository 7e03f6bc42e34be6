"""The regression models against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from problems import CAP, Counted, clarabel, distance, gaussian, planted

import pytfocs as pt

M, N = 15, 24
FIELDS = pytest.mark.parametrize(
    ("dtype", "real"), [(float, False), (complex, False), (complex, True)]
)


def problem(dtype=float, real=False):
    A, _, y = planted(M, N, 4, dtype, noise=0.1)
    return A, y, cp.Variable(N, complex=dtype is complex and not real)


def check(result, value, x):
    assert result.status == "solved"
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert result.x.shape == x.shape
    assert np.iscomplexobj(result.x) == x.is_complex()
    assert distance(result.x, x.value) < 2e-3


@FIELDS
def test_l1_ball_least_squares(dtype, real):
    A, y, x = problem(dtype, real)
    value = clarabel(cp.sum_squares(A @ x - y) / 2, [cp.sum(cp.abs(x)) <= 3])
    result = pt.l1_ball_least_squares(A, y, 3, real=real, max_iter=CAP)
    check(result, value, x)
    assert norm(result.x, 1) <= 3 + 1e-12


def test_l1_ball_of_no_size_and_of_ample_size():
    rng = np.random.default_rng(0)
    A, y = gaussian(rng, (N, 5)), gaussian(rng, N)
    assert not pt.l1_ball_least_squares(A, y, 0, max_iter=CAP).x.any()
    ample = pt.l1_ball_least_squares(A, y, 100, max_iter=CAP)
    assert distance(ample.x, np.linalg.lstsq(A, y)[0]) < 1e-3


@FIELDS
@pytest.mark.parametrize("last", [0.05, 0.0])
def test_slope(dtype, real, last):
    A, y, x = problem(dtype, real)
    lam = np.linspace(0.3, last, N)
    drops = -np.diff(lam, append=0)
    penalty = sum(drop * cp.sum_largest(cp.abs(x), k + 1) for k, drop in enumerate(drops))
    value = clarabel(cp.sum_squares(A @ x - y) / 2 + penalty)
    check(pt.slope(A, y, lam, real=real, max_iter=CAP), value, x)


def test_slope_with_one_weight_is_the_lasso():
    A, y, x = problem()
    value = clarabel(cp.sum_squares(A @ x - y) / 2 + 0.1 * cp.norm1(x))
    check(pt.slope(A, y, 0.1, max_iter=CAP), value, x)


@FIELDS
@pytest.mark.parametrize("names", [[7, -1, 3, 0, 12, 5], list("fbdace")], ids=["numbers", "words"])
def test_group_bpdn_with_unequal_scattered_groups(dtype, real, names):
    A, y, x = problem(dtype, real)
    groups, eps = np.random.default_rng(0).choice(names, N), 0.2 * norm(y)
    penalty = sum(cp.norm(x[groups == name]) for name in np.unique(groups))
    value = clarabel(penalty, [cp.norm(A @ x - y) <= eps])
    check(pt.group_bpdn(A, y, eps, groups, real=real, max_iter=CAP), value, x)


@pytest.mark.parametrize("eps", [0, 2])
@pytest.mark.parametrize(
    "groups",
    [None, np.arange(N) // 2, np.arange(3 * N).reshape(N, 3) // 4],
    ids=["rows", "by_column_of_A", "by_entry"],
)
def test_group_bpdn_with_several_measurements(groups, eps):
    A, Y, X = problem()[0], gaussian(np.random.default_rng(1), (M, 3)), cp.Variable((N, 3))
    labels = np.broadcast_to(np.reshape(range(N) if groups is None else groups, (N, -1)), X.shape)
    penalty = sum(cp.norm(X[labels == label]) for label in np.unique(labels))
    value = clarabel(penalty, [cp.norm(A @ X - Y, "fro") <= eps if eps else A @ X == Y])
    check(pt.group_bpdn(A, Y, eps, groups, max_iter=CAP), value, X)


def samples():
    rng = np.random.default_rng(0)
    A = gaussian(rng, (60, N))
    return A, np.sign(A[:, :3].sum(axis=1) + 1 + gaussian(rng, 60))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("coding", ["signs", "booleans"])
def test_sparse_logistic(coding, intercept):
    A, signs = samples()
    x, b = cp.Variable(N), cp.Variable() if intercept else 0
    value = clarabel(cp.sum(cp.logistic(-cp.multiply(signs, A @ x + b))) + 3 * cp.norm1(x))
    labels = signs if coding == "signs" else signs > 0
    result = pt.sparse_logistic(A, labels, 3, intercept=intercept, max_iter=CAP)
    weights, offset = result.x if intercept else (result.x, 0)
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert distance(weights, x.value) < 2e-3
    assert np.array_equal(weights == 0, abs(x.value) < 1e-6)
    assert offset == pytest.approx(b.value if intercept else 0, rel=2e-3)


def test_a_large_penalty_leaves_the_log_odds():
    A, signs = samples()
    weights, offset = pt.sparse_logistic(A, signs, 1e3, intercept=True, max_iter=CAP).x
    assert not weights.any()
    assert offset == pytest.approx(np.log(np.sum(signs > 0) / np.sum(signs < 0)), rel=1e-3)


MODELS = {
    "l1_ball": lambda A, y, **options: pt.l1_ball_least_squares(A, y, 3, **options),
    "slope": lambda A, y, **options: pt.slope(A, y, np.linspace(0.3, 0.1, N), **options),
    "groups": lambda A, y, **options: pt.group_bpdn(A, y, 0.3, np.arange(N) // 3, **options),
    "rows": lambda A, y, **options: pt.group_bpdn(A, np.c_[y, y[::-1]], 0.3, **options),
    "logistic": lambda A, y, **options: pt.sparse_logistic(A, y > 0, 0.2, **options),
}


@pytest.mark.parametrize("name", MODELS)
def test_operators_sparse_matrices_and_single_precision(name):
    A, y, _ = problem()
    model, counted = MODELS[name], Counted(A)
    expected = model(A, y, max_iter=CAP).objective
    by_functions = model(counted.operator, y, max_iter=CAP)
    assert by_functions.objective == pytest.approx(expected, rel=1e-5)
    assert by_functions.operator_calls == counted.calls
    sparse = model(scipy.sparse.csr_array(A), y, max_iter=CAP)
    assert sparse.objective == pytest.approx(expected, rel=1e-5)
    single = model(A.astype(np.float32), y.astype(np.float32), max_iter=CAP)
    assert single.x.dtype == np.float32
    assert single.objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda A, y: pt.l1_ball_least_squares(A, y, -1), ValueError, "radius must be nonneg"),
        (lambda A, y: pt.l1_ball_least_squares(A, y[1:], 1), ValueError, "y has shape"),
        (lambda A, y: pt.slope(A, y, np.arange(N)), ValueError, "lam must not increase"),
        (lambda A, y: pt.slope(A, y, [2, 1]), ValueError, "lam has shape"),
        (lambda A, y: pt.slope(A, y, -1), ValueError, "lam must be nonnegative"),
        (lambda A, y: pt.group_bpdn(A, y, 1), ValueError, "groups is needed"),
        (lambda A, y: pt.group_bpdn(A, y, None, range(N)), TypeError, "eps must be a real"),
        (lambda A, y: pt.group_bpdn(A, y, 1, [0, 1]), ValueError, "groups has shape"),
        (lambda A, y: pt.group_bpdn(A, y, 1, [[0], [1, 2]]), ValueError, "groups is ragged"),
        (lambda A, y: pt.group_bpdn(A, y, 1, [np.nan] * N), ValueError, "groups contains NaN"),
        (lambda A, y: pt.sparse_logistic(A, y, 1), ValueError, "labels must be -1 and 1"),
        (lambda A, y: pt.sparse_logistic(A, [0, 1], 1), ValueError, "labels has 2 entries"),
        (lambda A, y: pt.sparse_logistic(1j * A, y > 0, 1), TypeError, "A must be real"),
        (lambda A, y: pt.sparse_logistic(A, y > 0, 1, intercept=1), TypeError, "intercept must"),
        (lambda A, y: pt.sparse_logistic(A, y > 9, 1, intercept=True), ValueError, "one class"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(*problem()[:2])


def test_weights_on_samples_are_repeats_and_those_on_features_are_units():
    rng = np.random.default_rng(0)
    A, repeats, units = rng.standard_normal((60, 8)), rng.integers(0, 4, 60), rng.uniform(0.2, 5, 8)
    labels = A[:, 0] + rng.standard_normal(60) > 0
    plain = pt.sparse_logistic((A / units).repeat(repeats, 0), labels.repeat(repeats), 2, tol=1e-10)
    weighted = pt.sparse_logistic(A, labels, 2, weights=units, sample_weights=repeats, tol=1e-10)
    assert weighted.converged and np.allclose(weighted.x * units, plain.x, atol=1e-6)
    with pytest.raises(ValueError, match="one class only"):
        pt.sparse_logistic(A, labels, 2, intercept=True, sample_weights=labels)


def test_separable_classes_are_named_as_the_reason_for_a_limit():
    A, w = np.random.default_rng(0).standard_normal((40, 3)), pt.Variable(3)
    with pytest.warns(pt.ConvergenceWarning, match="classes can be separated"):
        pt.minimize(pt.logistic(A @ w, np.sign(A[:, 0])) / 40, max_iter=500)
