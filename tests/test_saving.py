"""Results come back from a file as they went in, and a file that cannot be used says why."""

import dataclasses
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import planted
from resumable import completion

import pytfocs as pt

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")

A, _, Y = planted(noise=0.05)
VERSION_1 = Path(__file__).parent / "data" / "result-v1.npz"


def two_variables(**options):
    x, t = pt.Variable(100), pt.Variable(())
    cost = pt.norm1(x) + pt.norm2(A @ x - t - Y)
    return pt.minimize(cost, [pt.norm2(A @ x) <= 1], **options)


def unbounded():
    x = pt.Variable(2)
    return pt.minimize(x[0], [x[0] + x[1] <= 1])


RESULTS = {
    "real": lambda **o: pt.bpdn(A, Y, 0.1, **o),
    "complex single": lambda **o: pt.lasso(np.complex64(A), np.complex64(1j * Y), 0.1, **o),
    "columns": lambda **o: pt.lasso(A, np.c_[Y, 2 * Y], 0.1, **o),
    "two variables": two_variables,
    "coefficients": lambda **o: pt.synthesis(A, Y, pt.operators.dct(100), lam=0.1, **o),
    "factored": completion(0, 130, tol=1e-2),
    "rank zero": lambda **o: pt.complete_matrix(np.eye(3), lam=5.0, **o),
    "complex pair": lambda **o: pt.robust_pca(A[:6, :5] + 1j * A[:6, 5:10], **o),
}
UNSOLVED = {
    "infeasible": lambda: pt.basis_pursuit(np.ones((2, 1)), [0.0, 1.0]),
    "unbounded": unbounded,
    "limit": lambda: pt.bpdn(A, Y, 0.1, max_iter=1),
    "solved": lambda: pt.lasso_path(A, Y, points=4),
}


def assert_same(new, old):
    assert type(new) is type(old)
    if dataclasses.is_dataclass(old):
        for field in dataclasses.fields(old):
            if not field.name.startswith("_"):
                assert_same(getattr(new, field.name), getattr(old, field.name))
    elif isinstance(old, pt.Factored):
        assert_same((new.U, new.s, new.Vh), (old.U, old.s, old.Vh))
    elif isinstance(old, tuple):
        for pair in zip(new, old, strict=True):
            assert_same(*pair)
    else:
        assert_array_equal(new, old, strict=True)


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_comes_back_whole_and_serves_as_a_start(kind, tmp_path):
    result = RESULTS[kind]()
    result.save(tmp_path / "r.npz")
    loaded = pt.load(str(tmp_path / "r.npz"))
    assert_same(loaded, result)
    again = RESULTS[kind](start=loaded)
    assert again.converged
    assert again.iterations <= result.iterations / 4
    with np.load(tmp_path / "r.npz", allow_pickle=False) as stored:
        assert all(stored[name].dtype.kind in "iufc" for name in stored)


@pytest.mark.parametrize("status", UNSOLVED)
def test_proofs_limits_and_paths_come_back_whole(status, tmp_path):
    answer = UNSOLVED[status]()
    assert answer.status == status
    answer.save(tmp_path / "no suffix")
    assert_same(pt.load(tmp_path / "no suffix"), answer)


def test_indexing_a_loaded_result_names_a_remedy_that_works(tmp_path):
    x = pt.Variable(100)
    cost = pt.norm1(x) + pt.sum_squares(A @ x - Y)
    pt.minimize(cost).save(tmp_path / "r.npz")
    loaded = pickle.loads(pickle.dumps(pt.load(tmp_path / "r.npz")))
    with pytest.raises(KeyError, match=r"pass start=result to pt\.minimize"):
        loaded[x]
    assert_array_equal(pt.minimize(cost, start=loaded)[x], loaded.x)


def test_a_file_of_version_1_still_loads():
    result = pt.load(VERSION_1)
    low, sparse = result.x
    M = np.outer([1.0, 2, 3], [1.0, 1, 2, -1])
    M[0, 0] += 5
    assert (result.status, low.rank) == ("solved", 1)
    assert_allclose(np.asarray(low) + sparse, M, atol=1e-7)
    assert_allclose(result.objective, low.s.sum() + 0.6 * np.abs(sparse).sum())
    assert result.history[-1].iteration == result.iterations == result.decompositions


def rewritten(path, outline=lambda tree: None, **members):
    with np.load(VERSION_1) as stored:
        arrays = dict(stored)
    outline(tree := json.loads(arrays["outline"].tobytes()))
    arrays["outline"] = np.frombuffer(json.dumps(tree).encode(), np.uint8)
    np.savez(path, **arrays | members)


def declaring(path, shape):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, header.getvalue() if name == "dual.npy" else old.read(name))


REFUSED = {
    "cannot read": lambda path: None,
    "is empty": lambda path: path.touch(),
    "truncated": lambda path: path.write_bytes(VERSION_1.read_bytes()[:-30]),
    "nor any .npz": lambda path: path.write_bytes(pickle.dumps([1])),
    "with numpy.load": lambda path: np.savez(path, x=Y),
    "newer format version 2": lambda path: rewritten(path, format_version=2),
    "never unpickled": lambda path: rewritten(path, dual=np.array([None])),
    "do not fit together": lambda path: rewritten(path, **{"x.0.s": np.ones(2)}),
    "gap is of the wrong type": lambda path: rewritten(path, lambda tree: tree.update(gap="0")),
    "not a valid Status": lambda path: rewritten(path, lambda tree: tree.update(status="fine")),
    "raise max_bytes": lambda path: declaring(path, (10**6, 10**6)),
    "cut short": lambda path: declaring(path, (10**8,)),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_bad_file_is_refused_with_the_reason(reason, tmp_path):
    REFUSED[reason](tmp_path / "r.npz")
    with pytest.raises(ValueError, match=reason) as error:
        pt.load(tmp_path / "r.npz")
    assert "r.npz" in str(error.value)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    result, path = pt.load(VERSION_1), tmp_path / "r.npz"
    path.write_text("old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        result.save(path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["r.npz"])
    with pytest.raises(TypeError, match="path must be the name of a file"):
        result.save(3)
