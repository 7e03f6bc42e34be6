"""A call with a checkpoint carries on where it stopped, and only from its own problem's file."""

import errno
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Counted, planted, sparse_truth
from resumable import CASES, stopped_and_resumed

import pytfocs as pt
from pytfocs.cli import main
from pytfocs.solver import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")

A, _, Y = planted(noise=0.05)
fn = pt.functions


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def always_due(monkeypatch):
    monkeypatch.setattr(checkpoint.Journal, "due", True)


@pytest.mark.parametrize("kind", ["PDHG, then finish", "working set", "low rank, dense"])
def test_saving_changes_no_iterate(kind, path, always_due):
    solve = CASES[kind](0)
    plain, saved = solve(), solve(checkpoint=path)
    assert_array_equal(np.asarray(saved.x), np.asarray(plain.x))
    assert saved.operator_calls <= plain.operator_calls + 2
    assert_array_equal(np.asarray(pt.load(path).x), np.asarray(plain.x))


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_resuming_costs_little_more_than_the_work_that_remained(kind, share, path):
    solve, spent = CASES[kind](1), {}
    whole = solve(callback=lambda state: spent.update({state.iteration: state.operator_calls}))
    stop = max(1, int(share * whole.iterations))
    resumed = stopped_and_resumed(solve, path, stop)[1]
    assert resumed.converged
    assert resumed.objective == pytest.approx(whole.objective, rel=2e-4)
    # A call begins by testing the adjoint and taking the fingerprint, and ends with a fresh check.
    assert resumed.operator_calls <= 1.2 * (whole.operator_calls - spent[stop]) + 5


def program():
    rng = np.random.default_rng(0)
    G, costs = rng.standard_normal((60, 30)), rng.random(30)
    return lambda **more: pt.linear_program(costs, G, G @ costs + 0.1, **more)


def least_deviations():
    x = pt.Variable(20)
    return lambda **more: pt.minimize(pt.norm1(A[:, :20] @ x - Y), finish=False, **more)


def trend():
    x, y = pt.Variable(1500), np.cumsum(0.01 * np.random.default_rng(0).standard_normal(1500))
    return lambda **more: pt.minimize(pt.sum_squares(x - y) + 100 * pt.norm1(np.diff(x, 2)), **more)


@pytest.mark.parametrize("make", [program, least_deviations, trend])
def test_the_interior_point_method_goes_on_through_short_calls(make, path):
    whole = (solve := make())()
    assert whole.method == "interior point"
    head = solve(max_iter=max(whole.iterations - 30, 1), checkpoint=path)
    spent = head.iterations
    while spent < whole.iterations + 10 and not head.converged:
        head = solve(max_iter=4, checkpoint=path)
        spent += head.iterations
    assert head.converged
    assert head.objective == pytest.approx(whole.objective, rel=2e-6)


@pytest.mark.parametrize("most", [1, 5])
def test_newtons_method_goes_on_through_short_calls(most, path):
    rng, w, b = np.random.default_rng(0), pt.Variable(8), pt.Variable()
    X = rng.standard_normal((400, 8)).cumsum(axis=1) * np.logspace(-2, 2, 8) + 50
    cost = pt.norm1(X @ w + b - X @ np.logspace(2, -2, 8) - rng.standard_t(3, 400)) + pt.norm1(w)
    whole = pt.minimize(cost)
    head = pt.minimize(cost, max_iter=100, checkpoint=path)
    spent = head.iterations
    while spent < whole.iterations + 10 and not head.converged:
        spent += (head := pt.minimize(cost, max_iter=most, checkpoint=path)).iterations
    assert head.converged and head.method == whole.method == "Newton"
    assert head.objective == pytest.approx(whole.objective, rel=2e-6)


def unused_slack():
    """A cart is brought to rest, and need never exceed its soft limit on speed."""
    place, speed, force, excess = (pt.Variable(n) for n in (301, 301, 300, 301))
    limits = [np.diff(place) == 0.1 * speed[:-1], np.diff(speed) == 0.1 * force]
    limits += [place[::300] == np.array([2.0, 0]), speed[::300] == 0, force <= 1, force >= -1]
    limits += [speed >= -0.8 - excess, speed <= 0.8 + excess, excess >= 0]
    return lambda **more: pt.minimize(pt.sum_squares(excess), limits, **more)


@pytest.mark.parametrize("make", [program, least_deviations, trend, unused_slack])
def test_a_resumed_solve_checks_every_interior_step(make, path):
    whole = (solve := make())()
    solve(max_iter=whole.iterations - 4, checkpoint=path)
    rest = solve(checkpoint=path)
    assert (rest.status, rest.iterations) == ("solved", 4)


