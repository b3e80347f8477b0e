"""What a pass takes from the fit that it belongs to."""

import dask.dataframe as dd
import pytest

from hadframe.core.projection.shared_passes import sharing_passes, total_in_turn
from hadframe.dask.reader import Reader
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


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}])
@pytest.mark.parametrize("n_firms", [30, 1000])
def test_wilsons_interval_takes_one_pass_more_than_welchs(n_firms, options, monkeypatch):
    reads = []
    build = Reader.build
    monkeypatch.setattr(Reader, "build", lambda *given: reads.append(1) or build(*given))
    data = dd.from_pandas(make_panel([4] * n_firms), 1)
    passes = []
    for method in ("hadamard-welch", "hadamard-wilson"):
        reads.clear()
        fit_quietly("y ~ x + g", data, methods=method, **options).tidy()
        passes.append(len(reads))
    assert passes[1] == passes[0] + 1


def test_an_error_in_a_shared_pass_reaches_the_caller():
    def broken(function):
        raise OSError("gone")

    with pytest.raises(OSError, match="gone"):
        sharing_passes(broken, [lambda: 1, lambda: total_in_turn(broken, len)])
