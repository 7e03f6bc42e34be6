"""Engineering programs on grids and chains, and sparse operators that are given as functions."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal
from scipy import sparse

import pytfocs as pt
from pytfocs.solver.interior import path
from pytfocs.solver.interior.pivoted import pivoted_forms
from pytfocs.solver.interior.probing import Probes
from pytfocs.solver.unsuitable import Unsuitable
from pytfocs.spaces import Space


def incidence(side):
    line = sparse.eye_array(side, format="csr")
    steps = line[1:] - line[:-1]
    return sparse.vstack([sparse.kron(steps, line), sparse.kron(line, steps)], "csr")


def optimum(cost, constraints):
    peer = cp.Problem(cp.Minimize(cost), constraints)
    peer.solve(cp.CLARABEL)
    assert peer.status == "optimal"
    return peer.value


@pytest.mark.parametrize("angles", ["pinned", "free", "stated twice"])
@pytest.mark.parametrize("seed", [5, 6])
def test_power_flow_on_a_grid(angles, seed):
    rng, B, buses, plants = np.random.default_rng(seed), incidence(18), 18**2, 50
    flows = sparse.diags_array(100 / rng.uniform(0.005, 0.3, B.shape[0])) @ B
    sites = sparse.eye_array(buses, format="csc")[:, rng.choice(buses, plants, replace=False)]
    curves, prices = sparse.diags_array(rng.uniform(0.03, 0.2, plants)), rng.uniform(10, 60, plants)
    load = rng.uniform(5, 50, buses)

    def model(library):
        power, angle = library.Variable(plants), library.Variable(buses)
        balance = (B.T @ flows) @ angle == sites @ power - load
        more = {"pinned": [angle[0] == 0], "free": [], "stated twice": [angle[0] == 0, balance]}
        bounds = [power >= 0, power <= 400, library.norm_inf(flows @ angle) <= 150]
        cost = library.sum_squares(curves @ power) + prices @ power
        return cost, [balance, *bounds, *more[angles]]

    result = pt.minimize(*model(pt), max_iter=300)
    assert result.objective == pytest.approx(optimum(*model(cp)), rel=1e-5)


@pytest.mark.parametrize("steps", [200, 450])
def test_a_least_fuel_landing_in_newtons_and_metres(steps):
    def dynamics(place, speed, thrust):
        acceleration = thrust / 1900 + np.tile([0, 0, -3.71], (steps, 1))
        return [
            speed[1:] == speed[:-1] + acceleration / 2,
            place[1:] == place[:-1] + (speed[1:] + speed[:-1]) / 4,
            place[0] == np.array([1800.0, -400, 1600]),
            speed[0] == np.array([40.0, 10, -55]),
            *(place[steps] == 0, speed[steps] == 0, place[:, 2] >= 0),
        ]

    shapes = (steps + 1, 3), (steps + 1, 3), (steps, 3)
    place, speed, thrust = map(cp.Variable, shapes)
    sizes = cp.norm(thrust, axis=1)
    fuel = optimum(cp.sum(sizes), [*dynamics(100 * place, 10 * speed, 1e4 * thrust), sizes <= 1.3])
    place, speed, thrust = map(pt.Variable, shapes)
    constraints = [*dynamics(place, speed, thrust), pt.max_group_norm(thrust, 1) <= 13_000]
    result = pt.minimize(pt.norm_groups(thrust, 1), constraints, max_iter=1500)
    assert result.objective == pytest.approx(1e4 * fuel, rel=1e-5)


def test_one_wide_cone_beside_thousands_of_bounds():
    rng, size = np.random.default_rng(7), 4000
    spikes = 40.0 * (rng.random(size) < 0.01)
    y = 500 + scipy.signal.lfilter([1], [1, -1.7, 0.712], spikes) + 20 * rng.standard_normal(size)

    def model(library):
        calcium, level = library.Variable(size), library.Variable()
        rises = calcium[2:] - 1.7 * calcium[1:-1] + 0.712 * calcium[:-2]
        fit = library.norm2(calcium + level - y) <= 20 * size**0.5
        return rises.sum(), [rises >= 0, calcium >= 0, fit]

    result = pt.minimize(*model(pt), max_iter=250)
    assert result.objective == pytest.approx(optimum(*model(cp)), rel=1e-5)


def saddle_matrix(crowded):
    rng, B = np.random.default_rng(0), incidence(12).T[1:]
    B = sparse.vstack([B, rng.standard_normal((crowded, B.shape[1]))])
    curvatures = sparse.diags_array(rng.lognormal(0, 3, B.shape[1]))
    K = sparse.block_array([[curvatures, B.T], [B, None]], format="coo")
    pattern = sparse.csc_array(abs(K) + sparse.eye_array(K.shape[0]))
    return K, pattern, np.repeat([1.0, -1.0], B.shape[::-1])


@pytest.mark.parametrize("crowded", [0, 3])
def test_row_exchanges_solve_a_saddle_point_system(crowded):
    K, pattern, signs = saddle_matrix(crowded)
    right = np.random.default_rng(1).standard_normal(K.shape[0])
    forms = pivoted_forms(pattern, signs, 1.0)
    assert forms
    for form in forms:
        form.factor(K.data, *K.coords)
        assert np.allclose(K @ form.solve(right), right)


def test_row_exchanges_are_not_offered_beyond_a_limit():
    assert not pivoted_forms(*saddle_matrix(0)[1:], 1e-6)


def bends(size):
    return pt.operator(
        lambda x: np.diff(x, 2), lambda z: np.diff(np.pad(z, 2), 2), (size,), (size - 2,)
    )


@pytest.mark.parametrize("unit", [1.0, 1 + 1j])
def test_a_trend_filter_given_as_functions_is_rescued(unit):
    size = 2000  # real ones are probed by columns, and complex ones by groups of them
    y = np.cumsum(0.01 * np.random.default_rng(0).standard_normal(size))
    x, u = pt.Variable(size, complex=unit != 1), cp.Variable(size)
    cost = pt.sum_squares(x - unit / abs(unit) * y) + 100 * pt.norm1(bends(size) @ x)
    result = pt.minimize(cost, max_iter=2 * size + 200)
    least = optimum(cp.sum_squares(u - y) + 100 * cp.norm1(cp.diff(u, 2)), [])
    assert (result.method, result.objective) == ("interior point", pytest.approx(least, rel=1e-5))


def test_probes_form_a_sparse_operator_once_and_soon_leave_a_dense_one():
    calls = []

    def counted(function):
        return pt.operator(lambda x: calls.append(1) or function(x), function, (200,), (200,))

    probes, output, flip = Probes(Space(np.zeros(200)), 8), np.zeros(200), counted(np.flip)
    flip.forward(output)  # the first use also finds its number type
    calls.clear()
    for _ in range(2):
        assert np.array_equal(probes.matrix(flip, output).toarray(), np.eye(200)[::-1])
    assert len(calls) == 200
    with pytest.raises(Unsuitable):
        probes.matrix(counted(lambda x: x - x.mean()), output)
    assert len(calls) < 210


@pytest.mark.parametrize("fault", ["too much for a cut", "unbalanced"])
def test_the_path_ends_soon_after_it_proves_a_network_infeasible(fault, monkeypatch):
    rng, B = np.random.default_rng(1), incidence(50).T.tocsr()
    supply, prices = B @ rng.integers(0, 4, B.shape[1]), rng.uniform(1, 10, B.shape[1])
    supply[[0, -1]] += [1, 0] if fault == "unbalanced" else [200, -200]
    steps, advance = [], path._Linearisation.advance
    monkeypatch.setattr(path._Linearisation, "advance", lambda at: steps.append(1) or advance(at))
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.linear_program(prices, A_eq=B, b_eq=supply, bounds=(0, 5))
    assert result.status == "infeasible" and 0 < len(steps) < 50


@pytest.mark.parametrize(("steps", "thrust"), [(100, 11), (200, 6), (200, 8), (200, 11), (200, 13)])
def test_a_landing_with_too_little_thrust_is_proved_infeasible(steps, thrust):
    """It needs 13.83. The interior-point method's own proof misses by some hundred roundings."""
    dt, eye = 20 / steps, np.eye(3)
    A, B = np.kron([[1, dt], [0, 1]], eye), np.kron([[dt * dt / 2], [dt]], eye)
    X, U = pt.Variable((6, steps + 1)), pt.Variable((3, steps))
    flight = X[:, 1:] == A @ X[:, :-1] + B @ U + (B @ [0, 0, -3.7])[:, None]
    ends = X[:, 0] == np.array([500, 200, 1500, -10, 20, -50]), X[:, steps] == 0
    limits = [flight, *ends, X[2] >= 0, pt.max_group_norm(U, axis=0) <= thrust]
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.minimize(pt.norm_groups(U, axis=0), limits, max_iter=1500)
    assert result.status == "infeasible"


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_narrow_contradiction_beside_slack_rows_is_proved(seed):
    """The last row contradicts the sum of the first ten, by two millionths of the data."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((600, 300)) * (rng.random((600, 300)) < 0.02)
    b = A @ rng.random(300) + rng.random(600) * (np.arange(600) >= 10)
    A, b = np.vstack([A, -A[:10].sum(axis=0)]), np.r_[b, -b[:10].sum() - 1e-4]
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.linear_program(rng.random(300), scipy.sparse.csr_array(A), b)
    assert result.status == "infeasible"