def test_a_resumed_solve_does_not_repeat_a_finished_interior_point_turn(path):
    solve = program()
    assert solve(tol=1e-17, max_iter=100, checkpoint=path).method == "PDHG"
    resumed = solve(tol=1e-17, max_iter=5, checkpoint=path)
    assert resumed.method == "PDHG"
    assert max(resumed.history[-1].gap, resumed.history[-1].infeasibility) < 1e-10


def test_a_checkpoint_keeps_the_proof_that_the_interior_point_method_found(path):
    G = np.random.default_rng(0).standard_normal((10, 20))
    for most in (50, 3):
        result = pt.linear_program(-np.ones(20), G, np.ones(10), max_iter=most, checkpoint=path)
        assert result.status == "unbounded"


def test_a_resumed_solve_remembers_its_best_point(path):
    solve, errors = CASES["PDHG, Dantzig"](0), []
    for _ in range(12):
        result = solve(max_iter=7, checkpoint=path)
        errors.append(max(result.gap, result.infeasibility, result.dual_infeasibility))
    assert errors == sorted(errors, reverse=True)


def test_limits_and_counts_are_those_of_each_call(path):
    counted, calls = Counted(A), 0
    for _ in range(20):
        result = pt.bpdn(counted.operator, Y, 0.1, max_iter=25, finish=False, checkpoint=path)
        calls += result.operator_calls
        if result.converged:
            break
        assert result.iterations == 25
        assert "and repeat the call to carry on" in result.message
    assert "The checkpoint supplied" in result.message
    assert calls == counted.calls
    assert_allclose(result.objective, sparse_truth("bpdn", A, Y, 0.1)[1], rtol=1e-5)


def test_a_finished_solve_is_checked_afresh_and_can_be_tightened(path):
    rough = pt.bpdn(A, Y, 0.1, tol=1e-2, finish=False, checkpoint=path)
    again = pt.bpdn(A, Y, 0.1, tol=1e-2, checkpoint=path)
    assert (again.iterations, again.operator_calls, again.gap) == (0, 3, pytest.approx(rough.gap))
    fine = pt.bpdn(A, Y, 0.1, tol=1e-9, method="AT", checkpoint=path)
    assert_allclose(fine.objective, sparse_truth("bpdn", A, Y, 0.1)[1], rtol=1e-7)
    assert pickle.loads(pickle.dumps(fine))._journal is None


def test_the_checkpoint_of_an_infeasible_problem_says_so(path):
    for _ in range(2):
        assert pt.bpdn(A.T, np.arange(A.shape[1]), 0.1, checkpoint=path).status == "infeasible"
        assert pt.load(path).status == "infeasible"


@pytest.mark.parametrize("max_iter", [3, None])
def test_the_checkpoint_of_an_image_holds_its_variation(path, max_iter):
    result = pt.total_variation(None, A[:9, :9], lam=0.01, max_iter=max_iter, checkpoint=path)
    assert result.coefficients.shape == (9, 9)
    assert_array_equal(pt.load(path).coefficients, result.coefficients)


def test_the_checkpoint_of_a_synthesis_holds_the_signal(path):
    W = pt.operators.dct(100)
    result = pt.synthesis(A, Y, W, lam=0.1, max_iter=3, checkpoint=path)
    assert_array_equal(pt.load(path).x, result.x)
    assert_array_equal(pt.load(path).coefficients, result.coefficients)


def test_a_solve_inside_a_callback_leaves_the_checkpoint_alone(path):
    solve = CASES["PDHG"](0)
    solve(max_iter=5, checkpoint=path)
    solve(max_iter=5, checkpoint=path.with_name("b"), callback=lambda _: pt.bpdn(A, Y, 0.1))
    assert_array_equal(*(solve(max_iter=30, checkpoint=p).x for p in (path, path.with_name("b"))))


def penalised(f, B=A, y=Y, **options):
    x = pt.Variable(100)
    return pt.minimize(pt.atom(f, x) + pt.sum_squares(B @ x - y), **options)


def own_l1(weight):
    shrink = lambda x, t: np.sign(x) * np.maximum(np.abs(x) - weight * t, 0)  # noqa: E731
    return fn.custom(lambda x: weight * np.abs(x).sum(), shrink)


def nudged(array, by):
    array = array.copy()
    array.flat[7] *= 1 + by
    return array


def completed(by, **options):
    M = np.outer(np.arange(1.0, 131), np.ones(130))
    M[np.random.default_rng(0).random(M.shape) < 0.5] = np.nan
    M[3, np.flatnonzero(M[3] > 0)[0]] *= 1 + by
    return pt.complete_matrix(M, **options)


