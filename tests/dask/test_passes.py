"""What a pass takes from the fit that it belongs to."""

import dask.dataframe as dd

from hadframe.utils import progress
from tests.support import fit_quietly, make_panel


def test_no_pass_shows_a_bar_when_progress_is_off(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_is_watched", lambda: True)
    data = dd.from_pandas(make_panel([50, 40, 2, 1]), npartitions=3)
    fit = fit_quietly("y ~ x + C(firm)", data, progress=False)
    assert repr(fit)
    assert repr(fit.check)
    assert len(fit.check.rows)
    assert capsys.readouterr().err == ""


def test_all_the_passes_of_a_fit_share_one_bar(monkeypatch):
    made, tqdm = [], progress._ThreadTqdm
    monkeypatch.setattr(
        progress, "_ThreadTqdm", lambda **options: made.append(1) or tqdm(**options)
    )
    data = dd.from_pandas(make_panel([50, 40, 2, 1]), npartitions=3)
    fit_quietly("y ~ scale(x) + C(firm)", data, progress=True)
    assert len(made) == 1
