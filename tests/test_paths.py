"""Warm-started paths: every point is right, the whole is cheap, and a stop ends the loop."""

import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from problems import FIT_OF, Counted, measure, planted, sparse_truth

import pytfocs as pt
from benchmarks.harness import Plan
from benchmarks.jobs import all_jobs
from pytfocs.operators.adapters import FunctionPair
from pytfocs.operators.memory import remembering

A, _, Y = planted(20, 40, 4, noise=0.1)
WEIGHTS = np.r_[0.0, 0.0, np.linspace(0.5, 2, 38)]
both = pytest.mark.parametrize("model", ["lasso", "dantzig"])


def path_of(model, *arguments, **keywords):
    return getattr(pt, f"{model}_path")(*arguments, **keywords)


@both
@pytest.mark.parametrize(
    ("form", "dtype", "keywords"),
    [
        (np.asarray, float, {}),
        (sp.csr_array, float, {"nonneg": True}),
        (lambda A: Counted(A).operator, float, {"weights": WEIGHTS}),
        (lambda A: 2 * pt.as_operator(A) @ pt.operators.diagonal(np.full(40, 0.5)), float, {}),
        (lambda A: Counted(A).operator, complex, {"real": True}),
        (np.asarray, complex, {}),
    ],
)
def test_every_point_is_optimal(model, form, dtype, keywords):
    A, _, y = planted(20, 40, 4, dtype, noise=0.1)
    path = path_of(model, form(A), y, points=5, ratio=0.1, **keywords)
    assert (path.status, len(path), path.x.shape) == ("solved", 5, (40, 5))
    for level, result, x in zip(path.values, path, path.x.T, strict=True):
        penalty = np.sum(keywords.get("weights", 1.0) * np.abs(x))
        objective, violation = measure(penalty, A, y, x, FIT_OF[model], level)
        best = sparse_truth(model, A, y, level, **keywords)[1]
        assert objective == pytest.approx(best, rel=3e-6, abs=1e-7)
        assert violation <= 1e-6
        assert result.objective == pytest.approx(objective)
        assert max(result.gap, result.infeasibility, result.dual_infeasibility) <= 1e-6


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        ("lasso", {}),
        ("lasso", {"nonneg": True}),
        ("lasso", {"weights": WEIGHTS}),
        ("dantzig", {}),
        ("dantzig", {"normalize": True}),
    ],
)
def test_the_grid_begins_where_x_leaves_zero(model, keywords):
    path = path_of(model, A * np.linspace(1, 5, 40), Y, points=2, ratio=0.99, **keywords)
    sizes = np.abs(keywords.get("weights", 1.0) * path.x.T).max(axis=1)
    assert sizes[0] <= 1e-3 * sizes[1]
    assert sizes[1] > 0


@both
def test_the_grid_allows_for_an_intercept(model):
    design, weights = np.c_[np.ones(20), A - A.mean(axis=0)], np.r_[0, np.ones(40)]
    path = path_of(model, design, Y + 1000, points=2, ratio=0.9, weights=weights)
    assert path.values[0] == pytest.approx(np.abs(design.T @ (Y - Y.mean())).max(), rel=1e-3)
    assert path.x[1:, 1].any()


def test_values_keep_their_order_and_give_soft_thresholds():
    y, lams = np.array([[3, 0.5], [-2, 1]], np.float32), [1.0, 2.5, 0.0, 1.0]
    path = pt.lasso_path(pt.operators.identity((2, 2)), y, lams)
    assert_array_equal(path.values, lams)
    assert path.x.dtype == np.float32
    expected = np.sign(y)[..., None] * np.maximum(np.abs(y)[..., None] - lams, 0)
    assert_allclose(path.x, expected, atol=1e-3)


@both
def test_zero_data_gives_a_zero_path(model):
    assert not path_of(model, A, 0 * Y, points=3).x.any()


@pytest.mark.parametrize(
    ("dtype", "keywords"),
    [(float, {}), (float, {"nonneg": True}), (complex, {"real": True}), (np.float32, {})],
)
def test_a_well_conditioned_lasso_is_followed_by_conjugate_gradients(dtype, keywords):
    A, _, y = planted(200, 300, 5, complex if dtype is complex else float, noise=0.01)
    A, y = A.astype(dtype), y.astype(dtype)
    path = pt.lasso_path(Counted(A).operator, y, points=20, ratio=0.1, **keywords)
    assert {result.method for result in path.results[1:]} == {"conjugate gradients"}
    # Each point reuses its last adjoint, and in double precision extrapolates its first images.
    assert path.operator_calls <= (8 if keywords.get("nonneg") else 5) * len(path)
    for lam, x in zip(path.values[1:], path.x.T[1:], strict=True):
        slopes = (A.conj().T @ (y - A @ x)).real / lam
        assert_allclose(slopes[x != 0], np.sign(x[x != 0]), atol=5e-3)
        assert (slopes if "nonneg" in keywords else abs(slopes)).max() <= 1 + 5e-3


