"""Data that tempts the certificate: large baselines, optima of zero, and a lagging dual."""

import warnings

import numpy as np
import pytest

import pytfocs as pt


def quietly(model, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.ConvergenceWarning)
        return model(*args, max_iter=1500, **options)


BASELINES = [(np.float32, 273.0), (np.float32, 3e3), (np.float64, 1e5), (np.float64, 1e8)]


@pytest.mark.parametrize("blurred", [False, True])
@pytest.mark.parametrize(("dtype", "baseline"), BASELINES)
def test_a_baseline_never_passes_a_wrong_image_as_solved(dtype, baseline, blurred):
    y = (np.random.default_rng(0).standard_normal((12, 13)) + baseline).astype(dtype)
    A = pt.operators.convolution(np.full((2, 2), 0.25, dtype), y.shape) if blurred else None
    # Neither TV nor the misfit sees a constant that is added to both x and y.
    truth = pt.total_variation(A, y.astype(float) - baseline, lam=0.3, tol=1e-7)
    result = quietly(pt.total_variation, A, y, lam=0.3)
    assert result.converged or blurred
    assert not result.converged or result.objective == pytest.approx(truth.objective, rel=1e-3)


@pytest.mark.parametrize(("dtype", "baseline"), BASELINES)
def test_a_free_intercept_absorbs_a_baseline(dtype, baseline):
    rng = np.random.default_rng(1)
    A = np.c_[np.ones(40), rng.standard_normal((40, 100))].astype(dtype)
    y = (A[:, 1:5] @ [2, -1, 3, 1] + 0.05 * rng.standard_normal(40) + baseline).astype(dtype)
    weights = np.r_[0, np.ones(100)]
    truth = pt.lasso(A.astype(float), y.astype(float) - baseline, 1, weights=weights)
    result = quietly(pt.lasso, A, y, 1, weights=weights)
    # At 1e8, lam is 1e-10 of its maximum and the solve may give up, but it must say so.
    if result.converged or baseline < 1e8:
        np.testing.assert_allclose(result.x[1:], truth.x[1:], atol=5e-3)


@pytest.mark.parametrize("side", [16, 64])
def test_a_bound_that_admits_a_flat_image_gives_one(side):
    y = np.random.default_rng(0).standard_normal((side, side)) + 5
    eps = 1.2 * np.linalg.norm(y - y.mean())
    result = pt.total_variation(None, y, eps=eps, max_iter=10)
    assert np.ptp(result.x) == 0
    assert np.linalg.norm(result.x - y) <= eps


