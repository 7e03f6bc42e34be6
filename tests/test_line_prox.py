"""TV of a long signal beside other terms, where its exact prox saves most of the iterations."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from problems import Counted, clarabel
from resumable import stopped_and_resumed

import pytfocs as pt

SIZE = 2100
BLUR = scipy.sparse.diags_array([1 / 7] * 7, offsets=range(7), shape=(SIZE - 6, SIZE)).tocsr()
RNG = np.random.default_rng(0)
Y = BLUR @ np.repeat(RNG.standard_normal(21), 100) + 0.1 * RNG.standard_normal(SIZE - 6)
EDGES = RNG.uniform(0.5, 2, SIZE) * (np.arange(SIZE) % 500 > 0)

# Each gives more cost and constraints, from the variable and a library with `norm1`.
EXTRAS = {
    "alone": lambda x, lib: (0, []),
    "bounded": lambda x, lib: (0, [x >= -0.5, x <= 1]),
    "sparse": lambda x, lib: (0.2 * lib.norm1(x), []),
    "sparse, nonnegative": lambda x, lib: (0.2 * lib.norm1(x), [x >= 0]),
    "ridge": lambda x, lib: (0.2 * lib.norm1(x) + 0.1 * lib.sum_squares(x), []),
}


@pytest.mark.parametrize("extra", EXTRAS.values(), ids=EXTRAS)
@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-6), (np.float32, 1e-4)])
def test_it_matches_clarabel_in_few_iterations(extra, dtype, tol):
    x, v = pt.Variable(SIZE), cp.Variable(SIZE)
    (cost, limits), (own_cost, own_limits) = extra(x, pt), extra(v, cp)
    fit = pt.sum_squares(Counted(BLUR.astype(dtype)).operator @ x - Y.astype(dtype))
    result = pt.minimize(fit + 2 * pt.tv(x) + cost, limits, tol=tol, max_iter=250)
    truth = clarabel(cp.sum_squares(BLUR @ v - Y) + 2 * cp.tv(v) + own_cost, own_limits)
    assert result.converged
    assert result.x.dtype == dtype
    assert result.objective == pytest.approx(truth, rel=5 * tol)


@pytest.mark.parametrize("factor", [1.0, -3.0])
def test_each_difference_may_have_its_own_weight(factor):
    x, v = pt.Variable(SIZE), cp.Variable(SIZE)
    steps = pt.atom(pt.functions.L1(EDGES[None]), (factor * pt.operators.differences(SIZE)) @ x)
    result = pt.minimize(steps, [pt.norm2(BLUR @ x - Y) <= 4.6], tol=1e-5, max_iter=400)
    cost = abs(factor) * EDGES[:-1] @ cp.abs(cp.diff(v))
    assert result.converged
    assert result.objective == pytest.approx(clarabel(cost, [cp.norm2(BLUR @ v - Y) <= 4.6]), 1e-4)


def test_a_short_signal_takes_the_same_route_uncompiled():
    blur, y, v = BLUR[:494, :500], Y[:494], cp.Variable(500)
    result = pt.total_variation(blur, y, lam=1.0, max_iter=60)
    truth = clarabel(cp.sum_squares(blur @ v - y) / 2 + cp.tv(v))
    assert result.converged
    assert result.objective == pytest.approx(truth, rel=2e-4)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_it_resumes(tmp_path):
    def solve(**options):
        return pt.total_variation(BLUR, Y, lam=1.0, tol=1e-7, **options)

    whole = solve()
    resumed = stopped_and_resumed(solve, tmp_path / "run.npz", whole.iterations // 2)[1]
    assert resumed.converged
    assert resumed.iterations < 0.7 * whole.iterations < 200
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-6)
