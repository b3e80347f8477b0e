"""The facts in a table's attrs, and the note that is shown below it."""

import html
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

import hadframe
from tests.support import make_frame

FRAME = make_frame()
FIT = hadframe.ols("y ~ x + g * h", FRAME)
TABLES = {
    "tidy": lambda fit: fit.tidy(adjust="holm"),
    "contrast": lambda fit: fit.contrast("x"),
    "means": lambda fit: fit.means("g", at={"x": np.arange(2)}),
    "effects": lambda fit: fit.effects("g"),
    "pairwise": lambda fit: fit.pairwise("g"),
    "wald": lambda fit: fit.wald("x = 0"),
    "anova": lambda fit: fit.anova(),
}


def shown(table):
    return repr(hadframe.explain(table))


def note(table):
    return " ".join(shown(table).rpartition("\n\n")[2].split())


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_names_its_headline_and_keeps_its_note(kind):
    table = TABLES[kind](FIT)
    assert f"The headline method is {FIT.methods[0]}." in note(table)
    facts = table.attrs["hadframe"]
    assert json.loads(json.dumps(facts, allow_nan=False)) == facts
    assert (facts["table"], facts["nobs"], facts["outcomes"]) == (kind, 60, ["y"])
    assert note(table) in html.unescape(table._repr_html_())
    for derived in (
        pickle.loads(pickle.dumps(table)),
        table.round(2),
        pd.concat([table[:1], table[1:]]),
    ):
        assert note(derived) == note(table)


@pytest.mark.parametrize(("given", "cause"), [(FIT, "not a Fit"), (FIT.glance(), "have no note")])
def test_only_a_table_with_a_note_is_explained(given, cause):
    with pytest.raises(hadframe.DataError, match=cause):
        hadframe.explain(given)


def test_a_table_of_groups_survives_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    table = hadframe.ols("y + z ~ x + g", FRAME, by="h").means("g")
    table.to_parquet(tmp_path / "means.parquet")
    assert pd.read_parquet(tmp_path / "means.parquet").attrs == table.attrs
    assert "Held at the mean: x (in each fit)." in note(table)


def test_with_nothing_to_say_the_display_is_that_of_pandas():
    table = FIT.tidy("hc3")
    with pd.option_context("display.max_columns", None):
        assert shown(table) == repr(table.copy())
    assert table._repr_html_() == table.copy()._repr_html_()


def test_the_headline_is_the_fits_and_not_the_first_asked_for():
    assert f"{FIT.methods[0]}, is not among these" in note(FIT.tidy(["hc1", "hc3"]))


def test_with_instruments_the_controls_have_their_own_headline():
    fit = hadframe.iv("y ~ x + [d ~ z]", FRAME.assign(d=FRAME["z"] + FRAME["w"]))
    assert "is anderson-rubin, and hc2-bm for the controls" in note(fit.tidy())
    assert "is hc2-bm." in note(fit.contrast("d - x"))


def test_the_adjusted_p_value_is_shown_first_and_never_cut():
    table = FIT.pairwise("g", "hc3")
    with pd.option_context("display.max_columns", 4):
        text, page = shown(table), table._repr_html_()
    assert text.index("p_adjusted") < text.index("p_value")
    assert page.index("p_adjusted") < page.index("p_value")
    bold = [float(one) for one in re.findall("<b>(.*?)</b>", page)]
    assert_allclose(bold, table["p_adjusted"], atol=1e-6)
    assert table.columns[-1] == "p_adjusted"
    assert "Holm's method. The intervals are not adjusted." in note(table)
    assert "The intervals are simultaneous." in note(FIT.pairwise("g", adjust="tukey"))


@pytest.mark.parametrize("kind", TABLES)
def test_no_column_is_left_out(kind):
    table = TABLES[kind](FIT)
    with pd.option_context("display.max_columns", 4):
        assert set(table.columns) <= set(shown(table).split())


@pytest.mark.parametrize("member", ["contrast", "means", "effects", "pairwise"])
@pytest.mark.filterwarnings("ignore:.*divides by the intercept:hadframe.InputWarning")
def test_each_row_can_be_adjusted_across_the_cells(member):
    fit = hadframe.ols("y + z ~ x + g", FRAME, by="h")
    asked = ["x", "x / Intercept"] if member == "contrast" else "g"
    table = getattr(fit, member)(asked, ["hc1", "hc3"], adjust="bh", family="cells")
    for _, rows in table.groupby(["g" if member == "means" else "contrast", "method"]):
        assert len(rows) == 4
        assert_allclose(rows["p_adjusted"], false_discovery_control(rows["p_value"]))
    assert "method, across h and outcome." in note(table)
    assert "method, within each h and outcome." in note(getattr(fit, member)(asked, adjust="bh"))


def test_a_family_of_one_test_is_pointed_out():
    fit = hadframe.ols("y ~ x + g", FRAME, by="h")
    cure = "nothing is adjusted: use family='cells' to adjust across h."
    assert cure in note(fit.contrast("x", adjust="bh"))
    with pytest.raises(hadframe.HadframeError, match="use adjust='holm' or 'bh'"):
        fit.pairwise("g", adjust="tukey", family="cells")
    with pytest.raises(hadframe.HadframeError, match=r"family= to tidy\(\)"):
        fit.wald("x = 0", family="cells")


def test_max_t_with_few_degrees_of_freedom_points_to_holm():
    frame = FRAME.assign(firm=np.arange(60) % 6)
    fit = hadframe.ols("y ~ x + z", frame, cluster="firm", methods="cr1")
    assert "are 5.0. With under about 10, max-t" in note(fit.tidy("cr1", adjust="max-t"))
    assert "under about 10" not in note(fit.tidy("cr1", adjust="holm"))
    assert "under about 10" not in note(FIT.tidy("hc3", adjust="max-t"))


def test_a_table_that_is_edited_in_place_still_shows():
    table = FIT.pairwise("g")
    del table["p_adjusted"], table["method"]
    assert "Holm" not in shown(table) + table._repr_html_()


def test_means_say_how_they_held_the_other_variables():
    held = f"Held at the mean: x = {FRAME['x'].mean():.6g}. Levels weighted equally: h."
    assert note(FIT.means("g", "hc3")) == held
    at = "Set to the values shown: x. Levels weighted equally: h."
    assert note(FIT.means("g", "hc3", at={"x": 1})) == at
    chosen = FIT.means("g", "hc3", where="age < 40")
    assert note(chosen).endswith("as observed, averaged over the fitted rows where age < 40.")
    assert "age &lt; 40" in chosen._repr_html_()
    sampled = hadframe.ols("y ~ x + g", FRAME, weights="w", weights_type="sampling").means("g")
    assert f"x = {np.average(FRAME['x'], weights=FRAME['w']):.6g}" in note(sampled)
    assert "with the sampling weights w" in note(sampled)


def test_means_weigh_both_sides_of_a_threshold_equally():
    fit = hadframe.ols("y ~ g + I(x > 1)", FRAME)
    table = fit.means("g", "hc3")
    sides = fit.predict({"g": "a", "x": [0, 2]})["estimate"]
    assert_allclose(table["estimate"].iloc[0], sides.mean())
    assert note(table) == "Levels weighted equally: I(x > 1)."