def test_a_repaired_dual_is_feasible_and_proves_the_gap():
    rng, n = np.random.default_rng(3), 2**13
    A = pt.operators.partial_dct(n, rng.choice(n, n // 4, replace=False))
    x = np.zeros(n)
    x[rng.choice(n, n // 40, replace=False)] = rng.uniform(1, 10, n // 40)
    y, delta = A @ x + 0.02 * rng.standard_normal(n // 4), 0.04
    result = pt.dantzig(A, y, delta, tol=1e-4, finish=False, max_iter=3000)
    assert np.count_nonzero(result.dual) > n / 2  # only a repair fills it in
    assert np.abs(A.H @ (A @ result.dual)).max() <= 1 + 1e-12
    bound = result.dual @ (A.H @ y) - delta * np.abs(result.dual).sum()
    assert np.abs(result.x).sum() - bound <= 1e-4 * result.objective


def test_a_complex_pair_declared_real_gives_a_complex_unknown():
    pair = (lambda v: np.fft.fft(v, norm="ortho")), (lambda v: np.fft.ifft(v, norm="ortho"))
    x = np.array([0, 3 + 4j, 0, 0])
    result = pt.lasso(pt.operator(*pair, 4, 4), pair[0](x), 1.0, tol=1e-10)
    np.testing.assert_allclose(result.x, 0.8 * x, atol=1e-5)


def test_slips_that_would_pass_silently():
    assert pt.eps_from_sigma(0.1, (32, 32)) == pt.eps_from_sigma(0.1, 1024)
    with pytest.raises(ValueError, match="mask"):
        pt.operators.subsample(5, [1, 0, 1, 1, 0])


@pytest.mark.parametrize("loose", [1e3, 1e7, 1e12, 1e20])
class TestALooseRowExcusesNoOther:
    def test_in_a_linear_program(self, loose):
        result = pt.linear_program([1, 2], [[-1, -1], [1, 0]], [-1, loose])
        assert result.converged and result.x == pytest.approx([1, 0], abs=1e-5)

    def test_where_the_other_has_no_constant(self, loose):
        result = pt.linear_program(
            [0, 1], [[1, -1], [0, 1]], [0, loose], bounds=[(1, 2), (0, None)]
        )
        assert result.converged and result.x == pytest.approx([1, 1], abs=1e-5)

    def test_under_a_quadratic(self, loose):
        x = pt.Variable(2)
        result = pt.minimize(pt.sum_squares(x), [np.array([[-1, -1], [1, 0]]) @ x <= [-1, loose]])
        assert result.converged and result.x == pytest.approx([0.5, 0.5], abs=1e-5)

    def test_where_the_others_conflict(self, loose):
        result = quietly(pt.linear_program, [1, 1], [[1, 1], [-1, -1], [1, 0]], [1, -2, loose])
        assert result.status == "infeasible"


@pytest.mark.parametrize("budget", [1e3, 1e7, 1e9, 1e11])
def test_a_large_equation_excuses_no_small_one(budget):
    A = [[1, 0, 0], [0, 1, 1]]
    result = quietly(pt.linear_program, [0, 1, 2], A_eq=A, b_eq=[budget, 1])
    assert result.converged or budget > 1e7
    assert not result.converged or result.x[1:] == pytest.approx([1, 0], abs=1e-3)


@pytest.mark.parametrize("price", [1e3, 1e7, 1e9, 1e11])
def test_a_prohibitive_cost_excuses_no_small_one(price):
    result = quietly(pt.linear_program, [price, 1, 2], A_eq=[[1, 1, 1]], b_eq=[1])
    assert result.converged or price > 1e7
    assert not result.converged or result.x == pytest.approx([0, 1, 0], abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "PDHG", "AT"])
def test_a_multiplier_of_zero_proves_nothing_about_a_maximum(method):
    # At x = 0 and z = 0 both objectives read 0, but the multipliers of a maximum sum to 1.
    A = np.array([[2.0, 1.0], [1.0, 3.0], [1.0, 1.0]])
    x = pt.Variable(2)
    result = pt.minimize(pt.max_entry(A @ x), [pt.norm1(x) <= 1], method=method)
    assert result.status == "solved"
    assert result.objective == pytest.approx(-1.0, rel=1e-5)


@pytest.mark.parametrize("mean", [1e6, 1e8])
@pytest.mark.parametrize("model", ["lasso", "total_variation"])
def test_a_huge_singular_value_excuses_no_residual(model, mean):
    rng = np.random.default_rng(1)
    A, x = rng.standard_normal((40, 15)) + mean, rng.standard_normal(15)
    y = A @ (x - x.mean()) + 0.1 * rng.standard_normal(40) + 1000
    lam = 0.0 if model == "lasso" else 0.1
    fit = np.linalg.lstsq(A, y)[0]
    attainable = np.sum((A @ fit - y) ** 2) / 2 + lam * abs(np.diff(fit)).sum()
    result = quietly(getattr(pt, model), A, y, lam=lam, tol=1e-4)
    assert result.converged and result.objective <= attainable * (1 + 1e-3)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("own", [False, True])
def test_a_start_at_zero_is_judged_in_the_problems_units(unit, own):
    ball = pt.functions.L1().ball(1 / unit)
    if own:  # with no conjugate, only the prox can bound the optimum
        ball = pt.functions.custom(ball, prox=ball.prox)
    fit = pt.Term(pt.functions.SquaredL2(), unit * np.diag([1.0, 0.5]), np.array([-3.0, -1.0]))
    result = quietly(pt.solve, pt.Problem(ball, [fit]))
    assert result.converged
    np.testing.assert_allclose(result.x * unit, [1, 0], atol=1e-5)


EXTREME_MODELS = {
    "ball": lambda A, y, a, b: quietly(pt.l1_ball_least_squares, A, y, 3 * b / a),
    "lasso": lambda A, y, a, b: quietly(pt.lasso, A, y, a * b),
    "bpdn": lambda A, y, a, b: quietly(pt.bpdn, A, y, b),
    "dantzig": lambda A, y, a, b: quietly(pt.dantzig, A, y, a * b),
}


@pytest.mark.parametrize("name", EXTREME_MODELS)
@pytest.mark.parametrize(
    ("dtype", "a", "b"),
    [
        *((np.float32, unit, unit) for unit in (1e-24, 1e-19, 1e-9, 1e9)),
        *((float, unit, unit) for unit in (1e-85, 1e-60, 1e60, 1e78)),
        *((float, a, b) for a, b in [(1.0, 1e-163), (1e-170, 1.0), (1e80, 1.0), (1.0, 1e155)]),
    ],
)
def test_units_at_the_ends_of_the_range_give_no_false_claim(name, dtype, a, b):
    A = np.random.default_rng(0).standard_normal((12, 20))
    y, model = A[:, :3] @ [3, -2, 1], EXTREME_MODELS[name]
    try:
        result = model((a * A).astype(dtype), (b * y).astype(dtype), a, b)
    except ValueError as error:
        assert "underflow" in str(error)
        return
    if result.converged or (a == b and a in (1e-60, 1e-9, 1e9, 1e60)):
        assert result.converged
        np.testing.assert_allclose(result.x * (a / b), model(A, y, 1.0, 1.0).x, atol=0.02)
    else:
        assert result.status in ("limit", "numerical_error")


def test_a_stalled_solve_names_the_small_rows_that_conflict():
    with pytest.warns(pt.ConvergenceWarning, match="in conflict"):
        pt.linear_program([1, 1], A_eq=[[1, 0], [1, 0], [0, 1]], b_eq=[1, 1.01, 1e8])


def test_where_no_point_is_near_a_certificate_the_lowest_is_kept():
    X = np.random.default_rng(0).standard_normal((20, 40))  # separable, so there is no optimum
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.sparse_logistic(X, X[:, 0] > 0, 0, max_iter=50)
    assert result.objective == min(record.objective for record in result.history) < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_an_optimum_of_zero_that_only_the_constraints_scale_is_solved(seed, unit):
    rng, x = np.random.default_rng(seed), pt.Variable(8)
    A, B = rng.standard_normal((4, 8)) + 100, rng.standard_normal((2, 8))
    result = pt.minimize(pt.sum_squares(A @ x), [B @ x == np.full(2, unit)])
    assert result.converged
    assert np.linalg.norm(A @ result.x) <= 1e-14 * np.linalg.norm(np.abs(A) @ np.abs(result.x))
    np.testing.assert_allclose(B @ result.x, unit, rtol=1e-5)


@pytest.mark.parametrize("atom", [pt.norm2, pt.sum_squares])
def test_a_huge_entry_that_a_cost_never_reads_is_not_its_rounding(atom):
    x, picks = pt.Variable(3), np.float32([[0, 1, 0], [0, 0, 1]])
    start = np.float32([1e9, 3, -2])  # feasible, and far from the optimum
    bounds = np.float32([1e9, -np.inf, -np.inf]), np.float32([1e9, np.inf, np.inf])
    constraints = [np.float32([[0, 1, 1]]) @ x == np.float32([1]), x >= bounds[0], x <= bounds[1]]
    result = quietly(pt.minimize, atom(picks @ x), constraints, start=start)
    assert not result.converged or np.allclose(result.x[1:], 0.5, atol=0.05)
    assert result.iterations > 0
