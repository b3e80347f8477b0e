"""Frames as pandas reads them from files."""

import io

import numpy as np
import pandas as pd
import pytest

import hadframe
from tests.support import assert_same, make_frame

FORMULA = "y ~ x + I(age**2) + income + g + C(k)"
CLEAN = make_frame().round(4).assign(income=lambda d: d["age"] * 1234, k=lambda d: d.index % 3)
CLEAN.loc[3, "x"] = CLEAN.loc[8, "g"] = CLEAN.loc[9, "k"] = np.nan
EXPECTED = hadframe.ols(FORMULA, CLEAN).tidy()


@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
@pytest.mark.parametrize("kind", ["csv", "excel", "parquet"])
def test_each_reader_and_backend(kind, backend, tmp_path):
    path = tmp_path / ("data.xlsx" if kind == "excel" else "data")
    getattr(CLEAN, f"to_{kind}")(path, index=False)
    frame = getattr(pd, f"read_{kind}")(path, **({"dtype_backend": backend} if backend else {}))
    assert_same(hadframe.ols(FORMULA, frame).tidy(), EXPECTED)


def test_stata_with_its_narrow_integers_and_empty_strings(tmp_path):
    CLEAN.astype({"age": "int8"}).fillna({"g": ""}).to_stata(
        tmp_path / "data.dta", write_index=False
    )
    assert_same(hadframe.ols(FORMULA, pd.read_stata(tmp_path / "data.dta")).tidy(), EXPECTED)


def test_empty_rows():
    lines = CLEAN.to_csv(index=False).splitlines()
    text = "\n".join([*lines[:5], "," * 8, "", *lines[5:], "," * 8])
    assert_same(hadframe.ols(FORMULA, pd.read_csv(io.StringIO(text))).tidy(), EXPECTED)


SAVED = {
    "decimal commas": (
        CLEAN.to_csv(index=False, sep=";", decimal=","),
        {"sep": ";"},
        "looks numeric",
    ),
    "thousands": (
        CLEAN.assign(income=CLEAN["income"].map("{:,}".format)).to_csv(index=False),
        {},
        "'income'.*thousands=",
    ),
    "semicolons": (CLEAN.to_csv(index=False, sep=";"), {}, "sep="),
    "spaces in the header": (
        CLEAN.rename(columns={"x": " x "}).to_csv(index=False),
        {},
        "Did you mean ' x '",
    ),
    "title": ("Survey,,,,,,,,\n" + CLEAN.to_csv(index=False), {}, "skiprows="),
    "header twice": (CLEAN.to_csv(index=False) * 2, {}, "looks numeric"),
}


@pytest.mark.parametrize("case", SAVED)
def test_a_misread_file_is_refused_with_the_cause(case):
    text, options, message = SAVED[case]
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols(FORMULA, pd.read_csv(io.StringIO(text), **options))
