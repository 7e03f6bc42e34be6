"""The example scripts at a small size, and the code in the imaging page."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]

# The size to run at, and the least gain in dB over the example's simpler estimate.
EXAMPLES = {
    "deblurring": (40, 6),
    "denoising": (64, 2),
    "ecg": (512, 2),
    "inpainting": (48, 1.5),
    "mri": (48, 5),
    "tomography": (40, 5),
}


def test_every_example_is_listed():
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {*EXAMPLES, "common"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_is_solved_and_improves_the_picture(name, tmp_path, monkeypatch):
    size, gain = EXAMPLES[name]
    monkeypatch.syspath_prepend(ROOT / "examples")
    output = tmp_path / "figure.png"
    result, before, after = importlib.import_module(name).main(size=size, output=output)
    assert result.status == "solved"
    assert after > before + gain
    with Image.open(output) as figure:
        assert np.std(figure.convert("L")) > 10


def test_the_imaging_page_runs():
    page = (ROOT / "docs" / "imaging.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["result"].converged
