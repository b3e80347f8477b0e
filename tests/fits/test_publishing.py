"""Fits in maketables."""

import shutil
import subprocess

import maketables
import pytest

import hadframe
from tests.support import fit_quietly, make_frame, make_panel


def test_a_fixed_effect_with_a_plus_sign_is_one_row():
    fit = hadframe.ols("y ~ x | I(k + 1) + h", make_frame().assign(k=[0, 1, 2] * 20))
    for labels in (None, fit.latex_labels()):
        table = maketables.ETable([fit], labels=labels).df.loc["fe"]
        assert sorted(table.index) == ["I(k + 1)", "h"]
        assert set(table.iloc[:, 0]) == {maketables.ETable.DEFAULT_FE_MARKER[0]}


def test_the_frames_labels_are_used_as_they_were_at_the_fit():
    frame = make_frame()
    maketables.set_var_labels(frame, {"x": "R&D", "y": "Sales", "h": "Region"})
    fit = hadframe.ols("y ~ x | h", frame)
    maketables.set_var_labels(frame, {"x": "Later"})
    text = maketables.ETable([fit]).df.to_string()
    assert all(label in text for label in ("R&D", "Sales", "Region"))
    assert fit.latex_labels()["x"] == r"R\&D"


def with_awkward_names():
    frame = make_panel([10] * 12).rename(columns={"firm": "firm_id", "x": "r_and_d"})
    frame = frame.assign(kids=frame["age"] % 3, g=frame["g"].replace({"b": "up 50% & more"}))
    terms = "C(kids, contr.treatment(base=2)) * r_and_d + g + i(h, z, ref='u')"
    return fit_quietly(f"y ~ {terms} | firm_id", frame, cluster="firm_id")


def test_the_statistics_are_shown():
    fit = with_awkward_names()
    facts = fit.glance().iloc[0]
    keys = ["n_clusters", "r2_within", "rmse", "se_type"]
    shown = maketables.ETable([fit], model_stats=keys).df.loc["stats"].iloc[:, 0]
    assert shown.iloc[0] == "12"
    assert float(shown.iloc[1]) == round(facts["r_squared_within"], 3)
    assert float(shown.iloc[2]) == round(facts["rmse"], 3)
    assert shown.iloc[3] == "hadamard-max by firm id"
    assert set(shown.index) < set(maketables.ETable([fit]).df.loc["stats"].index)


def test_a_dummy_reads_in_latex_as_in_html():
    fit = with_awkward_names()
    plain = maketables.ETable([fit]).df.loc["coef"].index
    escaped = maketables.ETable([fit], labels=fit.latex_labels(), cat_template="").df.loc["coef"]
    assert {"kids=1", "kids=0 × r_and_d", "g=up 50% & more", "h=v × z"} < set(plain)
    assert [name.replace("\\", "") for name in escaped.index] == list(plain)
    assert r"g=up 50\% \& more" in escaped.index


def assert_compiles(table, tmp_path):
    start = r"\documentclass{article}\usepackage{booktabs,makecell,tabularx,threeparttable}"
    (tmp_path / "t.tex").write_text(
        f"{start}\\begin{{document}}\n{table}\n\\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).returncode == 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_a_table_compiles(tmp_path):
    fit = with_awkward_names()
    table = maketables.ETable([fit], labels=fit.latex_labels(), cat_template="").make("tex")
    assert_compiles(table, tmp_path)


def test_the_columns_of_a_spline_do_not_read_as_levels():
    fit = hadframe.ols("y ~ bs(age, df=4) + h", make_frame())
    rows = maketables.ETable([fit]).df.loc["coef"].index
    assert {"bs(age, df=4), column=1", "h=v"} <= set(rows)
