"""The logic of the benchmark harness, on stand-in solvers and tiny instances."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import __main__ as command
from benchmarks import cache, harness, instances, meters, peers, report, truth
from benchmarks.harness import Case, Job, Outcome, Peer, Run, Target
from benchmarks.jobs import all_jobs, lasso, limits, reference
from benchmarks.primal_dual import Splitting, walk_grid

FAST = Target("speed-up", 5, at_least=True)
JOB = Job("toy", "Toy", "x to 1e-3", 1e-3, None, [FAST, Target("calls", 100)])


@pytest.fixture(autouse=True)
def page(tmp_path, monkeypatch):
    """Keeps every test away from the real cache and page."""
    copy = tmp_path / "page.md"
    copy.write_bytes(report.PAGE.read_bytes())
    monkeypatch.setattr(report, "PAGE", copy)
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "cache")
    monkeypatch.setattr(meters, "PAUSE", 0)
    return copy


def outcome(speed_up=9, calls=50, accurate=True, peer_accurate=True):
    ours = Run("pytfocs", {"tol": 0.1}, 1.0, 1e-4, accurate, calls)
    peer = Run("other", {}, speed_up, 1e-2, peer_accurate)
    return Outcome(ours, peer, {"speed-up": speed_up, "calls": calls})


def halving(status="solved"):
    """A case whose solver pays one call to halve x, which is its own error, down to 10 tol."""
    A = instances.Counted(lambda x: x / 2, None, (), ())

    def solve(tol, callback=lambda state: False):
        x = 1.0
        while x > 10 * tol and not callback(SimpleNamespace(x=x)):
            x = A.forward(x)
        return SimpleNamespace(x=x, status=status)

    return Case(solve, abs, operator=A)


def test_ours_runs_at_the_loosest_accurate_tol():
    assert harness.LADDER[:4] == [0.1, 0.05, 0.02, 0.01]
    run = harness.time_ours(halving(), 1e-3)
    assert (run.setting, run.calls, run.accurate) == ({"tol": 1e-4}, 10, True)


def test_an_uncertified_answer_does_not_count():
    assert not harness.time_ours(halving("limit"), 10.0).accurate


@pytest.mark.parametrize(("tol", "calls"), [(1e-9, 10), (1e-4, 10), (1e-2, np.inf)])
def test_first_crossing(tol, calls):
    assert harness.first_crossing(halving(), 1e-3, tol) == calls


@pytest.mark.parametrize("first", [1e-1, 1e-5, 1e-9])
def test_peer_gets_its_loosest_accurate_tol(first):
    peer = peers.by_tolerance("other", "numpy", lambda tol, limit: tol, first)
    assert peer.tune(halving(), 3e-6, np.inf) == {"tol": 2e-6}
    assert peer.tune(halving(), 3e-6, 0.0) is None


@pytest.mark.parametrize(("accuracy", "expected"), [(3, (0, 2)), (1, (2, 3))])
def test_first_iteration(accuracy, expected):
    def run(watch):
        for error in itertools.cycle([5, 3, 2, 4]):
            watch(error)

    assert peers.first_iteration(run, abs, accuracy, 9) == expected


@pytest.mark.parametrize("best", [1 / 8, 1, 16])
def test_grid_walk_finds_the_best_ratio(best):
    assert walk_grid(lambda ratio, _: (0, abs(np.log(ratio / best))), 1.0)[2] == best


def test_best_peer_is_accurate_if_any_is_and_is_tuned_once():
    tuned = []

    def peer(name, error):
        return Peer(name, "numpy", lambda: error, lambda *_: tuned.append(name) or {})

    case = Case(None, abs, peers=[peer("far", 1.0), peer("near", 0.1)])
    assert harness.best_peer(case, 1e-3).name == "near"
    case.peers.append(peer("exact", 0.0))
    assert harness.best_peer(case, 1e-3).name == "exact"
    assert tuned == ["far", "near", "exact"]


@pytest.mark.parametrize(
    ("third", "expected"),
    [
        (outcome(5, 100), "met"),
        (outcome(speed_up=4.9), "missed"),
        (outcome(calls=101), "missed"),
        (outcome(speed_up=np.nan), "missed"),
        (outcome(accurate=False), "missed"),
        (Outcome(outcome().ours, figures={"calls": 50}), "not judged"),
    ],
)
def test_the_worst_seed_decides(third, expected):
    assert report.verdict(JOB, [outcome(), outcome(), third]) == expected


def test_row_shows_median_worst_and_a_peer_that_fell_short():
    line = report.as_markdown(
        report.row(JOB, [outcome(2), outcome(7), outcome(9, 50, True, False)])
    )
    for text in ["speed-up 7 / 2", "≥ 7 s", "fell short on 1 of 3", "lower bound", "missed"]:
        assert text in line


def test_page_keeps_its_other_rows_and_prose(page):
    before = page.read_text(encoding="utf-8")
    for name, text in [("b", "kept"), ("a", "stale"), ("a", "fresh")]:
        report.update_page(page, [[f"`{name}`"], [text]], ["a", "b"])
    after = page.read_text(encoding="utf-8")
    assert "| `a` | fresh |\n| `b` | kept |\n" in after
    assert "stale" not in after
    assert after.split("## Method")[1] == before.split("## Method")[1]


@pytest.mark.parametrize("flags", [[], ["--quick"], ["--ours-only"], ["--no-write"]])
def test_only_a_full_run_writes(flags, page, monkeypatch):
    job = Job("toy", "Toy", "", 0.0, None, [FAST], measure=lambda *_: outcome())
    monkeypatch.setattr(command, "all_jobs", lambda: {"toy": job})
    assert command.main(flags) == 0
    assert ("`toy`" in page.read_text(encoding="utf-8")) == (not flags)


def test_missing_data_is_skipped_and_an_unknown_name_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reference, "FOLDER", tmp_path)
    assert command.main(["reference-tv"]) == 0
    assert "skipped" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        command.main(["nonesuch"])


@pytest.mark.parametrize("name", ["bp", "bpdn-haar", "bp-beyond", "dantzig-dct", "tv-denoise"])
def test_tiny_truths_pass_their_optimality_checks(name):
    assert np.isfinite(all_jobs()[name].build(0, True).truth()).all()


def test_a_faster_setting_counts_only_if_it_is_accurate(monkeypatch):
    def solve(method="auto", **options):
        x = {"auto": 0.0, "TS": 0.0, "PDHG": 0.0}.get(method, 1.0)
        seconds = {"auto": 6.0, "TS": 2.0, "PDHG": 3.0}.get(method, 1.0)
        return SimpleNamespace(x=x, status="solved", objective=0.0, seconds=seconds)

    monkeypatch.setattr(harness, "best_time", lambda run: (run()[1].seconds, run()))
    monkeypatch.setattr(meters, "best_time", lambda run, budget: (run().seconds, None))
    job = Job("toy", "Toy", "", 1e-3, lambda *_: Case(solve, abs), [limits.CHOICE])
    found = limits.against_named_methods(job, 0, harness.Plan())
    assert (found.peer.setting["method"], found.figures[limits.CHOICE.figure]) == ("TS", 3)


@pytest.mark.parametrize("name", limits.GROWTH)
def test_a_grown_job_is_as_large_as_its_row_says(name):
    build, growth = limits.BASE[name].build, limits.GROWTH[name]
    small, large = (build(0, True, factor).solve(tol=0.5).x for factor in (1, growth))
    stored = name.startswith("lasso") or name == "dantzig-correlated"
    assert (np.size(large) / np.size(small)) ** (1 + stored) == pytest.approx(growth, rel=0.02)


def test_a_planted_signal_that_is_not_optimal_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ArithmeticError, match="certificate"):
        truth.planted(instances.partial_dct(rng, 16, 64), instances.spikes(rng, 64, 14, 20))


def test_lasso_gap_vanishes_only_at_the_solution():
    A, y = np.eye(2), np.array([3.0, 0.5])
    assert lasso.relative_gap(A, y, 1.0, np.array([2.0, 0.0])) == pytest.approx(0)
    assert lasso.relative_gap(A, y, 1.0, np.array([2.5, 0.0])) > 0.01


@pytest.mark.parametrize("projected", [True, False])
def test_splitting_has_its_adjoint_and_norm(projected):
    shape, rows = (8, 8), np.arange(0, 64, 3)
    W = instances.wavelet_pair(shape, "db2", 1)
    A = instances.sampled(*W, shape, rows)
    form = Splitting(A, np.zeros(rows.size), 1.0, projected, W, 0.5)
    K = np.array([form.forward(x) for x in np.eye(form.size)]).T
    assert_allclose([form.adjoint(p) for p in np.eye(form.rows)], K, atol=1e-12)
    assert np.linalg.norm(K, 2) <= form.norm
