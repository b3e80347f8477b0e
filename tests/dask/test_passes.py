"""What a pass takes from the fit that it belongs to."""

import dask.dataframe as dd

from hadframe import progress
from tests.support import fit_quietly, make_panel


def test_no_pass_shows_a_bar_when_progress_is_off(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    data = dd.from_pandas(make_panel([50, 40, 2, 1]), npartitions=3)
    fit = fit_quietly("y ~ x + C(firm)", data, progress=False)
    assert repr(fit)
    assert repr(fit.check)
    assert len(fit.check.rows)
    assert capsys.readouterr().err == ""
