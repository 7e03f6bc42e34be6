"""The `pytfocs` command."""

import functools
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import pytfocs as pt
from pytfocs.cli import demo, main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_demo_recovers_the_photograph_and_replaces_the_picture(tmp_path, capsys):
    output = tmp_path / "pytfocs-demo.png"
    output.write_text("old")
    assert main(["demo", "--size", "64"]) == 0
    printed = capsys.readouterr().out
    assert "solved" in printed and "gap" in printed and "1,024 of its 4,096" in printed
    before, after = map(float, re.findall(r"([\d.]+) dB", printed))
    assert after > before + 3
    assert list(tmp_path.iterdir()) == [output]
    with Image.open(output) as picture:
        original, first, second = np.split(np.asarray(picture, float)[40:, 12:], 3, axis=1)
    assert np.std(second - original) < 0.8 * np.std(first - original)


@pytest.mark.parametrize("fraction", ["1", "1e-9"])
def test_demo_takes_extreme_fractions(fraction):
    assert main(["demo", "--size", "17", "--fraction", fraction]) == 0


@pytest.mark.parametrize(
    "option, code, words",
    [({"max_iter": 2}, 1, "--max-iter 2"), ({"callback": lambda _: True}, 130, "interrupted")],
)
def test_an_unfinished_solve_has_its_own_code(option, code, words, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(demo, "total_variation", functools.partial(pt.total_variation, **option))
    assert main(["demo", "--size", "32", "-o", "out.png"]) == code
    assert words in capsys.readouterr().out
    assert (tmp_path / "out.png").exists()


@pytest.mark.parametrize(
    "line, words",
    [
        ("", "COMMAND"),
        ("dmeo", "invalid choice"),
        ("demo --fraction 25", "give 0.25"),
        ("demo --fraction 0", "--fraction"),
        ("demo --fraction nan", "--fraction"),
        ("demo --fraction half", "--fraction"),
        ("demo --size 3", "from 16 to 512"),
        ("demo --size 64.5", "whole number"),
        ("demo -o out.jpg", "must end in .png"),
        ("demo -o missing/out.png", "cannot write"),
        ("demo -o .", "not a regular file"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, words, tmp_path, capsys):
    assert main(line.split()) == 2
    printed = capsys.readouterr()
    assert words in printed.err and not printed.out
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_old_picture(tmp_path, monkeypatch, capsys):
    def fill_the_disk(self, path):
        path.write_text("partial")
        raise OSError(28, "No space left on device")

    output = tmp_path / "out.png"
    output.write_text("old")
    monkeypatch.setattr(Image.Image, "save", fill_the_disk)
    assert main(["demo", "--size", "16", "-o", "out.png"]) == 2
    assert "No space left" in capsys.readouterr().err
    assert output.read_text() == "old" and list(tmp_path.iterdir()) == [output]


def test_the_module_runs_as_a_command():
    command = [sys.executable, "-m", "pytfocs", "--version"]
    assert subprocess.check_output(command, text=True) == f"pytfocs {pt.__version__}\n"
