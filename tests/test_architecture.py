"""The shape of the package: which part may import which, and what a small solve loads."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import pytfocs as pt

LAYERS = [
    *("kernels", "spaces", "operators", "functions", "methods"),
    *("solver", "modeling", "models", "io"),
]
LEAVES = ["_checks", "plot"]
PACKAGE = Path(pt.__file__).parent


def imported_parts(path):
    """Each part of the package that a file imports, with the line; lazy imports count too."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [alias.name for alias in node.names]
            if isinstance(node, ast.ImportFrom):
                source = "." * node.level + (node.module or "")
                names = [f"{importlib.util.resolve_name(source, package)}.{n}" for n in names]
            for name in names:
                if name.split(".")[0] == "pytfocs":
                    yield name.removeprefix("pytfocs.").split(".")[0], node.lineno


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    allowed = {*LEAVES, *LAYERS[: LAYERS.index(layer) + 1]}
    paths = list((PACKAGE / layer).rglob("*.py"))
    assert paths
    for path in paths:
        for part, line in imported_parts(path):
            assert part in allowed, f"{path.name}:{line}"


@pytest.mark.parametrize("leaf", LEAVES)
def test_what_every_layer_may_import_imports_no_layer(leaf):
    assert list(imported_parts(PACKAGE / f"{leaf}.py")) == []


def test_a_small_solve_loads_nothing_heavy():
    script = """
import sys, numpy as np, pytfocs as pt
A = np.random.default_rng(0).standard_normal((40, 100))
y = A[:, :5].sum(axis=1)
for result in pt.basis_pursuit(A, y), pt.bpdn(A, y, 1.0), pt.lasso(A, y, 1.0):
    assert result.converged
print(*{"numba", "scipy.linalg", "cvxpy", "matplotlib", "pylops"} & set(sys.modules))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == []
