"""Nearly parallel columns, along which a slope below tol is worth the whole objective."""

import numpy as np
import pytest
import scipy.sparse
from problems import Counted
from scipy.optimize import linprog

import pytfocs as pt

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")


def clock_data(rows=50, others=0, seed=0):
    """Ten minutes of Unix time beside ones; well-conditioned columns of the same span; and y."""
    rng = np.random.default_rng(seed)
    t, rest = np.linspace(0, 1, rows), np.c_[rng.standard_normal((rows, others)), np.ones(rows)]
    return np.c_[1.7e9 + 600 * t, rest], np.c_[t, rest], 3 * t + 0.05 * rng.standard_normal(rows)


def bounding_program(V, y, bounds):
    """Least Σt with |Vw − y| ≤ bounds·t."""
    c = np.r_[np.zeros(V.shape[1]), np.ones(bounds.shape[1])]
    A = np.block([[V, -bounds], [-V, -bounds]])
    return {"c": c, "A_ub": A, "b_ub": np.r_[y, -y], "bounds": (None, None)}


def split_program(V, y):
    """The ℓ1 fit in standard form, where half of the bounds are in the way of any move."""
    eye = np.eye(len(y))
    c = np.r_[np.zeros(2 * V.shape[1]), np.ones(2 * len(y))]
    return {"c": c, "A_eq": np.c_[V, -V, eye, -eye], "b_eq": y, "bounds": (0, None)}


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("store", [np.asarray, lambda V: Counted(V).operator])
@pytest.mark.parametrize("misfit", [pt.norm1, pt.norm2, pt.norm_inf])
def test_a_line_through_timestamps_gets_its_slope(misfit, store, centred):
    V, good, y = clock_data()
    y -= centred * y.mean()  # then x = 0 is on the valley's floor
    if misfit is pt.norm2:
        optimum = np.linalg.lstsq(good, y)[1][0] ** 0.5
    else:
        bounds = np.eye(50) if misfit is pt.norm1 else np.ones((50, 1))
        optimum = linprog(**bounding_program(good, y, bounds)).fun
    result = pt.minimize(misfit(store(V) @ pt.Variable(2) - y))
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(("rows", "others"), [(50, 0), (90, 10)])
@pytest.mark.parametrize(
    "form", [split_program, lambda V, y: bounding_program(V, y, np.eye(len(y)))]
)
def test_so_does_a_linear_program_that_claims_anything(form, rows, others):
    V, good, y = clock_data(rows, others)
    result = pt.linear_program(**form(V, y), max_iter=2500)
    optimum = linprog(**form(good, y)).fun
    assert result.status == "limit" or result.objective == pytest.approx(optimum, rel=1e-5)


def test_an_endless_gentle_slope_is_not_solved():
    x = pt.Variable(2)
    cost = pt.norm1(x[0] - x[1] - 1) + pt.norm1(x[0] - x[1]) + 1e-7 * x.sum()
    assert pt.minimize(cost, max_iter=300).status in ("limit", "unbounded")


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e7])
def test_nor_is_one_down_which_x_has_outrun_a_unit_step(unit):
    """x[3] gains 2 for a cost of 1. The bounded cost has no conjugate in closed form."""
    x = pt.Variable(4)
    cost = (pt.dead_zone(x - unit * np.arange(4), unit) + np.array([-2, -3, -1, 2]) @ x) / unit
    for limits in [x <= unit], [x <= unit, x[0] + x[1] >= 0]:
        assert pt.minimize(cost, limits, max_iter=700).status in ("limit", "unbounded")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_valley_that_is_level_but_for_rounding_delays_nothing(dtype):
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((30, 4)) @ rng.standard_normal((4, 12))).astype(dtype)
    y = rng.standard_normal(30).astype(dtype)
    result = pt.minimize(pt.norm2(A @ pt.Variable(12) - y), max_iter=300)
    least = np.linalg.norm(A @ np.linalg.lstsq(A, y, rcond=1e-5)[0] - y)
    assert result.converged
    assert result.objective == pytest.approx(least, rel=1e-4)


def cubic_in_years(rows=1200):
    """The ℓ1 fit as a program with a slack for each row, and its optimum."""
    rng = np.random.default_rng(0)
    years, eye = rng.uniform(1990, 2020, rows), scipy.sparse.eye_array(rows)
    y = ((years - 2005) / 9) ** 3 + rng.standard_normal(rows)

    def program(V):
        A = scipy.sparse.block_array([[V, -eye], [-V, -eye]]).tocsr()
        c = np.r_[np.zeros(4), np.ones(rows)]
        return {"c": c, "A_ub": A, "b_ub": np.r_[y, -y], "bounds": (None, None)}

    return program(np.vander(years, 4)), linprog(**program(np.vander(years / 9 - 223, 4))).fun


def test_the_interior_point_method_takes_raw_columns_among_many_slacks():
    program, optimum = cubic_in_years()
    result = pt.linear_program(**program, max_iter=400)
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=3e-6)


def test_a_valley_among_many_slacks_is_found(monkeypatch):
    monkeypatch.setattr("pytfocs.solver.interior.method.whiten", lambda _: None)
    program, optimum = cubic_in_years()
    result = pt.linear_program(**program, max_iter=300, tol=1e-5)
    assert not result.converged or result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("seed", [0, 4, 9])
@pytest.mark.parametrize("decades", [4, 6])
def test_uneven_units_under_an_affine_set(decades, seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-decades, decades, 12)
    A, y, B = rng.normal(size=(20, 12)), 3 * rng.normal(size=20), rng.normal(size=(9, 12))
    b, x = B @ rng.random(12), pt.Variable(12)
    best = np.linalg.solve(np.block([[A.T @ A, B.T], [B, np.zeros((9, 9))]]), np.r_[A.T @ y, b])
    on_plane = pt.within(x, pt.functions.Affine(B / units, b))
    result = pt.minimize(pt.sum_squares(A / units @ x - y), [on_plane], max_iter=800)
    assert result.converged
    assert result.objective == pytest.approx(np.sum((A @ best[:12] - y) ** 2), rel=1e-4)


def test_single_precision_does_not_excuse_singular_values_far_above_its_rounding():
    rng = np.random.default_rng(0)
    t = np.sort(rng.random(2000))
    y = (np.sin(9 * t) + 2 * abs(t - 0.4) + 0.05 * rng.standard_t(3, 2000)).astype(np.float32)
    A = np.exp(-(((t[:, None] - np.linspace(0, 1, 100)) / 0.03) ** 2)).astype(np.float32)
    result = pt.minimize(pt.sum_squares(A @ pt.Variable(100) - y), max_iter=3000)
    better = np.linalg.lstsq(A.astype(float), y, rcond=3e-5)[0]
    assert result.objective <= np.sum((A @ better - y) ** 2) * (1 + 1e-4)


@pytest.mark.parametrize("cost", [pt.norm1, pt.sum_squares])
@pytest.mark.parametrize(("condition", "length"), [(4e11, 1e6), (1e12, 1e7), (3e10, 1e5)])
def test_equations_whose_solution_is_far_along_a_valley_are_not_infeasible(cost, condition, length):
    """The misfit at a short x looks like a proof to 1e-10, but is too narrow to put x far off."""
    rng, x = np.random.default_rng(0), pt.Variable(6)
    U, V = np.linalg.qr(rng.standard_normal((2, 6, 6)))[0]
    A = U * np.r_[np.ones(5), 1 / condition] @ V.T
    y = A @ (rng.standard_normal(6) + length * V[:, -1])
    assert pt.minimize(cost(x), [A @ x == y], max_iter=1500).status in ("solved", "limit")
