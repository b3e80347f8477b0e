"""Means, effects and contrasts in maketables."""

import shutil

import maketables
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe import as_model
from tests.fits.test_publishing import assert_compiles
from tests.support import fit_quietly, make_frame, make_panel, one_warning, quiet

FRAME = make_frame().assign(treat=[0, 1] * 30, old=lambda frame: frame["age"] > 40)
FIT = hadframe.ols("y ~ x + g * h", FRAME)
GROUPED = hadframe.ols("y ~ x + g", FRAME, by="treat")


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
    of_model, of_fit = model.latex_labels(), fit.latex_labels()
    assert all(of_model[name] == of_fit[name] for name in model.__maketables_coef_table__.index)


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
        "Estimates": "differences of means",
        "Observations": "60",
        "S.E. type": "hc3",
        "p-values adjusted by": "bonferroni",
    }


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (GROUPED.contrast("x", adjust="bh"), "none: one test within each treat"),
        (GROUPED.contrast("x", adjust="bh", family="cells"), "bh across treat"),
        (GROUPED.tidy(adjust="holm"), "holm within each treat"),
        (FIT.pairwise("g", within="h"), "holm within each h"),
        (FIT.effects("g", within="h", adjust="holm"), "holm"),
        (FIT.effects("g", adjust="holm", family="cells"), "none: one test"),
    ],
)
def test_the_family_of_an_adjustment_is_named(table, words):
    assert shown([as_model(table)], "stats").loc["p-values adjusted by"].item() == words


def test_a_tidy_table_is_published_as_its_fit_is():
    cells = shown([FIT, as_model(FIT.tidy())], "coef")
    assert cells.iloc[:, 0].tolist() == cells.iloc[:, 1].tolist()
    table = GROUPED.tidy("hc3", adjust="bh", family="cells").query("coefficient == 'x'")
    given = as_model(table).__maketables_coef_table__
    assert given.index.tolist() == ["x, treat=0", "x, treat=1"]
    assert_allclose(given["p"], table["p_adjusted"])


def test_a_column_says_what_it_estimates():
    models = [FIT, as_model(FIT.effects("g", where="treat == 1", adjust="max-t"))]
    table = maketables.ETable(models, labels={"y": "Sales"}).df
    assert table.columns.get_level_values(0).tolist() == ["Sales", "Sales"]
    assert table.loc["stats"].loc["Estimates"].tolist() == ["coefficients", "average effects"]
    assert table.loc["stats"].loc["Intervals"].tolist() == ["-", "simultaneous"]
    marked = shown(models, "fe", model_stats=["N"])
    assert marked.index.tolist() == ["Averaged where treat == 1", "Effects against g=a"]
    assert marked.to_numpy().tolist() == [["-", "x"]] * 2


def test_an_interval_is_given_only_at_its_own_level():
    table = FIT.effects("x", "hc3", alpha=0.1)
    given = as_model(table).__maketables_coef_table__
    assert_allclose(given["ci90l"], table["conf_low"])
    assert given["ci95l"].isna().all()


def test_groups_and_outcomes_go_in_the_rows_or_apply_to_the_column():
    table = hadframe.ols("y + z ~ x", FRAME.iloc[1:], by="treat").effects("x")
    one = maketables.ETable([as_model(table.query("treat == 0 and outcome == 'z'"))]).df
    assert one.columns[0][0] == "z"
    assert one.loc["fe"].index.tolist() == ["Fitted to treat=0"]
    assert one.loc["coef"].index.tolist() == ["x"]
    assert one.loc["stats"].loc["Observations"].item() == "29"
    every = maketables.ETable([as_model(table)]).df
    assert every.loc["coef"].index[:2].tolist() == ["x, treat=0, y", "x, treat=0, z"]
    assert every.loc["stats"].loc["Observations"].item() == "29 to 30"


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
    assert row.tolist() == [f"{df.min():.1f}"] * 2
    assert shown([as_model(fit.tidy())], "stats").loc["Degrees of freedom"].item() == row.iloc[0]
    few_controls = fit_quietly("y ~ I(1 - rare) + x", frame)
    slopes = few_controls.tidy(fit.methods[0])["df"].iloc[1:]
    given = few_controls.__maketables_stat__("Degrees of freedom")
    assert given == f"{slopes.min():.1f} to {slopes.max():.0f}"
    assert "Degrees of freedom" not in shown([hadframe.ols("y ~ x", frame)], "stats").index
    with quiet():
        instrumented = hadframe.iv("y ~ rare + [d ~ z]", frame.assign(d=frame["z"] + frame["w"]))
        assert "Degrees of freedom" in shown([instrumented], "stats").index


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FIT, "not a Fit"),
        (FRAME, "none of their attrs"),
        (hadframe.iv("y ~ [d ~ z]", FRAME.eval("d = z + w")).tidy(), "each fit itself"),
        (FIT.anova(), r"no estimates.*to_latex\(\)"),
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
    tables = [fit.effects("my_g", where="(age > 20) & (y_1 + 9 > 0)"), fit.pairwise("my_g")]
    tables.append(hadframe.ols("y_1 ~ x * h", frame, by="my_g", methods="hc3").tidy(adjust="holm"))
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