# Each family of problems, and the part that is named when two of its members differ.
FAMILIES = [
    ("data", lambda by, **o: pt.bpdn(A, 1e-8 * nudged(Y, by), 1e-9, **o)),
    ("operator", lambda by, **o: pt.bpdn(nudged(A, by), Y, 0.1, **o)),
    ("operator", lambda by, **o: pt.bpdn(Counted(nudged(A, by)).operator, Y, 0.1, **o)),
    ("bound", lambda by, **o: pt.bpdn(A, Y, 0.1 * (1 + by), **o)),
    ("weight", lambda by, **o: pt.lasso(A, Y, 0.1, weights=nudged(np.ones(100), by), **o)),
    ("function", lambda by, **o: pt.bpdn(A, Y, 0.1, nonneg=by > 1e-6, **o)),
    ("function", lambda by, **o: pt.bpdn(A, Y, 0.1, mu=1 + round(by, 6), continuation=False, **o)),
    ("function", lambda by, **o: penalised(own_l1(1 + by), **o)),
    ("function", lambda by, **o: penalised(fn.Quadratic(nudged(A, by).T @ nudged(A, by)), **o)),
    ("bound", lambda by, **o: penalised(fn.Box(upper=np.r_[np.inf, [1 + by] * 99]), **o)),
    ("type of x", lambda by, **o: pt.lasso(A, Y * (1 + 0j if by > 1e-6 else 1), 0.1, **o)),
    ("data", lambda by, **o: pt.total_variation(None, nudged(A, by), lam=0.1, **o)),
    ("data", completed),
]


@pytest.mark.parametrize(("part", "solve"), FAMILIES)
def test_another_problem_is_refused_but_rounding_is_not(part, solve, path):
    options = {"max_iter": 1, "finish": False, "checkpoint": path}
    solve(0.0, **options)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"different problem: this one differs in .*{part}"):
        solve(1e-2, **options)
    assert path.read_bytes() == before
    assert "checkpoint supplied 1 " in solve(1e-12, **options).message


def as_version_2(path):
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {"format_version": 2})


SPOILT = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:3000]),
    "newer format version 2": as_version_2,
    "saved result, not a checkpoint": lambda path: pt.load(path).save(path),
    "is not a result": lambda path: path.write_text("a thesis"),
}


@pytest.mark.parametrize("reason", SPOILT)
def test_a_file_that_is_no_checkpoint_is_refused_and_kept(reason, path):
    pt.bpdn(A, Y, 0.1, max_iter=2, checkpoint=path)
    SPOILT[reason](path)
    before, counted = path.read_bytes(), Counted(A)
    with pytest.raises(ValueError, match=reason):
        pt.bpdn(counted.operator, Y, 0.1, checkpoint=path)
    assert (path.read_bytes(), counted.calls) == (before, 0)


def test_a_name_that_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(ValueError, match="writable folder"):
        pt.bpdn(A, Y, 0.1, checkpoint=tmp_path / "missing" / "run.npz")
    with pytest.raises(ValueError, match="not a regular file"):
        pt.bpdn(A, Y, 0.1, checkpoint=tmp_path)
    with pytest.raises(TypeError, match="checkpoint must be the name of a file"):
        pt.bpdn(A, Y, 0.1, checkpoint=True)


@pytest.mark.parametrize("failing", [(os, "fsync"), (os, "mkdir"), (tempfile, "TemporaryFile")])
def test_a_full_disk_warns_once_and_keeps_the_last_checkpoint(
    failing, path, always_due, monkeypatch
):
    def full(*args, **keywords):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    pt.bpdn(A, Y, 0.1, max_iter=2, checkpoint=path)
    monkeypatch.setattr(*failing, full)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="solve goes on.*No space left") as caught:
        assert pt.bpdn(A, Y, 0.1, checkpoint=path).converged
    assert (len(caught), pt.load(path).iterations, os.listdir(path.parent)) == (1, 2, [path.name])


class Interrupted(Counted):
    """An operator during one of whose calls Ctrl-C is pressed."""

    at = None

    def forward(self, x):
        if self.at is not None and self.calls >= self.at:
            raise KeyboardInterrupt
        return super().forward(x)


WIDE, _, WIDE_Y = planted(60, 200, 14, noise=0.05)
LOOPS = {
    "columns": lambda B, **o: pt.bpdn(B, np.outer(WIDE_Y, [1, 2, 3, 4]), 0.2, **o),
    "lasso path": lambda B, **o: pt.lasso_path(B, WIDE_Y, points=12, **o),
    "iterated path": lambda B, **o: pt.lasso_path(B, WIDE_Y, points=6, finish=False, **o),
    "Dantzig path": lambda B, **o: pt.dantzig_path(B, WIDE_Y, points=12, **o),
    "reweighting": lambda B, **o: pt.reweighted(pt.bpdn, B, WIDE_Y, 0.2, rounds=3, **o),
}


