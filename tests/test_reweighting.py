"""The reweighting loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pytfocs as pt


def problem(nonzeros=8, sigma=0.0):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((50, 128)) / np.sqrt(50)
    x = np.zeros(128)
    x[rng.choice(128, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    return A, x, A @ x + sigma * rng.standard_normal(50)


def error(result, x):
    return np.linalg.norm(result.x - x) / np.linalg.norm(x)


class Spy:
    """A model that keeps the keywords and result of each round."""

    def __init__(self, model):
        self.model, self.keywords, self.results = model, [], []

    def __call__(self, *args, **keywords):
        self.keywords.append(keywords)
        self.results.append(self.model(*args, **keywords))
        return self.results[-1]


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
def test_it_recovers_what_plain_l1_cannot_in_any_units(scale):
    A, x, y = problem(nonzeros=20)
    spy = Spy(pt.basis_pursuit)
    result = pt.reweighted(spy, A, scale * y, tol=1e-5)
    assert error(spy.results[0], scale * x) > 0.05
    assert error(result, scale * x) < 1e-3


@pytest.mark.parametrize("model, level", [(pt.bpdn, 0.2), (pt.lasso, 0.05), (pt.dantzig, 0.05)])
def test_it_lessens_the_shrinkage_of_each_sparse_model(model, level):
    A, x, y = problem(sigma=0.03)
    plain = model(A, y, level, tol=1e-4)
    assert error(pt.reweighted(model, A, y, level, tol=1e-4), x) < 0.9 * error(plain, x)


@pytest.mark.parametrize("model", [pt.analysis, pt.synthesis, pt.total_variation])
def test_it_lessens_the_shrinkage_of_each_imaging_model(model):
    x = np.zeros((16, 16))
    x[4:12, 4:8] = 1
    y = x + 0.02 * np.random.default_rng(0).standard_normal(x.shape)
    W = () if model is pt.total_variation else (pt.operators.wavelet(x.shape, "haar", 2),)
    plain = model(None, y, *W, lam=0.1)
    assert error(pt.reweighted(model, None, y, *W, lam=0.1), x) < 0.7 * error(plain, x)


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("channel_axis", [None, 1])
@pytest.mark.parametrize("grid", ["full", "interior"])
def test_tv_coefficients_are_what_its_weights_multiply(isotropic, channel_axis, grid):
    rng = np.random.default_rng(0)
    y = rng.standard_normal((5, 3, 4)) + 1j * rng.standard_normal((5, 3, 4))
    weights = rng.random(y.shape if channel_axis is None else (5, 4))
    result = pt.total_variation(
        None, y, eps=2, weights=weights, isotropic=isotropic, channel_axis=channel_axis, grid=grid
    )
    assert np.sum(weights * result.coefficients) == pytest.approx(result.objective)


def test_lam_remains_the_threshold():
    y = np.array([0.9, -0.99, 1.2, -10.0])
    x = pt.reweighted(pt.lasso, np.eye(4), y, 1.0, offset=2.0, rounds=20).x
    assert_allclose(x, np.sign(y) * np.maximum(np.abs(y) - 2 / (np.abs(x) + 2), 0), atol=0.01)
    assert not x[:2].any()


def test_a_users_own_model_with_two_variables():
    A, x, y = problem(sigma=0.03)
    u, level = pt.Variable(128), pt.Variable(1)

    def model(weights, start):
        fit = pt.norm2(A @ u + np.ones((50, 1)) @ level - (y + 3)) <= 0.2
        return pt.minimize(pt.norm1(u, weights), [fit], start=start, tol=1e-4)

    result = pt.reweighted(model, coefficients=lambda result: result[u])
    assert np.linalg.norm(result[u] - x) < 0.9 * np.linalg.norm(model(None, None)[u] - x)
    with pytest.raises(TypeError, match="coefficients="):
        pt.reweighted(model)


def test_rounds_are_warm_started_totalled_and_stop_once_settled():
    A, _, y = problem()
    base = np.linspace(1, 2, 128)
    spy = Spy(pt.lasso)
    result = pt.reweighted(spy, A, y, 0.02, weights=base, rounds=50)
    assert 2 <= len(spy.results) < 10
    assert [keywords["start"] is None for keywords in spy.keywords[:2]] == [True, False]
    for keywords, before in zip(spy.keywords[1:], spy.results, strict=False):
        assert keywords["start"].x is before.x
        assert_allclose(keywords["weights"][before.x == 0], base[before.x == 0])
    assert result.iterations == sum(r.iterations for r in spy.results)
    assert result.operator_calls == sum(r.operator_calls for r in spy.results)
    assert result.history[-1].iteration == result.iterations


def test_a_zero_answer_needs_one_round():
    A, _, y = problem()
    spy = Spy(pt.lasso)
    assert not pt.reweighted(spy, A, y, 1e3).x.any()
    assert len(spy.results) == 1


@pytest.mark.parametrize(
    "option, status", [({"max_iter": 1}, "limit"), ({"callback": lambda _: True}, "interrupted")]
)
def test_an_unsolved_round_ends_the_loop(option, status):
    A, _, y = problem()
    spy = Spy(pt.basis_pursuit)
    with pytest.warns(pt.ConvergenceWarning) as caught:
        result = pt.reweighted(spy, A, y, **option)
    assert (result.status, len(spy.results), len(caught)) == (status, 1, 1)


def test_an_interrupt_between_rounds_keeps_the_last_answer():
    A, x, y = problem()

    def model(weights, start):
        if start is not None:
            raise KeyboardInterrupt
        return pt.basis_pursuit(A, y)

    with pytest.warns(pt.ConvergenceWarning, match="between rounds"):
        result = pt.reweighted(model)
    assert result.status == "interrupted"
    assert error(result, x) < 1e-4


@pytest.mark.parametrize(
    "model, keywords, kind, words",
    [
        (np.eye(2), {}, TypeError, "model must be a function"),
        (lambda weights, start: 0, {}, TypeError, "must return a Result"),
        (pt.lasso, {"rounds": 0}, ValueError, "rounds"),
        (pt.lasso, {"offset": 0}, ValueError, "offset"),
        (pt.lasso, {"weights": -1}, ValueError, "weights"),
        (pt.lasso, {"coefficients": np.ones(2)}, TypeError, "coefficients"),
    ],
)
def test_bad_input_is_named(model, keywords, kind, words):
    with pytest.raises(kind, match=words):
        pt.reweighted(model, **keywords)
