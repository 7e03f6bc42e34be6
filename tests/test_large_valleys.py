"""Valleys among too many columns to decompose, which conjugate gradients find."""

import numpy as np
import pytest
import scipy.sparse
from problems import Counted
from resumable import stopped_and_resumed
from scipy.optimize import linprog, minimize
from scipy.special import huber

import pytfocs as pt
from pytfocs import functions as fn
from pytfocs.solver.searches import linear_part

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")

STORES = pytest.mark.parametrize(
    "store", [lambda A: A, lambda A: Counted(A).operator], ids=["stored", "matrix-free"]
)


def panel(groups=1500, span=600):
    """Unix time beside an indicator of each group; well-conditioned columns of that span; and y."""
    rng, rows = np.random.default_rng(0), 4 * groups
    t, member = rng.random(rows), scipy.sparse.eye_array(groups, format="csr")[np.r_[:rows] // 4]
    y = 3 * t + member @ rng.standard_normal(groups) + 0.05 * rng.standard_normal(rows)
    raw, good = (scipy.sparse.hstack([c[:, None], member]).tocsr() for c in (1.7e9 + span * t, t))
    return raw, good, y


def least_squares(A, y):
    return np.sum((A @ scipy.sparse.linalg.spsolve((A.T @ A).tocsc(), A.T @ y) - y) ** 2)


def least_deviations(A, y):
    return -linprog(-y, A_eq=A.T, b_eq=np.zeros(A.shape[1]), bounds=(-1, 1)).fun


def linked_clusters(weight, nodes=4000):
    """Differences within two clusters, and last the one row that joins them."""
    rng, unit = np.random.default_rng(0), scipy.sparse.eye_array(nodes, format="csr")
    ends = rng.integers(nodes // 2, size=(2, 6 * nodes)) + np.arange(6 * nodes) % 2 * (nodes // 2)
    A = scipy.sparse.vstack([unit[ends[0]] - unit[ends[1]], weight * (unit[[0]] - unit[[-1]])])
    y = np.r_[0.01 * rng.standard_normal(6 * nodes), 1]
    # Shifting the second cluster fits the link's measurement, and changes no other row.
    within = scipy.sparse.linalg.lsqr(A.tocsr()[:-1], y[:-1], atol=1e-12, btol=1e-12)[3] ** 2
    return A.tocsr(), y, within


@STORES
@pytest.mark.parametrize(
    ("misfit", "least"),
    [
        (pt.sum_squares, least_squares),
        (pt.norm2, lambda A, y: least_squares(A, y) ** 0.5),
        (pt.norm1, least_deviations),
    ],
    ids=["squares", "norm2", "norm1"],
)
def test_timestamps_beside_many_indicators_get_their_slope(misfit, least, store):
    raw, good, y = panel()
    result = pt.minimize(misfit(store(raw) @ pt.Variable(raw.shape[1]) - y), max_iter=5000)
    assert result.converged
    assert result.objective == pytest.approx(least(good, y), rel=3e-4)


def least_huber(A, y, delta):
    def cost(x):
        return huber(delta, A @ x - y).sum(), np.clip(A @ x - y, -delta, delta) @ A

    options = {"ftol": 1e-14, "gtol": 1e-9}
    return minimize(cost, np.zeros(A.shape[1]), jac=True, method="L-BFGS-B", options=options).fun


@pytest.mark.parametrize("span", [600, 86_400])
def test_a_loss_that_is_mostly_straight_hides_no_valley(span):
    """Over a day the slope is too steep ever to pass, so it must be sought on the way."""
    raw, good, y = panel(span=span)
    result = pt.minimize(pt.huber(raw @ pt.Variable(raw.shape[1]) - y, 0.1), max_iter=900)
    assert result.converged
    assert result.objective == pytest.approx(least_huber(good, y, 0.1), rel=1e-5)


def test_valleys_are_taken_out_one_after_another():
    rng, (_, good, y) = np.random.default_rng(1), panel()
    years, members = rng.integers(1990, 2021, len(y)) * 1.0, good[:, 1:]
    y = y + ((years - 2005) / 10) ** 3
    raw, good = (
        scipy.sparse.hstack([np.vander(t, 4)[:, :3], members]).tocsr()
        for t in (years, (years - 2005) / 10)
    )
    result = pt.minimize(pt.sum_squares(raw @ pt.Variable(raw.shape[1]) - y), max_iter=900)
    assert result.converged
    assert result.objective == pytest.approx(least_squares(good, y), rel=1e-5)


@pytest.mark.parametrize("groups", [20, 900])
def test_the_rounding_of_a_linear_cost_makes_no_valley_of_dependent_columns(groups):
    """The cost on the intercept is a sum of equal terms, and misses that on a set of indicators."""
    rng, rows = np.random.default_rng(0), 40_000
    members = scipy.sparse.eye_array(groups, format="csr")[rng.integers(groups, size=rows)]
    A = scipy.sparse.hstack([members, np.ones((rows, 1))]).tocsr()
    y = rng.standard_normal(rows)
    misfit = A @ pt.Variable(groups + 1) - y
    result = pt.minimize(pt.sum_squares(misfit) + 0.3 * misfit.sum(), tol=1e-9, max_iter=500)
    assert result.converged
    assert result.objective == pytest.approx(least_squares(members, y - 0.15) - 0.15**2 * rows)


@STORES
@pytest.mark.parametrize("weight", [1e-5, 1e-7])
def test_a_weak_link_between_two_large_clusters_is_used(weight, store):
    A, y, least = linked_clusters(weight)
    result = pt.minimize(pt.sum_squares(store(A) @ pt.Variable(A.shape[1]) - y), max_iter=1000)
    assert result.converged
    assert result.objective == pytest.approx(least, rel=3e-4)


@pytest.mark.parametrize(
    ("weight", "dtype", "method"), [(1e-5, float, "N83"), (1e-3, np.float32, "auto")]
)
def test_a_solve_that_cannot_follow_the_valley_does_not_claim_to_have(weight, dtype, method):
    A, y, least = linked_clusters(weight)
    cost = pt.sum_squares(A.astype(dtype) @ pt.Variable(A.shape[1]) - y.astype(dtype))
    result = pt.minimize(cost, method=method, max_iter=300)
    assert not result.converged or result.objective == pytest.approx(least, rel=3e-4)
    assert result.gap >= 0.5 * (1 - least / result.objective)


@pytest.mark.parametrize("weight", [1e-4, 1e-6])
def test_a_valley_is_followed_among_thousands_of_bounds_and_a_linear_cost(weight):
    A, y, _ = linked_clusters(weight, 2000)
    x, slack, price = pt.Variable(2000), pt.Variable(len(y)), 0.004
    result = pt.minimize(pt.sum_squares(A @ x + slack - y) + price * slack.sum(), [slack >= 0])

    def without_slacks(x):
        """The link's row is left out, since the valley fits it at no cost."""
        misfit = A[:-1] @ x - y[:-1]
        kept = np.maximum(misfit, -price / 2)
        return kept @ kept + price * np.sum(kept - misfit), 2 * kept @ A[:-1]

    least = minimize(without_slacks, np.zeros(2000), jac=True, method="L-BFGS-B", tol=1e-12).fun
    assert result.converged
    assert result.objective == pytest.approx(least, rel=1e-5)
    assert result.x[1].min() == 0


@pytest.mark.parametrize(
    ("f", "linear", "slope"),
    [
        (fn.L1(np.array([1.0, 0, 2, 0])), [1, 3], 0),
        (fn.Box([0, -np.inf, -np.inf, 0], [np.inf, np.inf, 1, 1]).plus_linear(3.0), [1], 3),
        (fn.Linf(), [], 0),
        (fn.Simplex().conjugate(), [], 0),
    ],
)
def test_only_entries_in_which_f_is_linear_may_be_stretched(f, linear, slope):
    places, slopes = linear_part(pt.Problem(f, [pt.Term(fn.L2(), np.eye(4))]))
    assert np.flatnonzero(places).tolist() == linear
    assert np.all(slopes == slope * places)


@pytest.mark.parametrize("size", [5, 9, 300])
@pytest.mark.parametrize("cone", [fn.LinfCone(), fn.L1Cone(), fn.SecondOrderCone()])
def test_no_entry_of_a_cone_is_free_to_be_stretched(cone, size):
    places, _ = linear_part(pt.Problem(cone, [pt.Term(fn.L2(), np.eye(size))]))
    assert not places.any()


def test_the_ray_of_an_unbounded_program_is_not_stretched(monkeypatch):
    monkeypatch.setattr("pytfocs.solver.stretching._Stretched", None)
    rng = np.random.default_rng(0)
    A = scipy.sparse.random(3000, 6000, 1e-3, "csr", random_state=rng)
    rows = {"A_eq": Counted(A).operator, "b_eq": A @ rng.random(6000)}
    result = pt.linear_program(rng.standard_normal(6000), **rows, bounds=(None, None), max_iter=500)
    assert result.status in ("limit", "unbounded")


def test_a_resumed_solve_keeps_its_valley(tmp_path):
    raw, _, y = panel()

    def solve(**options):
        return pt.minimize(
            pt.norm1(Counted(raw).operator @ pt.Variable(raw.shape[1]) - y), **options
        )

    whole = solve()
    resumed = stopped_and_resumed(solve, tmp_path / "run.npz", int(0.8 * whole.iterations))[1]
    assert resumed.converged
    assert resumed.objective == pytest.approx(whole.objective, rel=2e-4)
    assert resumed.operator_calls < 0.7 * whole.operator_calls
