"""One huge constant must not excuse the violation of constraints that are stated beside it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy
from numpy.linalg import norm
from problems import gaussian

import pytfocs as pt

DIAGONAL = np.arange(6), np.arange(6)


def false_correlations(seed):
    C = np.random.default_rng(seed).uniform(-1, 1, (6, 6))
    C = (C + C.T) / 2
    C[DIAGONAL] = 1
    assert np.linalg.eigvalsh(C)[0] < 0
    return C


@pytest.mark.parametrize("seed", range(3))
def test_nearest_covariance_keeps_its_small_variances(seed):
    deviations = np.r_[1e3, np.ones(5)]
    C, units = false_correlations(seed), np.outer(deviations, deviations)
    X, Z = pt.Variable((6, 6), hermitian=True), cp.Variable((6, 6), PSD=True)
    result = pt.minimize(pt.sum_squares(X - C * units), [pt.psd(X), X[DIAGONAL] == deviations**2])
    peer = cp.Problem(cp.Minimize(cp.norm(cp.multiply(units, Z - C), "fro")), [cp.diag(Z) == 1])
    assert result.objective == pytest.approx(peer.solve(cp.CLARABEL) ** 2, rel=1e-5)


@pytest.mark.parametrize("cost", [pt.sum_squares, pt.lambda_max, pt.norm_nuclear])
def test_impossible_correlations_beside_a_large_variance(cost):
    S = scipy.linalg.block_diag([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], 1e6)
    X = pt.Variable((4, 4), hermitian=True)
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.minimize(cost(X), [pt.psd(X), X[S != 0] == S[S != 0]])
    assert result.status == "infeasible"


@pytest.mark.parametrize("seed", range(2))
def test_row_totals(seed):
    table = np.random.default_rng(seed).uniform(1, 2, (6, 5)) * np.c_[[1e7, 1, 1, 1, 1, 1]]
    X = pt.Variable((6, 5))
    result = pt.minimize(pt.tv(X), [X.sum(1) == table.sum(1), X >= 0])
    assert result.x.sum(1) == pytest.approx(table.sum(1), rel=1e-3)


@pytest.mark.parametrize("side", [40, 140])  # dense, and factored
def test_a_fill_value_does_not_hide_the_low_rank_part(side):
    rng = np.random.default_rng(0)
    L = gaussian(rng, (side, 2)) @ gaussian(rng, (2, side))
    M = L.copy()
    M[3, 4] = 99999999
    assert norm(np.asarray(pt.robust_pca(M).x[0]) - L) < 0.02 * norm(L)


@pytest.mark.parametrize("deviation", [1e5, 1e6])
def test_diagonal_loading_of_a_covariance_in_mixed_units(deviation):
    C, deviations = false_correlations(0), np.r_[deviation, np.ones(5)]
    x, z = pt.Variable(6), cp.Variable(6)
    loaded = C * np.outer(deviations, deviations) + (np.eye(36)[:, ::7] @ x).reshape((6, 6))
    result = pt.minimize(pt.norm1(x), [pt.psd(loaded), x[0] == 0, x >= 0])
    peer = cp.Problem(cp.Minimize(cp.sum(z)), [C + cp.diag(z) >> 0, z >= 0, z[0] == 0])
    assert result.objective == pytest.approx(peer.solve(cp.CLARABEL), rel=1e-5)


def test_a_small_cone_stacked_with_a_large_one():
    x = pt.Variable((2, 3))
    offset = np.array([[1e11, 0, 0], [1, 3, 4]])
    cones = pt.within(x * np.array([0.0, 1, 1]) + offset, pt.functions.SecondOrderCone())
    assert pt.minimize(pt.sum_squares(x), [cones]).objective == pytest.approx(16, rel=1e-5)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize(("sensors", "seed"), [(1, 0), (1, 1), (8, 3)])
def test_sensors_in_map_coordinates_are_not_placed_at_the_origin(sensors, seed):
    rng, eye = np.random.default_rng(seed), np.eye(sensors)
    anchors, places = (rng.uniform(0, 100, (k, 2)) + np.array([5e5, 5e6]) for k in (4, sensors))
    edges = []
    for i in range(sensors):
        edges += [np.r_[anchor, -eye[i]] for anchor in anchors]
        edges += [np.r_[0, 0, eye[i] - eye[j]] for j in range(i)]
    squares = norm(edges @ np.r_[np.eye(2), places], axis=1) ** 2
    measured = squares * (1 + 0.05 * rng.standard_normal(len(edges)))
    K = np.array([np.outer(edge, edge).ravel() for edge in edges])
    Z = pt.Variable((sensors + 2,) * 2, hermitian=True)
    constraints = [pt.psd(Z), Z[:2, :2] == np.eye(2)]
    result = pt.minimize(pt.norm1(K @ Z.ravel() - measured), constraints, max_iter=300)
    assert not result.converged or result.objective <= norm(squares - measured, 1)


@pytest.mark.parametrize("large", [1e7, 1e10])
@pytest.mark.parametrize(
    ("constraint", "truth"),
    [
        (lambda x: x[1:] >= x[:-1], 2),
        (lambda x: x[0] == x[1], 0.5),
        (lambda x: pt.within(x[:3], pt.functions.Simplex()), 9),
        (lambda x: pt.norm1(np.array([[1, 0, -1, 0]]) @ x) <= 1, 0.5),
    ],
)
def test_one_large_entry_excuses_no_constraint_on_the_others(constraint, truth, large):
    x = pt.Variable(4)
    result = pt.minimize(pt.sum_squares(x - np.array([3, 2, 1, large])), [constraint(x)])
    assert result.objective == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("ratio", [1e-7, 1e7])
@pytest.mark.parametrize("robust", ["huber", "norm1"])
def test_balances_of_two_networks_in_different_units(robust, ratio):
    network = np.array([[1.0, -1, -1, 0, 0], [0, 0, 1, -1, -1]])
    B, units = scipy.linalg.block_diag(network, network), np.repeat([ratio, 1], 5)
    flows = np.tile([10, 4, 6, 1, 5], 2) + 0.3 * gaussian(np.random.default_rng(1), 10)
    x, u = pt.Variable(10), cp.Variable(10)
    ours, theirs = pt.norm1(x - flows * units, 1 / units), cp.norm1(u - flows)
    if robust == "huber":
        ours, theirs = pt.huber(x / units - flows, 0.1), cp.sum(cp.huber(u - flows, 0.1)) / 2
    truth = cp.Problem(cp.Minimize(theirs), [B @ u == 0]).solve(cp.CLARABEL)
    assert pt.minimize(ours, [B @ x == 0]).objective == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("far", [1e6, 1e9, 1e20])
@pytest.mark.parametrize("others", [None, 10.0])
def test_a_far_bound_is_as_good_as_none(far, others):
    rng = np.random.default_rng(0)
    A, x = gaussian(rng, (40, 60)), rng.random(60) * (rng.random(60) < 0.5)
    prices = rng.random(40) * (rng.random(40) < 0.7)
    b, c = A @ x + (prices == 0), (x == 0) - prices @ A
    result = pt.linear_program(c, A, b, bounds=[(0, far), (0, others)] * 30, max_iter=60)
    assert result.objective == pytest.approx(c @ x, rel=3e-6)


@pytest.mark.parametrize("hot", [65535, 1e9])
def test_a_hot_pixel_does_not_excuse_the_bounds(hot):
    y = np.kron([[0, 1], [0.5, 0]], np.ones((12, 12)))
    y += 0.05 * gaussian(np.random.default_rng(0), y.shape)
    y[3, 3] = hot
    assert pt.total_variation(None, y, eps=0.05 * 24, bounds=(0, None)).x.min() > -0.01


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize("eps", [0, 0.05])
def test_a_baseline_in_the_data_does_not_excuse_the_misfit(eps):
    rng = np.random.default_rng(0)
    A = np.c_[np.ones(30), gaussian(rng, (30, 59))]
    y, weights = A[:, 1:4].sum(axis=1) + 1e7, np.r_[0, np.ones(59)]
    result = pt.bpdn(A, y, eps, weights=weights)
    assert result.objective == pytest.approx(3, rel=0.02)
    assert norm(A @ result.x - y) < eps + 1e-3


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize(("series", "stored"), [(20, False), (1400, False), (600, True)])
def test_many_series_with_a_trend_in_unix_time(series, stored):
    rng = np.random.default_rng(1)
    seconds, features = np.sort(rng.uniform(0, 1e3, 30)), gaussian(rng, (30, 3))
    centred = np.c_[np.ones(30), (seconds - 500) / 300, features]
    y, weights = centred @ [5, 2, 1, 0, -1] + 0.1 * gaussian(rng, 30), np.r_[0, 0, 1, 1, 1.0]
    truth = series * pt.lasso(centred, y, 1.0, weights=weights).objective
    A = scipy.sparse.block_diag([np.c_[np.ones(30), 1.7e9 + seconds, features]] * series, "csr")
    A = A if stored else scipy.sparse.linalg.aslinearoperator(A)
    result = pt.lasso(A, np.tile(y, series), 1.0, weights=np.tile(weights, series), max_iter=300)
    assert not result.converged or result.objective == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("width", [0.02, 0.019])
def test_transport_between_marginals_with_long_tails(width):
    t, X, Z = np.linspace(0, 1, 30), pt.Variable((30, 30)), cp.Variable((30, 30), nonneg=True)
    a, b = (scipy.special.softmax(-((t - centre) ** 2) / width) for centre in (0.3, 0.7))
    C = (t[:, None] - t) ** 2
    cost = cp.sum(cp.multiply(C, Z)) + cp.sum_squares(Z)
    peer = cp.Problem(cp.Minimize(cost), [Z.sum(1) == a, Z.sum(0) == b])
    constraints = [X.sum(1) == a, X.sum(0) == b, X >= 0]
    result = pt.minimize(pt.inner(C, X) + pt.sum_squares(X), constraints, max_iter=400)
    assert result.objective == pytest.approx(peer.solve(cp.CLARABEL), rel=1e-5)


def network(nodes, rng):
    """The incidence matrix of a ring with random chords, and the head of each arc."""
    tails = np.r_[np.arange(nodes), rng.integers(nodes, size=4 * nodes)]
    heads = (tails + np.r_[np.ones(nodes, int), rng.integers(1, nodes, 4 * nodes)]) % nodes
    unit = scipy.sparse.eye_array(nodes, format="csr", dtype=np.float32)
    return (unit[tails] - unit[heads]).T.tocsc(), heads


def test_a_hub_does_not_excuse_a_customer_that_cannot_be_reached():
    rng = np.random.default_rng(0)
    A, heads = network(1500, rng)
    A, supplies = A[:, heads != 5], -np.round(rng.uniform(2e3, 6e3, 1500), 0).astype(np.float32)
    supplies[:6] = [0, 0, 0, 0, 0, -1]
    supplies[0] = -supplies.sum(dtype=float)
    costs = rng.uniform(1, 10, A.shape[1]).astype(np.float32)
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.linear_program(costs, A_eq=A, b_eq=supplies, method="PDHG", max_iter=4000)
    assert result.status == "infeasible" or result.infeasibility > 1e-3


def test_many_good_rows_do_not_dilute_a_bad_one():
    demands, capacities = np.ones(100_000, np.float32), np.full(100_000, 2, np.float32)
    capacities[7] = 0.99
    A = scipy.sparse.eye_array(100_000, dtype=np.float32)
    bounds = np.c_[0 * capacities, capacities]
    with pytest.warns(pt.ConvergenceWarning):
        pt.linear_program(demands, A_eq=A, b_eq=demands, bounds=bounds, max_iter=100)


@pytest.mark.parametrize(("dtype", "unit"), [(float, 1e-9), (float, 1e9), (np.float32, 1e-3)])
@pytest.mark.parametrize("stored", [np.asarray, scipy.sparse.csr_array])
def test_moments_in_any_unit_are_all_met(dtype, unit, stored):
    grid, x = np.linspace(0, 1, 200), pt.Variable(200)
    density = scipy.special.softmax(-((grid - 0.3) ** 2) / 0.02)
    A = np.vander(unit * grid, 3).T.astype(dtype)
    result = pt.minimize(pt.neg_entropy(x), [stored(A) @ x == (A @ density).astype(dtype)])
    assert result.objective == pytest.approx(density @ np.log(density), 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_what_rounding_leaves_of_dependent_equations_is_not_obeyed(seed):
    rng = np.random.default_rng(seed)
    A = gaussian(rng, (12, 8)) @ gaussian(rng, (8, 40))
    b, turn, x = A @ gaussian(rng, 40), np.linalg.svd(A).U.T, pt.Variable(40)
    result = pt.minimize(pt.norm2(x), [turn @ A @ x == turn @ b], method="PDHG")
    assert result.objective == pytest.approx(norm(np.linalg.lstsq(A, b, 1e-10)[0]), 1e-5)


@pytest.mark.parametrize("cost", [pt.sum_squares, pt.neg_entropy])
def test_totals_that_spread_over_four_decades_are_each_met(cost):
    rng = np.random.default_rng(0)
    totals, P = 10 ** rng.uniform(-2, 2, 100), pt.Variable((100, 100))
    margins = [P >= 0, P.sum(axis=1) == totals, P.sum(axis=0) == totals[::-1]]
    result = pt.minimize(pt.inner(rng.random((100, 100)), P) + 0.05 * cost(P), margins, tol=1e-4)
    assert abs(result.x.sum(axis=1) / totals - 1).max() < 0.05


@pytest.mark.parametrize("unit", [1e-7, 1e-13])
@pytest.mark.parametrize("slack", [0, 1])
@pytest.mark.parametrize("stored", [True, False])
def test_a_few_rows_in_tiny_units_still_bind(stored, slack, unit):
    rng, x, u = np.random.default_rng(1), pt.Variable(150), cp.Variable(150)
    A, b, target = gaussian(rng, (100, 150)), slack * rng.random(100), 3 + gaussian(rng, 150)
    A[:3] = abs(A[:3])
    units = np.r_[np.full(3, unit), np.ones(97)]
    S = units[:, None] * A
    S = S if stored else pt.operator(S.__matmul__, S.T.__matmul__, 150, 100)
    result = pt.minimize(pt.sum_squares(x - target), [S @ x <= units * b])
    truth = cp.Problem(cp.Minimize(cp.sum_squares(u - target)), [A @ u <= b]).solve("CLARABEL")
    assert result.objective == pytest.approx(truth, 1e-5)
