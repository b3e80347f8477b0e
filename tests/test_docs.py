"""Every Python block of the README and the manual runs, and prints exactly what is shown."""

import re
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import hadframe
from tests import reference_page
from tests.support import quiet

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
TEXTS = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


def lines(text):
    return [line.rstrip() for line in text.splitlines()]


@pytest.mark.parametrize("page", sorted(name for name in TEXTS if EXAMPLE.search(TEXTS[name])))
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    examples, names = EXAMPLE.findall(TEXTS[page]), {}
    if any("estimator=" in code for code, _ in examples) and xr.__version__ < "2026":
        pytest.skip("selects by a coordinate that has no index")
    assert 0 < sum(bool(shown) for _, shown in examples) == TEXTS[page].count("```text")
    monkeypatch.chdir(tmp_path)
    with hadframe.set_options(methods=None):  # a page may set them
        for code, shown in examples:
            with quiet(), pd.option_context("display.width", 100, "display.max_columns", 20):
                exec(compile(code, page, "exec"), names)
            assert lines(capsys.readouterr().out) == lines(shown)


def test_the_reference_is_current():
    cure = "Run python -m tests.reference_page"
    assert TEXTS["reference.md"] == reference_page.render(), cure
