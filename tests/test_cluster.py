"""Dask arrays on two worker processes, which these tests start on the loopback interface."""

import gc
import logging
import os
import signal
import time

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from test_blocked import instance, lasso_violation

import pytfocs as pt
from benchmarks.jobs.cluster import local_cluster
from pytfocs.operators import dask_grid, dask_layout

da = pytest.importorskip("dask.array")
pytest.importorskip("distributed")

M, Y = instance(120, 200, 8)
pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    with local_cluster(silence_logs=logging.CRITICAL) as client:
        yield client


def from_zarr(folder, chunks):
    pytest.importorskip("zarr")
    da.from_array(M, chunks).to_zarr(folder / "A.zarr")
    return da.from_zarr(folder / "A.zarr")


def keys_on_scheduler(client, at_most):
    """How many tasks the scheduler knows, once it has heard which have been released."""
    for _ in range(200):
        if len(client.cluster.scheduler.tasks) <= at_most:
            break
        time.sleep(0.01)
    return len(client.cluster.scheduler.tasks)


@pytest.mark.parametrize("chunks", [(10, -1), (-1, 50), (40, 70)])
def test_zarr_in_any_chunks(client, tmp_path, chunks):
    D = from_zarr(tmp_path, chunks)
    assert lasso_violation(M, Y, 0.05, pt.lasso(D, Y, 0.05).x) < 1e-10
    assert_allclose(pt.dantzig(D, Y, 0.05).x, pt.dantzig(M, Y, 0.05).x, atol=1e-10)


def test_hdf5(client, tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "A.h5", "w") as file:
        file["A"] = M
    with h5py.File(tmp_path / "A.h5", "r") as file:
        result = pt.lasso(da.from_array(file["A"], (40, -1)), Y, 0.05)
    assert lasso_violation(M, Y, 0.05, result.x) < 1e-10


def test_sparse_blocks_before_a_variable(client):
    S, x = M * (np.abs(M) > 0.1), pt.Variable(200)
    D = da.from_array(S, (60, 100)).map_blocks(scipy.sparse.coo_array)
    result = pt.minimize(pt.sum_squares(D @ x - Y) / 2 + 0.05 * pt.norm1(x))
    assert lasso_violation(S, Y, 0.05, result.x) < 1e-10


def test_many_tasks_share_a_vector_and_sum_in_a_tree(client, monkeypatch):
    monkeypatch.setattr(dask_layout.Layout, "_capacity", lambda *_: (1, 1.0))  # a byte of memory
    monkeypatch.setattr(dask_grid, "_WORTH_SHARING", 1)
    monkeypatch.setattr(dask_grid, "_FAN_IN", 3)
    A = pt.as_operator(da.from_array(M, (10, -1)))
    assert_allclose((A.H @ A) @ M[0], M.T @ M @ M[0])
    assert_allclose(A @ M[0], M @ M[0])


def test_lopsided_blocks_are_evened_out(client, monkeypatch, request):
    client.amm.stop()  # with blocks this small, it could drop either copy
    request.addfinalizer(client.amm.start)
    # Likewise, an idle worker could steal the task that makes a copy.
    stealing = client.cluster.scheduler.extensions["stealing"]
    monkeypatch.setattr(stealing, "move_task_request", lambda *_: "no-op")
    monkeypatch.setattr(dask_layout, "_WORTH_MOVING", 1)
    first, second = client.nthreads()
    bands = [
        client.submit(np.copy, band, workers=[first if k else second], pure=False)
        for k, band in enumerate(np.split(M, 6))
    ]
    A = pt.as_operator(da.concatenate([da.from_delayed(b, (20, 200), float) for b in bands]))
    assert list(map(len, A.grid._batches(list(A.grid._blocks)))) == [3, 3]
    assert_allclose(A @ M[0], M @ M[0])


def test_only_vectors_travel_and_the_graph_does_not_grow(client, monkeypatch):
    D = da.random.default_rng(0).standard_normal((1200, 1000), chunks=(150, -1))
    A = pt.as_operator(D)
    y = A @ np.repeat([1.0, 0.0], [5, 995])
    gc.collect()
    resting = keys_on_scheduler(client, D.npartitions)
    graphs, received, get = [], [], A.grid._get

    def watched(graph, keys):
        graphs.append(len(graph))
        sums = get(graph, keys)
        received.append(sum(map(len, sums)))
        return sums

    def bytes_between_workers():
        return sum(
            client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values()
        )

    monkeypatch.setattr(A.grid, "_get", watched)
    before = bytes_between_workers()
    result = pt.lasso(A, y, 100.0, finish=False)
    assert len(graphs) == result.operator_calls > 20
    assert max(graphs) <= 2
    assert max(received) <= 2 * y.nbytes
    assert bytes_between_workers() - before <= 2 * sum(received) < D.nbytes / 4
    assert keys_on_scheduler(client, resting) <= resting
    del A, result
    monkeypatch.undo()
    gc.collect()
    assert keys_on_scheduler(client, 0) == 0


def test_blocks_that_cannot_be_made_again_are_reported(client):
    D = da.from_array(M + 1, (60, -1)).persist()
    A = pt.as_operator(D)
    client.cancel(client.futures_of(D), force=True)
    with pytest.raises(RuntimeError, match="cannot make them again"):
        A @ M[0]


def test_a_worker_killed_in_mid_pass_costs_only_time(client, tmp_path, monkeypatch):
    A = pt.as_operator(from_zarr(tmp_path, (10, -1)))
    blocks = client.has_what()
    victim = max(blocks, key=lambda worker: len(blocks[worker]))
    pid, get, passes = client.run(os.getpid)[victim], A.grid._get, []

    def get_with_a_death(graph, keys):
        passes.append(keys)
        if len(passes) == 5:  # the tasks were laid out for a worker that is gone when they arrive
            os.kill(pid, signal.SIGKILL)
        return get(graph, keys)

    monkeypatch.setattr(A.grid, "_get", get_with_a_death)
    result = pt.dantzig(A, Y, 0.05)
    assert len(passes) > 6
    assert victim not in client.nthreads()
    assert_allclose(result.x, pt.dantzig(M, Y, 0.05).x, atol=1e-10)
