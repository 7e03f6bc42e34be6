"""`pytfocs solve`, `complete` and the image commands, from files to files."""

import _thread
import functools
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import pywt.data
import scipy.io
import scipy.ndimage
import scipy.sparse
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import pytfocs as pt
from pytfocs import cli
from pytfocs.cli import blurs, main

RNG = np.random.default_rng(0)
A = RNG.standard_normal((20, 36))
X = np.zeros(36)
X[[3, 17, 30]] = 1, 2, 0.5
Y = A @ X
PHOTO = pywt.data.camera()[100:292:3, 150:294:3]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("A.csv", A, delimiter=",")
    np.savetxt("y.txt", Y[None])
    np.savez("d.npz", W=np.eye(36), groups=np.arange(36) // 2, ones=np.ones(36), sign=Y > 0, e=0.1)


@pytest.fixture
def run(capsys):
    """Runs a line with --json, and returns the strictly parsed object."""

    def run(line, code=0):
        assert main([*line.split(), "--json"]) == code
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def interrupting(model, after_calls=0):
    """The model, with Ctrl-C pressed at an early iteration."""
    calls = []

    def press(state):
        if len(calls) > after_calls and state.iteration == 3:
            _thread.interrupt_main()

    def solve(*args, **options):
        calls.append(None)
        return model(*args, callback=press, **options)

    return solve


@pytest.mark.parametrize(
    "model, flags",
    [
        ("basis-pursuit", "--nonneg --weights d.npz:ones"),
        ("bpdn", "--sigma 1e-5"),
        ("lasso", "--sigma 1e-5"),
        ("dantzig", "--sigma 1e-5 --normalize"),
        ("group-bpdn", "--eps 0 --groups d.npz:groups"),
        ("slope", "--lam 1e-3"),
        ("l1-ball", "--radius 3.5"),
        ("analysis", "--transform d.npz:W"),
        ("synthesis", "--transform d.npz:W --eps 1e-4"),
        ("linear-program", "--cost d.npz:ones"),
    ],
)
def test_models_recover_the_sparse_vector(model, flags, run):
    report = run(f"solve {model} A.csv y.txt {flags} -o x.csv")
    assert report["status"] == "solved" and report["gap"] <= 1e-4 and report["output"] == "x.csv"
    assert_allclose(np.loadtxt("x.csv"), X, atol=5e-3)


def test_variables_sparse_and_complex_data_and_several_columns(run):
    scipy.io.savemat("p.mat", {"A": scipy.sparse.csc_array(A), "b": np.c_[Y, 1j * Y]})
    run("solve basis-pursuit p.mat:A p.mat:b -o x.mat")
    assert_allclose(scipy.io.loadmat("x.mat")["x"], np.c_[X, 1j * X], atol=1e-4)
    assert run("solve bpdn A.csv y.txt --eps d.npz:e -o x.npy")["eps"] == 0.1
    assert np.linalg.norm(A @ np.load("x.npy") - Y) == pytest.approx(0.1, rel=1e-4)


def test_the_intercept_is_reported(run):
    report = run("solve sparse-logistic A.csv d.npz:sign --lam 100 --intercept -o x.npy")
    assert report["intercept"] == pytest.approx(np.log((Y > 0).sum() / (Y <= 0).sum()), abs=1e-3)


@pytest.mark.parametrize("model", ["total-variation", "low-rank"])
@pytest.mark.parametrize("order, flag", [("C", ""), ("F", "--column-major")])
def test_shaped_unknowns(model, order, flag, run):
    image = np.outer([0, 0, 1, 1], np.arange(9) > 3)
    B = np.random.default_rng(1).standard_normal((30, 36))
    np.savez("p.npz", A=B, y=B @ image.ravel(order))
    run(f"solve {model} p.npz:A p.npz:y --shape 4x9 {flag} -o x.npy")
    assert_allclose(np.load("x.npy"), image, atol=1e-2)


def test_unsolved_problems_give_strict_json_and_their_own_codes(run, monkeypatch):
    report = run("solve basis-pursuit A.csv y.txt --max-iter 2 -o x.npy", 1)
    assert "--max-iter 2" in report["message"] and "result" not in report["message"]
    Path("B.csv").write_text("1\n1\n")
    Path("b.txt").write_text("0 1")
    report = run("solve basis-pursuit B.csv b.txt -o x.npy", 1)
    assert (report["status"], report["objective"], report["output"]) == ("infeasible", None, None)
    assert np.load("x.npy").shape == (36,)
    monkeypatch.setattr(pt, "basis_pursuit", interrupting(pt.basis_pursuit))
    assert run("solve basis-pursuit A.csv y.txt -o best.npy", 130)["status"] == "interrupted"
    assert np.load("best.npy").shape == (36,)


def test_plot_and_progress_leave_standard_output_to_the_json(run):
    run("solve lasso A.csv y.txt --lam 1 -o x.npy --plot p.png --progress")
    with Image.open("p.png") as plot:
        assert np.ptp(plot.convert("L")) > 200


@pytest.mark.parametrize(
    "line, words",
    [
        ("solve bpdn A.csv y.txt -o x.npy", "needs --eps or --sigma"),
        ("solve bpdn A.csv y.txt --lam 1 -o x.npy", "takes no --lam"),
        ("solve bpdn A.csv y.txt --eps 1 --sigma 1 -o x.npy", "not allowed"),
        ("solve bpdn A.csv y.txt --eps nan -o x.npy", "0 or more"),
        ("solve bpdn A.csv y.txt --eps 1 --tol 2 -o x.npy", "tol"),
        ("solve bpdn A.csv y.txt --eps 1 -o A.csv", "also an input"),
        ("solve bpdn A.csv y.txt --eps 1 -o no/x.npy", "cannot write"),
        ("solve bpdn A.csv y.txt --eps 1 -o x.xlsx", "must end in"),
        ("solve bpdn A.csv y.txt --eps 1 -o x.npy --max-size 1k", "limit of 1 kB"),
        ("solve bpdn A.csv d.npz:ones --eps 1 -o x.npy", "transposed"),
        ("solve bpdn y.txt A.csv --eps 1 -o x.npy", "matrix first"),
        ("solve bpdn A.csv y.txt --sigma y.txt -o x.npy", "--sigma takes one"),
        ("solve bpdn A.csv d.npz --eps 1 -o x.npy", "Pick one"),
        ("solve bpdn A.csv:A y.txt --eps 1 -o x.npy", "no named variables"),
        ("solve bpdn B.csv y.txt --eps 1 -o x.npy", "cannot read B.csv"),
        ("solve low-rank A.csv y.txt -o x.npy", "needs --shape"),
        ("solve low-rank A.csv y.txt --shape 5x5 -o x.npy", "36 columns"),
        ("complete y.txt -o x.csv", "two rows and two columns"),
        ("denoise A.csv -o x.png", "not a PNG"),
        ("denoise deep.png -o x.jpg", "Name a .png or .tif"),
        ("deblur deep.png -o x.png", "--gaussian"),
        ("deblur deep.png --disk 500 -o x.png", "wider than the image"),
        ("inpaint deep.png -o x.png", "Give --mask"),
        ("inpaint deep.png --mask A.csv -o x.png", "mask of the image's size"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(line, words, capsys):
    Image.fromarray(PHOTO.astype(np.uint16)).save("deep.png")
    assert main([*line.split(), "--json"]) == 2
    printed = capsys.readouterr()
    assert words in printed.err and not printed.out and not list(Path().glob("x.*"))


def test_the_examples_in_the_help_and_the_manual_parse(capsys):
    for command in ("", "solve", "denoise", "deblur", "inpaint", "complete"):
        assert main([*command.split(), "--help"]) == 0
    manual = (Path(__file__).parent.parent / "docs" / "command-line.md").read_text("utf-8")
    lines = re.findall(
        r"(?m)^ *pytfocs (\w+ [^\[\n]* -o [^\[\n]*)$", capsys.readouterr().out + manual
    )
    assert len(lines) > 20
    for line in lines:
        assert cli._parser().parse_args(shlex.split(line, comments=True)).output


def error(path, truth):
    with Image.open(path) as image:
        return np.sqrt(np.mean((np.asarray(image, float) - truth) ** 2))


def save(values, path):
    Image.fromarray(np.rint(values).clip(0, 255).astype(np.uint8)).save(path)


def test_denoise_estimates_the_noise_or_takes_it_in_any_unit(run):
    save(PHOTO + np.random.default_rng(0).normal(0, 20, PHOTO.shape), "a.png")
    assert run("denoise a.png -o b.png")["sigma"] == pytest.approx(20, rel=0.2)
    assert error("b.png", PHOTO) < 0.7 * error("a.png", PHOTO)
    for sigma in ("25.5", "10%", "0.1"):
        assert run(f"denoise a.png --sigma {sigma} -o b.jpg")["sigma"] == pytest.approx(25.5)


def test_denoise_keeps_depth_and_alpha_and_ignores_hidden_colours(run):
    rng = np.random.default_rng(0)
    image = rng.normal([1000, 2000, 3000, 40000], 50, (32, 40, 4)).astype(np.uint16)
    image[:, :25] = 60000, 0, 60000, 0
    tifffile.imwrite("a.tif", image, photometric="rgb", extrasamples=[2])
    assert run("denoise a.tif -o b.tif")["sigma"] == pytest.approx(50, rel=0.25)
    clean = tifffile.imread("b.tif")
    assert_array_equal(clean[..., 3], image[..., 3], strict=True)
    assert_array_equal(clean[:, :25], image[:, :25])
    assert np.std(clean[:, 25:, :3] - np.array([1000, 2000, 3000])) < 20


def test_a_flat_image_comes_back_unchanged(run):
    save(np.full((8, 8), 77), "a.png")
    for command in ("denoise", "deblur --gaussian 1"):
        run(f"{command} a.png -o b.png")
        assert error("b.png", 77) == 0


@pytest.mark.parametrize(
    "flags, kernel",
    [
        ("--gaussian 1", np.outer(*[np.exp(-(np.arange(-4, 5) ** 2) / 2)] * 2)),
        ("--motion 7", np.ones((1, 7))),
        ("--motion 7.07 --angle 45", np.eye(5)[::-1]),
        ("--disk 2", blurs.disk(2)),
        ("--kernel k.txt", np.triu(np.ones((3, 5)))),
    ],
)
def test_deblur(flags, kernel, run):
    np.savetxt("k.txt", kernel)
    save(scipy.ndimage.convolve(PHOTO.astype(float), kernel / kernel.sum()), "a.png")
    run(f"deblur a.png {flags} -o b.png")
    assert error("b.png", PHOTO) < 0.7 * error("a.png", PHOTO)


def test_inpaint_changes_only_the_holes_however_they_are_marked(run):
    holes = np.zeros(PHOTO.shape, bool)
    holes[10:40, 20] = holes[30, 5:30] = True
    damaged = np.where(holes, 255, PHOTO)
    save(damaged, "a.png")
    save(255 * holes, "white.jpg")
    save(255 * ~holes, "black.png")
    save(np.dstack([damaged, 255 * ~holes]), "erased.png")
    assert run("inpaint a.png --mask white.jpg -o b.png")["filled"] == holes.sum()
    run("inpaint a.png --mask black.png --invert-mask -o c.png")
    run("inpaint erased.png -o d.png")
    b, c, d = (np.asarray(Image.open(f"{name}.png")) for name in "bcd")
    assert_array_equal(b[~holes], PHOTO[~holes])
    assert error("b.png", PHOTO) < 0.2 * error("a.png", PHOTO)
    assert_array_equal(c, b)
    assert_array_equal(d, np.dstack([b, np.full_like(b, 255)]))
    assert run("inpaint erased.png --denoise -o e.png")["sigma"] > 0


@functools.cache
def survey(noise):
    """A table of rank 2 plus an offset, in mixed units; and which cells are empty."""
    rng = np.random.default_rng(0)
    core = rng.standard_normal((50, 2)) @ rng.standard_normal((2, 12))
    truth = (core + noise * rng.standard_normal(core.shape) + 9) * 10.0 ** np.arange(-5, 7)
    return truth, rng.random(truth.shape) < 0.1


@pytest.mark.parametrize("noise, bound", [(0, 1e-3), (0.2, 0.35)])
def test_complete_fills_a_real_table_and_keeps_the_rest(noise, bound, run):
    truth, holes = survey(noise)
    cells = np.where(holes, "", np.char.mod("%.9g", truth))
    rows = [f'"row, {i}",{",".join(row)},note' for i, row in enumerate(cells)]
    lines = ["Survey", "", "name," + ",".join("abcdefghijkl") + ",remark", *rows, "x" + "," * 13]
    Path("t.csv").write_text("\n".join(lines))
    report = run("complete t.csv -o out.csv")
    assert (report["filled"], report["left_empty"]) == (holes.sum(), 12)
    written = Path("out.csv").read_text().split("\n")
    assert written[:3] == lines[:3] and written[-1] == lines[-1]
    filled = np.array([line.split(",")[2:-1] for line in written[3:-1]])
    assert_array_equal(filled[~holes], cells[~holes])
    misses = np.abs((filled.astype(float) - truth) / truth.std(axis=0))[holes]
    assert misses.mean() < bound
    assert not noise or report["holdout_error"] == pytest.approx(misses.mean(), rel=0.4)


def test_complete_recovers_a_small_exact_product_from_any_format(run):
    truth = np.outer(np.arange(1.0, 7), [2, 3, 5, 7, 11])
    observed = truth.copy()
    observed[[0, 2, 3], [3, 1, 2]] = np.nan
    np.save("t.npy", observed)
    scipy.io.mmwrite("t.mtx", scipy.sparse.coo_array(np.nan_to_num(observed)))
    np.savetxt("t.txt", np.nan_to_num(observed, nan=-999), "%d")
    for source in ("t.npy", "t.mtx", "t.txt --na=-999"):
        assert run(f"complete {source} -o out.npy")["filled"] == 3
        assert_allclose(np.load("out.npy"), truth, atol=1e-3)


def test_interrupting_complete_keeps_the_best_trial(run, monkeypatch):
    truth, holes = survey(0)
    np.save("t.npy", np.where(holes, np.nan, truth))
    monkeypatch.setattr(pt, "complete_matrix", interrupting(pt.complete_matrix, after_calls=12))
    assert run("complete t.npy -o out.npy", 130)["status"] == "interrupted"
    assert np.abs((np.load("out.npy") - truth) / truth.std(axis=0))[holes].mean() < 0.1


def test_rows_labelled_in_another_order_are_refused(capsys):
    Path("a.csv").write_text("p,1,0\nq,0,1\n")
    Path("same.csv").write_text("p,3\nq,4\n")
    Path("other.csv").write_text("q,4\np,3\n")
    assert main(["solve", "basis-pursuit", "a.csv", "other.csv", "-o", "x.npy"]) == 2
    assert "same order" in capsys.readouterr().err
    assert main(["solve", "basis-pursuit", "a.csv", "same.csv", "-o", "x.npy"]) == 0
    assert_allclose(np.load("x.npy"), [3, 4], rtol=1e-5)


def test_a_column_that_counts_the_rows_is_pointed_out(run):
    np.savetxt("indexed.csv", np.c_[np.arange(20), A], delimiter=",")
    np.save("y.npy", Y)
    line = "solve basis-pursuit indexed.csv y.npy -o x.npy"
    assert "--labels 1" in run(line)["notes"][0]
    assert run(f"{line} --labels 1")["shape"] == [36]


def test_any_two_numbers_are_classes(run):
    np.save("classes.npy", 1 + (Y > 0))
    run("solve sparse-logistic A.csv classes.npy --lam 1 -o x.npy")
    assert_allclose(np.load("x.npy"), pt.sparse_logistic(A, Y > 0, 1).x)
    assert main(["solve", "sparse-logistic", "A.csv", "y.txt", "--lam", "1", "-o", "x.npy"]) == 2


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("400 410 420", "420.0 410.0 400.0"), ("p q r", "R Q P"), ("S1 S2 S3", "S3 S2 S1b")],
)
def test_another_order_shows_through_other_spellings(ours, theirs, capsys):
    Path("a.csv").write_text("".join(f"{name},1,{k}\n" for k, name in enumerate(ours.split())))
    Path("b.csv").write_text("".join(f"{name},1\n" for name in theirs.split()))
    assert main(["solve", "basis-pursuit", "a.csv", "b.csv", "--labels", "1", "-o", "x.npy"]) == 2
    assert "same order" in capsys.readouterr().err


def test_other_labels_are_pointed_out_and_weights_must_follow_the_headings(run, capsys):
    Path("a.csv").write_text("n,u,v\np,1,0\nq,0,1\n")
    Path("b.csv").write_text("r,3\ns,4\n")
    assert "paired by position" in str(run("solve basis-pursuit a.csv b.csv -o x.npy")["notes"])
    for weights in ("v,1\nu,2\n", "v,u\n1,2\n"):
        Path("w.csv").write_text(weights)
        assert main(shlex.split("solve basis-pursuit a.csv b.csv --weights w.csv -o x.npy")) == 2
        assert "Unknown 1 is labelled 'u'" in capsys.readouterr().err


def test_a_header_or_labels_in_one_file_only(run):
    Path("b.csv").write_text("1\n2\n3\n")
    Path("header.csv").write_text("400,410\n1,0\n0,1\n1,1\n")
    Path("labels.csv").write_text("nm,u,v\n400,1,0\n410,0,1\n420,1,1\n")
    for given in ("header.csv b.csv --header-in ./header.csv", "labels.csv b.csv --labels nm"):
        run(f"solve basis-pursuit {given} -o x.npy")
        assert_allclose(np.load("x.npy"), [1, 2], rtol=1e-5)
    assert main(shlex.split("solve basis-pursuit A.csv y.txt --header-in b.csv -o x.npy")) == 2


def test_the_header_of_unnamed_columns_is_pointed_out(run):
    Path("a.csv").write_text("0,1,2\n5,0,1\n2,2,7\n")
    Path("b.csv").write_text("0\n1.5\n2.5\n")
    assert "give --header" in str(run("solve basis-pursuit a.csv b.csv -o x.npy")["notes"])
