"""The linear and semidefinite examples of MATLAB TFOCS, against SCS called directly.

An answer must be as feasible as its objective is accurate, since an infeasible point can have any
objective at all.
"""

from functools import partial

import numpy as np
import scipy.sparse
from numpy.linalg import norm

import pytfocs as pt

from ..cache import digest
from ..harness import Case, Job, Skip, Target
from ..peers import by_tolerance
from .reference import FOLDER

# The settings that decide its speed: the factorisation, the first dual scale, and acceleration.
SCS_SETTINGS = {
    "SCS": {},
    "SCS, scale 1": {"scale": 1.0},
    "SCS, scale 10": {"scale": 10.0},
    "SCS, scale 0.01": {"scale": 0.01},
    "SCS, unaccelerated": {"acceleration_lookback": 0},
    "SCS with QDLDL": {"linear_solver": "qdldl"},
}


def scs_peers(c, A, b, cone, answer=lambda x: x):
    """SCS on min cᵀx with b − Ax in the cone, once for each of its settings."""
    data = {"c": c, "A": scipy.sparse.csc_matrix(A), "b": b}

    def run(tol, limit=0.0, **settings):
        import scs

        settings |= {"eps_abs": tol, "eps_rel": tol, "time_limit_secs": limit, "verbose": False}
        return answer(scs.SCS(data, cone, **settings).solve()["x"])

    return [
        by_tolerance(name, "scs", partial(run, **settings))
        for name, settings in SCS_SETTINGS.items()
    ]


def linear(data, A):
    b, c, (m, n) = data["b"], data["c"], A.shape
    lower, upper = data.get("lower", np.zeros(n)), data.get("upper", np.full(n, np.inf))
    eye, capped = scipy.sparse.eye_array(n, format="csr"), np.isfinite(upper)
    rows, ends = scipy.sparse.vstack([A, -eye, eye[capped]]), np.r_[b, -lower, upper[capped]]

    def measures(x):
        return c @ x, norm(A @ x - b) / norm(b), norm(x - x.clip(lower, upper)) / norm(x)

    solve = partial(pt.linear_program, c, A_eq=A, b_eq=b, bounds=np.c_[lower, upper])
    return solve, measures, scs_peers(c, rows, ends, {"z": m, "l": len(ends) - m})


def semidefinite(data, A):
    b, C = data["b"], data["C"]
    n, (j, i) = len(C), np.triu_indices(len(C))
    # SCS takes the lower triangle by columns, with √2 on the entries off the diagonal.
    weights, packed = np.tile(np.where(i == j, 0.5, 0.5**0.5), 2), np.tile(np.arange(len(i)), 2)
    unpack = scipy.sparse.csc_array((weights, (np.r_[i * n + j, j * n + i], packed)))
    rows = scipy.sparse.vstack([A @ unpack, -scipy.sparse.eye_array(len(i))])

    def measures(X):
        misfit = norm(A @ X.ravel(order="F") - b) / norm(b)
        return np.vdot(C, X), misfit, -np.linalg.eigvalsh(X)[0] / norm(X)

    peers = scs_peers(
        C.ravel() @ unpack,
        rows,
        np.r_[b, np.zeros(len(i))],
        {"z": len(b), "s": [n]},
        lambda x: (unpack @ x).reshape(n, n),
    )
    return partial(pt.semidefinite_program, C, A, b), measures, peers


def build(name, model, seed, quick):
    path = FOLDER / f"{name}.npz"
    if not path.exists():
        raise Skip(f"{path} is absent")
    if quick:
        raise Skip("the stored problem has no small version")
    with np.load(path, allow_pickle=False) as file:
        data = dict(file)
    parts = data["A_data"], data["A_indices"], data["A_indptr"]
    solve, measures, peers = model(data, scipy.sparse.csr_array(parts, tuple(data["A_shape"])))

    def error(x):
        if not np.isfinite(x).all():
            return np.inf
        objective, *violations = measures(x)
        return float(max(abs(objective / data["objective_ref"] - 1), *violations))

    return Case(solve, error, digest(path.name, data["b"]), peers=peers)


def job(name, model, size):
    return Job(
        f"reference-{name.replace('_', '-')}",
        f"The {name} example of MATLAB TFOCS, {size}",
        "objective and constraints to 1e-4",
        1e-4,
        partial(build, name, model),
        [Target("speed-up", 1, at_least=True)],
        seeded=False,
        resident=True,
    )


JOBS = [
    job("lp", linear, "2500×5000"),
    job("lp_box", linear, "1500×3000"),
    job("sdp", semidefinite, "80×80 with 3200 equations"),
]
