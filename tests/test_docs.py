"""The code in the README and the manual runs, and their links lead somewhere."""

import importlib
import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_code_runs_without_a_convergence_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), page.name, "exec"), {})


def test_links_lead_to_files():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]*)?\)", page.read_text("utf-8"))
    ]
    assert links
    assert [str(link) for link in links if not link.exists()] == []


@pytest.mark.parametrize("name", ["operators", "functions", "methods", "testing", "sklearn"])
def test_the_api_pages_name_what_a_module_of_the_same_name_would_hide(name):
    package = importlib.import_module(f"pytfocs.{name}")
    modules = {module.name for module in pkgutil.iter_modules(package.__path__)}
    wanted = {f"{package.__name__}.{n}.{n}" for n in modules & set(package.__all__)}
    page = (ROOT / "docs" / "api" / f"{name}.md").read_text("utf-8")
    assert set(re.findall(r"^::: (\S+)", page, re.MULTILINE)) == {package.__name__, *wanted}
