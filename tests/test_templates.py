"""The six first-order templates, against closed forms and their convergence theory."""

from itertools import islice, pairwise

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from problems import CAP, VARIANTS, Counted, distance

import pytfocs as pt
from pytfocs import functions as fn
from pytfocs import methods
from pytfocs.methods import Composite, StepRule

each_variant = pytest.mark.parametrize("name", VARIANTS)
STEPS = [False, "value", "gradient", "hybrid"]


def soft(x, level):
    return np.sign(x) * np.maximum(np.abs(x) - level, 0)


class Lasso:
    """A lasso with orthogonal columns of lengths d, so that L = max d² and x is a closed form."""

    def __init__(self, d, lam=0.3):
        rng = np.random.default_rng(0)
        self.A = np.linalg.qr(rng.standard_normal((len(d) + 5, len(d))))[0] * d
        self.y, self.lam, self.L = rng.standard_normal(len(d) + 5), lam, float(max(d) ** 2)
        self.x = soft(self.A.T @ self.y, lam) / d**2
        self.counted = Counted(self.A)
        self.problem = Composite(fn.SquaredL2(), fn.L1(lam), self.counted.operator, -self.y)

    def excess(self, x):
        now, best = (
            norm(self.A @ v - self.y) ** 2 / 2 + self.lam * norm(v, 1) for v in (x, self.x)
        )
        return now - best

    def iterates(self, name, count, **options):
        return islice(getattr(methods, name)(self.problem, 0 * self.x, **options), count)


@each_variant
@pytest.mark.parametrize("backtracking", STEPS)
@pytest.mark.parametrize("restart", [True, False, 20])
def test_every_combination_reaches_the_closed_form(name, backtracking, restart):
    lasso = Lasso(np.linspace(1, 3, 12))
    steps = StepRule(None if backtracking else lasso.L, backtracking)
    *_, last = lasso.iterates(name, 300, steps=steps, restart=restart)
    # Without restarts only the sublinear rate is promised; function values resolve x to √ε.
    sublinear = not restart and name != "GRA"
    assert distance(last.x, lasso.x) <= (1e-3 if sublinear else 1e-6)
    assert_allclose(last.image, lasso.A @ last.x - lasso.y, atol=1e-11)


@each_variant
@pytest.mark.parametrize("backtracking", STEPS)
@pytest.mark.parametrize("restart", [True, False, 20])
def test_every_combination_is_certified(name, backtracking, restart):
    lasso = Lasso(np.linspace(1, 3, 12))
    result = pt.minimize_composite(
        fn.SquaredL2(),
        fn.L1(lasso.lam),
        operator=lasso.A,
        offset=-lasso.y,
        method=name,
        backtracking=backtracking,
        restart=restart,
        max_iter=CAP,
    )
    assert (result.status, result.method) == ("solved", name)
    assert lasso.excess(result.x) <= 1e-6 * result.objective
    assert np.array_equal(result.x == 0, lasso.x == 0)


@each_variant
@pytest.mark.parametrize("backtracking", STEPS)
def test_the_worst_case_bound_holds_at_every_step(name, backtracking):
    lasso = Lasso(np.geomspace(1e-2, 1, 40), lam=1e-3)
    steps, largest = StepRule(lasso.L, backtracking), 0.0
    for k, step in enumerate(lasso.iterates(name, 300, steps=steps, restart=False), 1):
        largest = max(largest, step.lipschitz)
        rate = 1 / (2 * k) if name == "GRA" else 2 / (k + 1) ** 2
        assert lasso.excess(step.x) <= rate * largest * norm(lasso.x) ** 2
    assert largest <= (4 if backtracking else 1) * lasso.L


@each_variant
@pytest.mark.parametrize("backtracking", STEPS)
def test_operator_calls_per_iteration(name, backtracking):
    lasso = Lasso(np.geomspace(1e-1, 1, 20), lam=1e-2)
    steps = StepRule(2.1 * lasso.L, backtracking, decay=1.0)  # so that no test can fail
    counts = [
        (lasso.counted.forwards, lasso.counted.adjoints)
        for _ in lasso.iterates(name, 30, steps=steps)
    ]
    projections = 2 if name in ("N07", "LLM") else 1
    assert {tuple(row) for row in np.diff(counts, axis=0)} == {(projections, 1)}


@pytest.mark.parametrize("name", ["AT", "TS", "N83", "GRA"])
def test_failed_backtracks_are_the_only_extra_calls(name):
    lasso = Lasso(np.geomspace(1e-2, 1, 20), lam=1e-3)
    trace = [(step.lipschitz, lasso.counted.calls) for step in lasso.iterates(name, 100)]
    for (old, before), (new, after) in pairwise(trace):
        failures = np.floor(np.log2(new / (0.9 * old)) + 1e-9)  # each at least doubles L
        assert 2 <= after - before <= 2 * (1 + failures)


@each_variant
@pytest.mark.parametrize("first", [1e-4, 1e4])
def test_steps_recover_from_a_bad_first_guess(name, first):
    lasso = Lasso(np.geomspace(1e-2, 1, 20), lam=1e-3)
    *_, last = lasso.iterates(name, 150, steps=StepRule(first * lasso.L))
    assert last.lipschitz <= 4 * lasso.L
    assert lasso.excess(last.x) < lasso.excess(0 * last.x) / 2


def test_known_strong_convexity_and_restarts_beat_plain_momentum():
    lasso = Lasso(np.geomspace(1 / 30, 1, 30), lam=1e-3)

    def error(**options):
        *_, last = lasso.iterates("N83", 500, steps=StepRule(lasso.L, False), **options)
        return distance(last.x, lasso.x)

    plain = error(restart=False)
    assert error(restart=False, strong_convexity=1 / 900) < 1e-2 * plain
    assert error(restart=True) < 1e-1 * plain


@each_variant
def test_a_restart_at_every_step_is_proximal_gradient(name):
    lasso = Lasso(np.linspace(1, 3, 12))
    x = 0 * lasso.x
    for step in lasso.iterates(name, 5, steps=StepRule(lasso.L, False), restart=1):
        x = soft(x - lasso.A.T @ (lasso.A @ x - lasso.y) / lasso.L, lasso.lam / lasso.L)
        assert_allclose(step.x, x, atol=1e-13)


@each_variant
def test_custom_functions(name):
    b = np.array([0.8, 3.0, 9.0, 0.2])
    smooth = fn.custom(lambda x: np.sum(np.exp(x) - b * x), gradient=lambda x: np.exp(x) - b)
    penalty = fn.custom(lambda x: norm(x, 1) / 2, prox=lambda x, step: soft(x, step / 2))
    result = pt.minimize_composite(smooth, penalty, start=np.zeros(4), method=name, max_iter=CAP)
    assert_allclose(result.x, np.log([1, 2.5, 8.5, 0.7]), atol=1e-4)


@each_variant
@pytest.mark.parametrize("declared", [True, False], ids=["declared", "by_nan"])
def test_iterates_stay_in_the_domain(name, declared):
    c = np.array([0.7, 1.9, 3.1])
    domain = {"domain": fn.Box(lower=0)} if declared else {}
    barrier = fn.custom(lambda x: np.sum(c * x - np.log(x)), gradient=lambda x: c - 1 / x, **domain)
    seen = []
    result = pt.minimize_composite(
        barrier,
        start=np.full(3, 5.0),
        method=name,
        callback=lambda s: seen.append(s.x),
        max_iter=CAP,
    )
    assert np.min(seen) > 0
    assert_allclose(result.x, 1 / c, rtol=1e-3)


@each_variant
def test_a_minimum_at_the_origin_is_certified(name):
    A = Lasso(np.linspace(1, 3, 12)).A
    options = {"operator": A, "start": np.ones(12), "method": name}
    result = pt.minimize_composite(fn.SquaredL2(), max_iter=300, **options)
    assert norm(result.x) <= 1e-5


@each_variant
def test_complex_matrix_unknown(name):
    Y = np.array([[3 + 4j, 0.1j], [-2, 0.5]])
    result = pt.minimize_composite(fn.SquaredL2(), fn.L1(), offset=-Y, method=name, max_iter=CAP)
    assert_allclose(result.x, [[2.4 + 3.2j, 0], [-1, 0]], atol=1e-5)


SQUARE = Composite(fn.SquaredL2())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Composite(fn.L1()), "no gradient"),
        (lambda: Composite(np.sum), "Function"),
        (lambda: Composite(fn.SquaredL2(), operator=np.eye(2)), "as_operator"),
        (lambda: StepRule(-1.0), "lipschitz"),
        (lambda: StepRule(decay=1.5), "decay"),
        (lambda: StepRule(backtracking="armijo"), "backtracking"),
        (lambda: methods.AT(SQUARE, np.ones(2), steps=StepRule(None, False)), "lipschitz"),
        (lambda: methods.AT(SQUARE, np.ones(2), strong_convexity=1.0), "N83"),
        (lambda: methods.AT(SQUARE, np.array([np.nan])), "start"),
        (lambda: methods.AT(Composite(fn.LogBarrier()), -np.ones(2)), "domain"),
        (lambda: pt.minimize_composite(fn.SquaredL2()), "shape"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_tuple_starts_an_operator_that_takes_blocks():
    A, B = np.random.default_rng(0).standard_normal((2, 3, 8))
    y = np.arange(8.0)
    problem = Composite(fn.SquaredL2(), operator=pt.operators.stack([A, B]).H, offset=-y)
    last = next(islice(methods.AT(problem, (np.zeros(3), np.zeros(3))), 500, None))
    expected = np.linalg.lstsq(np.vstack([A, B]).T, y)[0]
    np.testing.assert_allclose(np.concatenate(last.x), expected, atol=1e-7)
    with pytest.raises(ValueError, match="start has shape"):
        methods.AT(problem, np.zeros(6))


def test_a_huge_start_excuses_no_gap_of_a_square_with_no_data():
    A, x = np.random.default_rng(0).standard_normal((30, 8)), pt.Variable(8)
    result = pt.minimize(pt.sum_squares(A @ x) - pt.inner(np.ones(8), x), start=np.full(8, 1e15))
    assert result.converged
    assert np.allclose(result.x, np.linalg.solve(2 * A.T @ A, np.ones(8)), rtol=1e-2)
