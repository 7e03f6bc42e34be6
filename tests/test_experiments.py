"""The paper's experiments in their quick mode, and the findings that hold at that size too."""

import ast
import math
from pathlib import Path

import pytest
from PIL import Image

import experiments
import pytfocs
from experiments import report
from experiments.__main__ import SECTIONS, main, run

FINDINGS = {
    "exact_penalty": lambda r: max(r["below"], r["defaults"]) < 1e-6 < 1e-4 < r["above"] < math.inf,
    "continuation": lambda r: (
        r["steps accelerated"] < r["steps standard"]
        and r["LASSO defaults"] < r["LASSO standard"] < math.inf
    ),
    "strong_convexity": lambda r: r["N83, m known"] < r["AT, restart 100"] < r["AT"],
    "variants": lambda r: r["defaults"] < r["AT, backtracking"] < r["AT, fixed step"],
    "spgl1_race": lambda r: (
        r["noiseless defaults"] < r["noiseless AT with continuation"] < r["noiseless SPGL1"]
        and r["image defaults"] < r["image SPGL1"] < r["image AT with continuation"]
    ),
    "denoising": lambda r: (
        r["noisy"] + 1 < min(r["thresholded"], r["analysis"], r["TV"], r["both"])
    ),
    "completion": lambda r: (
        r["noiseless defaults"] < r["noiseless GRA"] < r["noiseless AT"]
        and r["noisy defaults"] < r["noisy AT with continuation"] < math.inf
    ),
    "radar": lambda r: r["LASSO, reweighted defaults"] < r["LASSO defaults"] < 0.05,
}


@pytest.mark.parametrize("name", SECTIONS)
def test_a_quick_run_shows_the_finding(name):
    outcome = run(name, quick=True)
    assert FINDINGS[name](outcome), outcome.table()
    page = (report.DOCS / "paper.md").read_text("utf-8")
    assert outcome.table() in report.with_table(page, name, outcome.table())


def test_one_experiment_runs_by_section_and_leaves_the_manual_alone(tmp_path, capsys):
    page = (report.DOCS / "paper.md").read_bytes()
    assert main(["5.6", "--quick", "--output", str(tmp_path)]) == 0
    assert "N83, m known" in capsys.readouterr().out
    assert Image.open(tmp_path / "strong_convexity.png").width > 500
    assert (report.DOCS / "paper.md").read_bytes() == page


def test_an_unknown_name_lists_the_known_ones(capsys):
    with pytest.raises(SystemExit):
        main(["7.1"])
    assert "radar (6.5)" in capsys.readouterr().err


def test_only_the_public_api_is_used():
    for path in Path(experiments.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("pytfocs"):
                module = {"pytfocs": pytfocs, "pytfocs.methods": pytfocs.methods}[node.module]
                assert {name.name for name in node.names} <= set(module.__all__), path.name
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "pt":
                assert node.attr in pytfocs.__all__, path.name
