"""The summary says where hadamard-wilson disagrees with the headline, and reads well under it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hadframe.display.summary import second_opinion
from tests.support import fit_quietly, make_frame

WILSON = "hadamard-wilson"
TREATED = np.arange(660) < 60


def loud_firms():
    """Four treated firms are far noisier than four others."""
    frame = make_frame(160).assign(firm=np.arange(160) // 20)
    frame["treated"] = 1.0 * (frame["firm"] < 4)
    frame["y"] += 30 * frame["treated"] * np.array([1, 4, 6, 2, 0, 0, 0, 0])[frame["firm"]]
    return frame


def spending(seed=0):
    outcome = np.random.default_rng(seed).lognormal(0, 1.7, len(TREATED))
    return pd.DataFrame({"y": outcome, "treated": TREATED})


def note(fit):
    return next((note for note in fit.summary().notes if note.startswith("Under the")), None)


def is_called_skewed(fit):
    return "too skewed" in " ".join(repr(fit).split())


def test_a_conclusion_that_is_lost_is_named():
    fit = fit_quietly("y ~ treated", loud_firms(), cluster="firm")
    headline, wilson = fit.tidy(["hadamard-max", WILSON])["p_value"][2:]
    assert headline < 0.05 < wilson
    assert note(fit) == f"Under the safer {WILSON}, at 5%, treated is no longer significant."


def test_the_note_follows_alpha():
    assert note(fit_quietly("y ~ treated", loud_firms(), cluster="firm", alpha=0.2)) is None


def test_a_conclusion_that_is_gained_is_named():
    frame = pd.DataFrame({"treated": TREATED, "y": np.resize([-1.0, 1.0], len(TREATED))})
    frame["y"] = frame["y"].where(~TREATED, 0.01 * frame["y"] + 0.15)
    fit = fit_quietly("y ~ treated", frame, methods="classical")
    assert fit.pvalues["treated"] > 0.05 > fit.tidy(WILSON)["p_value"][1]
    assert note(fit).endswith("treated is also significant.")


def test_the_note_counts_the_groups():
    frame = pd.concat([loud_firms().assign(k=0), loud_firms().assign(k=1)], ignore_index=True)
    assert " in 2 of 2 groups" in note(fit_quietly("y ~ treated", frame, cluster="firm", by="k"))


@pytest.mark.parametrize(
    "options",
    [{"cluster": "firm", "methods": WILSON}, {}, {"cluster": ["firm", "g"]}],
    ids=["it is the headline", "it agrees", "it does not exist"],
)
def test_there_is_no_note_where(options):
    assert note(fit_quietly("y ~ treated", loud_firms(), **options)) is None


def test_a_costly_check_is_skipped(monkeypatch):
    monkeypatch.setattr(second_opinion, "_MOST_WORK", 1e3)
    assert note(fit_quietly("y ~ treated", loud_firms(), cluster="firm")) is None
    assert not is_called_skewed(fit_quietly("y ~ treated", spending()))


def test_skewed_spending_gets_no_tick():
    fit = fit_quietly("y ~ treated", spending())
    estimate, low, high = fit.tidy(WILSON).loc[1, ["estimate", "conf_low", "conf_high"]]
    assert high - estimate > 1.5 * (estimate - low)
    verdict = fit.summary().verdict
    assert verdict.tone == "bad"
    assert verdict.meaning.startswith("The outcome is too skewed for hadamard-t's interval of")
    assert "treated" in verdict.meaning
    assert WILSON in verdict.reason
    assert not is_called_skewed(fit_quietly("y ~ treated", spending(), methods=WILSON))
    assert not is_called_skewed(fit_quietly("log(y) ~ treated", spending()))


def test_skew_is_still_said_beside_another_warning():
    frame = spending().assign(twice=2.0 * TREATED)
    fit = fit_quietly("y ~ treated + twice", frame)
    assert fit.summary().verdict.meaning == "Take care with twice (aliased)."
    assert is_called_skewed(fit)


@pytest.mark.parametrize(("n_skewed", "is_said"), [(2, False), (50, True)])
def test_a_map_is_called_skewed_only_if_many_cells_are(n_skewed, is_said):
    values = np.random.default_rng(0).normal(size=(100, len(TREATED)))
    values[:n_skewed] = np.exp(1.7 * values[:n_skewed])
    grid = xr.Dataset({"y": (("site", "row"), values), "treated": ("row", TREATED)})
    assert is_called_skewed(grid.hadamard.ols("y ~ treated", dim="row")) is is_said


def test_as_the_headline_it_explains_a_group_with_no_events():
    frame = pd.DataFrame({"arm": ["a"] * 20 + ["b"] * 20, "y": [0] * 36 + [1] * 4})
    summary = fit_quietly("y ~ arm", frame, methods=WILSON).summary()
    shown = dict(zip(summary.header, summary.rows[0], strict=True))
    assert (shown["std_error"], shown["conf_high"]) == ("0", "0.1611")  # z² / (20 + z²)
    assert shown["estimate"] == "0"
    assert "statistic" not in shown
    assert "need not be symmetric" in summary.caption
    assert summary.notes[-1].startswith("Where std_error is 0")
