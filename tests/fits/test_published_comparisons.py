"""Ratios, lifts, one-sided tests and pairs of cells, in notes and in publication tables."""

import numpy as np
import pandas as pd
import pytest

import hadframe
from hadframe import as_model, explain
from tests.support import quiet

maketables = pytest.importorskip("maketables")

WITH_INTERVAL = "b:.2f* [ci95l:.2f, ci95u:.2f]"


@pytest.fixture(scope="module")
def data():
    """Risks of 0.4 and 0.6, and a rare outcome that the control never has."""
    place = np.tile(np.arange(100), 2)
    treated = np.repeat([0, 1], 100)
    return pd.DataFrame(
        {
            "t": treated,
            "g": np.where(place % 2, "b", "a"),
            "y": 1.0 * (place < 40 + 20 * treated),
            "rare": 1.0 * (place < 20 * treated),
        }
    )


@pytest.fixture(scope="module")
def fit(data):
    return hadframe.ols("y ~ t", data, methods="hadamard-wilson")


def rows_of(models, **options):
    table = maketables.ETable(models, **options).df.droplevel(0)
    return dict(zip(table.index, table.to_numpy().tolist(), strict=True))


@pytest.mark.parametrize("member", ["effects", "pairwise"])
def test_each_comparison_has_its_own_row(fit, member):
    tables = [getattr(fit, member)("t", comparison=one) for one in ("difference", "ratio", "lift")]
    rows = rows_of([fit, *map(as_model, tables)], coef_fmt="b:.2f")
    assert rows["t"][2:] == ["", ""]
    assert rows["Ratio, t (1 / 0)"] == ["", "", "1.50", ""]
    assert rows["Lift, t (1 / 0 - 1)"] == ["", "", "", "0.50"]
    assert rows["Estimates"][2:] == ["ratios of means", "lifts"]
    assert rows["Ratios tested against 1"] == ["-", "-", "x", "-"]


def test_ratios_within_subgroups_are_named(fit):
    rows = rows_of([as_model(fit.effects("t", comparison="ratio", within="g"))], coef_fmt="b:.2f")
    assert rows["Ratio, t (1 / 0), g=a"] == rows["Ratio, t (1 / 0), g=b"] == ["1.50"]


def test_an_unbounded_ratio_keeps_its_interval_and_has_no_stars(data):
    with quiet():
        table = hadframe.ols("rare ~ t", data).effects("t", "hadamard-wilson", comparison="ratio")
    with pytest.warns(hadframe.InferenceWarning, match="'weak'"):
        model = as_model(table)
    rows = rows_of([model], coef_fmt=WITH_INTERVAL)
    assert rows["Ratio, t (1 / 0)"] == [f"inf [{table['conf_low'].item():.2f}, inf]"]


def test_a_one_sided_column_is_marked_whatever_the_statistics(fit):
    tables = [fit.tidy(), fit.tidy(alternative="greater"), fit.effects("t", alternative="less")]
    rows = rows_of(list(map(as_model, tables)), coef_fmt=WITH_INTERVAL, model_stats=["N"])
    assert rows["One-sided tests and intervals (greater)"] == ["-", "x", "-"]
    assert rows["One-sided tests and intervals (less)"] == ["-", "-", "x"]
    assert rows["t"][1].endswith(", inf]")
    assert rows["t"][2].startswith("0.20 [-inf, ")


def test_pairs_of_cells_take_the_labels_of_both_factors(data):
    labelled = data.copy()
    labelled.attrs["variable_labels"] = {"t": "Drug", "g": "R&D"}
    model = as_model(hadframe.ols("y ~ t * g", labelled).pairwise(["t", "g"]))
    assert rows_of([model], coef_fmt="b:.2f")["Drug, R&D: (1, b) - (0, a)"] == ["0.20"]
    latex = maketables.ETable([model], labels=model.latex_labels()).make("tex")
    assert r"Drug, R\&D: (1, b) - (0, a)" in latex


def test_a_table_from_before_these_facts_is_still_read(fit):
    table = fit.pairwise("t")
    for name in ("variables", "comparison", "alternative"):
        del table.attrs["hadframe"][name]
    assert rows_of([as_model(table)], coef_fmt="b:.2f")["t (1 - 0)"] == ["0.20"]
    assert "one-sided" not in explain(table).note


def test_the_note_says_what_is_compared_and_which_side_is_tested(fit):
    ratio = explain(fit.effects("t", comparison="ratio", alternative="less")).note
    assert "1 is no change" in ratio
    assert "less than 1. Each interval is an upper bound." in ratio
    lift = explain(fit.pairwise("t", comparison="lift", alternative="greater")).note
    assert "0.1 is 10% more" in lift
    assert "greater than 0. Each interval is a lower bound." in lift
    assert "less than 0." in explain(fit.tidy(alternative="less")).note
    assert "set equal to" in explain(fit.contrast("t = -0.1", alternative="greater")).note
    assert explain(fit.effects("t")).note == ""
