"""Labels that may not mean what they seem to."""

import pandas as pd
import pytest

import hadframe
from tests.support import make_frame, one_warning

USES = [("y ~ x + g", None), ("y ~ x | g", None), ("y ~ x", "g")]


@pytest.mark.parametrize(("formula", "by"), USES)
@pytest.mark.parametrize("other", ["Québec ", "Qué\u200bbec", "\ufeffQuébec"])
def test_labels_that_look_alike_are_warned_of_with_a_cure(formula, by, other):
    frame = make_frame().assign(g=["Québec", other] * 30)
    with one_warning("kept apart", repr(other)) as caught:
        hadframe.ols(formula, frame, by=by)
    cure = str(caught[0].message).partition("them, use ")[2].removesuffix(".")
    assert eval(f"g{cure}", {"g": frame["g"]}).nunique() == 1


@pytest.mark.parametrize(("formula", "by"), USES)
@pytest.mark.parametrize("mark", [".", "-", "?", "..", "\u200b"])
def test_a_mark_for_a_missing_value_is_warned_of(formula, by, mark):
    with one_warning("missing value", f"na_values={[mark]!r}"):
        hadframe.ols(formula, make_frame().assign(g=["a", mark] * 30), by=by)


def test_plus_and_minus_are_ordinary_levels():
    assert len(hadframe.ols("y ~ g", make_frame().assign(g=["+", "-"] * 30)).params) == 2


@pytest.mark.parametrize("top", [3, 7])
def test_a_stata_scale_with_labelled_ends_is_to_be_read_as_numbers(tmp_path, top):
    frame, path = make_frame().assign(y=lambda d: d["age"] % top + 1), tmp_path / "survey.dta"
    frame.to_stata(path, value_labels={"y": {1: "Never", top: "Always"}})
    with pytest.raises(hadframe.DataError, match="convert_categoricals=False") as caught:
        hadframe.ols("y ~ x", pd.read_stata(path))
    assert "coerce" not in str(caught.value)
    fit = hadframe.ols("y ~ x", pd.read_stata(path, convert_categoricals=False))
    assert fit.glance()["nobs"].item() == 60
