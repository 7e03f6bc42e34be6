"""The stored problems of MATLAB's TFOCS, with feasibility and objective recomputed in NumPy."""

import numpy as np
import pytest
import scipy.fft
from numpy.linalg import norm
from problems import CAP, FIT_OF, VARIANTS, distance, measure, solve_sparse

import pytfocs as pt

SPARSE = {
    "bp": ("basis_pursuit", {}),
    "bp_nonneg": ("basis_pursuit", {"nonneg": True}),
    "bpdn": ("bpdn", {}),
    "bpdn_smoothed": ("bpdn", {}),
    "bpdn_complex": ("bpdn", {}),
    "bpdn_complex_real_x": ("bpdn", {"real": True}),
    "bpdn_nonneg": ("bpdn", {"nonneg": True}),
    "dantzig": ("dantzig", {"normalize": True}),
    "lasso": ("lasso", {}),
}


def check(data, result, objective, violation, smoothed, tol, x_tol):
    which = "ref" if smoothed or "x_exact" not in data else "exact"
    if smoothed:
        objective += data["mu"] / 2 * norm(result.x) ** 2
    assert result.status == "solved"
    assert violation <= 1.01 * tol
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert objective == pytest.approx(data[f"objective_{which}"], rel=2 * tol)
    assert distance(result.x, data[f"x_{which}"]) <= x_tol


def check_sparse(name, data, smoothed, x_tol, **options):
    model, keywords = SPARSE[name]
    A, y, fit = data["A"], data["b"], FIT_OF[model]
    level = given = data.get(fit)
    if name == "dantzig":
        given = level / np.mean(data["D"] * norm(A, axis=0))  # D is a constant over the norms
    if smoothed:
        options |= {"mu": data["mu"], "continuation": False}
    result = solve_sparse(model, A, y, given, **keywords, **options)
    measures = measure(np.abs(result.x).sum(), A, y, result.x, fit, level, data.get("D", 1.0))
    check(data, result, *measures, smoothed, options.get("tol", 1e-6), x_tol)
    assert np.iscomplexobj(result.x) == (name == "bpdn_complex")
    assert not keywords.get("nonneg") or result.x.min() >= 0


@pytest.mark.parametrize("name", SPARSE)
def test_sparse_problems_with_default_options(reference, name):
    check_sparse(name, reference(name), smoothed=False, x_tol=1e-3)


@pytest.mark.parametrize("method", VARIANTS)
@pytest.mark.parametrize("name", [name for name in SPARSE if name != "bpdn"])
def test_smoothed_sparse_problems_with_each_variant(reference, name, method):
    """The smoothed form of bpdn is bpdn_smoothed, and the lasso needs no smoothing."""
    tol, x_tol = 1e-6, 1e-3
    if method == "GRA" and name != "lasso":
        # A small mu makes these duals badly conditioned, and GRA has no momentum to make up for it.
        tol, x_tol = 8e-3, 5e-2
    options = {"method": method, "tol": tol, "max_iter": 2 * CAP}
    check_sparse(name, reference(name), name != "lasso", x_tol, **options)


@pytest.mark.parametrize("smoothed", [True, False], ids=["smoothed", "as_stated"])
@pytest.mark.parametrize("name", ["analysis", "analysis_two", "tv"])
def test_imaging_problems(reference, name, smoothed):
    data = reference(name)
    A, y, eps = data["A"], data["b"], data["eps"]
    options = {"max_iter": CAP} | ({"mu": data["mu"], "continuation": False} if smoothed else {})
    tol = 1e-4  # the default for images
    if name == "tv":
        shape = data["x_ref"].shape
        A = A[:, np.arange(A.shape[1]).reshape(shape, order="F").ravel()]  # to row order
        result = pt.total_variation(A, y, eps=eps, shape=shape, **options)
        X = result.x
        penalty = np.hypot(np.diff(X, axis=0, append=X[-1:]), np.diff(X, append=X[:, -1:])).sum()
    else:
        n, d = A.shape[1], int(data["W_dct_length"])
        W = pt.operator(
            lambda x: scipy.fft.dct(x, n=d, norm="ortho"),
            lambda c: scipy.fft.idct(c, norm="ortho")[:n],
            n,
            d,
        )
        if name == "analysis":
            result = pt.analysis(A, y, W, eps=eps, **options)
        else:
            x, W2 = pt.Variable(n), data["W2"].astype(float)
            cost = data["alpha"] * pt.norm1(W @ x) + data["beta"] * pt.norm1(W2 @ x)
            result = pt.minimize(cost, [pt.norm2(A @ x - y) <= eps], tol=tol, **options)
        penalty = data.get("alpha", 1) * norm(scipy.fft.dct(result.x, n=d, norm="ortho"), 1)
        if name == "analysis_two":
            penalty += data["beta"] * norm(W2 @ result.x, 1)
    check(data, result, *measure(penalty, A, y, result.x, "eps", eps), smoothed, tol, 1e-2)
