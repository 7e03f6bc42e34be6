"""One ill-conditioned dense matrix fitted to many columns, as in unmixing."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import pytfocs as pt
from pytfocs import functions as fn

BUDGET = 900  # iterations, before any factorisation is due; plain steps need several thousand


def mixture(seed, bands=40, members=10, pixels=150, noise=0.01):
    """Spectra that are much alike, and pixels that mix them."""
    rng = np.random.default_rng(seed)
    E = 1 + 0.05 * rng.standard_normal((bands, members)).cumsum(axis=0).cumsum(axis=1) / members
    Y = E @ rng.dirichlet(np.full(members, 0.3), pixels).T
    return E, Y + noise * rng.standard_normal(Y.shape)


def optimum(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(cp.CLARABEL)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_nonnegative_abundances(seed, unit):
    (E, Y), X = mixture(seed), pt.Variable((10, 150))
    E = E * unit * np.logspace(-2, 2, 10)
    result = pt.minimize(pt.sum_squares(E @ X - Y), [X >= 0], max_iter=BUDGET)
    assert result.converged and result.method == "PDHG" and result.x.min() >= 0
    assert result.objective == pytest.approx(sum(nnls(E, y)[1] ** 2 for y in Y.T), rel=1e-5)
    assert norm(result.dual + 2 * (E @ result.x - Y)) < 1e-2 * norm(result.dual)


@pytest.mark.parametrize("layout", ["columns", "rows", "cube"])
def test_abundances_that_add_up_to_one_in_any_layout(layout):
    (E, Y), U = mixture(0), cp.Variable((10, 150))
    X = pt.Variable({"columns": (10, 150), "rows": (150, 10), "cube": (10, 15, 10)}[layout])
    by_columns = layout == "columns"
    misfit = E @ X - Y if by_columns else X @ E.T - Y.T.reshape(*X.shape[:-1], -1)
    shares = pt.within(X, fn.Simplex(axis=0 if by_columns else -1))
    result = pt.minimize(pt.sum_squares(misfit), [shares], max_iter=BUDGET)
    best = optimum(cp.sum_squares(E @ U - Y), [U >= 0, cp.sum(U, axis=0) == 1])
    assert result.converged and result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("fit", ["square", "norm", "bound", "equation"])
@pytest.mark.parametrize("bands", [6, 40])
@pytest.mark.parametrize("field", [float, complex])
def test_joint_sparsity_under_each_kind_of_fit(fit, bands, field):
    E, Y = mixture(1, bands, pixels=30, noise=0.0 if fit == "equation" else 0.01)
    if field is complex:
        E, Y = (np.exp(1j * np.arange(bands))[:, None] * part for part in (E, 1j * Y))
    X, U = (m.Variable((10, 30), complex=field is complex) for m in (pt, cp))
    eps = 0.011 * np.sqrt(Y.size)

    def model(groups, misfit, length):
        if fit in ("bound", "equation"):
            return groups, [length <= eps if fit == "bound" else misfit == 0]
        return 0.01 * groups + (length**2 if fit == "square" else length), []

    result = pt.minimize(*model(pt.norm_groups(X), E @ X - Y, pt.norm2(E @ X - Y)), max_iter=BUDGET)
    misfit = (E @ U - Y).flatten("C")
    best = optimum(*model(cp.sum(cp.norm(U, axis=1)), misfit, cp.norm(misfit)))
    assert result.converged and result.objective == pytest.approx(best, rel=1e-4)


def test_a_reduced_rank_regression_is_not_kept_as_factors():
    (E, Y), X = mixture(0, 100, 50, 400), pt.Variable((50, 400))
    cost = pt.sum_squares(E @ X - Y) / 2 + 0.1 * pt.norm_nuclear(X)
    result = pt.minimize(cost, tol=1e-8, max_iter=300)
    slope = E.T @ (Y - E @ result.x)
    assert result.converged and norm(slope, 2) < 0.1 * 1.01
    assert np.vdot(slope, result.x) == pytest.approx(0.1 * norm(result.x, "nuc"), rel=1e-2)


def test_single_precision_and_repeated_spectra():
    (E, Y), X = mixture(2), pt.Variable((12, 150))
    E, Y = np.c_[E, E[:, 0], 0 * E[:, 0]].astype(np.float32), Y.astype(np.float32)
    result = pt.minimize(pt.sum_squares(E @ X - Y), [X >= 0], tol=1e-3, max_iter=BUDGET)
    assert result.converged and result.x.dtype == result.dual.dtype == np.float32
    assert_allclose(result.objective, sum(nnls(E, y)[1] ** 2 for y in Y.T), rtol=2e-3)


def test_data_that_no_mixture_fits_are_proved_infeasible():
    (E, Y), X = mixture(0, pixels=20), pt.Variable((10, 20))
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.minimize(pt.norm1(X), [pt.norm2(E @ X - Y) <= 0.005 * np.sqrt(Y.size)])
    assert result.status == "infeasible"


@pytest.mark.parametrize("seed", range(4))
def test_a_close_fit_of_low_rank_in_single_precision(seed):
    """What is left of the data is small, so rounding in a projection would tilt it."""
    rng, X = np.random.default_rng(seed), pt.Variable((6, 3))
    E = rng.standard_normal((20, 3)) @ rng.standard_normal((3, 6))
    Y = np.float32(E @ rng.random((6, 3)) + 1e-3 * rng.standard_normal((20, 3)))
    result = pt.minimize(pt.norm2(np.float32(E) @ X - Y), [X >= 0], max_iter=300)
    assert result.converged and result.x.max() < 100
    assert result.objective == pytest.approx(norm([nnls(E, y)[1] for y in Y.T]), rel=2e-3)


def test_a_checkpoint_that_was_deflated_stays_so(tmp_path, monkeypatch):
    (E, Y), X, path = mixture(0, pixels=3), pt.Variable((10, 3)), tmp_path / "run.npz"
    cost = pt.sum_squares(E @ X - Y) + 1e-3 * pt.tv(X, isotropic=False)
    with monkeypatch.context() as patch, pytest.warns(pt.ConvergenceWarning):
        patch.setattr("pytfocs.solver.plan.dense_fit", lambda *_: None)
        pt.minimize(cost, checkpoint=path, max_iter=130, tol=1e-12)
    monkeypatch.delattr("pytfocs.solver.plan.with_whitening")
    assert pt.minimize(cost, checkpoint=path).converged
