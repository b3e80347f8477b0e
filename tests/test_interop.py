"""Fits in maketables."""

import maketables

import hadframe
from tests.support import make_frame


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
