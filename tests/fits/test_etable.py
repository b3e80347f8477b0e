"""How rows line up and are labelled in maketables."""

import pickle

import maketables
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hadframe
from hadframe import as_model
from tests.support import quiet


def make_data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(240, 4)), columns=list("yxzu"))
    frame["g"] = rng.choice(list("abc"), 240)
    frame["f"], frame["t"] = np.divmod(np.arange(240), 4)
    frame["tr"] = frame["f"] % 2
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["t"], "D")
    return frame.assign(p=frame["z"] + frame["u"])


DATA = make_data()
AWKWARD = ["Q1: age", "dose [mg]", "a::b", "C(x)", "a[T.b]", "(a", "a]:[", "R&D_{%}", "<b>", "a+b"]


def fit(terms, frame=DATA):
    with quiet():
        return hadframe.ols(f"y ~ {terms}", frame, methods="hc1")


def rows(models, **options):
    options = {"drop": "Intercept", "coef_fmt": "b:.6f"} | options
    return maketables.ETable(models, **options).df.loc["coef"]


def marks(models, **options):
    table = maketables.ETable(models, **options).df.loc["fe"]
    return {name: "".join(cells) for name, cells in table.iterrows()}


@pytest.mark.parametrize("labels", [None, {"u": "Unused"}])
@pytest.mark.parametrize("name", AWKWARD)
def test_names_and_levels_are_kept_whole(name, labels):
    frame = DATA.assign(**{name: DATA["u"], f"{name}'": np.where(DATA["tr"], name, "!")})
    model = fit(f"`{name}` * C(`{name}'`) + `{name}`:z", frame)
    dummy = f"{name}'={name}"
    expected = [name, dummy, f"{name} × {dummy}", f"{name} × z"]
    for column in (model, as_model(model.tidy())):
        assert rows([column], labels=labels).index.tolist() == expected
        renamed = rows([column], labels={name: "N"}, keep=name, exact_match=True)
        assert renamed.index.tolist() == ["N"]
        assert renamed.iloc[0, 0] == f"{model.params[name]:.6f}"


def test_a_table_works_out_each_columns_numbers_once(monkeypatch):
    models, asked = [fit("x"), fit("x + p")], []
    numbers = hadframe.Fit._table_numbers

    def recording(model):
        asked.append(model)
        return numbers(model)

    monkeypatch.setattr(hadframe.Fit, "_table_numbers", recording)
    slopes = rows(models).loc["x"].tolist()
    assert asked == models
    assert slopes == [f"{model.params['x']:.6f}" for model in models]


def test_a_time_keeps_its_colons_in_html_and_latex():
    model = fit("i(day, x)")
    label = "day=2020-01-02 00:00:00"
    assert f"{label} &times; x" in maketables.ETable([model]).make("html")
    for template in ("", None):
        table = maketables.ETable([model], labels=model.latex_labels(), cat_template=template)
        assert rf"{label} $\times$ x" in table.make("tex")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("g + x:z", "C(g) + z:x"),
        ("g * x", "x * C(g, contr.treatment('a'))"),
        ("C(t) * tr", "C(t) + tr + i(t, tr, ref=0)"),
        ("C(f)", "i(f, ref=0)"),
        ("x", "Q('x')"),
    ],
)
def test_two_spellings_share_their_rows(first, second):
    one, other = fit(first), fit(second)
    table = rows([one, other, as_model(other.tidy())])
    assert table.index.tolist() == rows([one]).index.tolist()
    expected = [f"{estimate:.6f}" for estimate in one.params.iloc[1:]]
    assert table.T.to_numpy().tolist() == [expected] * 3


def test_a_spelling_stays_with_another_packages():
    theirs = smf.ols("y ~ C(g) + z:x", DATA).fit()
    table = rows([fit("g + x:z"), theirs, fit("C(g) + z:x")])
    assert table.index.tolist() == ["g=b", "g=c", "z × x"]
    assert (table.nunique(axis=1) == 1).all()


def test_rows_are_chosen_by_the_names_of_the_first_fit():
    models = [fit("C(g) + z:x"), fit("g + x:z")]
    assert rows(models, keep=r"^C\(g\)").index.tolist() == ["g=b", "g=c"]
    assert rows(models, order=["z:x", "C(g)[T.c]"]).index.tolist() == ["z × x", "g=c", "g=b"]


def test_labels_and_templates_apply_to_the_parts():
    model = fit("g:x + x + bs(z, knots=[0], degree=1) + C(tr, contr.sum)")
    labels = {"g": "Group", "x": "X", "tr": "Arm", "g[T.c]:x": "Whole"}
    assert rows([model], labels=labels, cat_template="{variable}: {value}").index.tolist() == [
        "X",
        "bs(z, knots=[0], degree=1), column: 1",
        "bs(z, knots=[0], degree=1), column: 2",
        "Arm[S.0]",
        "Group: b × X",
        "Whole",
    ]
    assert "g[T.b] × X" in rows([model], labels=labels, cat_template="").index


