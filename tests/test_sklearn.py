"""The scikit-learn estimators: its own checks, independent truth, and life inside its tools."""

import importlib
import sys
import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from problems import clarabel, distance
from sklearn.base import clone
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import pytfocs as pt
from pytfocs.sklearn import (
    BasisPursuitDenoising,
    DantzigSelector,
    DantzigSelectorCV,
    LowRankImputer,
    Slope,
)
from pytfocs.solver.monitor import Monitor

ESTIMATORS = [
    DantzigSelector(),
    DantzigSelectorCV(alphas=3, eps=0.01, cv=2),
    BasisPursuitDenoising(),
    Slope(),
    LowRankImputer(),
]
# Some checks fit noise more closely than any linear model can, which rightly warns.
may_be_infeasible = pytest.mark.filterwarnings("ignore:The problem is infeasible")


def regression(n=30, p=40, seed=0):
    """Mostly zeros, with a constant, an empty and a far-from-zero column."""
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((n, p)) + 1) * (rng.random((n, p)) < 0.4)
    X[:, -3:] = [0.1, 0, 100]
    X[:, -1] += rng.standard_normal(n)
    return X, X[:, :3] @ [3, -2, 1] + 5 + 0.1 * rng.standard_normal(n)


def table(rows=60, columns=12, noise=0.0):
    rng = np.random.default_rng(0)
    full = rng.standard_normal((rows, 2)) @ rng.standard_normal((2, columns)) + np.arange(columns)
    full += noise * rng.standard_normal(full.shape)
    return full, np.where(rng.random(full.shape) < 0.2, np.nan, full)


@may_be_infeasible
@estimator_checks.parametrize_with_checks(ESTIMATORS)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@may_be_infeasible
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_feature_names(estimator):
    estimator_checks.check_dataframe_column_names_consistency("estimator", estimator)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.coo_matrix])
@pytest.mark.parametrize(
    "estimator",
    [
        DantzigSelector(0.02),
        DantzigSelector(0.5, positive=True),
        DantzigSelector(0.02, fit_intercept=False),
        BasisPursuitDenoising(0.1),
        BasisPursuitDenoising(0.1, fit_intercept=False),
        Slope(0.02, q=0.2),
    ],
    ids=str,
)
def test_the_fit_solves_the_stated_problem(estimator, form):
    (X, y), alpha = regression(), estimator.alpha
    n, p = X.shape
    w, b = cp.Variable(p), cp.Variable()
    residual = y - X @ w - b
    objective, constraints = (
        cp.norm1(w),
        [cp.sum(residual) == 0 if estimator.fit_intercept else b == 0],
    )
    if isinstance(estimator, Slope):
        weights = scipy.stats.norm.isf(0.2 * np.arange(1, p + 1) / (2 * p))
        objective = cp.sum_squares(residual) / (2 * n) + alpha * cp.dotsort(cp.abs(w), weights)
    elif isinstance(estimator, DantzigSelector):
        constraints += [cp.abs(X.T @ residual) / n <= alpha] + [w >= 0] * estimator.positive
    else:
        constraints += [cp.norm2(residual) <= alpha * n**0.5]
    clarabel(objective, constraints)
    fitted = clone(estimator).set_params(tol=1e-9).fit(form(X), y)
    assert_allclose(fitted.coef_, w.value, atol=1e-4)
    assert_allclose(fitted.predict(form(X)), X @ w.value + b.value, atol=1e-3)
    assert fitted.coef_[-2] == 0


def test_slope_with_equal_weights_is_scikit_learns_lasso():
    X, y = regression()
    ours, theirs = Slope(0.05, weights=1.0).fit(X, y), Lasso(0.05, tol=1e-12).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert ours.intercept_ == pytest.approx(theirs.intercept_)


def test_single_precision_features_of_unlike_sizes_are_solved():
    X, y = regression()
    X = (X * np.geomspace(1e-3, 1e3, 40)).astype(np.float32)
    expected = DantzigSelector(1e-3).fit(X.astype(float), y).coef_
    assert_array_equal(DantzigSelector(1e-3).fit(X, y).coef_, expected)


def test_a_bound_that_no_fit_meets_warns_and_gives_least_squares():
    X, y = regression(60, 8)
    with pytest.warns(pt.ConvergenceWarning, match="infeasible"):
        fitted = BasisPursuitDenoising(0.01).fit(X, y)
    design = np.c_[X, np.ones(60)]
    assert_allclose(fitted.predict(X), design @ np.linalg.lstsq(design, y)[0], atol=1e-4)


