"""Means, effects and contrasts in maketables."""

import shutil

import maketables
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe import as_model
from tests.support import fit_quietly, make_frame, make_panel, one_warning, quiet
from tests.test_publishing import assert_compiles

FRAME = make_frame().assign(treat=[0, 1] * 30, old=lambda frame: frame["age"] > 40)
FIT = hadframe.ols("y ~ x + g * h", FRAME)


def shown(models, block, **options):
    return maketables.ETable(models, **options).df.loc[block]


@pytest.mark.parametrize(
    ("term", "variable"),
    [
        ("treat", "treat"),
        ("C(treat)", "treat"),
        ("old", "old"),
        ("z", "z"),
        ("g", "g"),
        ("C(g, contr.treatment(base='b'))", "g"),
    ],
)
def test_an_effect_in_an_additive_model_is_its_coefficient(term, variable):
    fit = hadframe.ols(f"y ~ {term} + x", FRAME)
    model = as_model(fit.effects(variable))
    cells = shown([fit, model], "coef")
    assert len(cells) == len(fit.params)
    filled = cells[cells.iloc[:, 1] != ""]
    assert len(filled) > 0
    assert filled.iloc[:, 0].tolist() == filled.iloc[:, 1].tolist()
    assert model.latex_labels().items() <= fit.latex_labels().items()


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (FIT.means("h", at={"x": 1}), ["Mean, h=u, x=1", "Mean, h=v, x=1"]),
        (FIT.effects("h", within="g").query("g != 'b'"), ["h=v, g=a", "h=v, g=c"]),
        (FIT.pairwise("h"), ["h (v - u)"]),
        (FIT.contrast("g[T.b]:h[T.v] - g[T.c]"), ["g[T.b]:h[T.v] - g[T.c]"]),
    ],
)
def test_the_rows_are_named_and_hold_the_headline(table, names):
    cells = shown([as_model(table)], "coef", coef_fmt="b:.6f se:.6f").iloc[:, 0]
    rows = table[table["method"] == FIT.methods[0]]
    numbers = [[float(one) for one in cell.split()] for cell in cells]
    assert_allclose(numbers, rows[["estimate", "std_error"]], atol=1e-6)
    assert cells.index.tolist() == names


def test_the_stars_follow_the_adjusted_p_value():
    table = FIT.pairwise("g", ["hc1", "hc3"], adjust="bonferroni")
    model = as_model(table, "hc3")
    p_values = model.__maketables_coef_table__["p"]
    assert_allclose(p_values, (3 * table.query("method == 'hc3'")["p_value"]).clip(upper=1))
    statistics = shown([model], "stats").iloc[:, 0].to_dict()
    assert statistics == {
        "Observations": "60",
        "S.E. type": "hc3",
        "p-values adjusted by": "bonferroni",
    }


def test_an_interval_is_given_only_at_its_own_level():
    table = FIT.effects("x", "hc3", alpha=0.1)
    given = as_model(table).__maketables_coef_table__
    assert_allclose(given["ci90l"], table["conf_low"])
    assert given["ci95l"].isna().all()


def test_groups_and_outcomes_go_in_the_rows_or_in_the_heading():
    table = hadframe.ols("y + z ~ x", FRAME.iloc[1:], by="treat").effects("x")
    one = maketables.ETable([as_model(table.query("treat == 0 and outcome == 'z'"))]).df
    assert one.columns[0][0] == "z (treat=0)"
    assert one.loc["coef"].index.tolist() == ["x"]
    assert one.loc["stats"].iloc[0, 0] == "29"
    every = maketables.ETable([as_model(table)]).df
    assert every.loc["coef"].index[:2].tolist() == ["x, treat=0, y", "x, treat=0, z"]
    assert every.loc["stats"].iloc[0, 0] == "29 to 30"


def test_the_fixed_effects_and_the_clusters_are_those_of_the_fit():
    fit = hadframe.ols("y ~ x | firm", make_panel([10] * 12), cluster="firm")
    keys = ["N", "n_clusters", "se_type"]
    table = maketables.ETable([fit, as_model(fit.effects("x"))], model_stats=keys).df
    assert table.iloc[:, 0].tolist() == table.iloc[:, 1].tolist()


def test_an_estimate_with_no_valid_error_gets_no_stars():
    frame = FRAME.assign(g=["alone", *FRAME["g"][1:]])
    with quiet():
        fit = hadframe.ols("y ~ g", frame)
        table = fit.means("g", "hc1")
    with one_warning("g=alone is 'leverage-one'"):
        model = as_model(table)
    assert shown([model], "coef").loc["Mean, g=alone"].item().split()[1:] == ["(-)"]
    assert "*" not in shown([model], "coef").loc["Mean, g=alone"].item()
    assert shown([model, fit], "stats").loc["Flagged estimates"].tolist() == ["1 leverage-one"] * 2


def test_few_degrees_of_freedom_are_given():
    frame = FRAME.assign(rare=[1] * 3 + [0] * 57)
    fit = fit_quietly("y ~ rare", frame)
    df = fit.tidy(fit.methods[0])["df"]
    row = shown([fit, as_model(fit.effects("rare"))], "stats").loc["Degrees of freedom"]
    assert row.tolist() == [f"{df.min():.1f} to {df.max():.0f}", f"{df.min():.1f}"]
    assert "Degrees of freedom" not in shown([hadframe.ols("y ~ x", frame)], "stats").index
    with quiet():
        instrumented = hadframe.iv("y ~ rare + [d ~ z]", frame.assign(d=frame["z"] + frame["w"]))
        assert "Degrees of freedom" in shown([instrumented], "stats").index


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FIT, "not a Fit"),
        (FRAME, "none of their attrs"),
        (FIT.tidy(), "the fit itself"),
        (FIT.anova(), "no estimates"),
        (FIT.pairwise("g").drop(columns="p_adjusted"), "lacks p_adjusted"),
        (FIT.means("g").iloc[:0], "no rows"),
        (FIT.means("g", ["hc1", "hc3"]), "Give method= one of hc1, hc3"),
        (pd.concat([FIT.means("g")] * 2), "more than once"),
    ],
)
def test_other_things_are_refused(table, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        as_model(table)


def awkward_models():
    frame = FRAME.assign(
        my_g=FRAME["g"].replace({"b": "50% & [more]", "c": "10:30"}), y_1=FRAME["y"]
    )
    fit = hadframe.ols("y_1 ~ x * C(my_g) | h", frame)
    tables = [fit.effects("my_g", where="age > 20"), fit.pairwise("my_g")]
    return [fit, *map(as_model, tables)]


def test_awkward_names_stay_as_they_are():
    pairs = awkward_models()[2]
    assert "my_g (50% & [more] - 10:30)" in shown([pairs], "coef").index
    escaped = shown([pairs], "coef", labels=pairs.latex_labels(), cat_template="").index
    assert r"my\_g (50\% \& {[}more{]} - 10:30)" in escaped


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_a_table_compiles(tmp_path):
    models = awkward_models()
    labels = {name: text for one in models for name, text in one.latex_labels().items()}
    assert_compiles(maketables.ETable(models, labels=labels, cat_template="").make("tex"), tmp_path)
