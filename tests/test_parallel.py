"""Solves in threads and in worker processes give what they give alone."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import planted
from resumable import CASES
from sklearn.model_selection import cross_val_score

import pytfocs as pt
from pytfocs.sklearn import DantzigSelector, LowRankImputer

A, _, Y = planted(noise=0.05)
KINDS = ["PDHG, TV", "N83", "working set", "fused TV", "fused denoising", "robust PCA"]


@pytest.mark.parametrize("saving", [False, True])
def test_threads_keep_their_own_iterates_counts_and_checkpoints(saving, tmp_path):
    solves = [CASES[kind](0) for kind in KINDS] * 2  # each pair shares its operator and data
    gate = threading.Barrier(len(solves))

    def run(index, folder):
        (tmp_path / folder).mkdir(exist_ok=True)
        return solves[index](checkpoint=tmp_path / folder / str(index) if saving else None)

    def with_the_others(index):
        gate.wait(60)
        return run(index, "together")

    alone = [run(index, "alone") for index in range(len(KINDS))] * 2
    with ThreadPoolExecutor(len(solves)) as pool:
        together = list(pool.map(with_the_others, range(len(solves))))
    for found, expected in zip(together, alone, strict=True):
        assert_array_equal(np.asarray(found.x), np.asarray(expected.x))
        assert found.iterations == expected.iterations
        assert found.operator_calls == expected.operator_calls


def solved_for(x, objective, constraints):
    return pt.minimize(objective, constraints)[x]


def test_problems_results_and_estimators_go_to_joblib_workers():
    x, own = pt.Variable(100), pt.operator(lambda v: A @ v, lambda r: A.T @ r, 100, 40)
    model = pt.norm1(x) + 0.1 * pt.tv(x), [pt.norm2(own @ x - Y) <= 0.4, x >= -2]
    problem = pt.Problem(pt.functions.L1(), [pt.Term(pt.functions.L2().ball(0.4), A, -Y)])
    holes = np.where(A > 0.2, np.nan, A)[:, :12]
    calls = [
        (solved_for, x, *model),
        (pt.minimize, *model),
        (pt.solve, problem),
        (pt.lasso_path, own, Y, [0.5, 0.1]),
        (pt.complete_matrix, holes),
        (LowRankImputer().fit_transform, holes),
    ]
    remote = joblib.Parallel(2)(joblib.delayed(f)(*arguments) for f, *arguments in calls)
    for found, (f, *arguments) in zip(remote, calls, strict=True):
        expected = f(*arguments)
        assert_allclose(getattr(found, "x", found), getattr(expected, "x", expected), atol=1e-9)
    scores = [cross_val_score(DantzigSelector(1e-3), A, Y, cv=2, n_jobs=n) for n in (1, 2)]
    assert_allclose(*scores)


def test_a_result_and_its_variable_survive_pickling_together():
    x = pt.Variable(100)
    result = pt.minimize(pt.norm1(x), [pt.norm2(A @ x - Y) <= 0.4])
    copy, its_x = pickle.loads(pickle.dumps((result, x)))
    assert_array_equal(copy[its_x], result[x])
