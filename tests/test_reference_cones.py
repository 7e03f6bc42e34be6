"""The stored cone, matrix and regression problems of MATLAB's TFOCS, rechecked in NumPy.

Each statement returns the result, with the objective and relative violation of its x.
"""

import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from numpy.linalg import eigvalsh, norm
from problems import distance

import pytfocs as pt

TOL = 1e-6  # the default


def sparse_matrix(data):
    parts = data["A_data"], data["A_indices"], data["A_indptr"]
    return scipy.sparse.csr_array(parts, shape=tuple(data["A_shape"]))


def indefiniteness(X, scale):
    return max(-eigvalsh(X)[0], norm(X - X.conj().T)) / scale


def nuclear(data, **options):
    known, b = (data["rows"], data["cols"]), data["b"]
    X = pt.Variable(data["shape"])
    result = pt.minimize(pt.norm_nuclear(X), [X[known] == b], **options)
    return result, norm(result.x, "nuc"), distance(result.x[known], b)


def slope(data, **options):
    A, b, lam = data["A"], data["b"], data["lam"]
    result = pt.slope(A, b, lam, **options)
    return result, norm(A @ result.x - b) ** 2 / 2 + lam @ np.sort(abs(result.x))[::-1], 0.0


def trace_ls(data, **options):
    known, b, lam = (data["rows"], data["cols"]), data["b"], data["lam"]
    X = pt.Variable(data["shape"], hermitian=True)
    cost = pt.sum_squares(X[known] - b) / 2 + lam * pt.trace(X)
    result = pt.minimize(cost, [pt.psd(X)], **options)
    X = result.x
    return result, norm(X[known] - b) ** 2 / 2 + lam * np.trace(X), indefiniteness(X, norm(X))


def psd_completion(data, **options):
    known, b, most = (data["rows"], data["cols"]), data["b"], data["trace_max"]
    X = pt.Variable(data["shape"], hermitian=True)
    region = pt.functions.Spectraplex(most, at_most=True)
    result = pt.minimize(pt.sum_squares(X[known] - b) / 2, [pt.within(X, region)], **options)
    X = result.x
    violation = max(indefiniteness(X, norm(X)), np.trace(X) / most - 1)
    return result, norm(X[known] - b) ** 2 / 2, violation


def lp(data, **options):
    A, b, c = sparse_matrix(data), data["b"], data["c"]
    lower, upper = data.get("lower", 0 * c), data.get("upper", np.full_like(c, np.inf))
    result = pt.linear_program(c, A_eq=A, b_eq=b, bounds=np.c_[lower, upper], **options)
    assert np.array_equal(result.x, result.x.clip(lower, upper))
    return result, c @ result.x, distance(A @ result.x, b)


def sdp(data, **options):
    A, b, C = sparse_matrix(data), data["b"], data["C"]
    result = pt.semidefinite_program(C, A, b, **options)
    X = result.x
    violation = max(distance((A @ X.ravel(order="F")).real, b), indefiniteness(X, norm(X)))
    return result, np.trace(C @ X).real, violation


def lmi(data, **options):
    c, F0, F = data["c"], data["F0"], data["F"]
    result = pt.lmi(c, F0, F, **options)
    return result, c @ result.x, indefiniteness(F0 + np.tensordot(result.x, F, 1), norm(F0))


def block_norm(data, **options):
    A, b, eps = data["A"], data["b"], data["eps"]
    result = pt.group_bpdn(A, b, eps, **options)
    return result, norm(result.x, axis=1).sum(), norm(A @ result.x - b) / eps - 1


def block_norm_linf(data, **options):
    A, b, eps = data["A"], data["b"], data["eps"]
    X = pt.Variable(data["x_ref"].shape)
    result = pt.minimize(pt.norm_groups_inf(X), [pt.norm2(A @ X - b) <= eps], **options)
    return result, abs(result.x).max(axis=1).sum(), norm(A @ result.x - b) / eps - 1


def mixed(data, **options):
    A, b, c, G, h, lam, offset = (data[key] for key in ("A", "b", "c", "G", "h", "lam", "offset"))
    n1 = int(data["n1"])
    x = pt.Variable(len(c))
    cost = lam * pt.norm1(x[:n1]) + pt.sum_squares(x[n1:]) / 2 + pt.norm2(A @ x - b)
    result = pt.minimize(cost + pt.inner(c, x) + offset, [G @ x + h >= 0], **options)
    x = result.x
    value = lam * norm(x[:n1], 1) + norm(x[n1:]) ** 2 / 2 + norm(A @ x - b) + c @ x + offset
    return result, value, norm(np.minimum(G @ x + h, 0)) / norm(h)


def analysis_two(data, **options):
    A, b, eps, alpha, beta = (data[key] for key in ("A", "b", "eps", "alpha", "beta"))
    x, W2 = pt.Variable(A.shape[1]), data["W2"].astype(float)
    length = int(data["W_dct_length"])
    W = pt.operator(
        lambda v: scipy.fft.dct(v, n=length, norm="ortho"),
        lambda c: scipy.fft.idct(c, norm="ortho")[: x.size],
        x.size,
        length,
    )
    cost = alpha * pt.norm1(W @ x) + beta * pt.norm1(W2 @ x)
    result = pt.minimize(cost, [pt.norm2(A @ x - b) <= eps], **options)
    x = result.x
    return result, alpha * norm(W @ x, 1) + beta * norm(W2 @ x, 1), norm(A @ x - b) / eps - 1


STATEMENTS = {
    "nuclear": nuclear,
    "slope": slope,
    "trace_ls": trace_ls,
    "psd_completion": psd_completion,
    "lp": lp,
    "lp_box": lp,
    "sdp": sdp,
    "sdp_complex": sdp,
    "lmi": lmi,
    "lmi_complex": lmi,
    "block_norm": block_norm,
    "block_norm_linf": block_norm_linf,
    "mixed": mixed,
    "analysis_two": analysis_two,
}
MOST_ITERATIONS = {"lp": 3000, "lp_box": 1500, "sdp": 600, "sdp_complex": 30}


@pytest.mark.parametrize("name", STATEMENTS)
def test_with_default_options(reference, name):
    data = reference(name)
    result, objective, violation = STATEMENTS[name](data)
    which = "exact" if "x_exact" in data else "ref"
    assert result.status == "solved"
    assert result.iterations <= MOST_ITERATIONS.get(name, 50_000)
    assert violation <= 1.01 * TOL
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert objective == pytest.approx(data[f"objective_{which}"], rel=2 * TOL)
    assert distance(result.x, data[f"x_{which}"]) <= 1e-3
