"""The summary names the columns that cost rows, and each factor's reference level."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hadframe
from tests.support import fit_quietly, quiet


def with_gaps():
    """x lacks 5 values, g 2 and y 1. The formulas never use ``unused``."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 5)), columns=["y", "x", "z", "u", "unused"])
    frame = frame.assign(g=np.resize(list("abc"), 600), k=np.arange(600) // 30, w=1.0)
    frame.loc[[1, 2, 3, 400, 401], "x"] = np.nan
    frame.loc[[4, 500], "g"] = None
    frame.loc[5, "y"] = np.nan
    frame.loc[6:50, "unused"] = np.nan
    return frame


def rows_line(fit):
    return next(line for line in fit.summary().lines if "rows used" in line)


def references(fit):
    return next((note for note in fit.summary().notes if note.startswith("Reference")), None)


@pytest.mark.parametrize("kind", ["pandas", "polars", "dask"])
def test_the_columns_are_named_with_the_costliest_first(kind):
    frame = with_gaps()
    if kind == "polars":
        frame = pytest.importorskip("polars").from_pandas(frame)
    if kind == "dask":
        frame = dd.from_pandas(frame, npartitions=3)
    fit = fit_quietly("y ~ g + x + z", frame)
    assert rows_line(fit).startswith("592 rows used, 8 dropped for gaps in x, g, y; rank 5")
    assert references(fit) == "Reference level: g = a."


@pytest.mark.parametrize("n_groups", [2, 20], ids=["alone", "batched"])
def test_gaps_outside_the_fitted_groups_are_not_named(n_groups):
    frame = with_gaps()
    frame["k"] = (frame["k"] % n_groups).where(frame["y"].notna())
    frame.loc[frame["k"] == 1, "z"] = np.nan
    assert "dropped for gaps in x;" in rows_line(fit_quietly("y ~ x + z", frame, by="k"))


def test_expressions_weights_and_clusters_are_named():
    frame = with_gaps().assign(v=np.arange(600.0) - 2.5)
    assert "3 dropped for gaps in log(v);" in rows_line(fit_quietly("z ~ log(v)", frame))
    assert "2 dropped for gaps in g;" in rows_line(fit_quietly("z ~ u", frame, cluster="g"))
    frame.loc[5, "w"] = 0
    assert "1 dropped for zero weight;" in rows_line(fit_quietly("y ~ z", frame, weights="w"))
    line = rows_line(fit_quietly("y ~ x", frame, weights="w"))
    assert "6 dropped for zero weight or gaps in x;" in line


def test_clusters_given_as_a_dask_series_are_named_by_their_keyword():
    frame = dd.from_pandas(with_gaps(), npartitions=2)
    fit = fit_quietly("z ~ u", frame, cluster=frame["g"], methods="cr1")
    assert "2 dropped for gaps in cluster;" in rows_line(fit)


def test_a_filled_gap_is_not_named():
    assert "1 dropped for gaps in y;" in rows_line(fit_quietly("y ~ x.fillna(0)", with_gaps()))


def test_with_instruments():
    with quiet():
        fit = hadframe.iv("z ~ g + [u ~ x]", with_gaps())
        assert "7 dropped for gaps in x, g;" in rows_line(fit)
        assert "7 dropped for gaps in x, g;" in rows_line(fit.first_stage())
    assert references(fit) == "Reference level: g = a."


@pytest.mark.parametrize("n_with_gaps", [1, 30], ids=["alone", "batched"])
def test_on_a_grid(n_with_gaps):
    values = np.random.default_rng(0).normal(size=(40, 30))
    values[np.arange(n_with_gaps), np.arange(n_with_gaps)] = np.nan
    grid = xr.Dataset({"rain": (("site", "step"), values), "x": ("step", np.arange(30.0))})
    assert "0 to 1 dropped for gaps in rain;" in rows_line(
        grid.hadamard.ols("rain ~ x", dim="step")
    )


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ("C(g, contr.treatment(base='b')) * x", "Reference level: g = b."),
        ("g + C(k)", "Reference levels: g = a, k = 0."),
        ("i(k, ref=[3, 4])", "Reference level: k = 3 and 4."),
        ("C(many)", "Reference level: many = 0."),
        ("0 + g", None),
        ("C(g, contr.sum)", None),
        ("x | g", None),
    ],
)
def test_the_reference_levels(terms, said):
    frame = with_gaps().assign(many=np.arange(600) // 10)
    assert references(fit_quietly(f"y ~ {terms}", frame)) == said


def test_a_reference_that_differs_between_groups():
    frame = with_gaps().query("k == 1 or (k == 2 and g != 'a')")
    said = references(fit_quietly("y ~ g", frame, by="k"))
    assert said == "Reference level: g differs by group (a, b)."


def test_a_level_stays_text_in_html():
    frame = with_gaps().replace({"g": {"a": "<b>"}})
    assert "g = &lt;b&gt;." in fit_quietly("y ~ g", frame)._repr_html_()