@pytest.mark.parametrize("loop", LOOPS)
def test_a_loop_of_solves_resumes_in_its_middle(loop, path):
    whole, cut, rest = Counted(WIDE), Interrupted(WIDE), Counted(WIDE)
    expected = LOOPS[loop](whole.operator)
    cut.at = 0.6 * whole.calls
    assert LOOPS[loop](cut.operator, checkpoint=path).status == "interrupted"
    resumed = LOOPS[loop](rest.operator, checkpoint=path)
    assert resumed.converged
    assert_allclose(resumed.x, expected.x, atol=1e-3)
    lost = 20 if loop == "Dantzig path" else 0  # the columns that were being taken out
    assert rest.calls <= 1.2 * (whole.calls - cut.calls) + 5 + lost


def test_a_changed_column_is_refused_and_a_tighter_loop_is_not(path):
    pt.lasso(A, np.c_[Y, Y], 0.1, checkpoint=path)
    with pytest.raises(ValueError, match="solve 2 of this call differs in the data"):
        pt.lasso(A, np.c_[Y, 2 * Y], 0.1, checkpoint=path)
    path.unlink()
    for tol in (1e-2, 1e-8):
        options = {"tol": tol, "finish": False}
        result = pt.reweighted(pt.bpdn, A, Y, 0.1, checkpoint=path, **options)
        assert_allclose(result.x, pt.reweighted(pt.bpdn, A, Y, 0.1, **options).x, atol=1e-5)


# It saves at every step, so a kill lands in a save more often than not.
VICTIM = """
import sys, numpy as np, pytfocs as pt
from pytfocs.solver import checkpoint
checkpoint.Journal.due = True
data = np.load(sys.argv[1])
pt.bpdn(data["A"], data["y"], 0.1, tol=1e-300, finish=False, checkpoint=sys.argv[2])
"""


def test_after_a_kill_at_any_moment_the_file_opens_and_the_solve_goes_on(path, tmp_path):
    np.savez(tmp_path / "data.npz", A=A, y=Y)
    for delay in (0.0, 0.013, 0.07):
        stamp = path.stat().st_mtime_ns if path.exists() else None
        victim = subprocess.Popen([sys.executable, "-c", VICTIM, tmp_path / "data.npz", path])
        try:
            while not path.exists() or path.stat().st_mtime_ns == stamp:
                assert victim.poll() is None
                time.sleep(0.005)
            time.sleep(delay)
        finally:
            victim.kill()
            victim.wait()
        assert pt.load(path).status == "interrupted"
    result = pt.bpdn(A, Y, 0.1, finish=False, checkpoint=path)
    assert "The checkpoint supplied" in result.message
    assert_allclose(result.objective, sparse_truth("bpdn", A, Y, 0.1)[1], rtol=1e-5)
    assert not list(tmp_path.glob(".pytfocs-*"))


def test_the_command_line_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("d.npz", A=A, y=Y)
    command = [
        "solve",
        "bpdn",
        "d.npz:A",
        "d.npz:y",
        "-o",
        "x.npy",
        "--json",
        "--checkpoint",
        "run.npz",
        "--eps",
    ]
    assert main([*command, "0.1", "--max-iter", "5"]) == 1
    said = json.loads(capsys.readouterr().out)["message"]
    assert said.startswith("Reached --max-iter 5")
    assert said.endswith("repeat the command to carry on, or loosen --tol.")
    assert main([*command, "0.2"]) == 2
    assert "different problem" in capsys.readouterr().err
    assert main([*command, "0.1", "-o", "run.npz"]) == 2
    assert main([*command, "0.1"]) == 0
    assert "supplied 5 earlier iterations" in capsys.readouterr().out
    assert "Solved to tol=1e-06" in pt.bpdn(A, Y, 0.1).message


def test_a_command_of_many_solves_shares_one_checkpoint(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = np.outer(np.arange(1.0, 9), np.arange(2.0, 7))
    table[2, 3] = table[5, 1] = np.nan
    np.save("t.npy", table)
    for name in ("first.npy", "second.npy"):
        assert main(["complete", "t.npy", "-o", name, "--json", "--checkpoint", "run"]) == 0
        iterations = json.loads(capsys.readouterr().out)["iterations"]
    assert iterations == 0
    assert_array_equal(np.load("first.npy"), np.load("second.npy"))
