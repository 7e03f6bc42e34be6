"""A 4 GB matrix on two dask workers, against the same solves in one process.

Each side runs in a new process, so that the client's peak memory is its own, and both get two
threads for their arithmetic. The matrix is drawn block by block from its seed, never stored.
"""

import contextlib
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import pytfocs as pt

from ..harness import OURS, ROOT, Job, Outcome, Run, Skip, Target
from ..instances import dantzig_bound, noisy, spikes
from ..meters import timed

WORKERS = 2
SHAPES = {False: (20_000, 25_000), True: (640, 800)}  # by whether the run is quick
BLOCKS = 32
REPEATS = 11
MODELS = ("lasso", "dantzig")


@contextlib.contextmanager
def local_cluster(**options):
    """A client of single-threaded worker processes that listen on loopback and leave no files."""
    import dask
    from distributed import Client, LocalCluster

    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        dask.config.set({"temporary-directory": folder}),
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def block(seed, shape, index):
    """A band of rows, uniform at random, of a matrix whose columns have about unit length."""
    rows, columns = shape
    entries = np.random.default_rng([seed, index]).random((rows // BLOCKS, columns))
    entries -= 0.5
    entries *= (12 / rows) ** 0.5
    return entries


def in_blocks(seed, shape):
    import dask
    import dask.array as da

    band = shape[0] // BLOCKS, shape[1]
    make = dask.delayed(partial(block, seed, shape))
    return da.concatenate([da.from_delayed(make(k), band, float) for k in range(BLOCKS)])


def pass_seconds(A):
    """The median time of each kind of pass with dense vectors."""
    x, y = np.ones(A.in_shape), np.ones(A.out_shape)
    passes = {"A": (A.forward, x), "Aᴴ": (A.adjoint, y), "AᴴA": ((A.H @ A).forward, x)}
    times = [[timed(*call)[0] for call in passes.values()] for _ in range(REPEATS)]
    return dict(zip(passes, map(statistics.median, zip(*times, strict=True)), strict=True))


def solves(matrix, seed, quick):
    """Both models from the bare matrix, so that their set-up is counted, and the pass times."""
    rng, A = np.random.default_rng(seed), pt.as_operator(matrix)
    y, sigma = noisy(rng, A @ spikes(rng, A.shape[1], 10 if quick else 50, 20))
    level, report = dantzig_bound(sigma, A.shape[1]), {"pass": pass_seconds(A)}
    for model in MODELS:
        getattr(pt, model)(np.eye(400), y[:400], level)  # loads the compiled code
        seconds, result = timed(getattr(pt, model), matrix, y, level)
        report[model] = {
            "x": result.x.tolist(),
            "seconds": seconds,
            "calls": result.operator_calls,
            "status": result.status.value,
        }
    return report


def in_one_process(seed, quick):
    shape = SHAPES[quick]
    matrix = np.empty(shape)
    for index, band in enumerate(np.split(matrix, BLOCKS)):
        band[:] = block(seed, shape, index)
    return solves(matrix, seed, quick)


def loopback_bytes():
    import psutil

    counters = psutil.net_io_counters(pernic=True)
    return sum(counters[name].bytes_sent for name in ("lo", "lo0") if name in counters)


def own_seconds(dask_worker):
    """How long a worker takes to multiply the blocks that it holds, with no scheduler involved."""
    blocks = [value for value in dask_worker.data.values() if np.ndim(value) == 2]
    return timed(lambda: [part @ np.ones(part.shape[1]) for part in blocks])[0]


def cost_model(client, matrix, seed):
    """What docs/large-data.md predicts for a pass with A, from its parts, and what a pass takes.

    The parts are the time of the busiest worker, and that of a pass over blocks of no real size.
    """
    A, (rows, columns) = pt.as_operator(matrix), matrix.shape
    x, tiny = np.ones(columns), pt.as_operator(in_blocks(seed, (BLOCKS, 8)))
    tasks = len(A.grid._batches(list(A.grid._blocks)))
    latency = pass_seconds(tiny)["A"]
    reading = statistics.median(max(client.run(own_seconds).values()) for _ in range(REPEATS))
    before = loopback_bytes()
    seconds = statistics.median(timed(A.forward, x)[0] for _ in range(REPEATS))
    sent = (loopback_bytes() - before) / REPEATS
    return {
        "tasks a pass": tasks,
        "ms of latency a pass": 1e3 * latency,
        "GB/s a worker": matrix.nbytes / WORKERS / reading / 1e9,
        "pass time over the model's": seconds / (latency + reading),
        "MB a pass": sent / 1e6,
        # x goes to the scheduler and on to each task; A x comes back by way of the scheduler.
        "bytes over the model's": sent / (8 * ((1 + tasks) * columns + 2 * rows)),
    }


def on_workers(seed, quick):
    with local_cluster(memory_limit="5GB") as client:
        matrix = in_blocks(seed, SHAPES[quick]).persist()
        report = solves(matrix, seed, quick)
        report["model"] = cost_model(client, matrix, seed)
    return report


def peak_memory():
    """Of this process since it began, in bytes."""
    with contextlib.suppress(OSError), open("/proc/self/status") as status:
        # On Linux, getrusage would include the peak of the process that started this one.
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def side(function, seed, quick, threads):
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    code = (
        f"import json, {__name__} as job; report = job.{function.__name__}({seed}, {quick}); "
        "print(json.dumps(report | {'memory': job.peak_memory()}))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT,
        env=os.environ | dict.fromkeys(names, str(threads)),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def as_run(name, report, error, accuracy):
    seconds, calls = (sum(report[model][key] for model in MODELS) for key in ("seconds", "calls"))
    status = next(
        (report[m]["status"] for m in MODELS if report[m]["status"] != "solved"), "solved"
    )
    accurate = status == "solved" and error <= accuracy
    return Run(name, {}, seconds, error, accurate, calls, report["memory"], status=status)


def compare(job, seed, plan):
    try:
        import distributed  # noqa: F401
        import psutil
    except ImportError as error:
        raise Skip("it needs the dask extra") from error
    if not plan.quick and psutil.virtual_memory().available < 6e9:
        raise Skip("it needs 6 GB of free memory")
    ours = side(on_workers, seed, plan.quick, threads=1)
    alone = side(in_one_process, seed, plan.quick, threads=WORKERS)
    pairs = [(np.array(ours[model]["x"]), np.array(alone[model]["x"])) for model in MODELS]
    error = max(float(np.linalg.norm(x - x1) / np.linalg.norm(x1)) for x, x1 in pairs)
    figures = {
        "difference in x": error,
        "nonzeros": max(np.count_nonzero(x) for x, _ in pairs),
        "pass time over one process's": max(
            ours["pass"][k] / alone["pass"][k] for k in ours["pass"]
        ),
        "ms a pass with A": 1e3 * ours["pass"]["A"],
        "lasso passes": ours["lasso"]["calls"],
        "Dantzig passes": ours["dantzig"]["calls"],
        "client MB": ours["memory"] / 1e6,
    }
    return Outcome(
        as_run(f"{OURS} on {WORKERS} workers", ours, error, job.accuracy),
        as_run(f"{OURS} in one process", alone, 0.0, job.accuracy),
        figures | ours["model"],
    )


JOBS = [
    Job(
        "dask",
        "Lasso and Dantzig, stored 20000×25000 (4 GB) on two dask workers, 50 nonzeros",
        "the x of one process to 1e-9",
        1e-9,
        None,
        [
            Target("pass time over one process's", 1.5),
            Target("lasso passes", 60),
            Target("Dantzig passes", 60),
            Target("client MB", 500),
            Target("difference in x"),
            Target("nonzeros"),
            Target("ms a pass with A"),
            Target("tasks a pass"),
            Target("ms of latency a pass"),
            Target("GB/s a worker"),
            Target("MB a pass"),
            Target("pass time over the model's"),
            Target("bytes over the model's"),
        ],
        measure=compare,
    )
]