@both
@pytest.mark.parametrize("seed", [0, 1])
def test_fifty_points_take_fewer_calls_than_four_cold_solves(model, seed, monkeypatch):
    checks, check = [], FunctionPair.check
    monkeypatch.setattr(FunctionPair, "check", lambda self: checks.append(check(self)))
    A, _, y = planted(100, 400, 15, noise=0.03, seed=seed)
    counted = Counted(A)
    path = path_of(model, counted.operator, y)
    assert (len(path), len(checks)) == (50, 1)
    assert counted.calls == path.operator_calls == sum(r.operator_calls for r in path)
    cold = getattr(pt, model)(counted.operator, y, path.values[-1])
    assert path.operator_calls <= 4 * cold.operator_calls
    assert path[-1].objective == pytest.approx(cold.objective, rel=2e-6)


@both
@pytest.mark.parametrize("share", [0.3, 0.5, 0.51, 0.52, 0.7])
def test_ctrl_c_ends_the_whole_path(model, share):
    whole, counted = path_of(model, Counted(A).operator, Y, points=20), Counted(A)
    start = whole[0].operator_calls
    moment = start + int(share * (whole.operator_calls - start))

    def adjoint(z):
        if counted.calls >= moment:
            counted.forwards = -(10**6)  # only once
            raise KeyboardInterrupt
        return counted.adjoint(z)

    with pytest.warns(pt.ConvergenceWarning, match="of 20 points") as caught:
        path = path_of(model, pt.operator(counted.forward, adjoint, 40, 20), Y, points=20)
    assert (path.status, len(caught), counted.calls < 0) == ("interrupted", 1, True)
    assert 0 < len(path) == len(path.values) < 20
    assert_array_equal(path.x[:, :-1], whole.x[:, : len(path) - 1])


@both
@pytest.mark.parametrize(
    ("options", "status"),
    [({"callback": lambda state: True}, "interrupted"), ({"time_limit": 1e-9}, "limit")],
)
def test_a_callback_or_the_time_limit_ends_the_whole_path(model, options, status):
    with pytest.warns(pt.ConvergenceWarning):
        path = path_of(model, A, Y, **options)
    assert path.status == status
    assert len(path) <= 2


def test_an_infeasible_bound_ends_the_path():
    with pytest.warns(pt.ConvergenceWarning, match="No smaller value"):
        path = pt.dantzig_path(np.eye(2), [3, -1], [0.1, 0.5, 2], nonneg=True)
    assert (path.status, list(path.values)) == ("infeasible", [0.5, 2])
    assert_allclose(path[1].x, [1, 0])


def test_unsolved_points_are_reported_once_and_the_rest_go_on():
    with pytest.warns(pt.ConvergenceWarning, match=r"at 4 of 5 points.*lam=.*gap") as caught:
        path = pt.lasso_path(A, Y, points=5, max_iter=2, method="AT")
    assert [result.status for result in path] == ["solved"] + 4 * ["limit"]
    assert [warning.filename for warning in caught] == [__file__]
    assert path.message in repr(path)


@pytest.mark.parametrize(
    "bad",
    [
        {"lams": [1, -1]},
        {"lams": []},
        {"lams": 20},
        {"points": 0},
        {"ratio": 1},
        {"weights": [1, 2]},
        {"y": np.c_[Y, Y]},
    ],
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        pt.lasso_path(**{"A": A, "y": Y, **bad})


def test_a_path_shows_itself(capsys):
    path = pt.lasso_path(A, Y, points=6, progress=True)
    assert "/6" in capsys.readouterr().err
    ax = path.plot(Figure().subplots())
    assert (ax.get_xlabel(), ax.get_xscale(), ax.xaxis_inverted()) == ("lam", "log", True)
    curves = [line.get_ydata()[::-1] for line in ax.get_lines()]
    assert_array_equal(curves, path.x[path.x.any(axis=1)])
    assert "6 points: solved" in path._repr_html_()


def test_the_memory_answers_only_an_identical_argument():
    counted = Counted(A)
    operator, x = remembering(counted.operator), np.arange(40.0)
    operator.forward(x)[:] = 0
    before = counted.calls
    assert_array_equal(operator.forward(x), A @ x)
    assert counted.calls == before
    assert_allclose(operator.forward(x[::-1]), A @ x[::-1])  # the same sum


@pytest.mark.parametrize("name", ["path-lasso-dct", "path-dantzig-correlated"])
def test_the_benchmarks_own_certificates_agree(name):
    job = all_jobs()[name]
    outcome = job.measure(job, 0, Plan(quick=True))
    assert outcome.ours.accurate
    assert outcome.peer.accurate


def test_a_real_matrix_free_operator_may_have_complex_data():
    rng = np.random.default_rng(0)
    A = pt.operators.partial_dct(4096, np.sort(rng.permutation(4096)[:1500]))
    x = rng.standard_normal(4096) * (rng.random(4096) < 0.02)
    y = A @ x + 0.01j * rng.standard_normal(1500)
    # A real x cannot reach the imaginary part, so that part leaves the answer alone.
    paths = [pt.lasso_path(A, data, [0.3, 0.2, 0.1], real=True, tol=1e-9) for data in (y, y.real)]
    assert paths[0].status == "solved"
    np.testing.assert_allclose(paths[0].x, paths[1].x, atol=1e-4)


def test_a_whole_path_is_no_start():
    A, y = np.eye(3), np.arange(3.0)
    with pytest.raises(TypeError, match=r"path\[-1\]"):
        pt.lasso(A, y, 0.1, start=pt.lasso_path(A, y))