def test_different_things_do_not_share_a_row():
    by_reference = rows([fit("g"), fit("C(g, contr.treatment('c'))")])
    assert by_reference.index.tolist() == ["g=b (vs a)", "g=c", "g=a", "g=b (vs c)"]
    namesakes = rows([fit("x:z"), fit("`x:z`", DATA.assign(**{"x:z": DATA["u"]}))])
    assert namesakes.index.tolist() == ["x × z", "x:z"]
    assert rows([fit("I(x)"), fit("x + I(x)")]).index.tolist() == ["I(x)", "x"]


def test_the_end_of_a_window_has_its_own_row():
    whole, gathered = fit("i(t, tr, ref=0)"), fit("i(t, tr, ref=0, window=(0, 2))")
    end = f"{gathered.params['t::2:tr']:.6f}"
    for column in (gathered, as_model(gathered.tidy())):
        for labels in (None, whole.latex_labels() | column.latex_labels()):
            table = rows([whole, column], labels=labels)
            assert table.index.tolist() == ["t=1 × tr", "t=2 × tr", "t=3 × tr", "t≥2 × tr"]
            assert table.iloc[1:, 1].tolist() == ["", "", end]
    both_ends = fit("i(t - 1, ref=1, window=(0, 2))")
    assert rows([both_ends], order=["t - 1::2"]).index.tolist() == ["t - 1≥2", "t - 1≤0"]


def test_absorbed_effects_share_their_rows():
    models = [fit(f"x | {absorbed}") for absorbed in ("C(t)", "t", "t[z]", "t^g", "g^t")]
    assert marks(models) == {"t": "xxx--", "t[z]": "--x--", "t:g": "---xx"}
    tables = [as_model(model.effects("x")) for model in models]
    assert marks(tables, labels={"t": "T"}) == {"T": "xxx--", "T[z]": "--x--", "T:g": "---xx"}
    assert marks([fit("x | I(t + 1)")], labels={"x": "X"}) == {"I(t + 1)": "x"}


@pytest.mark.parametrize("labels", [None, {}, {"x": "X"}])
@pytest.mark.parametrize("typed", ["g[T.b]", "g[T.b]:x - x"])
def test_a_contrast_reads_as_typed(typed, labels):
    assert rows([as_model(fit("g * x").contrast(typed))], labels=labels).index.tolist() == [typed]


def test_several_outcomes_and_instruments_are_labelled_alike():
    frame = DATA.rename(columns={"p": "p: [1]"})
    several = hadframe.ols("y + u ~ `p: [1]`:g", frame, methods="hc1").tidy()
    assert "p: [1] × g=a, u" in rows([as_model(several)], labels={"x": "X"}).index
    instrumented = hadframe.iv("y ~ C(g) + [`p: [1]` ~ z]", frame)
    table = rows([fit("g + `p: [1]`", frame), instrumented])
    assert table.index.tolist() == ["g=b", "g=c", "p: [1]"]
    assert (table != "").all(axis=None)


def test_the_rows_of_groups_are_shared_and_labelled_from_their_parts():
    def by_arm(terms):
        return as_model(hadframe.ols(f"y ~ {terms}", DATA, by="tr", methods="hc1").tidy())

    table = rows([by_arm("g + x:z"), by_arm("C(g) + z:x")], labels={"g": "G", "tr": "Arm"})
    assert table.index.tolist()[:3] == ["G=b, Arm=0", "G=c, Arm=0", "x × z, Arm=0"]
    assert table.iloc[:, 0].tolist() == table.iloc[:, 1].tolist()
    assert rows([as_model(fit("g").means("g"))], labels={"g": "G"}).index[0] == "Mean, G=a"


def test_the_effect_of_one_level_among_many_is_not_the_variables():
    assert rows([as_model(fit("C(f)").effects("f").head(2))]).index.tolist() == [
        "f (1 - 0)",
        "f (2 - 0)",
    ]


def test_an_infinity_is_printed():
    assert rows([fit("x")], coef_fmt="[df_t] [df_t:d] [df_t:.1f]").iloc[0, 0] == "[inf] [inf] [inf]"
    with quiet():
        weak = hadframe.iv("y ~ [p ~ tr]", DATA)
        assert rows([weak], coef_fmt="ci95l ci95u").loc["p"].item() == "-inf inf"


def test_a_table_is_left_as_maketables_made_it():
    table = maketables.ETable([fit("g")])
    assert vars(table).keys() == vars(maketables.ETable([smf.ols("y ~ g", DATA).fit()])).keys()
    assert pickle.loads(pickle.dumps(table)).df.equals(table.df)


def test_a_maketables_that_builds_its_rows_otherwise_is_warned_of():
    class Later(maketables.ETable):
        def _build_coef_table(self, **arguments):
            return super()._build_coef_table(**arguments)

    with pytest.warns(hadframe.HadframeWarning, match="by their names alone"):
        assert "g=b" in Later([fit("g")]).df.loc["coef"].index
