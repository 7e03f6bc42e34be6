"""Places where another library's behaviour has to be matched or made up for."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.sparse
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

import pytfocs as pt
from pytfocs.io import arrays
from pytfocs.io.guards import FileError, Limits
from pytfocs.io.tables import Dialect
from pytfocs.kernels.threads import cores
from pytfocs.sklearn import DantzigSelectorCV, LowRankImputer


def read(path, variable=None):
    return arrays.read_array(arrays.Source(path, variable), Dialect(), Limits()).values


@pytest.mark.parametrize(("symmetry", "count"), [("symmetric", 6), ("skew-symmetric", 3)])
def test_a_dense_triangle_of_the_wrong_length_is_refused(tmp_path, symmetry, count):
    path, heading = tmp_path / "a.mtx", f"%%MatrixMarket matrix array real {symmetry}\n3 3\n"
    path.write_text(heading + "1\n\n% note\n" * count)
    assert abs(read(path)[2, 1]) == 1
    for wrong in (0, count - 1, count + 1):
        path.write_text(heading + "1\n" * wrong)
        with pytest.raises(FileError, match=f"{wrong} entries.* has {count}"):
            read(path)


def test_hdf5_names_may_hold_dots(tmp_path):
    names = ["lam0.5", "lam0.25", "run1.0/x", "a/b", "lam0"]
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for value, name in enumerate(names):
            file[name] = [value]
    for value, name in enumerate(names):
        assert read(path, name) == read(path, "/" + name) == value
    assert read(path, "run1.0.x") == 2
    with pytest.raises(FileError, match="has no variable"):
        read(path, "lam1.75")
    with h5py.File(path, "a") as file:
        file["a.b"] = [9]
    assert read(path, "a.b") == 3


def test_a_thread_may_outlive_the_main_one():
    script = """
import threading
from pytfocs.kernels.threads import side_by_side

def late():
    threading.main_thread().join()
    print(side_by_side([lambda: 1, lambda: 2], [False, True]))

threading.Thread(target=late).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[1, 2]", done.stderr


@pytest.mark.parametrize("limit", ["1,4", " 1 "])
def test_the_thread_limit_is_read_as_openmp_reads_it(monkeypatch, limit):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert cores() == 1


def test_groups_are_routed_to_the_splitter_that_asks_for_them():
    rng = np.random.default_rng(0)
    X, y, groups = rng.standard_normal((18, 4)), rng.standard_normal(18), np.arange(18) % 3
    direct = DantzigSelectorCV(alphas=2, cv=GroupKFold(3)).fit(X, y, groups)
    with sklearn.config_context(enable_metadata_routing=True):
        for name, request in (("groups", True), ("sites", "sites")):
            splitter = GroupKFold(3).set_split_request(groups=request)
            pipeline = make_pipeline(DantzigSelectorCV(alphas=2, cv=splitter))
            assert_allclose(pipeline.fit(X, y, **{name: groups})[0].mse_path_, direct.mse_path_)
        plain = DantzigSelectorCV(alphas=2, cv=2)
        cross_validate(
            plain, X, y, cv=GroupKFold(3), params={"groups": groups}, error_score="raise"
        )
        assert plain.set_fit_request(groups=True).get_metadata_routing().fit.requests["groups"]


@pytest.mark.filterwarnings("ignore:.*products of the data underflow")  # as they do at 1e-170
@pytest.mark.parametrize("scale", [1e-25, 1e-140, 1e-170])
def test_the_imputers_weight_scales_with_the_data(scale):
    X = np.random.default_rng(0).standard_normal((210, 220))
    model = LowRankImputer(2, center=False).fit(scale * X)
    assert_allclose(model.lam_ / scale, 2 * np.linalg.norm(X, 2), rtol=1e-10)


@pytest.mark.parametrize("value", [np.int8(100), np.True_])
def test_repeated_sparse_entries_add_up_as_in_scipys_product(value):
    A = scipy.sparse.coo_array((np.full(2, value), ([0, 0], [0, 0])), shape=(1, 1))
    assert_array_equal(pt.as_operator(A) @ np.ones(1), A @ np.ones(1))
    assert A.nnz == 2