@pytest.mark.parametrize(
    "estimator", [DantzigSelector(3e-4), BasisPursuitDenoising(0.01), Slope(1e-4)], ids=str
)
def test_sparse_input_is_neither_densified_nor_changed(estimator):
    X = sp.random_array((2000, 10_000), density=0.01, format="csc", rng=0)
    y, before = X[:, :5].sum(axis=1) + 3, X.data.copy()
    estimator.fit(X, y)  # loads the kernels
    tracemalloc.start()
    estimator.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 10_000 / 4
    assert_array_equal(np.flatnonzero(estimator.coef_ > 0.1), range(5))
    assert_array_equal(X.data, before)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_cross_validation_agrees_with_a_grid_search(form):
    (X, y), groups = regression(), np.arange(30) % 3
    ours = DantzigSelectorCV(alphas=6, cv=GroupKFold(3)).fit(form(X), y, groups)
    search = GridSearchCV(
        DantzigSelector(), {"alpha": ours.alphas_}, scoring="neg_mean_squared_error", cv=ours.cv
    ).fit(X, y, groups=groups)
    assert_allclose(ours.mse_path_.mean(axis=1), -search.cv_results_["mean_test_score"], 1e-5)
    assert ours.alpha_ == search.best_params_["alpha"]
    assert_allclose(ours.coef_, search.best_estimator_.coef_, atol=1e-6)
    assert not DantzigSelector(ours.alphas_[0] * 1.001).fit(X, y).coef_.any()
    assert DantzigSelector(ours.alphas_[0] * 0.999).fit(X, y).coef_.any()


@pytest.mark.parametrize(
    "estimator",
    [DantzigSelectorCV(), GridSearchCV(Slope(), {"alpha": [0.1, 0.2]}), LowRankImputer()],
    ids=lambda e: type(e).__name__,
)
def test_ctrl_c_ends_the_loop_around_a_solve(estimator, monkeypatch):
    checks = []

    def interrupt(*arguments):
        checks.append(1)
        raise KeyboardInterrupt

    monkeypatch.setattr(Monitor, "note", interrupt)
    with pytest.warns(pt.ConvergenceWarning), pytest.raises(KeyboardInterrupt):
        estimator.fit(*regression())
    assert len(checks) == 1


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (DantzigSelector, "alpha", -1),
        (DantzigSelector, "positive", "yes"),
        (BasisPursuitDenoising, "fit_intercept", None),
        (Slope, "q", 2),
        (Slope, "weights", np.arange(40)),
        (Slope, "weights", [2, 1]),
        (DantzigSelectorCV, "alphas", 0.5),
        (DantzigSelectorCV, "eps", 1),
        (LowRankImputer, "alpha", -1),
    ],
)
def test_a_bad_parameter_is_named(kind, name, value):
    with pytest.raises((TypeError, ValueError), match=rf"^{name}\b"):
        kind(**{name: value}).fit(*regression())


def test_the_imputer_gives_the_nuclear_norm_solution():
    _, X = table(15, 6, noise=0.3)
    imputer, holes = LowRankImputer(0.1, tol=1e-9), np.isnan(X)
    filled, means = imputer.fit_transform(X), np.nanmean(X, axis=0)
    known, Z = np.nan_to_num(X - means), cp.Variable(X.shape)
    lam = 0.1 * np.linalg.norm(known, 2)
    clarabel(cp.sum_squares(cp.multiply(~holes, Z - known)) / 2 + lam * cp.normNuc(Z))
    assert_allclose(filled[holes], (Z.value + means)[holes], atol=1e-4)
    assert_array_equal(filled[~holes], X[~holes])


@pytest.mark.parametrize(("alpha", "error"), [(0, 0.02), (0.02, 0.08)])
def test_the_imputer_fills_new_rows(alpha, error):
    full, X = table(120)
    X[-1] = np.nan
    imputer = LowRankImputer(alpha).fit(X[:80])
    filled, holes = imputer.transform(X[80:]), np.isnan(X[80:-1])
    means = full.mean(axis=0)
    assert distance((filled[:-1] - means)[holes], (full[80:-1] - means)[holes]) < error
    assert_allclose(filled[-1], np.nanmean(X[:80], axis=0))
    assert_allclose(imputer.transform(X[90:91]), filled[10:11])


@pytest.mark.parametrize("shape", [(20, 5), (210, 205)])
def test_an_alpha_of_one_fills_in_the_means(shape):
    _, X = table(*shape)
    X[:, 0] = np.nan
    expected = np.where(np.isnan(X), np.r_[0, np.nanmean(X[:, 1:], axis=0)], X)
    assert_allclose(LowRankImputer(1).fit_transform(X), expected, atol=1e-6)
    assert LowRankImputer(0.9).fit(X).singular_values_.size


def test_a_pipeline_in_a_grid_search_keeps_its_column_names():
    full, X = table(noise=0.05)
    frame, y = pd.DataFrame(X).add_prefix("c"), full[:, 0] - full[:, 1]
    steps = make_pipeline(StandardScaler(), LowRankImputer(), DantzigSelector())
    grid = {"lowrankimputer__alpha": [0.05, 1.0], "dantzigselector__alpha": [0.01, 10.0]}
    search = GridSearchCV(steps.set_output(transform="pandas"), grid, cv=2).fit(frame, y)
    assert search.best_params_ == {"lowrankimputer__alpha": 0.05, "dantzigselector__alpha": 0.01}
    assert search.best_score_ > 0.95
    assert list(search.best_estimator_[-1].feature_names_in_) == list(frame)


def test_without_scikit_learn_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "pytfocs.sklearn")
    with pytest.raises(ImportError, match=r"pytfocs\[sklearn\]"):
        importlib.import_module("pytfocs.sklearn")
